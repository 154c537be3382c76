from dataclasses import replace

import numpy as np
import pytest

import stmort
from tests.models.trend import samples


def test_the_walk_has_the_mean_and_covariance_of_the_steps():
    fit, steps = stmort.CBD().fit(samples.panel()), np.diff(samples.indices(), axis=0)
    np.testing.assert_allclose(fit.parameters["drift"][0], steps.mean(axis=0), rtol=1e-4)
    np.testing.assert_allclose(fit.parameters["step_covariance"][0], np.cov(steps.T), rtol=1e-4)


def test_paths_spread_by_steps_and_drift_and_bridge_a_gap():
    kappa = samples.indices()
    fit = stmort.CBD().fit(samples.without(samples.panel(), [1990, 1991, 1992]))
    drawn, step = samples.drawn_indices(fit.forecast(2039, draws=2000)), fit.parameters["step_covariance"][0]
    ahead = kappa[-1] + 20 * fit.parameters["drift"][0]
    np.testing.assert_allclose(drawn[:, -1].mean(axis=0), ahead, rtol=0.003)
    np.testing.assert_allclose(np.cov(drawn[:, -1].T), step * (20 + 20**2 / 39), rtol=0.15)
    np.testing.assert_allclose(drawn[:, 11].mean(axis=0), kappa[[9, 13]].mean(axis=0), rtol=0.001)
    np.testing.assert_allclose(drawn[:, 11].var(axis=0), np.diag(step), rtol=0.15)


def test_a_marked_last_year_keeps_its_rates_and_leaves_the_forecast_alone():
    kappa = samples.indices()
    kappa[-1, 0] += 0.3
    marked = stmort.CBD(shocks=[2019]).fit(samples.panel(kappa))
    absent = stmort.CBD().fit(samples.without(samples.panel(), [2019]))
    alike = (replace(fit, release="0.2") for fit in (marked, absent))  # which share their random numbers
    with_shock, with_gap = (samples.drawn_indices(fit.forecast(2039, draws=50)) for fit in alike)
    np.testing.assert_allclose(with_shock[:, 40:], with_gap[:, 40:], atol=1e-6)
    assert with_shock[:, 39, 0].mean() == pytest.approx(kappa[-1, 0], abs=1e-3)


def test_two_years_are_too_few():
    with pytest.raises(stmort.DataError, match=r"needs 3 years .* L0 has 2"):
        stmort.CBD(shocks=range(1982, 2020)).fit(samples.panel())
