import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import stmort
from stmort.io.write import write_csv
from tests.measures.towns import Oracle, changed, towns

NO_DEATHS_IN_CEDAR = changed(towns(), deaths=(2, 0))
TOO_FEW_IN_CEDAR = changed(towns(), deaths=(2, 0.01))


def test_no_command_prints_an_absurd_life_expectancy(run, tmp_path):
    write_csv(NO_DEATHS_IN_CEDAR.to_frame(), tmp_path / "data.csv")
    options = "--model", "national-drift", "--to", 2025, "--draws", 200, "--out", tmp_path
    result = run("forecast", tmp_path / "data.csv", *options)
    rows = pd.read_csv(tmp_path / "life_expectancy.csv", index_col="location")[["ex", "lower", "upper"]]
    assert rows.loc["Cedar"].isna().all(axis=None)
    assert (rows.drop("Cedar") < 100).all(axis=None)
    (entry,) = json.loads((tmp_path / "fit.json").read_text())
    no_deaths, absurd = entry["warnings"]
    assert next(iter(entry)) == "warnings" and "Cedar" in no_deaths and "Cedar" in absurd
    assert {no_deaths, absurd} <= set(result.stderr.splitlines())
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert page.index(no_deaths) < page.index(absurd) < page.index("<h1>")
    assert "It leaves out Cedar" in page
    assert "Cedar" not in run("lifetable", tmp_path / "data.csv").stdout


@pytest.mark.parametrize(
    ("read", "column"),
    [
        (lambda table: table.to_frame(), "ex"),
        (lambda table: table.to_frame(), "Tx"),
        (lambda table: table.life_expectancy([0, 65]).to_frame(), "upper"),
        (lambda table: table.annuity([45, 65], interest=0.02).to_frame(), "annuity"),
        (lambda table: table.disparity().to_frame(), "disparity"),
    ],
)
def test_only_the_absurd_tables_are_left_empty(read, column, caplog):
    rows = read(stmort.life_table(TOO_FEW_IN_CEDAR, draws=20))
    assert (rows[column].isna() == (rows["location"] == "Cedar")).all()
    assert "in Cedar (2005-2019) is beyond that of any human population" in caplog.text


def test_rates_per_thousand_give_no_life_expectancy():
    assert stmort.life_table(changed(towns(), exposure=(..., 1e-3))).to_frame()["ex"].isna().all()


def test_one_death_in_the_open_group_does_not_make_its_people_immortal():
    panel = towns(1e4)
    deaths = panel.deaths.copy()
    deaths[0, 0, -1, 0] = 1  # among 200 people
    table = stmort.life_table(replace(panel, deaths=deaths))
    assert 3 < table.to_frame().query("age_start == 85")["ex"].iloc[0] < 15
    assert "1 of 45 tables (such as Alder, both, 2005) lack deaths" in table.notes[1]


def test_no_index_of_inequality_rests_on_an_absurd_table():
    rows = stmort.inequality(changed(towns(), deaths=(np.s_[2, :, 0], 0.01)), age=0, draws=20).to_frame()
    assert (rows["value"].isna() == (rows["year"] == 2005)).all()


def test_useless_intervals_are_named_and_lose_their_absurd_end():
    forecast = Oracle(spread=2.5).fit(towns()).forecast(2019, draws=200)
    assert forecast.summary()["upper"].isna().all() and forecast.summary()["ex"].notna().all()
    unbounded, wild = forecast.all_warnings()
    assert "no believable upper end" in unbounded
    assert wild.startswith("Some intervals in Alder, Birch, Cedar are too wide")


def test_a_fit_warns_in_python_too(caplog):
    fit = replace(Oracle().fit(changed(towns(), deaths=(2, 0))), warnings=("The model's own.",))
    fit.forecast(2019, draws=200)
    assert caplog.messages == list(fit.all_warnings())
    assert [line.split()[0] for line in repr(fit).splitlines()[1:4]] == ["warning", "warning", "data"]


def test_only_a_model_that_does_not_search_is_warned_of_a_last_shock():
    panel = changed(towns(), deaths=(np.s_[:, :, -1], 1.2))
    assert "--shocks 2019" in Oracle().fit(panel).all_warnings()[0]
    assert Oracle(shocks=(2019,)).fit(panel).all_warnings() == ()
    assert Oracle(shocks=None).fit(panel).all_warnings() == ()


def test_a_fits_frame_has_a_row_a_number():
    fit = replace(
        Oracle().fit(towns()), parameters={"a": 1.0, "b": np.array([[2, 3]])}, std_errors={"a": 0.5}
    )
    expected = {
        "parameter": ["a", "b[0,0]", "b[0,1]"],
        "estimate": [1.0, 2, 3],
        "std_error": [0.5, None, None],
    }
    pd.testing.assert_frame_equal(fit.to_frame(), pd.DataFrame(expected))
