"""Deviances of death rates, with the gradient and Fisher's information that the optimiser steps by."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import xlogy

from stmort._core.censoring import n_possible
from stmort.ages import Ages
from stmort.engine.compilation import compiled
from stmort.engine.parameters import Space
from stmort.models.curves.schedules import Schedules
from stmort_kernels.likelihoods import censored_poisson

NOMINAL_VARIANCE = 0.01  # of a log rate, so that a sum of squares is on the scale of a deviance


class Terms(NamedTuple):
    """Half of each cell's deviance, with its slope and its expected curvature in the log rate."""

    loss: Array
    slope: Array
    weight: Array


def _poisson(mean: Array, deaths: Array) -> Terms:
    excess = mean - deaths  # written with log1p, so that large counts don't round a small gain away
    relative = excess / jnp.where(deaths > 0, deaths, 1.0) * jnp.sign(deaths)
    return Terms(excess - deaths * jnp.log1p(relative), excess, mean)


def _binomial(hazard: Array, deaths: Array, trials: Array) -> Terms:
    q, left = -jnp.expm1(-hazard), trials - deaths
    loss = xlogy(deaths, deaths / (trials * q)) + xlogy(left, left / trials) + left * hazard
    return Terms(loss, hazard * (trials - deaths / q), trials * hazard**2 * (1 - q) / q)


def _squares(rate: Array, observed: Array) -> Terms:
    residual = jnp.log(rate / observed)
    return Terms(*(term / NOMINAL_VARIANCE for term in (residual**2 / 2, residual, jnp.ones_like(residual))))


def _censored(mean: Array, least: Array, possible: Array, best: Array, most_possible: int) -> Terms:
    steps = np.arange(most_possible, dtype=float)
    log_total, mean_in_range, variance_in_range, _ = censored_poisson(jnp.log(mean), least, possible, steps)
    return Terms(best + mean - log_total, mean - mean_in_range, jnp.maximum(mean - variance_in_range, 0.0))


@dataclass(frozen=True)
class Deviance:
    """One likelihood on given age groups. A suppressed count is Poisson under the binomial likelihood too.

    The binomial's trials are the lives entering a group, `exposure / width + deaths / 2`. A group wider than
    a year counts as so many trials of one year.
    """

    likelihood: str
    ages: Ages
    most_possible: int = 0
    """The number of counts in the widest suppressed range."""

    @classmethod
    def of(cls, schedules: Schedules) -> "Deviance":
        sizes = n_possible(schedules.bounds[:, schedules.suppressed])
        return cls(schedules.likelihood, schedules.ages, int(sizes.max(initial=0)))

    def __call__(self, rate: Array, deaths: Array, exposure: Array, possible: Array, best: Array) -> Terms:
        """A suppressed cell has so many `possible` counts, from `deaths` up, and a `best` log-probability."""
        if self.likelihood == "poisson":
            terms = _poisson(exposure * rate, deaths)
        elif self.likelihood == "binomial":
            span = np.broadcast_to(np.minimum(self.ages.widths, 1), rate.shape)
            terms = _binomial(rate * span, deaths, jnp.maximum(exposure / span + deaths / 2, deaths))
        else:
            terms = _squares(rate, deaths / exposure)
        if self.most_possible:
            in_range = _censored(exposure * rate, deaths, possible, best, self.most_possible)
            terms = Terms(*(jnp.where(possible > 0, *pair) for pair in zip(in_range, terms, strict=True)))
        terms = terms._replace(loss=jnp.where(rate > 0, terms.loss, jnp.nan))
        return Terms(*(jnp.where(exposure > 0, term, 0.0) for term in terms))


def as_deviance(loss: np.ndarray, schedules: Schedules) -> np.ndarray:
    """A `Deviance`'s loss as the deviance that users see, which for least squares is the sum of squares."""
    return 2 * loss * (NOMINAL_VARIANCE if schedules.likelihood == "least-squares" else 1)


