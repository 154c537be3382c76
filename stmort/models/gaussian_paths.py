"""Paths as a centre plus independent Gaussian parts: the classical forecasters' way to the propagator.

Arrays broadcast against (location, age, year). A part draws one number for each entry of its `sd`, so an
axis of length 1 there is an axis along which the cells move together.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from stmort.engine.propagator import Process, random_walk


class Error(NamedTuple):
    """`profile` times a normal number, in fitted and future years alike."""

    sd: np.ndarray
    profile: np.ndarray = np.ones((1, 1, 1))

    def draw(self, key: Array, n_years: int, horizon: int) -> Array:
        return jax.random.normal(key, self.sd.shape) * self.sd * self.profile


class Walk(NamedTuple):
    """`loading` times a random walk over the future years, with the error of a drift from `n_steps`."""

    sd: np.ndarray
    n_steps: float
    loading: np.ndarray = np.ones((1, 1, 1))

    def draw(self, key: Array, n_years: int, horizon: int) -> Array:
        walk = random_walk(key, jnp.zeros(self.sd.shape), self.sd[..., None], self.n_steps, horizon)
        return _after_fitted_years(walk[..., 0, :], n_years) * self.loading


class Reversion(NamedTuple):
    """`loading` times the innovations that an AR(1) gathers over the future years."""

    sd: np.ndarray
    persistence: np.ndarray
    loading: np.ndarray

    def draw(self, key: Array, n_years: int, horizon: int) -> Array:
        def step(last: Array, innovation: Array) -> tuple[Array, Array]:
            value = self.persistence * last + self.sd * innovation
            return value, value[..., 0]

        _, path = lax.scan(step, jnp.zeros(self.sd.shape), jax.random.normal(key, (horizon, *self.sd.shape)))
        return _after_fitted_years(jnp.moveaxis(path, 0, -1), n_years) * self.loading


Part = Error | Walk | Reversion


def _after_fitted_years(future: Array, n_years: int) -> Array:
    return jnp.pad(future, ((0, 0), (0, 0), (n_years - future.shape[-1], 0)))


def _path(horizon: int, state: tuple[Array, tuple[Part, ...]], key: Array) -> Array:
    log_rates, parts = state
    for part, own in zip(parts, jax.random.split(key, len(parts)), strict=True):
        log_rates += part.draw(own, log_rates.shape[-1], horizon)
    return log_rates


def gaussian_process(centre: np.ndarray, horizon: int, parts: Sequence[Part]) -> Process:
    """Paths about `centre`, whose last `horizon` years are the future."""
    return Process(_path, (centre, tuple(parts)), (horizon,), centre)


def held(values: np.ndarray, horizon: int) -> np.ndarray:
    """`values` with the last year repeated for `horizon` more."""
    return np.pad(values, ((0, 0), (0, 0), (0, horizon)), mode="edge")
