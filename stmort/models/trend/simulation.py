"""Paths of the trend-change process, as in sections 2.1 and 2.3 of the paper."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from stmort.engine.propagator import Process
from stmort.models.trend.calibration import Calibration
from stmort.models.trend.cbd import draw_fitted
from stmort.models.trend.estimates import Estimate
from stmort.models.trend.indices import Indices, matrix_root
from stmort.models.trend.populations import Population
from stmort_kernels.trend import bent_away, cbd_log_rates, trend_changes

LINE_SLOTS = 16  # lines are padded to a multiple of this, so that populations share one compilation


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
    parts = [
        _index_state(calibration, estimate, years, uncertain)
        for population, pair in zip(populations, estimates, strict=True)
        for calibration, estimate in zip(population.calibrations, pair, strict=True)
    ]
    trends = {name: _stacked([part[name] for part in parts]) for name in parts[0]}
    noise = matrix_root(np.array([population.noise_covariance for population in populations]))
    return Process(trend_path, (indices.offsets, indices.state(horizon), trends, noise))


def _index_state(
    calibration: Calibration, estimate: Estimate, years: np.ndarray, uncertain: bool
) -> dict[str, np.ndarray]:
    lines = calibration.lines if uncertain else (calibration.heaviest,)
    thetas, theta_weights = estimate.table() if uncertain else (estimate.mean[None], np.ones(1))
    spare = -len(lines) % LINE_SLOTS
    padded = (*lines, *[lines[0]] * spare)
    return {
        "span": calibration.years[[0, -1]] - years[0],
        "lines": np.array([line.at(years) for line in padded]),
        "line_roots": matrix_root(np.array([line.covariance for line in padded])) * uncertain,
        "line_weights": np.array([line.weight for line in lines] + [0.0] * spare),
        "thetas": thetas,
        "theta_weights": theta_weights,
    }


def _stacked(arrays: list[np.ndarray]) -> np.ndarray:
    """(location, index, ...), with the shorter arrays padded by rows of zeros, which have no weight."""
    stacked = np.zeros((len(arrays), max(map(len, arrays)), *arrays[0].shape[1:]), arrays[0].dtype)
    for row, array in zip(stacked, arrays, strict=True):
        row[: len(array)] = array
    return stacked.reshape(-1, 2, *stacked.shape[1:])


def _draw_trend(trend: dict[str, Array], key: Array) -> Array:
    """One index's underlying trend: a line drawn across k, its error at the end, and new changes."""
    choice_key, start_key, change_key = jax.random.split(key, 3)
    totals = (jnp.cumsum(trend["line_weights"]), jnp.cumsum(trend["theta_weights"]))
    chances = 1 - jax.random.uniform(choice_key, (2,))
    line, theta = (jnp.searchsorted(total, chances[i] * total[-1]) for i, total in enumerate(totals))

    (first, last), n_years = trend["span"], trend["lines"].shape[1]
    level, slope = trend["line_roots"][line] @ jax.random.normal(start_key, (2,))
    ahead = jnp.maximum(jnp.arange(n_years) - last, 0).astype(float)
    changes = trend_changes(change_key, trend["thetas"][theta], n_years)
    return trend["lines"][line] + level + slope * ahead + bent_away(changes, first, last)


def trend_path(state: tuple[Any, ...], key: Array) -> Array:
    """Years with data keep their fitted indices; the others are a trend plus correlated noise."""
    offsets, all_fitted, all_trends, noise_roots = state

    def one(fitted: dict[str, Array], trends: dict[str, Array], noise_root: Array, key: Array) -> Array:
        keys = jax.random.split(key, 3)
        # A year has either sampling error or noise, so one set of normal numbers serves both.
        drawn = {
            "kappa": jnp.where(fitted["known"], fitted["kappa"], jax.vmap(_draw_trend)(trends, keys[:2]).T),
            "root": jnp.where(fitted["known"][..., None], fitted["root"], noise_root[None]),
        }
        return draw_fitted(drawn, keys[2])

    keys = jax.random.split(key, len(noise_roots))
    return cbd_log_rates(jax.vmap(one)(all_fitted, all_trends, noise_roots, keys), offsets)
