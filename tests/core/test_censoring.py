import jax
import numpy as np
import pytest
from scipy import optimize, special, stats

from stmort._core.censoring import (
    best_log_chance,
    draw_published,
    draw_within,
    n_possible,
    published,
    within_range,
)
from stmort_kernels.likelihoods import censored, censored_poisson, poisson, possible_counts

RANGES = [(0, 9), (1, 9), (16, 25), (5016, 5025), (40, 400), (12.4, 30.4), (3, 3)]
BOUNDS = np.array(RANGES, float).T


def by_scipy(mean, least, most):
    counts = np.arange(least, most + 0.5)
    each = special.xlogy(counts, mean) - mean - special.gammaln(counts + 1)
    chances = special.softmax(each)
    deviations = counts - chances @ counts
    return special.logsumexp(each), chances @ counts, chances @ deviations**2, chances @ deviations**3


@pytest.mark.parametrize("mean", [1e-6, 0.3, 5.0, 80.0, 5000.0])
def test_the_censored_poisson_is_scipys_in_numpy_and_in_jax(mean):
    expected = np.transpose([by_scipy(mean, *ends) for ends in RANGES])
    log_means = np.full(len(RANGES), np.log(mean))
    log_total, *moments = within_range(log_means, BOUNDS)
    counts = possible_counts(BOUNDS[0], n_possible(BOUNDS), np.arange(361.0))
    in_jax = censored(lambda count: poisson(count, log_means), counts)
    np.testing.assert_allclose([log_total - mean, in_jax], [expected[0]] * 2, atol=1e-10)
    np.testing.assert_allclose(moments, expected[1:3], atol=1e-8)
    compiled = jax.jit(censored_poisson)(log_means, BOUNDS[0], n_possible(BOUNDS), np.arange(361.0))
    np.testing.assert_allclose(compiled[:3], [log_total, *moments], atol=1e-8)
    np.testing.assert_allclose(compiled[3], expected[3], atol=1e-6)


def test_the_best_chance_of_a_range_is_the_maximum_over_means():
    def best(ends):
        found = optimize.minimize_scalar(lambda x: -by_scipy(np.exp(x), *ends)[0], bounds=(-9, 9))
        return -found.fun

    np.testing.assert_allclose(best_log_chance(BOUNDS), list(map(best, RANGES)), atol=1e-6)


@pytest.mark.parametrize("low", [0, 1, 3])
def test_a_published_count_is_poisson_outside_the_range(low):
    means, counts = np.array([0.5, 4.0, 10.0, 60.0]), np.r_[0:low, 10:200]
    chances = special.softmax(stats.poisson.logpmf(counts, means[:, None]), axis=1)
    np.testing.assert_allclose(published(means, low, 9).mean, chances @ counts)
    drawn = draw_published(np.tile(means, (20_000, 1)), low, 9, np.random.default_rng(0))
    assert np.isin(drawn, counts).all()
    np.testing.assert_allclose(drawn.mean(axis=0), chances @ counts, atol=0.15)


def test_counts_are_drawn_within_their_ranges():
    drawn = draw_within(np.full((20_000, len(RANGES)), 20.0), BOUNDS, np.random.default_rng(0))
    _, mean, variance, _ = np.transpose([by_scipy(20.0, *ends) for ends in RANGES])
    np.testing.assert_allclose(
        [drawn.mean(axis=0), drawn.var(axis=0)], [mean, variance], rtol=0.04, atol=0.01
    )
