"""Paths of the trend-change process, as in sections 2.1 and 2.3 of the paper."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from stmort.engine.propagator import Process, normals
from stmort.models.trend.estimates import Estimate
from stmort.models.trend.indices import Indices, matrix_root
from stmort.models.trend.populations import Population
from stmort_kernels.trend import bent_away, cbd_log_rates, trend_changes

# Choices are padded to multiples of these, so that populations and poolings share one compilation.
LINE_SLOTS, THETA_SLOTS = 16, 1024


def trend_process(
    indices: Indices,
    populations: Sequence[Population],
    estimates: Sequence[Sequence[Estimate]],
    horizon: int,
    *,
    uncertain: bool,
) -> Process:
    """Unless `uncertain`, every path starts from the heaviest lines, under the central parameters."""
    years = np.arange(indices.years[0], indices.years[-1] + horizon + 1)
    calibrations = [calibration for population in populations for calibration in population.calibrations]
    lines = [c.lines if uncertain else (c.heaviest,) for c in calibrations]
    tables = [e.table() if uncertain else (e.mean[None], np.ones(1)) for pair in estimates for e in pair]
    errors = _padded([[line.covariance for line in choices] for choices in lines], LINE_SLOTS)
    trends = {
        "span": np.array([c.years[[0, -1]] - years[0] for c in calibrations]),
        "lines": _padded([[line.at(years) for line in choices] for choices in lines], LINE_SLOTS),
        "line_roots": matrix_root(errors) * uncertain,
        "line_cuts": _cuts(_padded([[line.weight for line in choices] for choices in lines], LINE_SLOTS)),
        "thetas": _padded([thetas for thetas, _ in tables], THETA_SLOTS),
        "theta_cuts": _cuts(_padded([weights for _, weights in tables], THETA_SLOTS)),
    }
    fitted = indices.state(horizon)
    noise = matrix_root(np.array([population.noise_covariance for population in populations]))
    # A year has either sampling error or noise, so one set of normal numbers serves both.
    fitted["root"] = np.where(fitted["known"][..., None], fitted["root"], noise[:, None])
    return Process(trend_path, (indices.offsets, fitted, trends))


def _padded(choices: Sequence[Any], slots: int) -> np.ndarray:
    """Lists of unequal length as one array, filled up with zeros, which have no weight."""
    length = -(-max(map(len, choices)) // slots) * slots
    padded = np.zeros((len(choices), length, *np.shape(choices[0][0])))
    for row, values in zip(padded, choices, strict=True):
        row[: len(values)] = values
    return padded


def _cuts(weights: np.ndarray) -> np.ndarray:
    """Points that cut the standard normal into pieces with these weights, along the last axis."""
    from scipy.special import ndtri

    totals = np.cumsum(weights, axis=-1)
    return ndtri(totals / totals[:, -1:])


def draw_trend(trend: dict[str, Array], once: Array, yearly: Array) -> Array:
    """One index's underlying trend: a line drawn across k, its error at the end, and new changes.

    `once` (4,) and `yearly` (2, year) are standard normal.
    """
    line, theta = jnp.sum(once[0] > trend["line_cuts"]), jnp.sum(once[1] > trend["theta_cuts"])
    level, slope = trend["line_roots"][line] @ once[2:]
    first, last = trend["span"]
    ahead = jnp.maximum(jnp.arange(yearly.shape[1]) - last, 0).astype(float)
    changes = trend_changes(yearly, trend["thetas"][theta])
    return trend["lines"][line] + level + slope * ahead + bent_away(changes, first, last)


def trend_path(state: tuple[Array, dict[str, Array], dict[str, Array]], key: Array) -> Array:
    """Years with data keep their fitted indices; the others are a trend plus correlated noise."""
    offsets, fitted, trends = state
    n_locations, n_years, _ = shape = fitted["kappa"].shape
    once, yearly, errors = normals(key, (2 * n_locations, 4), (2 * n_locations, 2, n_years), shape)
    underlying = jax.vmap(draw_trend)(trends, once, yearly).reshape(n_locations, 2, n_years).mT
    centre = jnp.where(fitted["known"], fitted["kappa"], underlying)
    return cbd_log_rates(centre + jnp.sum(fitted["root"] * errors[..., None, :], axis=-1), offsets)
