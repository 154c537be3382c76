from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from simulate import FIVE_YEAR_AGES, grid, simulate

from stmort import LeeCarter, Panel, Pooled, load_fit, read_panel
from stmort.terms import Cohort
from stmort.validation.scores import poisson_deviance

GRAPH = grid(3, 4)
PANEL, TRUTH = simulate(GRAPH, np.geomspace(2e4, 1e6, 12), FIVE_YEAR_AGES, 20, persistence=0.998)
PAST = PANEL.select(years=(2000, 2014))
SHOCK = np.outer(np.linspace(0.1, 0.3, 19), np.r_[np.zeros(13), 0.5 ** np.arange(7)])  # (age, year)


def deviance(rates, panel, first):
    cells = panel.cells()
    test = cells.observed & (panel.years >= first)
    return poisson_deviance(
        cells.deaths[test], (rates[..., : len(panel.years)] * cells.exposure)[test]
    ).mean()


@pytest.fixture(scope="module")
def forecast():
    """With an unmarked shock that halves in the last year, and every count under 10 suppressed."""
    deaths = np.random.default_rng(0).poisson(np.exp(TRUTH + SHOCK)[..., :15] * PAST.exposure)
    return Pooled(GRAPH).fit(replace(PAST, deaths=deaths, suppressed=deaths < 10)).forecast(2064, draws=400)


def test_a_shock_is_found_and_named(forecast):
    assert forecast.fit.shocks == (2013, 2014)
    assert "Shocks found, and kept out of the trend: 2013, 2014." in forecast.fit.notes[0]


def test_the_shock_is_fitted_and_fades_from_the_forecast(forecast):
    excess = (np.log(forecast.rates()[0, :, -6:, :20]) - TRUTH[:, -6:]).mean(axis=(0, 1))
    np.testing.assert_allclose(excess[12:15], SHOCK[-6:, 12:15].mean(axis=0), atol=0.02)
    np.testing.assert_allclose(excess[15:], SHOCK[-6:, 15:].mean(axis=0), atol=0.04)


def test_the_path_without_the_shock_is_the_planted_trend(forecast):
    without = forecast.fit.log_rates_without_shocks(5)[:, -6:].mean(axis=(0, 1))
    np.testing.assert_allclose(without[:15], TRUTH[:, -6:, :15].mean(axis=(0, 1)), atol=0.04)
    foreseen = Pooled(GRAPH).fit(PAST.select(years=(None, 2012))).process(7).centre
    np.testing.assert_allclose(without[15:], foreseen[:, -6:, 15:].mean(axis=(0, 1)), atol=0.01)


def test_the_weight_on_no_change_takes_back_part_of_the_long_run_pace(forecast):
    fit = replace(forecast.fit, mean_score=None)  # at the mode, as `effect` is
    plain = replace(fit, model=replace(fit.model, no_change=0.0))
    taken_back = (plain.process(2).centre - fit.process(2).centre)[0, [0, -1], -3:]
    lines = sum(fit.effect(term, draws=2)["estimate"].values[0, [0, -1]] for term in ("trend", "slopes"))
    pace = lines[:, -1] - lines[:, -2]
    np.testing.assert_allclose(taken_back, np.outer(pace * [0.5, 0.15], [0, 1, 1.9]), atol=1e-9)


def test_suppressed_cells_get_their_true_rates(forecast):
    cells, expected = forecast.fit.panel.cells(), np.exp(TRUTH + SHOCK)[..., :15] * PAST.cells().exposure
    fitted = forecast.rates()[0, ..., :15] * cells.exposure
    assert cells.suppressed.mean() > 0.35
    assert fitted[cells.suppressed].sum() == pytest.approx(expected[cells.suppressed].sum(), rel=0.04)


def test_intervals_cover_the_true_rates(forecast):
    _, lower, upper = np.log(forecast.rates()[..., :20])
    assert 0.9 < ((lower < TRUTH + SHOCK) & (upper > TRUTH + SHOCK)).mean() < 0.995


def test_gaps_between_places_last_and_ages_stay_in_order_for_fifty_years(forecast):
    median = np.log(forecast.rates()[0])
    spread = median.std(axis=0).mean(axis=0)
    assert spread[-1] == pytest.approx(spread[12], rel=0.2)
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


def shock_years(model, panel):
    return {year for term in model.compose(panel).terms for year in getattr(term, "years", ())}


def test_the_search_can_be_overruled_or_turned_off(forecast):
    panel = forecast.fit.panel
    assert shock_years(Pooled(shocks=2005), panel) == {2005}
    assert shock_years(Pooled(shocks=()), panel) == shock_years(Pooled(version="0.1"), panel) == set()


def test_a_short_panel_says_that_it_cannot_tell_a_shock_and_still_forecasts():
    short = PAST.select(years=(2010, 2014), locations="place 11", ages=(60, None))
    fit = Pooled().fit(short)
    assert "a shock cannot be told from a trend" in fit.warnings[0]
    assert np.abs(np.log(fit.forecast(2016, draws=2).rates()[0, 0, :, -1]) - TRUTH[11, -6:, 16]).max() < 0.15


def test_version_0_1_refits_what_that_release_saved():
    saved = load_fit(Path(__file__).parents[2] / "io/saved_v1/pooled.stmort")
    assert saved.model.version == "0.1"
    assert saved.model.fit(saved.panel).parameters == pytest.approx(saved.parameters, rel=1e-2)


def test_the_released_parameter_names_stay(forecast):
    saved = load_fit(Path(__file__).parents[2] / "io/saved_v1/pooled.stmort")
    assert set(saved.parameters) <= set(forecast.fit.parameters)


def test_empty_years_at_the_end_change_no_forecast():
    one = PANEL.select(locations="place 11", ages=(60, None), years=(None, 2012))
    padded = replace(one, deaths=np.where(one.years > 2009, np.nan, one.deaths))
    fits = Pooled().fit(one.select(years=(None, 2009))), Pooled().fit(padded)
    np.testing.assert_allclose(*(fit.forecast(2015, draws=2).rates()[0] for fit in fits), rtol=3e-3)


def test_the_rising_crude_rate_of_an_ageing_population_goes_on_rising_with_a_warning():
    exposure, rates = np.full((1, 1, 20), 1e7), 0.008 * np.exp(0.02 * np.arange(27))
    deaths = np.random.default_rng(0).poisson(exposure * rates[:20])
    fit = Pooled().fit(
        Panel.from_arrays(deaths, exposure, locations="a", ages=["0+"], years=range(1990, 2010))
    )
    assert "so wide that their rates also rise" in fit.warnings[0]
    assert fit.forecast(2016, draws=2).rates()[0, 0, 0, -1] == pytest.approx(rates[-1], rel=0.05)


def test_the_composed_model_gives_the_same_forecast(forecast):
    panel = forecast.fit.panel
    composed = Pooled(GRAPH).compose(panel).fit(panel).forecast(2064, draws=400)
    np.testing.assert_allclose(composed.rates(), forecast.rates(), rtol=1e-6)
    assert composed.fit.shocks == forecast.fit.shocks
