"""`stmort estimate`, and the measures that it shares with `stmort forecast`."""

import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from stmort.cli import main
from tests.models.test_estimate import PLACES, ROWS

TOTALS = ROWS.groupby(["location", "sex", "age_start", "age_end", "year"], dropna=False, as_index=False)
PLAIN = TOTALS[["deaths", "exposure"]].sum().eval("exposure = exposure / 2")  # each of two causes repeats it


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    PLAIN.to_csv("plain.csv", index=False)
    return lambda line: CliRunner().invoke(
        main, [*line.split(), "--out", "out", "--no-report", "--draws", "200"]
    )


def read(name):
    return pd.read_csv(f"out/{name}.csv", dtype={"location": str}, keep_default_na=False, na_values=[""])


def test_the_files_of_a_model(run, tmp_path):
    pd.DataFrame({"location": PLACES, "score": range(4)}).to_csv("scores.csv", index=False)
    result = run(
        "estimate plain.csv --model lee-carter --compare 2012:2019 --scores scores.csv --against all --xlsx"
    )
    assert result.exit_code == 0, result.output
    assert list(read("estimates"))[:8] == [
        "location",
        "sex",
        "year",
        "measure",
        "value",
        "lower",
        "upper",
        "ratio",
    ]
    assert list(read("changes"))[:9] == [
        "location",
        "sex",
        "measure",
        "from",
        "to",
        "change",
        "lower",
        "upper",
        "probability_worse",
    ]
    slope = read("gaps").query("index == 'slope' and measure == 'life-expectancy' and year == 2019")
    assert slope["upper"].item() < 0
    assert slope["probability_widening"].item() == 1
    assert set(read("contributions")["against"].astype(str)) == {"2012", "all"}
    assert json.loads((tmp_path / "out/fit.json").read_text())[0]["converged"]

    again = run("estimate plain.csv --model observed --years 2019 --measure crude-rate")
    assert "changes.csv, contributions.csv, estimates.xlsx, fit.json" in again.stderr  # set aside


@pytest.mark.parametrize("labels", [("30-34", "35-44"), ("30-34 years", "35 to 44 years")])
def test_a_standard_from_a_file_is_spread_over_its_own_ages(run, labels):
    pd.DataFrame({"Age": labels, "Population": [1, 3]}).to_csv("standard.csv", index=False)
    result = run("estimate plain.csv --model observed --ages 30:49 --standard standard.csv --per 1000")
    assert "nobody at age 45-49" in result.stderr
    rates = PLAIN.query("location == 'Birch' and year == 2019").eval("deaths / exposure").iloc[7:10]
    found = read("estimates").query("location == 'Birch' and year == 2019")
    assert found["value"].item() == pytest.approx(1000 * np.average(rates, weights=[1, 1.5, 1.5]))


def test_a_forecast_has_the_same_measures(run):
    options = (
        "plain.csv --model lee-carter --ages 0:74 --measure standardised-rate,years-of-life-lost --pool 3"
    )
    assert run(f"forecast {options} --to 2022").exit_code == 0
    ahead = read("measures")
    assert run(f"estimate {options}").exit_code == 0
    now = read("estimates")
    assert list(ahead) == list(now)
    assert ahead["year"].max() == 2022
    np.testing.assert_allclose(ahead.query("year <= 2019")["value"], now["value"], rtol=0.02)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("estimate plain.csv --ages 0:74 --measure life-expectancy", "stop before 75"),
        ("estimate plain.csv --measure smr", "no measure 'smr'"),
        ("estimate plain.csv --interval dobson", "for --model observed"),
        ("estimate plain.csv --model observed --shocks 2015", "fits nothing"),
        ("estimate plain.csv --model obsrved", "Unknown model"),
        ("estimate plain.csv --compare 2010", "not two years"),
        ("estimate plain.csv --standard esp", "neither a file nor"),
        ("forecast plain.csv --to 2030 --per 1000", "that --measure names"),
    ],
)
def test_a_mistake_gets_a_message_and_no_files(run, tmp_path, line, message):
    result = run(line)
    assert result.exit_code
    assert message in result.stderr
    assert not (tmp_path / "out").exists()


def test_all_causes_are_fitted_directly_only_for_a_fit_that_is_saved(run, monkeypatch):
    calls = []
    monkeypatch.setattr("stmort.models.fit_parts._fit_all_causes", lambda *args: calls.append(1) or ([], []))
    ROWS.to_csv("causes.csv", index=False)
    line = "estimate causes.csv --model no-change --sex male --years 2017:2019 --measure crude-rate"
    assert run(line).exit_code == 0 and not calls
    without = read("estimates")
    assert run(f"{line} --save-fits").exit_code == 0 and calls
    assert read("estimates").equals(without)
