"""Paths with calibrated intervals, which go on from the filter's posterior."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from stmort.engine.propagator import Process, normals
from stmort.models.trend.indices import matrix_root
from stmort.models.trend.recent import RecentTrend
from stmort.models.trend.reversion import Reversion
from stmort.models.trend.simulation import draw_trend
from stmort_kernels.trend import cbd_log_rates, trend_ahead

FREE = Reversion(np.zeros(2), np.zeros((2, 2)))


def calibrated_process(
    along_lines: Process,
    recent: Sequence[Sequence[RecentTrend]],
    reversion: Sequence[Reversion] | None,
    *,
    uncertain: bool,
) -> Process:
    """The paper's process, `along_lines`, with the years after each history drawn from `recent` instead."""
    trends = [trend if uncertain else trend.central() for pair in recent for trend in pair]
    pulls = list(reversion or (FREE, FREE)) * len(recent)
    starts = {
        "theta": np.array([trend.thetas for trend in trends]),
        "walk_sd": np.array([trend.walk_sd for trend in trends]),
        "noise_sd": np.array([trend.noise_sd for trend in trends]),
        "state": np.array([trend.state for trend in trends]),
        "root": matrix_root(np.array([trend.covariance for trend in trends])),
    }
    reverting = {
        "mean": np.array([pull.coefficients for pull in pulls]),
        "root": matrix_root(np.array([pull.covariance for pull in pulls])) * uncertain,
    }
    return Process(calibrated_path, (*along_lines.state, starts, reverting))


def _draw_future(
    starts: dict[str, Array], reverting: dict[str, Array], later: Array, once: Array, yearly: Array
) -> tuple[Array, Array]:
    """One index's level in the `later` years, and its noise's sd. `once` and `yearly` are standard normal."""
    n_starts = len(starts["theta"])
    chosen = jnp.minimum(jax.scipy.special.ndtr(once[0]) * n_starts, n_starts - 1).astype(int)
    start = {name: values[chosen] for name, values in starts.items()}
    state = start["state"] + start["root"] @ once[1:3]
    reversion = reverting["mean"] + reverting["root"] @ once[3:]
    walk = jnp.cumsum(jnp.where(later, start["walk_sd"] * yearly[3], 0.0))
    return trend_ahead(state, yearly[:3], start["theta"], reversion, later) + walk, start["noise_sd"]


def calibrated_path(state: tuple, key: Array) -> Array:
    """Years with data keep their fitted indices, and gaps among them follow the broken lines."""
    offsets, fitted, trends, starts, reverting = state
    n_locations, n_years, _ = shape = fitted["kappa"].shape
    n_indices = 2 * n_locations
    sizes = (n_indices, 4), (n_indices, 5), (n_indices, 4, n_years), shape
    for_lines, once, yearly, errors = normals(key, *sizes)
    later = jnp.arange(n_years)[None] > trends["span"][:, 1:]
    # The lines use their yearly numbers only before a history starts, and the future only after it ends.
    past = jax.vmap(draw_trend)(trends, for_lines, yearly[:, :2])
    future, noise_sd = jax.vmap(_draw_future)(starts, reverting, later, once, yearly)

    def by_location(values: Array) -> Array:
        return values.reshape(n_locations, 2, -1).mT

    noise = jnp.sum(fitted["root"] * errors[..., None, :], axis=-1)
    about_lines = jnp.linalg.norm(fitted["root"], axis=-1)  # zero for made-up data that lie on their lines
    rescaled = jnp.where(about_lines > 0, noise / about_lines, errors) * by_location(noise_sd)
    unseen = jnp.where(by_location(later), by_location(future) + rescaled, by_location(past) + noise)
    return cbd_log_rates(jnp.where(fitted["known"], fitted["kappa"] + noise, unseen), offsets)
