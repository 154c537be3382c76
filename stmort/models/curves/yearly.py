"""Forecasting a curve from its parameters, fitted year by year."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from stmort.engine.compilation import compiled
from stmort.engine.optimise_batch import minimise_batch
from stmort.engine.parameters import Space
from stmort.engine.propagator import Process, random_walk
from stmort.engine.status import Status
from stmort.errors import DataError
from stmort.models.base import Fit
from stmort.models.curves.schedules import Schedules
from stmort.models.curves.scoring import NOMINAL_VARIANCE, ScheduleLoss, log_likelihood
from stmort.models.curves.search import search
from stmort.models.curves.walk import Walk, smooth
from stmort.panel import Panel

FEWEST_YEARS = 3
Curve = tuple[Space, Callable[..., Array], tuple[np.ndarray, ...]]
"""The parameters, the function that gives their rates, and its further arguments."""


def _log_rates(
    space: Space, rates: Callable[..., Array], size: int, x: Array, extra: tuple[Array, ...]
) -> Array:
    """From working parameters (location, year, k) to log rates (location, age, year)."""

    def one(values: Array) -> Array:
        return jnp.log(rates(jnp.broadcast_to(values[:, None], (len(values), size)), *extra))

    return jax.vmap(jax.vmap(one, out_axes=1))(space.transform(x).value)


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
    if not schedules.filled.any():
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
    shape = (len(panel.locations), len(panel.years), len(centre))

    def arguments(data: Schedules, centres: np.ndarray) -> list[np.ndarray]:
        precision = np.broadcast_to(spread**-2.0, centres.shape)
        return [centres, precision, *data.arrays, *(np.broadcast_to(a, (len(data), *a.shape)) for a in extra)]

    centres = np.tile(centre, (shape[0], 1))
    centres = search(loss, space, centres[:, None], *arguments(schedules.pooled(shape[1]), centres)).x
    data = arguments(schedules, centres.repeat(shape[1], axis=0))
    yearly = search(loss, space, data[0][:, None], *data)

    has_data = schedules.used.any(axis=1)
    known = (has_data & yearly.converged).reshape(shape[:2])
    short = known.sum(axis=1) < 2
    known[short] = yearly.converged.reshape(shape[:2])[short]  # their penalties stand in for data
    if (known.sum(axis=1) < 2).any():
        name = panel.locations[np.argmin(known.sum(axis=1))]
        raise DataError(
            f"The curve could not be fitted to two years of {name}: choose another, or drop that location."
        )

    def by_location(x: np.ndarray, information: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return x.reshape(shape), information.reshape(*shape, -1) * known[..., None, None]

    walk = smooth(*by_location(yearly.x, yearly.hessian))
    # Information taken at each year's own estimate overweights years with many deaths. Take it on the path.
    at = minimise_batch(loss, walk.mean[:, :-1].reshape(-1, shape[2]), *data, derivatives=True, max_steps=1)
    finite = np.isfinite(at.value)
    information = np.where(finite[:, None, None], at.hessian, yearly.hessian)
    moved = at.x - (np.linalg.pinv(information, rcond=0, hermitian=True) @ at.gradient[..., None])[..., 0]
    walk = smooth(*by_location(np.where(finite[:, None], moved, yearly.x), information), walk.step_root)

    log_rates = np.asarray(_fitted(space, rates, len(panel.ages), walk.mean[:, :-1], extra))
    penalty = np.sum(((yearly.x - data[0]) / spread) ** 2, axis=1)
    unit = NOMINAL_VARIANCE if schedules.likelihood == "least-squares" else 1
    loglik = log_likelihood(schedules, (2 * yearly.value - penalty) * unit)
    notes = []
    if failed := int(np.sum(has_data & ~yearly.converged)):
        notes.append(
            f"{failed} of {has_data.sum()} yearly fits found no optimum, and count as missing years."
        )
    if short.any():
        names = ", ".join(np.array(panel.locations)[short])
        notes.append(
            f"With fewer than two years of data, these follow the whole panel with little trend: {names}."
        )
    converged = bool(2 * failed <= has_data.sum() and np.isfinite(log_rates).all())
    detail = (
        "Most yearly fits failed, or the smoothed parameters give impossible rates: choose a simpler curve."
    )
    return {
        "panel": panel,
        "status": Status() if converged else Status(False, "outer", detail=detail),
        "loglik": float(loglik[has_data & yearly.converged].sum()),
        **_summary(space, walk),
        "notes": tuple(notes),
        "walk": walk,
        "misfit": _misfit(schedules, log_rates.swapaxes(1, 2).reshape(len(schedules), -1)),
    }


_fitted = compiled(_log_rates, n_static=3)


def _summary(space: Space, walk: Walk) -> dict[str, dict[str, np.ndarray]]:
    values, stretch, _ = space.transform(walk.mean[:, :-1])
    errors = walk.errors

    def named(paths: np.ndarray, drifts: np.ndarray) -> dict[str, np.ndarray]:
        by_name = {name: paths[..., i] for i, name in enumerate(space.names)}
        return by_name | {f"{name}_drift": drifts[:, i] for i, name in enumerate(space.names)}

    return {
        "parameters": named(values, walk.mean[:, -1]),
        "std_errors": named(errors[:, :-1] * np.abs(stretch), errors[:, -1]),
    }


def _misfit(schedules: Schedules, log_rates: np.ndarray) -> np.ndarray:
    """By age, the spread of observed rates about the fitted ones, beyond Poisson sampling."""
    seen = schedules.observed & np.isfinite(log_rates)
    mean = np.where(seen, schedules.exposure * np.exp(np.where(seen, log_rates, 0)), 1.0)
    deaths = np.where(seen, schedules.deaths, 1.0)
    if schedules.likelihood == "least-squares":
        squares, weights = np.log(deaths / mean) ** 2, 1.0 * seen
    else:
        # A lognormal's spread, from an unbiased estimate of its squared relative error in each cell.
        squares, weights = (
            ((deaths - mean) ** 2 - deaths) / mean**2,
            seen / (NOMINAL_VARIANCE + 1 / mean) ** 2,
        )
    total = weights.sum(axis=0)
    variance = np.divide(
        np.sum(weights * squares, axis=0), total, out=np.full(len(total), np.nan), where=total > 0
    )
    variance = np.maximum(np.where(total > 0, variance, np.nanmax(variance, initial=0)), 0)
    return np.sqrt(variance if schedules.likelihood == "least-squares" else np.log1p(variance))
