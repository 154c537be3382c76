"""Forecasting a curve from its parameters, fitted year by year.

The curve is fitted to each location and year. Those estimates are smoothed into a random walk, which carries
them on, and what the curve misses at each age joins the intervals.
"""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from stmort._core.arithmetic import divided
from stmort.engine.compilation import compiled
from stmort.engine.optimise_batch import Minima, minimise_batch
from stmort.engine.parameters import Space
from stmort.engine.propagator import Process, random_walk
from stmort.engine.status import Status
from stmort.errors import DataError
from stmort.models.base import Fit
from stmort.models.curves.schedules import Schedules
from stmort.models.curves.scoring import NOMINAL_VARIANCE, ScheduleLoss, as_deviance, log_likelihood
from stmort.models.curves.search import search
from stmort.models.curves.walk import Walk, smooth
from stmort.panel import Panel

FEWEST_YEARS = 3
FAILED = "Most yearly fits failed, or the smoothed parameters give impossible rates: choose a simpler curve."
Curve = tuple[Space, Callable[..., Array], tuple[np.ndarray, ...]]
"""The parameters, the function that gives their rates, and its further arguments."""


def _log_rates(
    space: Space, rates: Callable[..., Array], size: int, x: Array, extra: tuple[Array, ...]
) -> Array:
    """From working parameters (location, year, k) to log rates (location, age, year)."""

    def one(values: Array) -> Array:
        return jnp.log(rates(jnp.broadcast_to(values[:, None], (len(values), size)), *extra))

    return jax.vmap(jax.vmap(one, out_axes=1))(space.transform(x).value)


_fitted = compiled(_log_rates, n_static=3)


def _path(space: Space, rates: Callable[..., Array], horizon: int, state: Any, key: Array) -> Array:
    mean, root, step_root, misfit, extra = state
    past_key, future_key, misfit_key = jax.random.split(key, 3)
    drawn = mean + (root @ jax.random.normal(past_key, (*root.shape[:2], 1))).reshape(mean.shape)
    past, drift = drawn[:, :-1], drawn[:, -1]
    roots = jnp.broadcast_to(step_root, (len(mean), *step_root.shape))
    future = past[:, -1:] + random_walk(future_key, drift, roots, np.inf, horizon).swapaxes(1, 2)
    log_rates = _log_rates(space, rates, len(misfit), jnp.concatenate([past, future], axis=1), extra)
    return log_rates + misfit[None, :, None] * jax.random.normal(misfit_key, (len(mean), len(misfit), 1))


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class YearlyFit(Fit):
    """`parameters` holds each parameter's smoothed path (location, year), and its drift on the working scale.

    `misfit` is the standard deviation, by age, of true log rates about the curve. Intervals include it.
    """

    walk: Walk
    misfit: np.ndarray

    @abstractmethod
    def _curve(self) -> Curve: ...

    def process(self, horizon: int) -> Process:
        space, rates, extra = self._curve()
        state = (self.walk.mean, self.walk.root, self.walk.step_root, self.misfit, extra)
        return Process(_path, state, (space, rates, horizon))


def yearly_schedules(panel: Panel, likelihood: str | None) -> Schedules:
    """The schedules of a one-sex panel that is long enough to show a trend."""
    schedules = Schedules.of(panel.select(sex=panel.sex), likelihood)
    years = np.sum(schedules.used.reshape(len(panel.locations), len(panel.years), -1).any(axis=(0, 2)))
    if years < FEWEST_YEARS:
        raise DataError(
            f"A forecast from yearly parameters needs data for {FEWEST_YEARS} years, and there are {years}."
        )
    if not schedules.bounds.any():
        raise DataError("The panel holds no deaths.")
    return schedules


