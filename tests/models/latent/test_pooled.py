from dataclasses import replace

import numpy as np
import pytest
from simulate import FIVE_YEAR_AGES, grid, simulate

from stmort import LeeCarter, Pooled, read_panel
from stmort.terms import Cohort
from stmort.validation.scores import poisson_deviance

GRAPH = grid(3, 4)
PANEL, TRUTH = simulate(GRAPH, np.geomspace(2e4, 1e6, 12), FIVE_YEAR_AGES, 20)
PAST = PANEL.select(years=(2000, 2014))


def deviance(rates, panel, first):
    cells = panel.cells()
    test = cells.observed & (panel.years >= first)
    return poisson_deviance(
        cells.deaths[test], (rates[..., : len(panel.years)] * cells.exposure)[test]
    ).mean()


@pytest.fixture(scope="module")
def forecast():
    """With a shock planted in the last year, and every count under 10 hidden."""
    deaths = PAST.deaths.copy()
    excess = np.exp(TRUTH[..., 14]) * PAST.exposure[0, ..., -1] * np.linspace(0, 0.3, len(PAST.ages))[None]
    deaths[0, ..., -1] += np.random.default_rng(0).poisson(excess)
    panel = replace(PAST, deaths=deaths, suppressed=deaths < 10)
    return Pooled(GRAPH, shocks=2014).fit(panel).forecast(2064, draws=400)


def test_a_marked_shock_is_fitted_and_stays_out_of_the_forecast(forecast):
    error = np.log(forecast.rates()[0, :, -6:, :20]) - TRUTH[:, -6:]
    assert error[..., 14].mean() == pytest.approx(np.log1p(np.linspace(0, 0.3, 19)[-6:]).mean(), abs=0.03)
    assert abs(error[..., 15:].mean()) < 0.03
    # The field's future steps are unknowable, so the yardstick knows the true past and the national future.
    informed = TRUTH[..., 13:14] + (TRUTH - TRUTH[..., 13:14]).mean(axis=0)
    assert deviance(forecast.rates()[0], PANEL, 2015) < 1.3 * deviance(np.exp(informed), PANEL, 2015)


def test_hidden_cells_get_their_true_rates(forecast):
    cells, expected = forecast.fit.panel.cells(), np.exp(TRUTH[..., :15]) * PAST.cells().exposure
    fitted = forecast.rates()[0, ..., :15] * cells.exposure
    assert cells.suppressed.mean() > 0.35
    assert fitted[cells.suppressed].sum() == pytest.approx(expected[cells.suppressed].sum(), rel=0.04)


def test_intervals_cover_the_true_rates(forecast):
    _, lower, upper = np.log(forecast.rates()[..., :20])
    assert 0.9 < np.delete((lower < TRUTH) & (upper > TRUTH), 14, axis=2).mean() < 0.995


def test_regions_and_neighbouring_ages_stay_coherent_for_fifty_years(forecast):
    median, draws = np.log(forecast.rates()[0]), forecast.draws.log_rates()
    assert median[..., -1].std(axis=0).mean() < median[..., 13].std(axis=0).mean()
    assert draws[..., -1].std(axis=1).mean() < 1.5 * draws[..., 13].std(axis=1).mean()
    assert (np.diff(median[:, 7:, -1], axis=1) > 0).all()  # from 30, rates rise with age


def test_one_location_with_single_ages_and_no_neighbours():
    panel = read_panel("denmark").select(sex="female", ages=(50, 79), years=(1988, 2012))
    past = panel.select(years=(None, 2004))
    ours, theirs = (model.fit(past).forecast(2012, draws=20).rates()[0] for model in (Pooled(), LeeCarter()))
    assert deviance(ours, panel, 2005) < deviance(theirs, panel, 2005)


def test_children_alone_have_no_cohort_term():
    children = PAST.select(ages=(0, 10))
    Pooled(GRAPH).check(children, to=2030)
    assert not any(isinstance(term, Cohort) for term in Pooled(GRAPH).compose(children).terms)
