"""Paths as a centre plus independent Gaussian parts: the classical forecasters' way to the propagator.

Arrays broadcast against (location, age, year). A part draws one number, or one path, for each entry of its
`sd`, so an axis of length 1 there is an axis along which the cells move together.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from stmort.engine.propagator import Process, random_walk


class Error(NamedTuple):
    """`profile` times a normal number, in fitted and future years alike."""

    sd: np.ndarray
    profile: np.ndarray = np.ones((1, 1, 1))


class Walk(NamedTuple):
    """`loading` times a random walk over the future years, with the error of a drift from `n_steps`.

    With a `persistence`, each step fades by that factor a year, which makes the walk an AR(1).
    """

    sd: np.ndarray
    n_steps: float = np.inf
    loading: np.ndarray = np.ones((1, 1, 1))
    persistence: np.ndarray | None = None


Part = Error | Walk


def gaussian_process(centre: np.ndarray, horizon: int, parts: Sequence[Part]) -> Process:
    """Paths about `centre`, whose last `horizon` years are the future."""
    errors, walks = ([part for part in parts if isinstance(part, kind)] for kind in (Error, Walk))
    return Process(_path, (centre, errors, walks), (horizon,), centre)


def held(values: np.ndarray, horizon: int) -> np.ndarray:
    """`values` with the last year repeated for `horizon` more."""
    return np.pad(values, ((0, 0), (0, 0), (0, horizon)), mode="edge")


def _path(horizon: int, state: tuple[Array, list[Error], list[Walk]], key: Array) -> Array:
    # Each call for random numbers is slow to compile, so all errors share one, and all walks another.
    log_rates, errors, walks = state
    for_errors, for_walks = jax.random.split(key)
    normals = jax.random.normal(for_errors, (sum(error.sd.size for error in errors),))
    for error, own in zip(errors, _shared_out(normals, errors), strict=True):
        log_rates += own.reshape(error.sd.shape) * error.sd * error.profile

    sd = jnp.concatenate([walk.sd.reshape(-1, 1) for walk in walks])
    n_steps = jnp.concatenate([jnp.full((walk.sd.size, 1), walk.n_steps) for walk in walks])
    paths = random_walk(for_walks, jnp.zeros(sd.shape), sd[..., None], n_steps, horizon)
    for walk, own in zip(walks, _shared_out(paths, walks), strict=True):
        path = own.reshape(*walk.sd.shape[:2], horizon)
        if walk.persistence is not None:
            lags = np.subtract.outer(np.arange(horizon), np.arange(horizon))[None].astype(float)
            fading = jnp.tril(walk.persistence ** jnp.abs(lags))
            path = jnp.diff(path, prepend=0.0) @ fading.mT
        log_rates += walk.loading * jnp.pad(path, ((0, 0), (0, 0), (log_rates.shape[-1] - horizon, 0)))
    return log_rates


def _shared_out(values: Array, parts: Sequence[Part]) -> list[Array]:
    return jnp.split(values, np.cumsum([part.sd.size for part in parts])[:-1])
