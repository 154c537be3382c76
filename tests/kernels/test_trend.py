import jax
import numpy as np
import pytest
from scipy import stats
from scipy.special import expit

from stmort_kernels.trend import bent_away, cbd_censored_loss, cbd_log_rates, cbd_loss, trend_changes

OFFSETS, KAPPA = np.array([-10.0, 0.0, 10.0]), np.array([-3.0, 0.1])
Q = expit(KAPPA[0] + KAPPA[1] * OFFSETS)
DEATHS, TRIALS = np.array([3.0, 0.0, 9.0]), np.array([100.0, 0.0, 80.0])


def test_rates_are_those_of_deaths_in_mid_year_and_never_overflow():
    kappa = np.array([KAPPA, [-800.0, 0.0], [800.0, 0.0]])
    usual, lowest, highest = np.asarray(jax.jit(cbd_log_rates)(kappa, OFFSETS)).T
    np.testing.assert_allclose(np.exp(usual), Q / (1 - Q / 2))
    np.testing.assert_allclose([lowest, highest], [[-800] * 3, [np.log(2)] * 3])


def test_the_loss_is_binomial_and_an_empty_cell_adds_nothing():
    ways = stats.binom.logpmf(DEATHS, TRIALS, 0.5) - TRIALS * np.log(0.5)
    expected = -np.sum(stats.binom.logpmf(DEATHS, TRIALS, Q) - ways)
    assert jax.jit(cbd_loss)(KAPPA, DEATHS, TRIALS, OFFSETS) == pytest.approx(expected)


def test_a_hidden_count_adds_the_probability_of_its_range():
    hidden, ranges = np.array([0.0, 150.0, 0.0]), np.array([[0.0, 0, 0], [1, 10, 1]])
    loss = jax.jit(cbd_censored_loss)(KAPPA, DEATHS, TRIALS, hidden, ranges, OFFSETS, np.arange(12.0))
    in_range = stats.poisson.logcdf(9, 150 * Q[1] / (1 - Q[1] / 2))
    assert loss == pytest.approx(jax.jit(cbd_loss)(KAPPA, DEATHS, TRIALS, OFFSETS) - in_range)


def test_changes_are_bernoulli_with_lognormal_sizes_and_fair_signs():
    normals = np.random.default_rng(0).normal(size=(2, 50_000))
    changes = np.asarray(jax.jit(trend_changes)(normals, np.array([0.1, -4.5, 0.4])))
    made = changes[changes != 0]
    assert stats.binomtest(len(made), len(changes), 0.1).pvalue > 0.01
    assert stats.binomtest(int(np.sum(made > 0)), len(made)).pvalue > 0.01
    assert stats.kstest(np.abs(made), stats.lognorm(0.4, scale=np.exp(-4.5)).cdf).pvalue > 0.01


def test_changes_follow_the_papers_recursion_outwards_from_the_known_years():
    changes, first, last = np.random.default_rng(0).normal(size=12), 3, 7
    expected = np.zeros(12)
    for years, step in ((range(last + 1, 12), 1), (range(first - 1, -1, -1), -1)):
        slope = 0.0
        for year in years:
            slope += changes[year - step]
            expected[year] = expected[year - step] + slope
    np.testing.assert_allclose(jax.jit(bent_away)(changes, first, last), expected, atol=1e-12)
