import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from simulate import from_geosiler, grid

from stmort import GeoSiler, LeeCarter, load_fit
from stmort.engine.status import Status
from stmort.io.write import write_csv

GRAPH = grid(2, 2)
PANEL = from_geosiler(GRAPH, 10, "gaussian", seed=3).panel


@pytest.fixture
def command(run, tmp_path):
    write_csv(PANEL.to_frame(), tmp_path / "data.csv")
    pairs = pd.DataFrame(np.array(GRAPH.locations)[GRAPH.edges], columns=["location", "neighbour"])
    write_csv(pairs, tmp_path / "pairs.csv")
    return lambda *options: run(
        "forecast", tmp_path / "data.csv", "--to", 2012, "--out", tmp_path / "out", *options
    )


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_the_files_hold_what_the_library_gives(command, tmp_path):
    options = "--model", "geosiler", "--neighbours", tmp_path / "pairs.csv", "--level", 80, "--draws", 100
    result, out = command(*options, "--save-fits"), tmp_path / "out"
    assert (result.exit_code, result.stdout) == (0, ""), result.stderr
    assert set(contents(out)) == {
        "forecast.csv",
        "fit.json",
        "life_expectancy.csv",
        "report.html",
        "fit-both.stmort",
    }

    fit, table = GeoSiler(GRAPH).fit(PANEL), pd.read_csv(out / "forecast.csv")
    assert ",".join(table) == "location,sex,age_start,age_end,year,rate,lower,upper"
    expected = fit.forecast(2012, draws=100).to_frame(80)
    pd.testing.assert_frame_equal(table, expected, check_dtype=False, rtol=1e-5, atol=0)
    (written,) = json.loads((out / "fit.json").read_text())
    assert (written["sex"], written["converged"], written["solver"]) == ("both", True, "spectral")
    assert written["parameters"] == pytest.approx(fit.parameters)
    assert written["loglik"] == pytest.approx(load_fit(out / "fit-both.stmort").loglik)


def test_a_fit_that_fails_exits_with_its_status_and_leaves_earlier_outputs_whole(
    command, tmp_path, monkeypatch
):
    assert command("--model", "lee-carter", "--no-report").exit_code == 0
    before, fit = contents(tmp_path / "out"), LeeCarter().fit(PANEL)
    monkeypatch.setattr(LeeCarter, "fit", lambda *_: replace(fit, status=Status(False, "outer", ("kappa",))))
    result = command("--model", "lee-carter")
    assert result.exit_code == 1
    assert "the outer step failed. The likelihood is flat in kappa" in result.stderr
    assert contents(tmp_path / "out") == before


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--to", 2001], "the data end in 2009"),
        (["--years", "2000:2001"], "Too few years"),
        (["--neighbours", "us-states"], "No location matches"),
        (["--shocks", "2020-21"], "is not a year"),
        (["--model", "lee-carter", "--solver", "block"], "does not take --solver"),
        (["--model", "lee-carter", "--exact-errors"], "is for the models"),
        (["--device", "gpu:7"], "JAX finds none"),
    ],
)
def test_a_mistake_gets_a_message_and_writes_nothing(command, tmp_path, options, message):
    result = command(*options)
    assert result.exit_code != 0
    assert message in result.stderr
    assert not (tmp_path / "out").exists()


def test_a_raw_wonder_export_is_forecast(run, real_data, tmp_path):
    export = real_data / "us/wonder_ucd_state_sex_age10_1999_2020.txt"
    options = "--model", "geosiler", "--neighbours", "us-states", "--years", "1999:2019", "--no-report"
    assert run("forecast", export, *options, "--to", 2030, "--out", tmp_path, "--draws", 20).exit_code == 0
    table = pd.read_csv(tmp_path / "forecast.csv")
    assert len(table) == 51 * 2 * 11 * 32
    assert (table["lower"].gt(0) & table["rate"].between(table["lower"], table["upper"])).all()
    assert [fit["converged"] for fit in json.loads((tmp_path / "fit.json").read_text())] == [True, True]


def test_a_list_of_neighbours_needs_no_geographic_library_and_no_jaxopt(command, tmp_path):
    blocked = "import sys; sys.modules.update(dict.fromkeys(['geopandas', 'libpysal', 'shapely', 'jaxopt']))"
    script = f"{blocked}; from stmort.__main__ import run; run()"
    job = (
        "forecast",
        "data.csv",
        "--neighbours",
        "pairs.csv",
        "--to",
        "2012",
        "--draws",
        "200",
        "--out",
        "out",
    )
    subprocess.run([sys.executable, "-c", script, *job], cwd=tmp_path, check=True, capture_output=True)
    assert json.loads((tmp_path / "out/fit.json").read_text())[0]["converged"]
    assert (tmp_path / "out/report.html").exists()
