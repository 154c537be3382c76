"""Damaged files are refused, or read with a word on what was lost. The named cases came from fuzzing."""

import io
import re
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stmort import DataError
from tests.io.samples import ROWS, hmd, read, tidy, wonder

BY_YEAR = "Deaths\n" + ROWS.set_index(["location", "sex", "age", "year"])["deaths"].unstack().to_csv()
WORDS = ["", "Total", "Suppressed", "-", "0", "85+", "2001", "1e999", "9" * 5000, '"', "\n", ",", "year", "²"]


@settings(max_examples=100)
@given(
    text=st.sampled_from([tidy(), wonder(), hmd("deaths"), BY_YEAR]),
    edits=st.lists(st.tuples(st.integers(0, 1000), st.sampled_from(WORDS)), min_size=1, max_size=3),
)
def test_no_edit_gives_anything_but_a_panel_or_a_refusal(tmp_path_factory, text, edits):
    pieces = re.split(r"([,\t\n]| {2,})", text)
    for place, word in edits:
        pieces[place % len(pieces)] = word
    with suppress(DataError):
        assert read(tmp_path_factory.getbasetemp(), "".join(pieces)).deaths.size


def test_parquet_whose_text_is_not_unicode(tmp_path):
    packed = io.BytesIO()
    ROWS.to_parquet(packed, compression=None)
    with pytest.raises(DataError, match="damaged Parquet"):
        read(tmp_path, packed.getvalue().replace(b"New Mexico", b"New\xb2Mexico"))


@pytest.mark.parametrize("year", ["2000", "2001", "2002"])
@pytest.mark.parametrize("heading", ["", "inf", "\x1a"])
def test_a_wide_table_loses_no_column_unsaid(tmp_path, year, heading):
    try:
        message = read(tmp_path, BY_YEAR.replace(year, heading, 1)).notes[0]
    except DataError as error:
        message = str(error)
    assert re.search(r"Left out 1 column of numbers: [456] \(|has 6 cells, but the header has 5", message)


def test_columns_that_have_a_year_but_no_quantity_are_not_lost_unsaid(tmp_path):
    text = ",deaths,all,exposure,\nage,2000,2001,2000,2001\n0,5,6,700,800\n1,2,3,700,800\n"
    assert read(tmp_path, text).notes[0] == "Left out 1 column of numbers: 3 (all 2001)."


@pytest.mark.parametrize("end", ["", "\n"])
def test_an_open_quotation_mark_does_not_make_a_footnote_of_the_last_row(tmp_path, end):
    rest, last = tidy().rstrip().rsplit("\n", 1)
    with pytest.raises(DataError, match="line 49: a quotation mark is left open"):
        read(tmp_path, f'{rest}\n"{last}{end}')


def test_deaths_that_come_from_rounded_rates_are_said_to(tmp_path):
    panel = read(tmp_path, wonder().replace("Deaths", "Deats"))
    assert panel.notes == ("Deaths were worked out as rate times exposure.",)


def test_codes_under_an_unknown_name_lead_to_the_option_that_names_them(tmp_path):
    rows = ROWS.replace({"Alabama": "1", "New Mexico": "35"}).rename(columns={"location": "AGS"})
    with pytest.raises(DataError, match=r"a duplicate.*--location-column"):
        read(tmp_path, rows.to_csv(index=False))
