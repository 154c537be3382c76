"""Backtests of data with groups and causes."""

import json
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import xlogy

import stmort
from stmort import backtest
from stmort.io.write import write_csv
from tests.measures.split_towns import PEOPLE, PartOracle, part_rates, split_towns
from tests.measures.towns import AGES
from tests.validation.toys import Diary, LastYear

PANEL, OPTIONS, TESTED = split_towns(), {"horizon": 3, "draws": 20}, np.s_[..., -3:]


def overall(result):
    return result.parts.query("by == 'overall'").set_index(["group", "cause"])


def deviance(deaths, expected):
    return np.mean(2 * (xlogy(deaths, deaths / expected) - deaths + expected))


@dataclass(frozen=True)
class Fussy(stmort.NoChange):
    """A rival that cannot fit the cancer of the poor."""

    def check(self, panel, to=None):
        if (*panel.groups, *panel.causes) == ("poor", "cancer"):
            raise stmort.ModelError("Too few deaths.")

    def fit(self, panel):
        self.check(panel)
        return stmort.NoChange().fit(panel)


def test_each_part_and_total_is_scored_at_the_exposures_that_the_test_years_had():
    growth = np.ones(PANEL.deaths.shape)
    growth[:, 0, ..., -3:] = 3
    panel = replace(PANEL, deaths=PANEL.deaths * growth, exposure=PANEL.exposure * growth)
    result = backtest(panel, [PartOracle()], **OPTIONS)
    rates = np.array([[part_rates(group, cause) for group in panel.groups] for cause in panel.causes])
    deaths, due = panel.deaths[:, :, 0][TESTED], (rates * panel.exposure[:, :, 0])[TESTED]
    expected = {
        (panel.groups[1], panel.causes[0]): deviance(deaths[0, 1], due[0, 1]),
        (panel.groups[0], "all"): deviance(deaths[:, 0].sum(0), due[:, 0].sum(0)),
        ("all", panel.causes[1]): deviance(deaths[1].sum(0), due[1].sum(0)),
        ("all", "all"): deviance(deaths.sum((0, 1)), due.sum((0, 1))),
    }
    assert_allclose(overall(result)["deviance"][list(expected)], list(expected.values()))
    assert list(result.by("cause")["cause"]) == [*panel.causes, "all"]

    headline = result.by().iloc[0]
    assert headline["cells"] == deaths.size
    assert headline["deviance"] == pytest.approx(deviance(deaths, due))
    assert list(result.scores.query("by == 'horizon'")["group"]) == ["1", "2", "3"]

    of_all_causes = rates.sum(0)[TESTED], panel.rates[:, :, 0].sum(0)[TESTED]
    true, seen = (stmort.measures.life_expectancy(each, AGES, axis=2) for each in of_all_causes)
    assert headline["ex_bias"] == pytest.approx(np.mean(true - seen))
    assert list(overall(result)["ex_bias"].dropna().index) == [(g, "all") for g in (*panel.groups, "all")]


@pytest.mark.parametrize("model", [stmort.NoChange(), LastYear()])
def test_a_part_scores_as_it_does_alone(model):
    alone = backtest(PANEL.select(group="rich", cause="heart"), [model], **OPTIONS)
    together = overall(backtest(PANEL, [model], **OPTIONS)).loc["rich", "heart"]
    assert together["deviance"] == pytest.approx(alone.by()["deviance"].item())
    assert alone.parts.empty and "ex_rmse" not in alone.scores


def test_ages_that_stop_early_have_no_life_expectancy():
    young = PANEL.select(group="all", cause="all", ages=(0, 45))
    assert "ex_rmse" not in backtest(young, [LastYear()], **OPTIONS).scores


def test_a_new_cause_counts_against_the_total(caplog):
    result = backtest(split_towns(causes=("heart", "cancer", "plague")), [PartOracle()], **OPTIONS)
    bias = result.by("cause").set_index("cause")["deaths_bias"]
    assert dict(bias) == pytest.approx({"heart": 0, "cancer": 0, "all": 1 / 1.2 - 1}, abs=0.01)
    assert result.failures.empty and "no deaths from plague up to 2016" in caplog.text


def test_a_failure_in_one_part_spares_the_others_and_leaves_the_headline_fair():
    result = backtest(PANEL, [Fussy(), stmort.NoChange()], **OPTIONS)
    assert result.failures["error"].item().endswith("cancer: Too few deaths.")
    assert list(result.by()["model"]) == ["NoChange"]
    scores = overall(result)
    fussy, plain = (scores.loc[scores["model"] == name, "deviance"] for name in ("Fussy", "NoChange"))
    assert set(fussy.index) == {("rich", "cancer"), *((group, "heart") for group in (*PEOPLE, "all"))}
    assert_allclose(fussy, plain[fussy.index])


def test_checkpoints_keep_every_part_and_know_their_labels(tmp_path):
    model = Diary(tmp_path)

    def run(panel):
        return backtest(panel, [model], checkpoint=tmp_path / "folds", **OPTIONS), len(model.fitted())

    (first, n_first), (again, n_again) = run(PANEL), run(PANEL)
    assert (n_first, n_again) == (4, 0)
    pd.testing.assert_frame_equal(first.parts, again.parts, check_exact=True)
    (file,) = (tmp_path / "folds").iterdir()
    stored = json.loads(file.read_text())
    file.write_text(json.dumps(stored.pop("parts")[0] | stored))  # as release 0.2 laid it out
    assert run(PANEL)[1] == 4
    assert run(replace(PANEL, causes=PANEL.causes[::-1]))[1] == 4
    alone = [PANEL.select(cause=cause) for cause in PANEL.causes]
    assert [run(panel)[1] for panel in alone * 2] == [2, 2, 0, 0]


def test_too_few_draws_get_a_warning(caplog):
    backtest(PANEL.select(group="all", cause="all"), [LastYear()], **OPTIONS)
    assert "20 draws are too few for 95% intervals" in caplog.text


def test_the_command_needs_no_option(run, tmp_path):
    write_csv(PANEL.to_frame(), tmp_path / "data.csv")
    options = "--models", "no-change", "--horizon", 3, "--draws", 20, "--out", tmp_path / "out"
    assert len(run("backtest", tmp_path / "data.csv", *options).stdout.splitlines()) == 2
    parts = pd.read_csv(tmp_path / "out" / "part_scores.csv")
    assert list(parts)[:7] == ["model", "sex", "group", "cause", "by", "at", "cells"]
    assert len(parts.query("by == 'overall'")) == 9 and (tmp_path / "out" / "report.html").exists()
