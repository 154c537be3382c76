"""R's files, old workbooks, JSON-stat and PC-Axis: their content, their limits, and that no code is run."""

import gzip
import json
import shutil
import subprocess
import sys

import numpy as np
import pytest

from stmort import DataError, read_panel
from stmort._core import decoding
from tests.io.samples import ALABAMA, INPUTS, ROWS, assert_same, read, save

R_FILES = """
rows <- read.csv("rows.csv", colClasses = c(age = "character"), stringsAsFactors = TRUE)
saveRDS(rows, "frame.rds")
one <- rows[rows$location == "Alabama", ]
matrices <- function(q) lapply(split(one, one$sex), function(d) tapply(d[[q]], d[c("age", "year")], sum))
deaths <- matrices("deaths"); people <- matrices("exposure")
for (sex in names(deaths)) names(dimnames(deaths[[sex]])) <- names(dimnames(people[[sex]])) <- NULL
ages <- c(0, 1, 5, 85)
stmomo <- structure(list(Dxt = deaths$male, Ext = people$male + deaths$male / 2, ages = ages,
    years = 2000:2002, type = "initial", series = "male", label = "Alabama"), class = "StMoMoData")
demog <- structure(list(type = "mortality", label = "Alabama", lambda = 0, year = 2000:2002, age = ages,
    rate = Map("/", deaths, people), pop = people), class = "demogdata")
saveRDS(stmomo, "stmomo.rds", compress = "xz")
save(stmomo, demog, file = "both.rda", compress = "bzip2")
saveRDS(deaths$male, "deaths.rds"); saveRDS(people$male, "people.rds", version = 2)
delayedAssign("promise", file.create("was_run"))
save(promise, rows, file = "promise.rda", eval.promises = FALSE)
saveRDS(data.frame(age = 1:2e9), "vast.rds")
"""


@pytest.fixture(scope="module")
def r_files(tmp_path_factory):
    pytest.importorskip("rdata")
    if not shutil.which("Rscript"):
        pytest.skip("R writes these files, and is not installed.")
    folder = tmp_path_factory.mktemp("r")
    ROWS.to_csv(folder / "rows.csv", index=False)
    (folder / "write.R").write_text(R_FILES)
    subprocess.run(["Rscript", "write.R"], cwd=folder, check=True, timeout=120)
    return folder


def test_an_r_data_frame(r_files):
    assert_same(read_panel(r_files / "frame.rds"))


def test_stmomos_initial_exposures_become_central(r_files):
    assert_same(read_panel(r_files / "stmomo.rds"), ALABAMA.select(sex="male"))


def test_demographys_object_is_chosen_by_name(r_files):
    with pytest.raises(DataError, match=r"several objects: stmomo, demog\. Choose one with --sheet"):
        read_panel(r_files / "both.rda")
    assert_same(read_panel(r_files / "both.rda", sheet="demog"), ALABAMA)


def test_two_r_matrices(r_files):
    panel = read_panel(r_files / "deaths.rds", exposure=r_files / "people.rds")
    np.testing.assert_allclose(panel.rates, ALABAMA.select(sex="male").rates)


def test_code_in_an_r_file_is_not_run(r_files, monkeypatch):
    monkeypatch.chdir(r_files)
    try:
        assert_same(read_panel("promise.rda"))
    except DataError as error:
        assert "cannot be read" in str(error)
    assert not (r_files / "was_run").exists()


def test_an_r_sequence_is_measured_before_it_is_written_out(r_files):
    assert (r_files / "vast.rds").stat().st_size < 1000
    with pytest.raises(DataError, match="more than the limit"):
        read_panel(r_files / "vast.rds")


def old_workbook(path):
    book = pytest.importorskip("xlwt").Workbook()
    page = book.add_sheet("Table 1")
    for i, row in enumerate([ROWS.columns, *ROWS.to_numpy().tolist()]):
        for j, cell in enumerate(row):
            page.write(i, j, cell)
    book.save(path)
    return path


def test_an_old_workbook(tmp_path):
    assert_same(read_panel(old_workbook(tmp_path / "book.xls")))


def test_an_old_workbook_has_the_limit_of_a_new_one(tmp_path, monkeypatch):
    monkeypatch.setattr("stmort.io.reader.formats.workbooks.MOST_WORKBOOK_CELLS", 100)
    with pytest.raises(DataError, match="limit of 100 cells"):
        read_panel(old_workbook(tmp_path / "book.xls"))


