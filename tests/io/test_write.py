import csv
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stmort import StmortError, read_panel
from stmort._core.files import atomic_write, staged_directory
from stmort.io import write
from stmort.io.write import write_csv, write_json
from tests.io.samples import ROWS

FORMULAS = ["=SUM(A1)", "+1", "-2+3", "@cmd", "'=x", '="01"']
AWKWARD = [
    "<script>alert(1)</script>",
    'a "b", c; d',
    "two\nlines",
    "NA",
    "007",
    "1e5",
    "'s-Hertogenbosch",
    "東京",
]


def written(frame):
    write_csv(frame, stream := io.StringIO())
    return stream.getvalue()


@pytest.mark.parametrize("label", FORMULAS + AWKWARD)
def test_a_label_survives_a_round_trip(tmp_path, label):
    write_csv(ROWS.replace("Alabama", label), tmp_path / "out.csv")
    assert read_panel(tmp_path / "out.csv").locations == (label, "New Mexico")


def test_no_text_reaches_a_spreadsheet_as_a_formula():
    rows = csv.reader(io.StringIO(written(pd.DataFrame({"=name": FORMULAS, "number": -1.5}))))
    assert list(rows) == [["'=name", "number"], *([f"'{label}", "-1.5"] for label in FORMULAS)]


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1))
def test_numbers_keep_every_digit(numbers):
    assert list(map(float, written(pd.DataFrame({"x": numbers})).split()[1:])) == numbers


def test_what_is_missing_is_empty():
    frame = pd.DataFrame(
        {
            "a": [1.0, np.nan],
            "b": ["x", None],
            "c": pd.array([1, None]),
            "d": [True, False],
            "e": [True, None],
        }
    )
    assert written(frame) == "a,b,c,d,e\n1,x,1,true,true\n,,,false,\n"


def test_blocks_and_appended_rows_join_up(tmp_path, monkeypatch):
    monkeypatch.setattr(write, "_ROWS_A_BLOCK", 7)
    write_csv(ROWS[:20], tmp_path / "out.csv")
    write_csv(ROWS[20:], tmp_path / "out.csv", header=False)
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "out.csv"), ROWS)


def test_json_never_holds_a_nan(tmp_path):
    with pytest.raises(ValueError, match="not JSON compliant"):
        write_json({"loglik": np.nan}, tmp_path / "fit.json")
    assert not list(tmp_path.iterdir())


def test_a_failed_run_leaves_earlier_outputs_whole(tmp_path):
    out = tmp_path / "new" / "out"
    with staged_directory(out) as stage:
        (stage / "a.csv").write_text("first")
    with pytest.raises(KeyboardInterrupt), staged_directory(out) as stage:
        (stage / "a.csv").write_text("second")
        raise KeyboardInterrupt
    assert {path.name: path.read_text() for path in out.iterdir()} == {"a.csv": "first"}


def test_a_file_in_place_of_the_folder_is_refused_before_any_work(tmp_path):
    (tmp_path / "out").touch()
    with (
        pytest.raises(StmortError, match="is a file, not a folder"),
        staged_directory(tmp_path / "out" / "a"),
    ):
        pytest.fail("The work began.")


def test_a_file_appears_whole_or_not_at_all(tmp_path):
    with atomic_write(tmp_path / "file") as stream:
        stream.write(b"first")
    with pytest.raises(ZeroDivisionError), atomic_write(tmp_path / "file") as stream:
        stream.write(b"second" * (1 // 0))
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {"file": b"first"}
