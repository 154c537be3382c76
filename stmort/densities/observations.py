"""Densities of observations that JAX lacks, or has in a form that Laplace's method cannot use."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from stmort_kernels import likelihoods
from stmort_kernels.tweedie import tweedie


def _real(*arrays: ArrayLike) -> list[Array]:
    return [jnp.asarray(array, dtype=float) for array in arrays]


def _log_mean(mean: Array) -> Array:
    """With a stand-in at a mean of zero, so that no derivative is NaN there."""
    return jnp.log(jnp.where(mean == 0, 1.0, mean))


def _within_support(count: Array, mean: Array, log_probability: Array) -> Array:
    certain = jnp.where(count > 0, -jnp.inf, 0.0 * count)  # a count that is NaN stays so
    return jnp.where(count < 0, -jnp.inf, jnp.where(mean == 0, certain, log_probability))


def poisson_logpmf(count: ArrayLike, mean: ArrayLike) -> Array:
    """The Poisson log-probability, also at fractional counts, where that of `jax.scipy.stats` is -inf.

        count log(mean) - mean - log Gamma(count + 1)

    Parameters
    ----------
    count
        The observed counts, such as deaths that were shared out among ages.
    mean
        Their means. A mean of zero, as in a cell with no exposure, makes a count of zero certain.

    Returns
    -------
    jax.Array
        One value for each count.
    """
    count, mean = _real(count, mean)
    return _within_support(count, mean, likelihoods.poisson(count, _log_mean(mean)))


def negative_binomial_logpmf(count: ArrayLike, mean: ArrayLike, size: ArrayLike) -> Array:
    """The negative binomial log-probability by its mean and dispersion, accurate up to the Poisson limit.

        variance = mean + mean^2 / size

    Parameters
    ----------
    count
        The observed counts, which may be fractional.
    mean
        Their means.
    size
        The dispersion parameter, R's `size` and glmmTMB's for `nbinom2`. The larger it is, the nearer the
        counts are to Poisson.

    Returns
    -------
    jax.Array
        One value for each count.
    """
    count, mean, size = _real(count, mean, size)
    return _within_support(count, mean, likelihoods.negative_binomial(count, _log_mean(mean), size))


def tweedie_logpdf(y: ArrayLike, mean: ArrayLike, dispersion: ArrayLike, power: ArrayLike) -> Array:
    """The Tweedie log-density of amounts that may be zero, such as claims. At zero it is a log-probability.

        variance = dispersion mean^power,   1 < power < 2

    Parameters
    ----------
    y
        The observed amounts.
    mean
        Their means.
    dispersion
        The scale of the variance.
    power
        Its power of the mean. Outside the range from 1 to 2, the result is NaN.

    Returns
    -------
    jax.Array
        One value for each amount.
    """
    return tweedie(*_real(y, mean, dispersion, power))