def fit_yearly(
    panel: Panel,
    schedules: Schedules,
    curve: Curve,
    loss: ScheduleLoss,
    centre: np.ndarray,
    spread: np.ndarray,
) -> dict[str, Any]:
    """The fields of a `YearlyFit`, given the whole panel's working parameters `centre`.

    Each location's fit to all its years is drawn weakly to `centre`, and each year's to that, by normal
    penalties with standard deviations `spread`. So every year stays at the same one of a law's optima.
    """
    space, rates, extra = curve
    n_locations, n_years = len(panel.locations), len(panel.years)

    def fit_near(centres: np.ndarray, data: Schedules) -> tuple[Minima, list[np.ndarray]]:
        """The fits, and the arguments that `loss` was given."""
        precision = np.broadcast_to(spread**-2.0, centres.shape)
        shared = (np.broadcast_to(array, (len(data), *array.shape)) for array in extra)
        arguments = [centres, precision, *data.arrays, *shared]
        return search(loss, space, centres[:, None], *arguments), arguments

    by_location, _ = fit_near(np.tile(centre, (n_locations, 1)), schedules.pooled(n_years))
    centres = by_location.x.repeat(n_years, axis=0)
    yearly, arguments = fit_near(centres, schedules)

    has_data = np.asarray(schedules.used.any(axis=1))
    usable, notes = _usable_years(panel, has_data, yearly.converged)
    walk = _walk_behind(yearly, usable, loss, arguments)
    log_rates = np.asarray(_fitted(space, rates, len(panel.ages), walk.mean[:, :-1], extra))

    penalty = np.sum(((yearly.x - centres) / spread) ** 2, axis=1) / 2
    loglik = log_likelihood(schedules, as_deviance(yearly.value - penalty, schedules))
    converged = yearly.converged[has_data].mean() >= 0.5 and np.isfinite(log_rates).all()
    values, stretch, _ = space.transform(walk.mean[:, :-1])
    errors = walk.errors
    return {
        "panel": panel,
        "status": Status() if converged else Status(False, "outer", detail=FAILED),
        "loglik": float(loglik[has_data & yearly.converged].sum()),
        "parameters": _by_name(space, values, walk.mean[:, -1]),
        "std_errors": _by_name(space, errors[:, :-1] * np.abs(stretch), errors[:, -1]),
        "notes": tuple(notes),
        "walk": walk,
        "misfit": _misfit(schedules, log_rates.swapaxes(1, 2).reshape(len(schedules), -1)),
    }


def _usable_years(panel: Panel, has_data: np.ndarray, converged: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """The fits (location, year) that inform the walk, and notes on the rest. Each location needs two."""
    usable = (has_data & converged).reshape(len(panel.locations), -1)
    short = usable.sum(axis=1) < 2
    usable[short] = converged.reshape(usable.shape)[short]  # their penalties stand in for data
    if (usable.sum(axis=1) < 2).any():
        name = panel.locations[np.argmin(usable.sum(axis=1))]
        raise DataError(
            f"The curve could not be fitted to two years of {name}: choose another, or drop that location."
        )
    notes = []
    if failed := np.sum(has_data & ~converged):
        notes.append(
            f"{failed} of {has_data.sum()} yearly fits found no optimum, and count as missing years."
        )
    if names := ", ".join(np.array(panel.locations)[short]):
        notes.append(
            f"With fewer than two years of data, these follow the whole panel with little trend: {names}."
        )
    return usable, notes


def _walk_behind(yearly: Minima, usable: np.ndarray, loss: ScheduleLoss, arguments: list[np.ndarray]) -> Walk:
    """Smooth the yearly estimates twice.

    Information taken at each year's own estimate overweights years with many deaths. So the second pass takes
    it on the first pass's path, and takes one Newton step from there as the year's estimate.
    """

    def smoothed(x: np.ndarray, information: np.ndarray, step_root: np.ndarray | None = None) -> Walk:
        estimates = x.reshape(*usable.shape, -1)
        weights = information.reshape(*estimates.shape, -1) * usable[..., None, None]
        return smooth(estimates, weights, step_root)

    first = smoothed(yearly.x, yearly.hessian)
    path = first.mean[:, :-1].reshape(yearly.x.shape)
    on_path = minimise_batch(loss, path, *arguments, derivatives=True, max_steps=1)  # only evaluates
    finite = np.isfinite(on_path.value)
    information = np.where(finite[:, None, None], on_path.hessian, yearly.hessian)
    step = np.linalg.pinv(information, rcond=0, hermitian=True) @ on_path.gradient[..., None]
    return smoothed(np.where(finite[:, None], path - step[..., 0], yearly.x), information, first.step_root)


def _by_name(space: Space, paths: np.ndarray, drifts: np.ndarray) -> dict[str, np.ndarray]:
    named = {name: paths[..., i] for i, name in enumerate(space.names)}
    return named | {f"{name}_drift": drifts[:, i] for i, name in enumerate(space.names)}


def _misfit(schedules: Schedules, log_rates: np.ndarray) -> np.ndarray:
    """By age, the spread of observed rates about the fitted ones, beyond Poisson sampling."""
    seen = schedules.observed & np.isfinite(log_rates)
    mean = np.where(seen, schedules.exposure * np.exp(np.where(seen, log_rates, 0)), 1.0)
    deaths = np.where(seen, schedules.deaths, 1.0)
    if schedules.likelihood == "least-squares":
        return np.sqrt(_mean_by_age(np.log(deaths / mean) ** 2, seen))
    # A lognormal's spread, from an unbiased estimate of its squared relative error in each cell.
    squares = ((deaths - mean) ** 2 - deaths) / mean**2
    return np.sqrt(np.log1p(_mean_by_age(squares, seen / (NOMINAL_VARIANCE + 1 / mean) ** 2)))


def _mean_by_age(squares: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The weighted means, and no less than zero. An age with no weight takes the largest."""
    total = weights.sum(axis=0)
    means = np.maximum(divided(np.sum(weights * squares, axis=0), total), 0)
    return np.where(total > 0, means, np.nanmax(means))
