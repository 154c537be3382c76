"""Special functions that JAX lacks, with all the derivatives that Laplace's method takes."""

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln
from jax.typing import ArrayLike

from stmort_kernels.special import log_bessel_k, log_gamma_quantile


def _alike(*arrays: ArrayLike) -> list[Array]:
    return jnp.broadcast_arrays(*(jnp.asarray(array, dtype=float) for array in arrays))


@jax.jit
def _gamma_quantile(p: Array, shape: Array, scale: Array) -> Array:
    inside = (p > 0) & (p < 1)
    found = jnp.exp(log_gamma_quantile(jnp.where(inside, p, 0.5), shape))
    found = jnp.where(inside, scale * found, jnp.where(p == 0, 0.0, jnp.where(p == 1, jnp.inf, jnp.nan)))
    return jnp.where((shape > 0) & (scale > 0), found, jnp.nan)


def gamma_quantile(p: ArrayLike, shape: ArrayLike, scale: ArrayLike = 1.0) -> Array:
    """The quantile of the gamma distribution, R's and TMB's `qgamma`.

    For a standard normal random effect u, `gamma_quantile(norm.cdf(u), shape, scale)` is a gamma one.

    Parameters
    ----------
    p
        Probabilities.
    shape, scale
        Positive. The mean is shape x scale.

    Returns
    -------
    jax.Array
        In the shape that the arguments broadcast to, and NaN where one is out of its range.
    """
    return _gamma_quantile(*_alike(p, shape, scale))


@jax.jit
def _bessel_k(x: Array, order: Array) -> Array:
    inside = (x > 0) & (x < jnp.inf)
    found = jnp.exp(log_bessel_k(jnp.where(inside, x, 1.0), order))
    return jnp.where(inside, found, jnp.where(x == 0, jnp.inf, jnp.where(x > 0, 0.0, jnp.nan)))


def bessel_k(x: ArrayLike, order: ArrayLike) -> Array:
    """The modified Bessel function of the second kind, R's and TMB's `besselK`.

        K(x) = integral over t > 0 of exp(-x cosh t) cosh(order t)

    Parameters
    ----------
    x
        Positive numbers. K is infinite at zero, and NaN below it.
    order
        Any real numbers.

    Returns
    -------
    jax.Array
        In the shape that the arguments broadcast to.
    """
    return _bessel_k(*_alike(x, order))


@jax.jit
def _matern(distance: Array, length: Array, smoothness: Array) -> Array:
    x = jnp.where(distance == 0, 1.0, distance) / length  # a stand-in, so that no derivative is NaN
    at_zero = gammaln(smoothness) + (smoothness - 1) * jnp.log(2.0)
    found = jnp.exp(smoothness * jnp.log(x) + log_bessel_k(x, smoothness) - at_zero)
    return jnp.where((length > 0) & (smoothness > 0), jnp.where(distance == 0, 1.0, found), jnp.nan)


def matern_correlation(distance: ArrayLike, length: ArrayLike, smoothness: ArrayLike) -> Array:
    """The Matern correlation of any smoothness, as TMB's `matern(distance, phi, kappa)`.

        x^smoothness K(x) / (2^(smoothness - 1) Gamma(smoothness)),   x = distance / length

    K is `bessel_k` of that order. A smoothness of 1/2 gives exp(-x), and one of 3/2 gives (1 + x) exp(-x).

    Parameters
    ----------
    distance
        From zero upwards, such as a matrix of the distances between sites.
    length
        The scale of distance. The correlation is about 0.14 at sqrt(8 smoothness) lengths.
    smoothness
        Positive. It may be estimated.

    Returns
    -------
    jax.Array
        In the shape that the arguments broadcast to, and NaN where one is out of its range.
    """
    return _matern(*_alike(distance, length, smoothness))
