"""Standardised rates against sums by hand, and what part of the causes or the ages cannot give."""

import io
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import stmort
from tests.measures.schedules import FIVES, SINGLE, TO_84, forecast_of, hazard, noisy_rates, panel_of

EUROPEAN = np.array([10, 40, 55, 55, 55, 60, 60, 65, 70, 70, 70, 70, 65, 60, 55, 50, 40, 25, 25])
DEATHS = np.round(1e5 * hazard(FIVES.midpoints))
WHOLE = panel_of(DEATHS, 1e5, FIVES)


def rate_of(source, **options):
    return stmort.life_table(source, **options).standardised_rate("european").to_frame()["rate"].to_numpy()


@pytest.mark.parametrize("closure", [None, "gompertz", "kannisto", "constant"])
@pytest.mark.parametrize("oldest", [0, 1, 4])
def test_a_rare_cause_has_the_direct_sum_whatever_the_closure(closure, oldest):
    deaths = np.r_[np.zeros(7), np.ones(11), oldest]
    assert_allclose(
        rate_of(panel_of(deaths, 1e4, FIVES), closure=closure), np.average(deaths / 1e4, weights=EUROPEAN)
    )


@pytest.mark.parametrize(
    ("ages", "kept"), [("0:74", slice(16)), ("0:44", slice(10)), ("25:64", slice(6, 14))]
)
def test_a_range_of_ages_has_its_own_weights_alone(run, tmp_path, ages, kept):
    WHOLE.to_frame().to_csv(tmp_path / "data.csv", index=False)
    options = "--ages", ages, "--measure", "standardised-rate", "--standard", "european"
    row = pd.read_csv(io.StringIO(run("lifetable", tmp_path / "data.csv", *options).stdout)).iloc[0]
    shares = EUROPEAN[kept] / EUROPEAN[kept].sum()
    assert row["rate"] == pytest.approx(shares @ DEATHS[kept] / 1e5, rel=1e-5)
    assert row["upper"] - row["lower"] == pytest.approx(
        3.92 * np.sqrt(shares**2 @ DEATHS[kept]) / 1e5, rel=0.1
    )


def test_a_models_draws_are_not_extrapolated():
    rates = noisy_rates(TO_84)
    found = stmort.life_table(forecast_of(rates, TO_84), from_age=65).standardised_rate("european").draws()
    assert_allclose(found[:, :, 0], np.average(rates[:, :, 14:], axis=2, weights=EUROPEAN[14:-1]))


def test_a_cohort_meets_each_age_in_its_own_year():
    ages = SINGLE[60:63]
    rates = noisy_rates(ages, years=5)
    table = stmort.life_table(forecast_of(rates, ages), cohort=True)
    expected = np.mean([rates[:, :, age, age : age + 3] for age in range(3)], axis=0)
    assert_allclose(table.standardised_rate("european").draws()[:, :, 0], expected)


def test_the_oldest_single_ages_are_not_smoothed():
    deaths = np.random.default_rng(0).poisson(50 * hazard(SINGLE.midpoints))
    found = stmort.life_table(panel_of(deaths, 50.0, SINGLE)).standardised_rate({0: 0, 90: 1, 100: 0})
    assert found.to_frame()["rate"].item() == pytest.approx(deaths[90:100].mean() / 50)


def test_an_age_with_nobody_in_it_joins_the_one_before(caplog):
    empty = panel_of(np.r_[DEATHS[:-1], 0], np.r_[np.full(18, 1e5), 0], FIVES)
    assert_allclose(rate_of(empty), np.average(np.r_[DEATHS[:-1], DEATHS[-2]] / 1e5, weights=EUROPEAN))
    assert "merged with the age group before" in caplog.text


def test_a_missing_age_is_never_filled_in(caplog):
    deaths = np.tile(DEATHS[None, :, None], (1, 1, 2))
    deaths[0, -1, 0] = np.nan
    assert len(rate_of(panel_of(deaths, 1e5, FIVES))) == 1
    assert "1 figures are left out" in caplog.text
    with pytest.raises(stmort.DataError, match=r"none for L0, both, age 85\+, 2000"):
        rate_of(panel_of(deaths[..., :1], 1e5, FIVES))


@pytest.mark.parametrize(
    ("part", "words"),
    [(WHOLE.select(ages=(0, 74)), "stop before 75"), (replace(WHOLE, causes=("cancer",)), "cancer alone")],
)
def test_part_of_the_deaths_gives_survival_but_no_life_expectancy(part, words):
    table = stmort.life_table(part)
    for measure in (table.life_expectancy, table.disparity, lambda: table.annuity(interest=0.02)):
        with pytest.raises(stmort.DataError, match=words):
            measure()
    frame, whole = table.to_frame(), stmort.life_table(WHOLE)
    assert frame[["Tx", "ex"]].isna().all(axis=None) and len(frame) == len(part.ages)
    assert_allclose(*(t.survival(15, 60).to_frame()["survival"] for t in (table, whole)))


def test_ages_are_extrapolated_only_on_request_and_with_a_warning(caplog):
    young = WHOLE.select(ages=(0, 74))
    with pytest.raises(stmort.DataError, match="up to age 75"):
        stmort.life_table(young).survival(65, 85)
    found = stmort.life_table(young, closure="gompertz").life_expectancy().to_frame()["ex"].item()
    assert found == pytest.approx(stmort.life_table(WHOLE).life_expectancy().to_frame()["ex"].item(), abs=1)
    assert "is extrapolated" in caplog.text
