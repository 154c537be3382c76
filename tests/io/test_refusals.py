"""What cannot be read is refused, with the cell and the cause."""

import datetime
import gzip
import io
import zipfile

import pandas as pd
import pytest

from stmort import DataError, read_panel
from stmort._core import decoding, grid
from stmort.io.reader import sheets
from stmort.io.reader.formats import workbooks
from tests.io.samples import ROWS, assert_same, read, tidy, wonder

HEAD = "location,sex,age,year,deaths,exposure\nA,male,0,2000,5,100\n"

REFUSED = {
    HEAD + "A,male,1-4,2000,-5,100": r"line 3: deaths cannot be negative \(-5 for A, male, age 1-4, 2000\)",
    HEAD + "A,male,1-4,2000,5,-1": "line 3: exposure cannot be negative",
    HEAD + "A,male,1-4,2000,inf,100": "line 3: deaths cannot be infinite",
    HEAD
    + "A,male,0,2000,5,100": r"line 3: a duplicate of the cell A, male, age 0, 2000 \(data.csv, line 2\)",
    HEAD + "A,male,1-4,2000,5,100\nA,male,3-9,2000,5,100": "line 4: the age group 3-9 overlaps 1-4 .*line 3",
    HEAD + "A,male,1-4,20199,5,100": "line 3, column 4: '20199' is not a year",
    HEAD + "A,male,1-4,2000-2004,5,100": "line 3, column 4: .* not one calendar year",
    HEAD + "A,male,4-Jan,2000,5,100": "line 3, column 3: the age '4-Jan' looks like a date",
    HEAD + "A,male,45295,2000,5,100": "line 3, column 3: the age '45295' looks like a date",
    HEAD + "A,male,young,2000,5,100": "line 3, column 3: 'young' is not an age",
    HEAD + "A,2,1-4,2000,5,100": "line 3, column 2: .*number the sexes differently",
    HEAD + "A,male,1-4,2000,few,100": "line 3, column 5: 'few' is not a number",
    HEAD + "A,male,1-4,2000,<5,100": "line 3, column 5: '<5' is not a number",
    HEAD + "A,male,1-4,2000,#DIV/0!,100": "line 3, column 5: '#DIV/0!' is not a number",
    HEAD + "A,male,1-4,2000,-,100": "line 3, column 5: a dash means zero to some",
    HEAD + "A,male,1-4,2000,5,1,000\nA,male,5-9,2000,5,100": "line 3 has 7 cells.*stray ','",
    HEAD + "A,male,1-4,2000,5": "line 3 has 5 cells.*cut short",
    HEAD + '"A,male,1-4,2000,5,100\nA,male,5-9,2000,5,100\n': "line 3: a quotation mark is left open",
    HEAD + "A,male,1-4,2000,5,100\n,male,5-9,2000,5,100": "line 4, column 1: the location is empty",
    "age;year;deaths;exposure\n0;2000;5;1.234\n": "line 2, column 4: '1.234' could have a decimal mark",
    "age;year;deaths;exposure\n0;2000;5,5;12.5\n": "does not have the same decimal mark",
    "age_start,age_end,year,deaths\n0,4,2000,5\n5,9,2000,5\n": "age_end is exclusive",
    "age,year,rate\n0,2000,512.3\n1,2000,40.1\n": "too high .* --rate-per",
    "age,year,deaths,deaths\n0,2000,5,6\n": "columns 3 .* and 4 .* hold the same thing",
    "age,year,deaths\n0,2000,NA\n": "every cell is missing",
    "age,year,deaths\n": "no rows of data",
    "Deaths\nage,2000,20011,2002\n0,5,6,7\n": "line 2, column 3: '20011' is not a year",
    "12,7,3\n4,9,6\n": "no header row",
    " \n": "is empty",
    "<!DOCTYPE html><p>Not found": "is a web page",
    b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR": "is not text",
    b"\xd0\xcf\x11\xe0\xa1\xb1": "old binary format",
    b"PK\3\4 cut": "damaged zip",
    b"PAR1 cut": "damaged Parquet",
    gzip.compress(HEAD.encode(), mtime=0)[:-9]: "damaged gzip",
    HEAD.replace("A,", "Москва,").encode("cp1251"): "line 2: .*neither Unicode nor Western.*--encoding",
    HEAD.replace("A,", "Süd,").encode() + b"S\xfcd,male,1,2000,5,100": "line 2: this line is UTF-8, but",
}


