import io

import pandas as pd
import pytest

from stmort import LeeCarter, NoChange, backtest
from stmort.io.write import write_csv
from tests.models.rivals import rates_only
from tests.validation.toys import PANEL


@pytest.fixture
def command(run, tmp_path):
    def call(*options, panel=PANEL):
        write_csv(
            panel.to_frame().drop(columns="suppressed").dropna(axis=1, how="all"), tmp_path / "data.csv"
        )
        return run("backtest", tmp_path / "data.csv", "--horizon", 3, "--out", tmp_path / "out", *options)

    return call


def test_writes_the_scores_of_the_library_and_resumes(command, tmp_path):
    options = ["--models", "lee-carter, no-change", "--origins", "2011", "--draws", 50]
    first = command(*options)
    expected = backtest(PANEL, {"lee-carter": LeeCarter(), "no-change": NoChange()}, horizon=3, draws=50)
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "out/scores.csv"), expected.scores)
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(first.stdout)), expected.by(), check_dtype=False)
    assert list(pd.read_csv(tmp_path / "out/folds.csv")["status"]) == ["scored", "scored"]
    assert "Lee-Carter" in (tmp_path / "out/report.html").read_text(encoding="utf-8")

    second = command(*options, "--no-report")
    assert "2 of 2 folds are already scored" in second.stderr
    assert second.stdout == first.stdout


def test_rolling_origins_with_a_failing_model(command, tmp_path):
    options = ["--origins", "2009:2011:2,2010", "--window", 10, "--no-report"]
    result = command("--models", "lee-carter-poisson,lee-carter", *options, panel=rates_only(PANEL))
    assert result.exit_code == 0
    folds = pd.read_csv(tmp_path / "out/folds.csv")
    assert list(folds["origin"]) == 2 * [2009, 2010, 2011]
    assert list(folds["status"]) == 3 * ["failed"] + 3 * ["scored"]
    assert "only rates" in result.stderr
    assert not (tmp_path / "out/report.html").exists()


def test_a_run_with_no_scores_fails_and_leaves_earlier_ones(command, tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out/scores.csv").write_text("earlier")
    result = command("--models", "lee-carter-poisson", panel=rates_only(PANEL))
    assert (result.exit_code, (tmp_path / "out/scores.csv").read_text()) == (1, "earlier")
    assert "Every fold failed" in result.stderr


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--origins", "2030"], "outside the data, 2000 to 2014"),
        (["--origins", "2001"], "too few years"),
        (["--years", "2010:2014"], "Too few years"),
        (["--models", "lee-karter"], "lee-carter"),
        (["--models", ","], "at least one model"),
        (["--neighbours", "absent.csv"], "absent.csv"),
        *[
            (["--origins", text], "is not a year")
            for text in ("x", "2011:2009", "2005:", "1:2:0", "1:2:3:4", "")
        ],
    ],
)
def test_mistakes_are_named_and_nothing_is_written(command, tmp_path, options, message):
    result = command("--models", "no-change", *options)
    assert result.exit_code != 0
    assert message in result.stderr
    assert not (tmp_path / "out").exists()
