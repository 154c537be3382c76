from decimal import Decimal, localcontext
from math import factorial

import jax
import numpy as np
import pytest
from scipy import special, stats

from stmort_kernels import likelihoods

COUNTS = np.array([0.0, 1, 7, 40, 2500])
MEANS = np.array([0.3, 2.5, 7, 55, 2400])


def test_gaussian():
    np.testing.assert_allclose(
        likelihoods.gaussian(COUNTS, MEANS, 0.4), stats.norm.logpdf(COUNTS, MEANS, 0.4)
    )


def test_poisson_of_whole_and_fractional_counts():
    np.testing.assert_allclose(
        likelihoods.poisson(COUNTS, np.log(MEANS)), stats.poisson.logpmf(COUNTS, MEANS)
    )
    np.testing.assert_allclose(
        likelihoods.poisson(COUNTS + 0.3, np.log(MEANS)), stats.gamma.logpdf(MEANS, COUNTS + 1.3)
    )


@pytest.mark.parametrize("size", [0.01, 3.0, 999.0, 1001.0, 1e5])
def test_negative_binomial(size):
    expected = stats.nbinom.logpmf(COUNTS, size, size / (size + MEANS))
    np.testing.assert_allclose(
        likelihoods.negative_binomial(COUNTS, np.log(MEANS), size), expected, atol=1e-8
    )


@pytest.mark.parametrize("size", [1e8, 1e11, 1e30])
def test_negative_binomial_tends_to_poisson_with_the_right_slope(size):
    """To first order, it exceeds the Poisson by ((count - mean)^2 - count) / (2 size)."""
    excess = ((COUNTS - MEANS) ** 2 - COUNTS) / (2 * size)
    second = (COUNTS * MEANS**2 / 2 - MEANS**3 / 3 - COUNTS * (COUNTS - 1) * (2 * COUNTS - 1) / 12) / size**2
    value, slope = jax.jvp(
        lambda s: likelihoods.negative_binomial(COUNTS, np.log(MEANS), s), (size,), (size,)
    )
    np.testing.assert_allclose(
        value, stats.poisson.logpmf(COUNTS, MEANS) + excess + second, rtol=0, atol=1e-10
    )
    np.testing.assert_allclose(slope, -excess, rtol=1e-3, atol=1e-11)


def test_binomials():
    trials, chance = COUNTS + np.array([3, 0, 10, 1e6, 900]), np.array([1e-12, 0.999, 0.4, 1e-4, 0.7])
    expected = stats.binom.logpmf(COUNTS, trials, chance)
    by_logit = likelihoods.binomial(COUNTS, trials, special.logit(chance))
    by_hazard = likelihoods.binomial_hazard(COUNTS, trials, np.log(-np.log1p(-chance)))
    np.testing.assert_allclose([by_logit, by_hazard], [expected, expected], atol=1e-8)


def test_binomials_where_the_probability_rounds_to_zero_or_one():
    assert likelihoods.binomial(1, 3, 800.0) == pytest.approx(np.log(3) - 1600)
    assert likelihoods.binomial_hazard(1, 3, -200.0) == pytest.approx(np.log(3) - 200)
    assert likelihoods.binomial_hazard(1, 3, np.log(500)) == pytest.approx(np.log(3) - 1000)


@jax.jit
def censored_derivatives(log_mean, counts):
    def log_probability(x):
        return likelihoods.censored(lambda count: likelihoods.poisson(count, x), counts)

    return log_probability(log_mean), *jax.value_and_grad(jax.grad(log_probability))(log_mean)


@pytest.mark.parametrize("lowest", [0, 1])
@pytest.mark.parametrize("mean", [1e-200, 1e-9, 0.02, 4.0, 60.0, 1e4, 1e9])
def test_censored_poisson_and_its_derivatives_far_into_both_tails(mean, lowest):
    """Against 60 digits. The derivatives in the log mean are the first two cumulants, less the mean."""
    counts = range(lowest, lowest + 10)
    with localcontext(prec=60):
        terms = {count: Decimal(mean) ** count / factorial(count) for count in counts}
        total, first, second = (sum(count**n * term for count, term in terms.items()) for n in range(3))
        cumulants = total.ln(), first / total, second / total - (first / total) ** 2
        expected = [float(value - Decimal(mean)) for value in cumulants]
    found = censored_derivatives(np.log(mean), np.array(counts, dtype=float))
    np.testing.assert_allclose(found, expected, rtol=1e-6 if mean > 1e4 else 1e-10, atol=1e-13)
