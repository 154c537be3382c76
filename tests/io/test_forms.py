"""Files as people save them give the panel of the clean file."""

import csv
import gzip
import io
import re
import zipfile
from dataclasses import replace

import openpyxl
import pytest

from tests.io.samples import ALABAMA, ROWS, TRUTH, assert_same, hmd, read, tidy, wonder

SAMPLES = {
    "tidy": ([tidy()], TRUTH),
    "labelled": ([ROWS.to_csv(index=False)], TRUTH),
    "wonder": ([wonder()], TRUTH),
    "wonder-csv": ([wonder(mark=",")], TRUTH),
    "hmd": ([hmd("deaths"), hmd("exposure")], ALABAMA),
}


def cells(text):
    """The rows that a spreadsheet would show."""
    if "Methods Protocol" in text:
        title, *lines = text.splitlines()
        return [[title], *map(str.split, lines)]
    return list(csv.reader(io.StringIO(text), delimiter="\t" if "\t" in text else ","))


def resaved(mark, number=str, pad=True, **dialect):
    """As a spreadsheet saves it, with each count written by `number`."""

    def form(text):
        rows, out = cells(text), io.StringIO()
        width = max(map(len, rows))
        for row in rows:
            counts = range(len(row) - (3 if width != 7 and row[2:3] != ["year"] else 2), len(row))
            row = [
                number(cell)
                if j in counts and re.fullmatch(r"[\d.]+", cell) and not is_year(row, j)
                else cell
                for j, cell in enumerate(row)
            ]
            csv.writer(out, delimiter=mark, **dialect).writerow(row + [""] * (width - len(row)) * pad)
        return out.getvalue()

    return form


def is_year(row, j):
    return row[0][:1].isalpha() and j == len(row) - 3


def grouped(thousands, decimal):
    def number(cell):
        whole, point, fraction = cell.partition(".")
        return f"{int(whole):,}".replace(",", thousands) + decimal * len(point) + fraction

    return number


def workbook(text):
    book, out = openpyxl.Workbook(), io.BytesIO()
    for row in cells(text):
        book.active.append([float(cell) if re.fullmatch(r"[\d.]+", cell) else cell or None for cell in row])
    book.save(out)
    return out.getvalue()


def zipped(text):
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w") as archive:
        archive.writestr("export/table.txt", text)
        archive.writestr("citation.txt", "Cite us.")
        archive.writestr("__MACOSX/._table.txt", "\0")
    return out.getvalue()


FORMS = {
    "clean": str,
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "no last line end": str.rstrip,
    "cp1252 dashes": lambda text: re.sub(r"(?<=\d)-(?=\d)", "\u2013", text).encode("cp1252"),
    "minus signs": lambda text: re.sub(r"(?<=\d)-(?=\d)", "\u2212", text),
    "no-break spaces": lambda text: re.sub(r"(?<=[,\d]) (?=[a-zA-Z])", "\xa0", text).encode("latin-1"),
    "empty rows": lambda text: "\n" + text.replace("\n", "\n\n"),
    "title": lambda text: "Table 3. Mortality, 2000 to 2002\nPrinted 5 May 2024\n\n" + text,
    "footnotes": lambda text: text + "\nSource: the office, 2024\n1) Revised, in part, on 3, 4 and 5 May\n",
    "separator line": lambda text: "sep=;\n" + resaved(";")(text),
    "commas": resaved(","),
    "tabs": resaved("\t"),
    "all quoted": resaved(",", quoting=csv.QUOTE_ALL),
    "ragged semicolons": resaved(";", pad=False),
    "stray spaces": lambda text: resaved(";")(text).replace(";", " ; "),
    "decimal commas": resaved(";", grouped("", ",")),
    "thousands commas": resaved(",", grouped(",", ".")),
    "thousands points": resaved(";", grouped(".", ",")),
    "thousands spaces": resaved(";", grouped("\u202f", ",")),
    "thousands apostrophes": resaved(";", grouped("'", ".")),
    "exponents": resaved(",", lambda cell: f"{float(cell):.9E}"),
    "xlsx": workbook,
    "zip": zipped,
    "gzip": lambda text: gzip.compress(text.encode()),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("sample", SAMPLES)
def test_a_saved_form_gives_the_clean_panel(tmp_path, sample, form):
    texts, expected = SAMPLES[sample]
    assert_same(read(tmp_path, *map(FORMS[form], texts)), expected)


@pytest.mark.parametrize("case", [str.upper, str.lower])
@pytest.mark.parametrize("sample", SAMPLES)
def test_letter_case_changes_only_the_locations(tmp_path, sample, case):
    texts, expected = SAMPLES[sample]
    assert_same(read(tmp_path, *map(case, texts)), replace(expected, locations=map(case, expected.locations)))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "latin-1", "cp1252"])
def test_accents_survive(tmp_path, encoding):
    panel = read(tmp_path, tidy().replace("Alabama", "Sauðárkrókur Süd").encode(encoding))
    assert panel.locations[0] == "Sauðárkrókur Süd"


@pytest.mark.parametrize("lost", ["1001", "1001.0", '="01001"'])
def test_county_codes_get_their_zeros_back(tmp_path, lost):
    text = resaved("\t")(wonder().replace('"State', '"County').replace('"35"', '"35001"'))
    assert read(tmp_path, text.replace("\t01\t", f"\t{lost}\t")).locations == ("01001", "35001")


def test_a_row_of_units_and_a_last_row_of_sums_are_left_out(tmp_path):
    header, rest = ROWS.to_csv(index=False).split("\n", 1)
    panel = read(tmp_path, f"{header}\n,,,,-,-\n{rest}Total,,,,99999,99999999\n")
    assert_same(panel)
    assert "Left out 1 total row over ages or years." in panel.notes


def test_ages_and_years_may_have_exponents(tmp_path):
    assert_same(read(tmp_path, tidy().replace(",1,5,2001,", ",1E+00,5E+00,2.001E+03,")))


def test_markers_may_have_no_break_spaces(tmp_path):
    panel = read(tmp_path, "age,year,deaths,population\n0,2000,5,Not\xa0Applicable\n1,2000,5,90\n")
    assert panel.cells().observed.ravel().tolist() == [False, True]
