import io

import pandas as pd

from tests.cli.released_outputs import RELEASES, describe, lost


def test_the_demo_beats_lee_carter_and_says_that_its_data_are_simulated(run, tmp_path):
    result = run("demo", "--out", tmp_path)
    assert result.exit_code == 0
    deviance = pd.read_csv(io.StringIO(result.stdout)).groupby("model")["deviance"].mean()
    assert deviance["pooled"] < deviance["lee-carter"]
    assert "simulated" in result.stderr
    assert "These data are simulated" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert pd.read_csv(tmp_path / "forecast.csv")["year"].max() == 2040
    assert pd.read_csv(tmp_path / "life_expectancy.csv").notna().all(axis=None)
    for release in RELEASES:
        assert lost(release["demo --out OUT"], describe(result.stdout, tmp_path)) == []
