import json

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stmort import DataError, ModelError, NationalDrift, NoChange
from tests.models.rivals import (
    FUNCTIONAL,
    RIVALS,
    SHAPE,
    TRUTH,
    centre,
    exact,
    panel_of,
    rates_only,
    simulated,
)

EVERY_RIVAL = pytest.mark.parametrize("model", RIVALS.values(), ids=RIVALS)


def with_deaths(where, value, **options):
    deaths = simulated().deaths[0].copy()
    deaths[where] = value
    return panel_of(deaths, 1e5, **options)


def test_when_filling_a_zero_is_half_a_death_and_a_suppressed_count_five():
    hidden = np.zeros(SHAPE, bool)
    hidden[1, 0, -1] = True
    fit = NoChange(small_counts="fill").fit(with_deaths((0, 0, -1), 0, suppressed=hidden))
    np.testing.assert_allclose(np.exp(fit.process(1).centre[:2, 0, -1]) * 1e5, [0.5, 5])
    assert fit.notes == ("Suppressed cells, each taken as 5 deaths: 1.",)


def test_a_zero_rate_is_half_the_smallest_at_its_age():
    panel = with_deaths((0, 0, -1), 0)
    smallest = np.sort(panel.rates[0, :, 0], axis=None)[1]
    assert np.exp(centre(NoChange(), rates_only(panel))[0, 0, -1]) == pytest.approx(smallest / 2)


@EVERY_RIVAL
def test_a_location_missing_from_the_last_year_is_no_national_fall(model):
    deaths = exact().deaths[0].copy()
    deaths[3, :, -1] = np.nan
    tolerance = 0.03 if model == RIVALS["lee-carter-poisson"] else 0.003  # its likelihood has no such year
    np.testing.assert_allclose(centre(model, panel_of(deaths, 1e6)), centre(model, exact()), atol=tolerance)


def test_a_series_without_data_takes_the_national_rates_and_the_spread_between_locations():
    fit = NationalDrift().fit(with_deaths((1, 4), np.nan))
    drawn = fit.forecast(2014).draws.log_rates()[:, :, 4, 11]
    assert np.exp(np.median(drawn[:, 1])) == pytest.approx(np.nanmean(fit.panel.rates[0, :, 4, 11]))
    assert drawn[:, 1].std() == pytest.approx(TRUTH[[0, 2, 3], 4, 0].std(), rel=0.15)
    assert "East at age 80+" in fit.notes[-1]


AWKWARD = {
    "an age with no deaths": with_deaths(np.s_[:, 0], 0),
    "a year with no deaths": with_deaths(np.s_[..., 4], 0),
    "no deaths at all": with_deaths(np.s_[:], 0),
    "no change at all": with_deaths(np.s_[:], 50),
    "an empty location": with_deaths(2, np.nan),
    "empty years": with_deaths(np.s_[..., [0, 5, 11]], np.nan),
    "one year of an age": with_deaths(np.s_[:, 4, 1:], np.nan),
    "all suppressed": with_deaths(np.s_[:], np.nan, suppressed=np.ones(SHAPE, bool)),
    "one location": simulated(TRUTH[:1]),
    "one age": simulated().select(ages=(80, 80)),
    "four years": simulated().select(years=(2000, 2003)),
}


def assert_usable(fit):
    process = fit.process(3)
    assert fit.converged
    assert process.centre.shape == (*fit.panel.deaths.shape[1:3], len(fit.panel.years) + 3)
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(process.state) if np.ndim(leaf))
    json.dumps(fit.to_dict(), allow_nan=False)


@EVERY_RIVAL
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("panel", AWKWARD.values(), ids=AWKWARD)
def test_awkward_panels_fit(model, panel):
    assert_usable(model.fit(panel))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("model", FUNCTIONAL.values(), ids=FUNCTIONAL)
@pytest.mark.parametrize("name", [name for name in AWKWARD if name != "four years"])
def test_awkward_panels_fit_the_functional_models(model, name):
    assert_usable(model.fit(AWKWARD[name]))


@pytest.mark.filterwarnings("error")
@given(st.sampled_from(list(RIVALS)), st.integers(0, 999), st.sampled_from([30, 1e3, 1e7]), st.floats(0, 0.6))
def test_any_holes_and_population_size_fit(name, seed, size, share):
    panel = simulated(TRUTH[:2], exposure=size, seed=seed)
    holes = np.random.default_rng(seed).random(panel.deaths.shape[1:]) < share
    assert_usable(RIVALS[name].fit(panel_of(panel.deaths[0], np.where(holes, 0, size))))


@pytest.mark.parametrize("name", [name for name in RIVALS if "poisson" not in name])
def test_rates_alone_give_the_forecast_of_large_counts(name):
    np.testing.assert_allclose(
        centre(RIVALS[name], rates_only(exact())), centre(RIVALS[name], exact(exposure=1e10)), atol=1e-6
    )


@EVERY_RIVAL
def test_too_few_years_and_empty_ages_are_named(model):
    with pytest.raises(ModelError, match=r"at least \d years with data, and 2000 to 2011 has 2"):
        model.fit(with_deaths(np.s_[..., 2:], np.nan))
    with pytest.raises(DataError, match=r"No location has data at age 80\+"):
        model.fit(with_deaths(np.s_[:, 4], np.nan))


def test_rates_that_are_all_zero_are_refused():
    with pytest.raises(DataError, match="Every rate at age 0-19 is zero"):
        NoChange().fit(rates_only(with_deaths(np.s_[:, 0], 0)))