def log_likelihood(schedules: Schedules, deviance: np.ndarray, *, constant: bool = True) -> np.ndarray:
    """Each schedule's log-likelihood. Without its `constant` it leaves out the factorials of the counts."""
    from scipy.special import gammaln, xlogy

    deaths, points = schedules.deaths, schedules.observed.sum(axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        if schedules.likelihood == "least-squares":
            return -points / 2 * (np.log(2 * np.pi * deviance / points) + 1)
        if schedules.likelihood == "poisson":
            best, ways = xlogy(deaths, deaths) - deaths, -gammaln(deaths + 1)
        else:
            entering = schedules.exposure / np.minimum(schedules.ages.widths, 1) + deaths / 2
            trials = np.maximum(entering, deaths)
            best = xlogy(deaths, deaths / trials) + xlogy(trials - deaths, 1 - deaths / trials)
            ways = gammaln(trials + 1) - gammaln(deaths + 1) - gammaln(trials - deaths + 1)
    suppressed = schedules.best_log_chances.sum(axis=1)
    return np.sum(best + constant * ways, axis=1, where=schedules.observed) + suppressed - deviance / 2


def rates_and_slopes(rates: Callable[[Array], Array], values: Array, size: int) -> tuple[Array, Array]:
    """`size` rates, and the derivatives (k, size) of their logs in the parameters `values`.

    Each rate gets a copy of the parameters to itself, so one reverse pass gives every derivative.
    """
    rate, pull_back = jax.vjp(rates, jnp.broadcast_to(values[:, None], (len(values), size)))
    return rate, pull_back(1 / rate)[0]


def scored(
    space: Space, x: Array, terms: Callable[[Array], tuple[Terms, Array]]
) -> tuple[Array, Array, Array]:
    """The loss, gradient and curvature at the working vector `x`, from `terms(natural values)`.

    Fisher's information vanishes as a parameter nears its bound. Adding the size of the gradient there, as
    the exact Hessian would, keeps each step to about one unit of the working scale.
    """
    values, stretch, _ = space.transform(x)
    cells, slopes = terms(values)
    slopes = jnp.where((cells.weight != 0)[None] | (cells.slope != 0)[None], slopes, 0.0) * stretch[:, None]
    gradient = slopes @ cells.slope
    bounded = np.array([entry.n_bounds > 0 for entry in space.entries], dtype=float)
    information = (slopes * cells.weight[None]) @ slopes.T
    return cells.loss.sum(), gradient, information + jnp.diag(bounded * jnp.abs(gradient))


@dataclass(frozen=True)
class ScheduleLoss:
    """Half the deviance of one schedule, plus a normal penalty that draws `x` to `centre`.

    `rates(values, *extra)` takes natural parameters (k, age) and any further data of the schedule.
    """

    space: Space
    rates: Callable[..., Array]
    deviance: Deviance

    def __call__(
        self,
        x: Array,
        centre: Array,
        precision: Array,
        deaths: Array,
        exposure: Array,
        possible: Array,
        best: Array,
        *extra: Any,
    ) -> tuple[Array, Array, Array]:
        def terms(values: Array) -> tuple[Terms, Array]:
            rate, slopes = rates_and_slopes(lambda v: self.rates(v, *extra), values, len(deaths))
            return self.deviance(rate, deaths, exposure, possible, best), slopes

        loss, gradient, curvature = scored(self.space, x, terms)
        pull = precision * (x - centre)
        return loss + jnp.sum(pull * (x - centre)) / 2, gradient + pull, curvature + jnp.diag(precision)


def _curves(rates: Callable[..., Array], size: int, values: Array, *extra: Array) -> tuple[Array, Array]:
    return jax.vmap(lambda row, *own: rates_and_slopes(lambda v: rates(v, *own), row, size))(values, *extra)


curves = compiled(_curves, n_static=2)
"""`curves(rates, size, values, *extra)`: `rates_and_slopes` for each row of natural parameters (n, k)."""
cell_terms = compiled(Deviance.__call__, n_static=1)
