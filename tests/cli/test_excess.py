import io
import json

import pandas as pd
import pytest

from stmort import LeeCarter
from stmort.io.write import write_csv
from stmort.models.excess import excess_deaths
from tests.report import samples


@pytest.fixture
def command(run, tmp_path):
    write_csv(samples.panel().to_frame(), tmp_path / "data.csv")
    fixed = "--model", "lee-carter", "--draws", 50, "--out", tmp_path / "out"
    return lambda *options: run("excess", tmp_path / "data.csv", *fixed, *options)


def test_the_files_hold_what_the_library_gives(command, tmp_path):
    result, out = command("--from", 2017, "--by", "sex,year", "--level", 80), tmp_path / "out"
    excess = excess_deaths(samples.panel(), 2017, LeeCarter(), draws=50)
    expected, loose = excess.to_frame(["sex", "year"], 80), {"check_dtype": False, "atol": 0.01}
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(result.stdout)), expected, **loose)
    sums = pd.read_csv(out / "excess_sums.csv")
    written = sums[sums["by"] == "sex+year"].reset_index()[list(expected)]
    pd.testing.assert_frame_equal(written, expected, **loose)
    assert sums["by"].nunique() == 15
    assert len(pd.read_csv(out / "excess.csv")) == 2 * 6 * 6 * 3
    assert len(pd.read_csv(out / "life_expectancy_lost.csv")) == 2 * (1 + 6) * (1 + 3)
    assert [fit["years"] for fit in json.loads((out / "fit.json").read_text())] == [[2005, 2016]] * 2
    assert "within the range expected" in (out / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("options", "words"),
    [(["--from", 2008], "a baseline needs 5"), (["--from", 2017, "--by", "state"], "any of")],
)
def test_a_mistake_gets_a_message_and_writes_nothing(command, tmp_path, options, words):
    result = command(*options)
    assert result.exit_code != 0 and words in result.stderr
    assert not (tmp_path / "out").exists()
