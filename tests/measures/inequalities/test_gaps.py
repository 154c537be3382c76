from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from stmort.errors import DataError
from stmort.measures import inequality, inequality_indices, life_expectancy, population_weights
from stmort.measures.inequalities import gap_draws
from tests.measures.schedules import FIVES, forecast_of, hazard, noisy_rates, panel_of

EXPOSURE = np.random.default_rng(1).uniform(1e3, 9e4, (6, len(FIVES), 1))
DIVERGING = np.exp(np.linspace(-0.2, 0.2, 6)[:, None, None] * [1, 1.5, 2, 2.5])
RATES = noisy_rates(FIVES, draws=39, locations=6) * DIVERGING


@pytest.fixture(scope="module")
def forecast():
    return forecast_of(RATES, FIVES, EXPOSURE)


@pytest.mark.parametrize("weighting", ["equal", "shares", "least-squares", "least-absolute"])
def test_indices_are_taken_draw_by_draw(forecast, weighting):
    groups = {"east": ["L5", "L0"], "west": ["L1", "L2", "L3", "L4"]}
    frame = inequality(forecast, weighting=weighting, groups=groups).to_frame(90)
    assert len(frame) == 4 * len(FIVES) * 8
    rates, people = RATES[..., 3], EXPOSURE[..., 0]
    values = life_expectancy(rates, FIVES, 65)
    total = life_expectancy((rates * people).sum(axis=1) / people.sum(axis=0), FIVES, 65)
    weights = population_weights(values, people[:, 14:].sum(axis=1), total, weighting=weighting)
    rows = frame.query("year == 2003 and age == 65").set_index("index")
    for name, draws in inequality_indices(values, weights, groups=list("ewwwwe")).items():
        assert_allclose(
            rows.loc[name, ["value", "lower", "upper"]].astype(float), np.sort(draws)[[19, 1, 37]]
        )


def test_the_pieces_do_not_change_the_result(forecast, monkeypatch):
    whole = inequality(forecast, [0, 65], weighting=["shares", "least-squares"]).to_frame()
    monkeypatch.setattr(gap_draws, "CELLS_HELD", 400)
    monkeypatch.setattr(gap_draws, "CELLS_AT_ONCE", 100)
    pieces = inequality(forecast, [65, 0, 65], weighting=["shares", "least-squares"]).to_frame()
    pd.testing.assert_frame_equal(pieces, whole)


def test_draws_whose_closure_falls_back_are_counted(caplog):
    rates = RATES[:, :, :-1].copy()
    rates[0, 0, :, 0] = 0.05
    inequality(forecast_of(rates, FIVES[:-1]), 0)
    assert "could not be fitted to" in caplog.text


def test_a_planted_widening_is_found(forecast):
    gap = inequality(forecast, 0)
    assert (gap.change(2000, 2003).probability == 1).all()
    assert (gap.change(2003, 2000).upper < 0).all()
    with pytest.raises(DataError, match="2000 to 2003"):
        gap.change(2000, 2040)


def test_observed_intervals_cover_the_true_index_despite_noise():
    rates = hazard(FIVES.midpoints)[:, None] * np.exp(np.linspace(-0.1, 0.1, 30))[:, None, None]
    deaths = np.random.default_rng(0).poisson(1e4 * rates * np.ones(60))
    frame = inequality(panel_of(deaths, 1e4, FIVES), 0, draws=100).to_frame().query("index == 'ge2'")
    true = inequality_indices(life_expectancy(rates[..., 0], FIVES))["ge2"]
    assert frame.value.mean() > 1.1 * true
    assert ((frame.lower < true) & (true < frame.upper)).mean() >= 0.9


def test_a_year_that_lacks_a_location_is_left_out(caplog):
    deaths = RATES[0] * EXPOSURE
    deaths[2, :, 1] = np.nan
    frame = inequality(panel_of(deaths, EXPOSURE, FIVES), 0, weighting="least-squares", draws=10).to_frame()
    assert list(frame.year.unique()) == [2000, 2002, 2003]
    assert "left out: 2001" in caplog.text


def test_a_total_out_of_reach_falls_back_on_shares(forecast, caplog):
    frame = inequality(forecast, 0, weighting=["shares", "least-squares"], floor=0.5).to_frame()
    assert_allclose(*(rows.value for _, rows in frame.groupby("weighting")))
    assert "No least-squares weights give the total in 156 of 156 cases" in caplog.text


def test_rates_alone_allow_equal_weights_and_no_interval():
    unknown = np.full((1, *RATES.shape[1:]), np.nan)
    panel = replace(panel_of(RATES[0], 1, FIVES), deaths=unknown, exposure=unknown)
    frame = inequality(panel, 0, weighting="equal").to_frame().query("index == 'range'")
    assert_allclose(frame.value, np.ptp(life_expectancy(RATES[0], FIVES, axis=1, closure="constant"), axis=0))
    assert "lower" not in frame
    with pytest.raises(DataError, match="exposures"):
        inequality(panel)


def test_bad_requests_are_refused(forecast):
    with pytest.raises(DataError, match="L2 is not"):
        inequality(forecast, groups={"a": ["L0", "L1"]})
    with pytest.raises(DataError, match="at least two"):
        inequality(forecast_of(RATES[:, :1], FIVES))