@pytest.mark.parametrize(("library", "start"), [("xlrd", b"\xd0\xcf\x11\xe0"), ("rdata", b"X\n\0\0\0\3")])
def test_a_missing_library_names_the_extra(tmp_path, monkeypatch, library, start):
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(DataError, match=r"stmort\[formats\]"):
        read(tmp_path, start + bytes(600))


def json_stat(sizes, values):
    dimensions = {name: {"category": {"index": list(map(str, labels))}} for name, labels in sizes.items()}
    return json.dumps({"label": "Deaths", "id": list(sizes), "dimension": dimensions, "value": values})


def pc_axis(sizes, data, more=""):
    quoted = {name: ",".join(f'"{label}"' for label in labels) for name, labels in sizes.items()}
    *stub, heading = (f'"{name}"' for name in sizes)
    values = "".join(f'VALUES("{name}")={labels};\n' for name, labels in quoted.items())
    return f'TITLE="Deaths";\nSTUB={",".join(stub)};\nHEADING={heading};\n{values}{more}DATA=\n{data};'


SMALL = {"age": ["0", "1+"], "year": [2000, 2001]}
VAST = {"region": range(9000), "cause": range(9000), "age": range(100), "year": range(1900, 2000)}


@pytest.mark.parametrize(
    "content",
    [
        json_stat(SMALL, [1, None, 3, 4]),
        json_stat(SMALL, {"3": 4, "0": 1, "2": 3}),
        pc_axis(SMALL, '1 ".."\n3 4'),
    ],
    ids=["JSON-stat", "sparse JSON-stat", "PC-Axis"],
)
def test_a_cube_keeps_its_order_and_its_gaps(tmp_path, content):
    np.testing.assert_array_equal(read(tmp_path, content).deaths[0, 0], [[1, np.nan], [3, 4]])


def test_rows_that_pc_axis_keys_leave_out_are_zeros(tmp_path):
    panel = read(tmp_path, pc_axis(SMALL, '"1+",3 4', 'KEYS("age")=VALUES;\n'))
    np.testing.assert_array_equal(panel.deaths[0, 0], [[0, 0], [3, 4]])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (json_stat(VAST, {"0": 1}), "past the limit"),
        (pc_axis(VAST, "1", 'KEYS("region")=VALUES;\n'), "past the limit"),
        (json_stat(SMALL, [1, 2, 3]), "3 values for 4 cells"),
        (json_stat(SMALL, {"7": 1}), "damaged JSON-stat"),
        (json_stat(SMALL, [1, 2, 3, 4])[:-9], "damaged JSON-stat"),
        ('{"href": "deaths.json"}', "holds no JSON-stat"),
        (pc_axis(SMALL, "1 2 3"), "3 values for 4 cells"),
        ('<!DOCTYPE x [<!ENTITY a "aa">]><XTbML>&a;</XTbML>', "declares XML entities"),
        (b"\xd0\xcf\x11\xe0" + bytes(600), "old binary format"),
    ],
    ids=lambda value: value if len(value) < 25 else "",
)
def test_a_vast_or_damaged_file_is_refused(tmp_path, content, cause):
    with pytest.raises(DataError, match=cause):
        read(tmp_path, content)


def test_a_packed_r_file_is_given_up_at_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(decoding, "LARGEST_FILE", 10_000)
    with pytest.raises(DataError, match="more than the limit"):
        read(tmp_path, gzip.compress(b"X\n\0\0\0\3" + bytes(100_000)))


def test_xtbml_gives_what_the_societys_csv_does(tmp_path):
    values = "".join(
        f'<Y t="{age}">{q}</Y>' for age, q in zip(range(97, 101), [0.3, 0.4, 0.6, 1], strict=True)
    )
    table = "<MetaData><AxisDef><AxisName>Age</AxisName></AxisDef></MetaData>"
    table += f"<Values><Axis>{values}</Axis></Values>"
    xml = f"<?xml version='1.0'?><XTbML><TableName>Invented, Female</TableName><Table>{table}</Table></XTbML>"
    assert_same(read_panel(save(tmp_path, xml)), read_panel(INPUTS / "soa.csv"), ["rates"])
