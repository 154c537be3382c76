from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, stats
from scipy.special import expit

from stmort import DataError, ModelError
from stmort.models.trend.indices import fit_indices, marked_years
from tests.models.trend import samples


def test_expected_deaths_return_their_indices():
    np.testing.assert_allclose(fit_indices(samples.panel()).kappa[0], samples.indices(), atol=1e-7)


def test_the_maximum_and_its_errors_are_those_of_a_binomial_regression():
    panel = samples.panel()
    deaths = np.random.default_rng(0).binomial(500, panel.deaths / 1e6)
    found = fit_indices(replace(panel, deaths=deaths, exposure=500 - deaths / 2))
    design, first = np.column_stack([np.ones(40), samples.OFFSETS]), deaths[0, 0, :, 0]

    best = optimize.root(lambda kappa: design.T @ (first - 500 * expit(design @ kappa)), [-2.5, 0.1]).x
    np.testing.assert_allclose(found.kappa[0, 0], best, atol=1e-6)
    q = expit(design @ found.kappa[0].T)
    information = design.T * 500 * q[:, 0] * (1 - q[:, 0]) @ design
    np.testing.assert_allclose(found.covariance[0, 0], np.linalg.inv(information), rtol=1e-6)
    assert found.loglik == pytest.approx(stats.binom.logpmf(deaths[0, 0], 500, q).sum())


def test_missing_years_and_ages_with_no_exposure_are_left_out():
    panel = samples.without(samples.panel(), [1985])
    deaths, exposure = panel.deaths.copy(), panel.exposure.copy()
    deaths[:, :, -8:], exposure[:, :, -8:] = 0, 0
    deaths[:, :, 1:, 6] = 0
    found, expected = fit_indices(replace(panel, deaths=deaths, exposure=exposure)), samples.indices()
    expected[5:7] = np.nan
    np.testing.assert_allclose(found.kappa[0], expected, atol=1e-7)
    assert "352 cells are missing" in found.notes[0] and "fewer than two age groups" in found.notes[1]


def test_more_deaths_than_lives_still_give_finite_indices():
    panel = samples.panel()
    deaths, exposure = panel.deaths.copy(), panel.exposure.copy()
    deaths[:, :, -1], exposure[:, :, -1] = 2, 0.3
    found = fit_indices(replace(panel, deaths=deaths, exposure=exposure))
    np.testing.assert_allclose(found.kappa[0], samples.indices(), atol=1e-4)
    assert np.isfinite(found.loglik)


def test_suppressed_counts_remove_most_of_the_bias_of_leaving_them_out():
    panel = samples.panel()
    deaths = np.random.default_rng(0).poisson(panel.deaths / 1e4)
    small = replace(panel, deaths=deaths, exposure=panel.exposure / 1e4, suppressed=deaths < 10)
    errors = [
        np.nanmean(fit_indices(data).kappa[0, :, 0] - samples.indices()[:, 0])
        for data in (small, small.select(suppressed="missing"))
    ]
    assert abs(errors[0]) < errors[1] / 4


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda panel: panel.select(ages=60), "at least two age groups"),
        (lambda panel: replace(panel, deaths=panel.deaths * 0), "No year has deaths"),
        (lambda panel: replace(panel, deaths=panel.deaths * np.nan), "deaths and exposures"),
    ],
)
def test_data_that_cannot_give_indices_are_refused(spoil, words):
    with pytest.raises(DataError, match=words):
        fit_indices(spoil(samples.panel()))


def test_shocks_are_sorted_whole_years():
    assert marked_years([2021, 2020.0, 2021]) == (2020, 2021) and marked_years(1918) == (1918,)
    for bad in ("2020", [2020.5], [np.nan], [[2020]]):
        with pytest.raises(ModelError, match="whole years"):
            marked_years(bad)