@pytest.mark.parametrize(("content", "message"), REFUSED.items(), ids=REFUSED.values())
def test_a_refusal_names_its_cause(tmp_path, content, message):
    with pytest.raises(DataError, match=message):
        read(tmp_path, content)


def test_options_settle_what_is_ambiguous(tmp_path):
    unclear = "age;year;deaths;exposure\n0;2000;-;1.234\n"
    panel = read(tmp_path, unclear, decimal=",", dash="zero")
    assert (panel.deaths.item(), panel.exposure.item()) == (0, 1234)
    assert read(tmp_path, unclear, decimal=".", dash="zero").exposure.item() == 1.234
    assert read(tmp_path, "age,year,rate\n0,2000,500\n", rate_per=1e5).rates.item() == pytest.approx(0.005)
    russian = HEAD.replace("A,", "Москва,").encode("cp1251")
    assert read(tmp_path, russian, encoding="cp1251").locations == ("Москва",)


def test_a_date_in_a_workbook_is_named(tmp_path):
    ROWS.replace({"1-4": datetime.datetime(2024, 1, 4)}).to_excel(tmp_path / "book.xlsx", index=False)
    with pytest.raises(DataError, match=r"row 5, column 3: the age '2024-01-04.*looks like a date"):
        read_panel(tmp_path / "book.xlsx")


def test_dates_among_the_headings_are_named(tmp_path):
    with pytest.raises(DataError, match="line 2, column 3: the age '04-Jan' looks like a date"):
        read(tmp_path, "Deaths\nyear,0,04-Jan,09-May,15-19,20-24\n2000,5,6,7,8,9\n")


def test_dates_in_wonder_age_codes_do_no_harm(tmp_path):
    assert_same(read(tmp_path, wonder().replace('"1-4"', "4-Jan")))


def test_a_mistyped_year_within_the_calendar_is_named(tmp_path):
    with pytest.raises(DataError, match="line 3: the year 2101 has few rows and is 99 years from any other"):
        read(tmp_path, tidy().replace(",2001,", ",2101,", 1))
    assert len(read(tmp_path, tidy().replace(",2000,", ",1950,")).years) == 53


def test_a_missing_file_lists_the_data_sets():
    with pytest.raises(DataError, match=r"no file danmark, nor a data set of that name \(denmark, "):
        read_panel("danmark")


def test_a_huge_grid_is_refused_before_it_is_allocated():
    rows = pd.DataFrame({"location": range(8000), "deaths": 1})
    rows = rows.assign(age=rows["location"] % 100, year=1500 + rows["location"] % 800)
    with pytest.raises(DataError, match=f"640,000,000 cells, past the limit of {grid.MOST_CELLS:,}"):
        read_panel(rows)


def test_a_huge_file_is_refused_before_it_is_read(tmp_path):
    with open(tmp_path / "sparse.csv", "wb") as stream:
        stream.truncate(decoding.LARGEST_FILE + 1)
    with pytest.raises(DataError, match="limit of 2 GiB"):
        read_panel(tmp_path / "sparse.csv")


def test_the_limit_holds_for_what_is_unpacked(tmp_path, monkeypatch):
    monkeypatch.setattr(decoding, "LARGEST_FILE", 10_000)
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("data.csv", HEAD * 1000)
    for content in (packed.getvalue(), gzip.compress(HEAD.encode() * 1000)):
        with pytest.raises(DataError, match="more than the limit"):
            read(tmp_path, content)


def test_a_wide_header_over_empty_lines_is_refused_before_its_cells_are_made(tmp_path):
    with pytest.raises(DataError, match=f"cells, past the limit of {sheets.MOST_CELLS:,}"):
        read(tmp_path, "x," * 10_000 + "\n" * 100_000)
    with pytest.raises(DataError, match="30,001 columns, past the limit"):
        read(tmp_path, "x," * 30_000)


def test_a_workbook_has_a_limit_of_its_own(tmp_path, monkeypatch):
    monkeypatch.setattr(workbooks, "MOST_WORKBOOK_CELLS", 100)
    ROWS.to_excel(tmp_path / "book.xlsx")
    with pytest.raises(DataError, match=r"limit of 100 cells\. Save it as CSV"):
        read_panel(tmp_path / "book.xlsx")
