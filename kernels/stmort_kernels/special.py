"""Special functions with derivatives of every order in every argument, as Laplace's method needs three.

Each rests on an integral with a fixed number of nodes. The range follows the arguments but is not
differentiated, since the integrand is negligible at its end.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import digamma, gammainc, gammaincc, gammaln, logsumexp, ndtri

FALL = 40.0  # in the log of an integrand, at the end of its range
BESSEL_NODES = 72  # for 9 digits from x = 1e-9 upwards
GAMMA_NODES, GAMMA_WEIGHTS = np.polynomial.legendre.leggauss(48)
NEWTON_STEPS = 10
TINY_LOG = -40.0  # of an x at which the gamma distribution function is its series' first term, to rounding


def _last(array: Array) -> Array:
    return array[..., None]


def _length_of_fall(rate: Array) -> Array:
    """The s at which rate s^2 / (2 + s) reaches FALL. That is a lower bound on rate (e^-s - 1 + s)."""
    return (FALL + jnp.sqrt(FALL**2 + 8 * rate * FALL)) / (2 * rate)


@jax.checkpoint
def log_bessel_k(x: Array, order: Array) -> Array:
    """The log of K, for x > 0, by the trapezoid rule on

    K(x) = integral over t > 0 of exp(-x cosh t) cosh(order t)
    """
    x, order = jnp.broadcast_arrays(x, order)
    at, size = lax.stop_gradient(x), jnp.abs(lax.stop_gradient(order))
    # Over a length s, the integrand's log falls by hypot(x, order) (cosh s - 1) or more beyond its peak, and
    # by order s^2 / (2 + s) or more before it. An order higher by 1 leaves room for the derivatives' factors.
    end = jnp.arcsinh((size + 1) / at) + 2 * jnp.arcsinh(jnp.sqrt(FALL / (2 * jnp.hypot(at, size + 1))))
    start = jnp.maximum(jnp.arcsinh(size / at) - _length_of_fall(size), 0.0)
    step = (end - start) / BESSEL_NODES
    t = _last(start) + _last(step) * (jnp.arange(BESSEL_NODES, dtype=float) + 0.5).reshape(*[1] * x.ndim, -1)
    terms = jnp.logaddexp(_last(order) * t, -_last(order) * t) - 2 * _last(x) * jnp.sinh(t / 2) ** 2
    return logsumexp(terms, axis=-1) + jnp.log(step / 2) - x


def _log_density_of_log(log_x: Array, shape: Array) -> Array:
    return shape * log_x - jnp.exp(log_x) - gammaln(shape)


@jax.custom_jvp
def log_gamma_quantile(p: Array, shape: Array) -> Array:
    """The log of the x at which the gamma distribution function is p, for arrays of one shape.

    Newton's method solves for the log of the smaller tail, which is concave in log x.
    """
    is_lower = p < 0.5
    log_tail = jnp.where(is_lower, jnp.log(p), jnp.log1p(-p))
    least = (jnp.log(p) + gammaln(shape + 1)) / shape  # from the first term of the series
    cube_root = 1 - 1 / (9 * shape) + ndtri(p) / (3 * jnp.sqrt(shape))  # Wilson and Hilferty's approximation
    start = jnp.maximum(least, jnp.log(shape) + 3 * jnp.log(jnp.maximum(cube_root, 0.0)))

    def improve(log_x: Array, _: None) -> tuple[Array, None]:
        x = jnp.exp(log_x)
        found = jnp.log(jnp.where(is_lower, gammainc(shape, x), gammaincc(shape, x)))
        slope = jnp.where(is_lower, 1.0, -1.0) * jnp.exp(_log_density_of_log(log_x, shape) - found)
        return log_x - jnp.minimum(jnp.maximum((found - log_tail) / slope, -2.0), 2.0), None

    return jnp.where(least < TINY_LOG, least, lax.scan(improve, start, length=NEWTON_STEPS)[0])


def _slope_in_shape(log_x: Array, shape: Array) -> Array:
    """The derivative of the log quantile in the shape, as an integral over s from 0 into the nearer tail:

    integral of (log x + s - digamma(shape)) exp(shape s - x (e^s - 1))
    """
    x = jnp.exp(log_x)
    at, size = lax.stop_gradient(x), lax.stop_gradient(shape)
    # Bounds on the length over which the exponent falls by FALL.
    above = jnp.log1p(FALL / at + jnp.sqrt(2 * FALL / at))
    length = jnp.minimum(jnp.where(at > size, above, _length_of_fall(size)), FALL / jnp.abs(at - size))
    end = jnp.where(at > size, length, -length)

    root, weights = ((GAMMA_NODES + 1) / 2).reshape(*[1] * x.ndim, -1), GAMMA_WEIGHTS  # s = end root^2
    s = _last(end) * root**2
    integrand = (_last(log_x - digamma(shape)) + s) * jnp.exp(_last(shape) * s - _last(x) * jnp.expm1(s))
    return end * ((integrand * root) @ weights)


@log_gamma_quantile.defjvp
def _log_gamma_quantile_jvp(
    primals: tuple[Array, Array], tangents: tuple[Array, Array]
) -> tuple[Array, Array]:
    log_x, shape = log_gamma_quantile(*primals), primals[1]
    in_p = jnp.exp(-_log_density_of_log(log_x, shape))
    return log_x, in_p * tangents[0] + _slope_in_shape(log_x, shape) * tangents[1]
