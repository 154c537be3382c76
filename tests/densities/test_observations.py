import jax
import numpy as np
import pytest
from scipy import special, stats

from stmort.densities import negative_binomial_logpmf, poisson_logpmf, tweedie_logpdf

COUNTS = np.array([0.0, 1.0, 7.0, 300.0, -1.0])


def test_counts_agree_with_scipy():
    np.testing.assert_allclose(poisson_logpmf(COUNTS, 4.0), stats.poisson.logpmf(COUNTS, 4.0))
    np.testing.assert_allclose(
        negative_binomial_logpmf(COUNTS, 4.0, 2.5), stats.nbinom.logpmf(COUNTS, 2.5, 2.5 / 6.5)
    )
    np.testing.assert_allclose(negative_binomial_logpmf(COUNTS, 4.0, 1e14), stats.poisson.logpmf(COUNTS, 4.0))
    assert poisson_logpmf(2.5, 4.0) == pytest.approx(stats.gamma.logpdf(4.0, 3.5))


@pytest.mark.parametrize(
    "density",
    [
        poisson_logpmf,
        lambda y, mean: negative_binomial_logpmf(y, mean, 2.0),
        lambda y, mean: tweedie_logpdf(y, mean, 2.0, 1.5),
    ],
)
def test_no_exposure_adds_nothing_and_a_missing_value_is_not_hidden(density):
    def cell(log_rate):
        return density(0.0, 0.0 * jax.numpy.exp(log_rate))

    assert jax.jit(jax.value_and_grad(cell))(0.3) == (0, 0)
    np.testing.assert_array_equal(
        density(np.array([1.0, np.nan, np.nan, 1.0]), np.array([0.0, 1.0, 0.0, -1.0])),
        [-np.inf, *[np.nan] * 3],
    )


def test_tweedie_is_a_poisson_number_of_gamma_amounts():
    rng, number = np.random.default_rng(0), np.arange(1, 20_000)[:, None]
    mean, dispersion, power = (
        10 ** rng.uniform(-1, 2, 60),
        10 ** rng.uniform(-2, 1, 60),
        rng.uniform(1.02, 1.98, 60),
    )
    y, rate = mean * rng.uniform(0.2, 2, 60), mean ** (2 - power) / (dispersion * (2 - power))
    shape, scale = (2 - power) / (power - 1), dispersion * (power - 1) * mean ** (power - 1)
    terms = stats.poisson.logpmf(number, rate) + stats.gamma.logpdf(y, number * shape, scale=scale)
    np.testing.assert_allclose(
        tweedie_logpdf(y, mean, dispersion, power), special.logsumexp(terms, axis=0), atol=1e-8
    )
    np.testing.assert_allclose(tweedie_logpdf(0 * y, mean, dispersion, power), -rate)
    assert np.isnan(tweedie_logpdf(y, mean, dispersion, power + 1)).all()
