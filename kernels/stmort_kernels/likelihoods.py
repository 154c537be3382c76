"""Log-densities of one cell, with their constants. Counts may be fractional."""

import math
from collections.abc import Callable
from functools import reduce
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln, logsumexp
from jax.typing import ArrayLike

from stmort_kernels.backend import namespace


def _real(value: ArrayLike) -> Array:
    return jnp.asarray(value, dtype=float)


@jax.jit
def gaussian(value: ArrayLike, mean: ArrayLike, sd: ArrayLike) -> Array:
    return -(((_real(value) - _real(mean)) / _real(sd)) ** 2 + math.log(2 * math.pi)) / 2 - jnp.log(_real(sd))


@jax.jit
def poisson(count: ArrayLike, log_mean: ArrayLike) -> Array:
    count, log_mean = _real(count), _real(log_mean)
    return count * log_mean - jnp.exp(log_mean) - gammaln(count + 1)


def _log_rising_ratio(size: Array, count: Array) -> Array:
    """log(Gamma(size + count) / (Gamma(size) size^count)), by Stirling's series where the two cancel."""
    large = size > 1e3
    small, big = jnp.where(large, 1.0, size), jnp.where(large, size, 1e3)
    direct = gammaln(small + count) - gammaln(small) - count * jnp.log(small)
    series = (big + count - 0.5) * jnp.log1p(count / big) - count - count / (12 * big * (big + count))
    return jnp.where(large, series, direct)


@jax.jit
def negative_binomial(count: ArrayLike, log_mean: ArrayLike, size: ArrayLike) -> Array:
    """The variance is mean + mean^2 / size. Accurate for any size, up to the Poisson limit."""
    count, log_mean, size = _real(count), _real(log_mean), _real(size)
    constant = _log_rising_ratio(size, count) - gammaln(count + 1)
    return constant + count * log_mean - (size + count) * jax.nn.softplus(log_mean - jnp.log(size))


def _binomial(count: Array, trials: Array, log_success: Array, log_failure: Array) -> Array:
    ways = gammaln(trials + 1) - gammaln(count + 1) - gammaln(trials - count + 1)
    return ways + count * log_success + (trials - count) * log_failure


@jax.jit
def binomial(count: ArrayLike, trials: ArrayLike, logit: ArrayLike) -> Array:
    logit = _real(logit)
    return _binomial(_real(count), _real(trials), jax.nn.log_sigmoid(logit), jax.nn.log_sigmoid(-logit))


@jax.jit
def binomial_hazard(count: ArrayLike, trials: ArrayLike, log_hazard: ArrayLike) -> Array:
    """Binomial with probability 1 - exp(-hazard), so that the predictor stays a log rate."""
    hazard = jnp.exp(_real(log_hazard))
    return _binomial(_real(count), _real(trials), jnp.log(-jnp.expm1(-hazard)), -hazard)


def censored(log_density: Callable[[Array], Array], counts: Array) -> Array:
    """The log-probability that a count is one of `counts`, given any `log_density` at one count.

    `counts` are (k,) for every cell alike, or (k, *cells) with NaN after a cell's last. Summing on the log
    scale stays accurate far into both tails, where a difference of distribution functions rounds to 0.
    """
    if counts.ndim == 1:
        return logsumexp(jax.vmap(log_density)(counts), axis=0)
    beyond = jnp.isnan(counts)
    densities = jax.vmap(log_density)(jnp.where(beyond, counts[:1], counts))
    return logsumexp(jnp.where(beyond, -jnp.inf, densities), axis=0)


def censored_poisson(log_mean: Any, least: Any, n_possible: Any, steps: Any) -> tuple[Any, ...]:
    """A Poisson count that is one of `n_possible` from `least` up, in closed form, in NumPy or in JAX.

    Gives the log of the sum of mean^k / k! over those counts k, and the count's mean, variance and third
    cumulant. `steps` are 0, 1, ... for the widest range. Terms are taken relative to the largest, so that the
    sums are accurate far into both tails.
    """
    import scipy.special

    xp = namespace(log_mean)
    log_gamma = gammaln if xp is jnp else scipy.special.gammaln
    likeliest = least + xp.clip(xp.floor(xp.exp(log_mean) - least), 0, n_possible - 1)
    log_largest = likeliest * log_mean - log_gamma(likeliest + 1)

    def add_term(sums: tuple[Any, ...], step: Any) -> tuple[Any, ...]:
        log_term, *moments = sums
        term = xp.exp(xp.where(step < n_possible, log_term, -xp.inf))
        powers = 1, step, step**2, step**3
        log_next = log_term + (log_mean - xp.log(least + step + 1))
        return log_next, *(moment + factor * term for moment, factor in zip(moments, powers, strict=True))

    log_term = least * log_mean - log_gamma(least + 1) - log_largest
    start = log_term, *[xp.zeros_like(log_term)] * 4
    if xp is jnp:
        _, total, *moments = jax.lax.scan(lambda *both: (add_term(*both), None), start, steps)[0]
    else:
        _, total, *moments = reduce(add_term, steps.tolist(), start)
    above, second, third = (moment / total for moment in moments)
    variance = second - above**2
    return log_largest + xp.log(total), least + above, variance, third - above * (3 * variance + above**2)


def possible_counts(least: Array, n_possible: Array, steps: Array) -> Array:
    """Each cell's `counts` for `censored`. `steps` are 0, 1, ... for the widest range."""
    steps = jnp.expand_dims(steps, range(1, least.ndim + 1))
    return jnp.where(steps < jnp.maximum(n_possible, 1)[None], least[None] + steps, jnp.nan)
