"""The rivals against gnm and forecast. `r/make.R` wrote the values."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import stmort
from stmort.models.classical.damped_trend import DampedFactor, smooth_series
from stmort.models.classical.gaussian_paths import Paths, gaussian_process
from stmort.validation.scores import poisson_deviance

R = json.loads((Path(__file__).parent / "r" / "values.json").read_text())
HORIZON, N_YEARS = 10, 25
COHORT_MODELS = {
    "apc": stmort.APC(),
    "renshaw-haberman": stmort.RenshawHaberman(),
    "m7": stmort.M7(),
    "plat": stmort.Plat(),
    "plat-reduced": stmort.Plat(reduced=True),
}
EACH_COHORT_MODEL = pytest.mark.parametrize("name", COHORT_MODELS)


@cache
def danes():
    return stmort.read_panel("denmark").select(ages=(60, 84), years=(1988, 2012))


@cache
def fitted(name):
    return COHORT_MODELS[name].fit(danes().select(sex="female"))


def drawn(effect, count=4000):
    """Draws (draw, age, year) of one effect's own error, in the one location."""
    centre = np.zeros((1, 25, N_YEARS + HORIZON))
    process = gaussian_process(Paths(centre, HORIZON, effect.uncertainty(HORIZON)), None, jax_normals=False)
    return np.concatenate(list(process.path(*process.options, process.state, count, 0)))[:, 0]


@EACH_COHORT_MODEL
def test_estimates_are_those_of_gnm(name):
    fit, cells = fitted(name), danes().select(sex="female").cells()
    born = np.arange(N_YEARS) - np.arange(25)[:, None]
    deviance = poisson_deviance(cells.deaths, cells.exposure * np.exp(fit.process(0).centre))[0]
    assert deviance[np.abs(born) <= 21].sum() == pytest.approx(R[name]["deviance"], abs=1e-4)
    indices = [fit.parameters[key][0] for key in ("k", "k1", "k2", "k3") if key in fit.parameters]
    np.testing.assert_allclose(indices, R[name]["k"], atol=2e-4)
    np.testing.assert_allclose(fit.parameters["g"][0], R[name]["g"], atol=1e-5)
    np.testing.assert_array_equal(fit.parameters["birth_years"], np.arange(1907, 1950))


@EACH_COHORT_MODEL
def test_forecasts_are_those_of_rwf_and_arima(name):
    fit = fitted(name)
    np.testing.assert_allclose(fit.process(HORIZON).centre[0, :, -1], R[name]["forecast"], atol=2e-5)
    np.testing.assert_allclose(
        drawn(fit.factors[0])[..., -1].var(axis=0), R[name]["index_variance"], rtol=0.08
    )


@pytest.mark.parametrize("name", ["apc", "m7"])
def test_later_cohorts_vary_as_their_series_does_when_simulated(name):
    effect, random = fitted(name).factors[1], np.random.default_rng(0)
    phi, sd, drifts = effect.persistence.item(), effect.sd.item(), effect.drift is not None
    drift_error = random.normal(0, sd / (1 - phi) / np.sqrt(42), 4000) if drifts else 0.0
    series, total = 0.0, 0.0
    for _ in range(HORIZON + 3):
        series = drift_error + phi * (series - drift_error) + random.normal(0, sd, 4000)
        total += series
    found = drawn(effect)[..., -1].std(axis=0)
    assert found[0] == pytest.approx(np.std(total if drifts else series), rel=0.06)
    assert not found[HORIZON + 3 :].any()


@pytest.mark.parametrize("series", R["hyndman-ullah"]["series"])
def test_damped_trends_are_those_of_ets(series):
    index, years = np.array([series["index"]]), np.arange(N_YEARS)
    for theirs in series["fixed"]:
        ours = smooth_series(index, years, np.array([[theirs["alpha"], theirs["beta"], theirs["phi"]]]))
        factor = DampedFactor(np.ones((1, 1, 1)), index[None], years, *np.reshape(ours, (-1, 1, 1, 1)))
        assert ours.sd**2 * 20 / N_YEARS == pytest.approx(theirs["mse"], rel=1e-3)
        np.testing.assert_allclose(factor.expected(HORIZON)[0, 0, N_YEARS:], theirs["mean"], atol=1e-3)
        root = factor.uncertainty(HORIZON)[1].root[0]
        np.testing.assert_allclose(np.linalg.norm(root, axis=1) / ours.sd, theirs["relative_sd"], rtol=1e-6)
    assert smooth_series(index, years).sd ** 2 * 20 / N_YEARS < 1.01 * series["mse"]


def test_hyndman_ullah_is_that_of_prcomp_and_ets():
    centre = stmort.HyndmanUllah(order=2).fit(danes().select(sex="female")).process(HORIZON).centre[0]
    np.testing.assert_allclose(centre[:, N_YEARS - 1], R["hyndman-ullah"]["fitted"], atol=1e-7)
    # The settings of ets come from a local search, and ours from a grid.
    np.testing.assert_allclose(centre[:, -1], R["hyndman-ullah"]["forecast"], atol=0.03)


def test_with_drift_each_component_goes_on_at_its_mean_step():
    fit = stmort.HyndmanUllah(order=2, trend="drift").fit(danes().select(sex="female"))
    centre, theirs = fit.process(HORIZON).centre[0], np.array(R["hyndman-ullah"]["fitted"])
    np.testing.assert_allclose(centre[:, -1], theirs + HORIZON * (theirs - centre[:, 0]) / 24, atol=1e-7)
    steps = [abs(series["index"][-1] - series["index"][0]) / 24 for series in R["hyndman-ullah"]["series"]]
    sizes = np.linalg.norm(fit.parameters["b"][0], axis=-1)  # prcomp's patterns have unit length
    np.testing.assert_allclose(np.abs(fit.parameters["drift"][0]) * sizes, steps, rtol=1e-5)


def test_the_product_ratio_form_is_that_of_prcomp_and_arima():
    both = danes()
    groups = stmort.Panel.from_arrays(
        both.deaths[:, 0], both.exposure[:, 0], locations=both.sexes, ages=both.ages, years=both.years
    )
    centre = stmort.HyndmanUllah(order=2, coherent=True).fit(groups).process(HORIZON).centre
    women, theirs = centre[both.sexes.index("female")], R["product-ratio"]
    np.testing.assert_allclose(women[:, N_YEARS - 1], theirs["fitted"], atol=1e-7)
    np.testing.assert_allclose((women - centre.mean(axis=0))[:, -1], theirs["ratio_forecast"], atol=1e-7)
    np.testing.assert_allclose(women[:, -1], theirs["forecast"], atol=0.03)
