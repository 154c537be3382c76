import pytest
from hypothesis import given
from hypothesis import strategies as st

from stmort import DataError
from stmort._core.labels import clean, match_locations, nearest, parse_sex, parse_year, protect


def test_sexes():
    labels = ["F", " WOMEN ", "Males", "Männer", "Total", "Both sexes"]
    assert list(map(parse_sex, labels)) == ["female"] * 2 + ["male"] * 2 + ["both"] * 2


@pytest.mark.parametrize("label", ["2020", "2020 ", "2020.0", "2,020", "2020*", "2020 (provisional)"])
def test_years(label):
    assert parse_year(label) == 2020


@pytest.mark.parametrize("label", ["20199", "99", "2020.5", "2019/20", ""])
def test_not_years(label):
    with pytest.raises(DataError, match="year"):
        parse_year(label)


@given(st.text("'=+-@\"01a", min_size=1))
def test_protection_from_spreadsheets_is_undone(label):
    assert protect(label)[0] not in "=+-@"
    assert clean(protect(label)) == label


def test_equal_labels_match_before_similar_ones():
    assert match_locations(["1", "01", "B c"], ["01", "1", "b  C"]) == {"1": "1", "01": "01", "B c": "b  C"}


def test_a_spelling_that_fits_two_names_matches_neither():
    assert match_locations(["Lund", "7"], ["01 Lund", "02 Lund", "07 Ystad"]) == {"7": "07 Ystad"}


def test_a_code_is_never_a_misspelling():
    assert (nearest("Alabma", ["Alabama"]), nearest("01002", ["01001"])) == ("Alabama", None)
