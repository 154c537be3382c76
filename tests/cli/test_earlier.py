FORECAST = "forecast denmark --sex male --years 2000:2012 --model no-change --to 2015 --draws 200 --no-report"


def names(folder):
    return sorted(path.name for path in folder.iterdir())


def test_an_earlier_runs_files_are_set_aside_and_none_is_lost(run, tmp_path):
    run(*FORECAST.split(), "--save-fits", "--out", tmp_path)
    saved = (tmp_path / "fit-male.stmort").read_bytes()
    (tmp_path / "mine.csv").touch()
    for number in (1, 2):
        (tmp_path / "report.html").write_text(f"report {number}")
        said = run(*FORECAST.split(), "--out", tmp_path).stderr
        assert f"Moved to {tmp_path / f'earlier-run-{number}'}" in said
    results = ["fit.json", "forecast.csv", "life_expectancy.csv"]
    assert names(tmp_path) == ["earlier-run-1", "earlier-run-2", *results, "mine.csv"]
    assert (tmp_path / "earlier-run-1/fit-male.stmort").read_bytes() == saved
    assert (tmp_path / "earlier-run-1/report.html").read_text() == "report 1"


def test_another_commands_results_stay_and_are_named(run, tmp_path):
    for name in ("scores.csv", "report.html"):
        (tmp_path / name).touch()
    assert "from an earlier run: report.html, scores.csv." in run(*FORECAST.split(), "--out", tmp_path).stderr
    assert {"scores.csv", "report.html"} < set(names(tmp_path))
