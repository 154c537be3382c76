import io
import json
from itertools import product

import numpy as np
import pandas as pd
import pytest

import stmort
from stmort.io.write import write_csv
from tests.measures.towns import AGES, SHARES, towns

FUTURE = range(2020, 2025)
DATA = pd.concat(towns(seed=seed, sex=sex).to_frame() for seed, sex in enumerate(("female", "male")))
TARGET = pd.DataFrame(
    [(sex, year, ex + 0.3 * (year - 2020)) for (sex, ex), year in product([("F", 81), ("M", 80)], FUTURE)],
    columns=["sex", "year", "ex"],
)
PEOPLE = pd.DataFrame(
    [
        (town, sex, age, year, size * share)
        for (town, size), sex, year in product(
            [("Alder", 1.2e6), ("Birch", 1e6), ("Cedar", 8e5)], "FM", FUTURE
        )
        for age, share in zip(AGES.labels, SHARES, strict=True)
    ],
    columns=["location", "sex", "age", "year", "population"],
)


@pytest.fixture
def files(tmp_path):
    for name, frame in {"data": DATA, "target": TARGET, "people": PEOPLE}.items():
        write_csv(frame, tmp_path / f"{name}.csv")
    (tmp_path / "shock.csv").write_text(
        "sex,age,year,factor,added\nmale,65+,2022,1.2,\n,,2023-2024,,0.0001\n"
    )
    return tmp_path


@pytest.fixture
def command(run, files, monkeypatch):
    monkeypatch.chdir(files)
    usual = "--to", 2024, "--out", "out", "--model", "lee-carter", "--draws", 20
    return lambda *options: run("forecast", "data.csv", *usual, *options)


def test_all_the_steps_together_meet_the_target_and_mark_every_file(command, files):
    steps = "--single-ages --long-term-improvement 0.015 --scenario shock.csv --population people.csv"
    result = command(*steps.split(), "--align", "target.csv", "--regions", "all", "--measure", "crude-rate")
    assert result.exit_code == 0, result.stderr
    tables = {path.stem: pd.read_csv(path) for path in (files / "out").glob("*.csv")}
    assert set(tables) == {"forecast", "life_expectancy", "deaths", "measures"}
    for table in tables.values():
        assert set(table["scenario"]) == {"long-term improvement 0.015 + adjusted + aligned"}
    found = tables["life_expectancy"].query("age == 0 and year > 2019")
    np.testing.assert_allclose(found["ex"], TARGET["ex"], atol=1e-3)
    assert ",".join(tables["deaths"]) == "location,sex,year,deaths,lower,upper,scenario"
    crude = tables["measures"].query("year > 2019")["value"]
    np.testing.assert_allclose(tables["deaths"]["deaths"], 3e6 * crude, rtol=0.01)
    assert tables["forecast"]["age_start"].nunique() == 111
    for entry in json.loads((files / "out/fit.json").read_text()):
        done = [step["step"] for step in entry["steering"]]
        assert done == ["single_ages", "scenario", "scenario", "population", "align"]
    page = (files / "out/report.html").read_text()
    assert "<h1>In this scenario" in page
    assert "The model&#39;s own:" in page


def test_survivors_give_deaths_and_no_scenario(command, files):
    result = command("--population", "survivors", "--no-report")
    assert "no births and no migration" in result.stderr
    assert ",".join(pd.read_csv(files / "out/deaths.csv")) == "location,sex,year,deaths,lower,upper"
    assert "deaths.csv" in command("--no-report").stderr.partition("Moved")[2]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--long-term-improvement 1.5", "Did you mean 0.015?"),
        ("--convergence 10", "apply to a --long-term-improvement"),
        ("--population people.csv --to 2026", "nothing for 2025, 2026"),
        ("--align target.csv --to 2025", "nothing for 2025 (female)"),
        ("--scenario shock.csv --sex female", "no sex 'male'"),
        ("--single-ages --ages 0:64", "whole life table"),
    ],
)
def test_a_slip_shows_before_the_fit(command, monkeypatch, options, message):
    monkeypatch.setattr(stmort.LeeCarter, "fit", None)
    result = command(*options.split())
    assert result.exit_code != 0
    assert message in result.stderr


def test_life_tables_and_estimates_take_single_ages(run, files):
    usual = files / "data.csv", "--years", "2018:2019", "--sex", "male"
    grouped, single = (
        pd.read_csv(io.StringIO(run("lifetable", *usual, *o).stdout)) for o in ([], ["--single-ages"])
    )
    np.testing.assert_allclose(single[single["age_start"].isin(AGES.starts)]["lx"], grouped["lx"], rtol=1e-7)
    result = run(
        "estimate", *usual, "--model", "observed", "--single-ages", "--draws", 20, "--out", files / "out"
    )
    assert result.exit_code == 0, result.stderr
    found = pd.read_csv(files / "out/estimates.csv").query("measure == 'life-expectancy'")
    np.testing.assert_allclose(found["value"], single.query("age_start == 0")["ex"])
