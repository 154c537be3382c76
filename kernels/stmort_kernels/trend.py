"""The Cairns-Blake-Dowd model's rates and likelihood, and random changes of trend."""

import jax
import jax.numpy as jnp
from jax import Array

from stmort_kernels.likelihoods import censored_poisson


def cbd_log_rates(kappa: Array, offsets: Array) -> Array:
    """Log death rates (..., age, year) from indices (..., year, 2) and ages less their mean (age,).

    With risk sets of exposure + deaths / 2, the rate is m = q / (1 - q / 2).
    """
    design = jnp.stack([jnp.ones_like(offsets), offsets], axis=1)
    logit = jnp.einsum("ai,...ti->...at", design, kappa)
    return jnp.log(2.0) - jax.nn.softplus(jnp.log(2.0) - logit)


def cbd_loss(kappa: Array, deaths: Array, trials: Array, offsets: Array) -> Array:
    """Minus one year's binomial log-likelihood, without its constant. A cell with no trials adds nothing."""
    logit = kappa[0] + kappa[1] * offsets
    return jnp.sum(trials * jax.nn.softplus(logit) - deaths * logit)


def cbd_censored_loss(
    kappa: Array, deaths: Array, trials: Array, suppressed: Array, ranges: Array, offsets: Array, steps: Array
) -> Array:
    """`cbd_loss`, and the cells with `suppressed` exposure, whose deaths are Poisson.

    `ranges` (2, age) hold the least count and the number possible: see `censored_poisson`.
    """
    log_rates = cbd_log_rates(kappa[None], offsets)[:, 0]
    log_means = log_rates + jnp.log(jnp.where(suppressed > 0, suppressed, 1.0))
    in_range = censored_poisson(log_means, ranges[0], ranges[1], steps)[0] - jnp.exp(log_means)
    return cbd_loss(kappa, deaths, trials, offsets) - jnp.sum(jnp.where(suppressed > 0, in_range, 0.0))


def trend_changes(normals: Array, theta: Array) -> Array:
    """A change of slope for each year: with probability p, a lognormal(mu, sigma) size and either sign.

    `normals` (2, year) are standard. A change comes when the first lies in either tail, and takes its sign.
    """
    (when, size), (p, mu, sigma) = normals, theta
    changed = jax.lax.erfc(jnp.abs(when) / jnp.sqrt(2.0)) < p
    return jnp.where(changed, jnp.sign(when) * jnp.exp(mu + sigma * size), 0.0)


def trend_ahead(start: Array, normals: Array, theta: Array, reversion: Array, moving: Array) -> Array:
    """A trend (year,) that goes on from `start`, its level and slope, in the years where `moving` is true.

    `normals` (3, year) are standard. A change is upwards with probability expit(a - b slope), where
    `reversion` is (a, b): zeros make the two signs equally likely.
    """
    sizes = jnp.where(moving, jnp.abs(trend_changes(normals[:2], theta)), 0.0)
    thresholds = jax.scipy.special.logit(jax.lax.erfc(normals[2] / jnp.sqrt(2.0)) / 2)

    def next_slope(slope: Array, year: tuple[Array, Array]) -> tuple[Array, Array]:
        size, threshold = year
        slope += jnp.where(reversion[0] - reversion[1] * slope > threshold, size, -size)
        return slope, slope

    _, slopes = jax.lax.scan(next_slope, start[1], (sizes, thresholds))
    return start[0] + jnp.cumsum(jnp.where(moving, slopes, 0.0))


def bent_away(changes: Array, first: Array, last: Array) -> Array:
    """How far `changes` (year,) move a line that is known from position `first` to position `last`.

    A change in one year first shows in the next, going forwards from `last` and backwards from `first`.
    """

    def onwards(changes: Array) -> Array:
        slopes = jnp.cumsum(changes)
        return jnp.cumsum(slopes) - slopes

    year = jnp.arange(len(changes))
    later, earlier = jnp.where(year >= last, changes, 0.0), jnp.where(year <= first, changes, 0.0)
    return onwards(later) + onwards(earlier[::-1])[::-1]
