"""The Tweedie density for a power between 1 and 2: a Poisson number of gamma amounts, summed."""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import gammaln, logsumexp

# The terms of the series form a bell over the number of amounts. Where it is wide and clear of zero, terms
# 2/3 of its standard deviation apart give its sum to rounding error, so one count of terms serves any width.
TERMS, TERMS_BELOW = 104, 45
CLEAR_OF_ZERO = 40.0  # the most likely number of amounts from which terms may be skipped


def _log_series(y: Array, dispersion: Array, power: Array) -> Array:
    """The part of the log-density at a positive `y` that does not involve the mean."""
    shape = (2 - power) / (power - 1)  # of one gamma amount
    log_ratio = shape * jnp.log(y / (power - 1)) - (1 + shape) * jnp.log(dispersion) - jnp.log(2 - power)
    peak = lax.stop_gradient(y ** (2 - power) / (dispersion * (2 - power)))
    spread = jnp.sqrt(peak * lax.stop_gradient(power - 1))
    stride = jnp.where(peak > CLEAR_OF_ZERO, jnp.maximum(jnp.floor(spread / 1.5), 1.0), 1.0)
    first = jnp.maximum(jnp.round(peak) - TERMS_BELOW * stride, 1.0)

    def log_term(i: Array) -> Array:
        count = first + i * stride
        return count * log_ratio - gammaln(count + 1) - gammaln(count * shape)

    return logsumexp(jax.vmap(log_term)(jnp.arange(float(TERMS))), axis=0) + jnp.log(stride / y)


@jax.jit
def tweedie(y: Array, mean: Array, dispersion: Array, power: Array) -> Array:
    """The log-density, or at zero the log-probability. The variance is dispersion x mean^power."""
    series = _log_series(jnp.where(y > 0, y, 1.0), dispersion, power)
    certain, mean = mean == 0, jnp.where(mean == 0, 1.0, mean)  # a stand-in, so that no derivative is NaN
    exponent = (y * mean ** (1 - power) / (1 - power) - mean ** (2 - power) / (2 - power)) / dispersion
    found = jnp.where(certain, 0.0 * y, exponent + jnp.where(y > 0, series, 0.0))
    found = jnp.where((y < 0) | (certain & (y > 0)), -jnp.inf, found)
    return jnp.where((power > 1) & (power < 2) & (dispersion > 0), found, jnp.nan)
