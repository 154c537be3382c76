from math import inf

import pytest
from hypothesis import given
from hypothesis import strategies as st

from stmort import Ages, DataError
from stmort._core.age_labels import parse_age, parse_ages

SPELLINGS = {
    (0, 1): [
        "<1",
        "< 1 year",
        "Under 1",
        "Less than 1 year",
        "0 years",
        "On 1st year",
        "In 1st year",
        "Y_LT1",
    ],
    (1, 5): [
        "1-4",
        "1\u20134 years",
        "1 \u2014 4",
        "01-04",
        "1 to 4",
        "Aged 1-4",
        "Y1-4",
        "[1, 5)",
        "1 to under 5",
    ],
    (85, inf): [
        "85+",
        "85+ years",
        "85 and over",
        "85 years and over",
        "85 plus",
        "85 or older",
        ">=85",
        "Y_GE85",
    ],
    (0, 7 / 365): ["0-6 days", "Early Neonatal", "<1 week"],
    (28 / 365, 1): ["28-364 days", "Post Neonatal", "1-11 months"],
    (1, 2): ["1 year", "12 to 23 months"],
}


@pytest.mark.parametrize(("label", "bounds"), [(label, key) for key in SPELLINGS for label in SPELLINGS[key]])
def test_a_label(label, bounds):
    assert parse_age(label)[:2] == pytest.approx(bounds)


@pytest.mark.parametrize(
    ("labels", "meaning"),
    [
        ([0, 1, 2], ("0", "1", "2")),
        ([60, 61, "62+"], ("60", "61", "62+")),
        ([0, 1, 5, 10], ("0", "1-4", "5-9", "10-14")),
        ([0, 40, 80], ("0-39", "40-79", "80+")),
        (["0-5", "5-10", "10+"], ("0-4", "5-9", "10+")),
        (["80-84", "over 84"], ("80-84", "85+")),
        (["80-84", "over 85"], ("80-84", "85+")),
    ],
)
def test_labels_are_read_in_the_light_of_each_other(labels, meaning):
    assert parse_ages(labels).labels == meaning


@pytest.mark.parametrize(
    "label", ["4-Jan", "Oct-14", "01.04.2024", "1/4/24", "2024-05-09 00:00:00", "04. Jan"]
)
def test_what_a_spreadsheet_made_of_an_age(label):
    with pytest.raises(DataError, match="looks like a date"):
        parse_age(label)


@pytest.mark.parametrize("label", ["9-5", "999", "-1", "", "<0"])
def test_not_an_age(label):
    with pytest.raises(DataError, match="is not an age"):
        parse_age(label)


@given(st.sets(st.integers(0, 110), min_size=1))
def test_our_own_labels_read_back(starts):
    ages = Ages(sorted(starts), [*sorted(starts)[1:], inf])
    assert parse_ages(ages.labels) == ages
