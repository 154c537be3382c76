"""Paths as a centre plus independent Gaussian parts: the classical forecasters' way to the propagator.

Arrays broadcast against (location, age, year). A part draws one number, or one path, for each entry of its
`sd`, so an axis of length 1 there is an axis along which the cells move together.

The paths are NumPy's work, since they cost less to compute than to compile for each new panel or origin.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from stmort.engine.algebra import batch_size
from stmort.engine.compilation import compiled
from stmort.engine.propagator import Process
from stmort.engine.streams import generator


class Error(NamedTuple):
    """`profile` times a normal number, in fitted and future years alike."""

    sd: np.ndarray
    profile: np.ndarray = np.ones((1, 1, 1))

    @property
    def size(self) -> int:
        return self.sd.size

    def add(self, log_rates: np.ndarray, normals: np.ndarray) -> None:
        if self.profile.any():
            log_rates += normals.reshape(-1, *self.sd.shape) * self.sd * self.profile


class Correlated(NamedTuple):
    """`loading` times a series of correlated errors, such as those of future cohorts.

    The series is `root` (location, n, r) times r normal numbers. `layout` (n, age, year) is the weight of
    each of its n values in each cell.
    """

    root: np.ndarray
    layout: np.ndarray
    loading: np.ndarray = np.ones((1, 1, 1))

    @property
    def size(self) -> int:
        return len(self.root) * self.root.shape[-1]

    def add(self, log_rates: np.ndarray, normals: np.ndarray) -> None:
        series = self.root @ normals.reshape(len(normals), len(self.root), self.root.shape[-1], 1)
        reached = np.flatnonzero(self.layout.any(axis=(0, 1)))
        if reached.size:
            years = slice(reached[0], None)
            log_rates[..., years] += self.loading * np.tensordot(series[..., 0], self.layout[..., years], 1)


class Walk(NamedTuple):
    """`loading` times a random walk over the future years, with the error of a drift from `n_steps`.

    With a `persistence`, each step fades by that factor a year, which makes the walk an AR(1).
    """

    sd: np.ndarray
    n_steps: float = np.inf
    loading: np.ndarray = np.ones((1, 1, 1))
    persistence: np.ndarray | None = None

    def add(self, future: np.ndarray, normals: np.ndarray) -> None:
        noise = self.sd * normals.reshape(len(normals), *self.sd.shape[:2], future.shape[-1] + 1)
        path = noise[..., 1:] + noise[..., :1] / np.sqrt(self.n_steps)
        persistence = 1.0 if self.persistence is None else self.persistence[..., 0]
        for year in range(1, path.shape[-1]):
            path[..., year] += persistence * path[..., year - 1]
        future += self.loading * path


class Observed(NamedTuple):
    """The log rates of some `years`, with independent errors, which stand in place of the trend's."""

    years: np.ndarray
    log_rates: np.ndarray
    sd: np.ndarray

    @property
    def size(self) -> int:
        return self.sd.size

    def add(self, log_rates: np.ndarray, normals: np.ndarray) -> None:
        errors = normals.reshape(len(normals), *self.sd.shape) * self.sd
        log_rates[..., self.years] = self.log_rates + errors


Part = Error | Correlated | Walk


class Paths(NamedTuple):
    """`centre`, whose last `horizon` years are the future, and the `parts` of the error about it."""

    centre: np.ndarray
    horizon: int
    parts: Sequence[Part]


def gaussian_process(paths: Paths, observed: Observed | None, *, jax_normals: bool) -> Process:
    """The `paths` for the propagator, with any `observed` years put in.

    With `jax_normals`, which are slower than NumPy's, a seed gives the draws that it gave in stmort 0.1.
    """
    walks = [part for part in paths.parts if isinstance(part, Walk)]
    errors: list[Error | Correlated | Observed] = [part for part in paths.parts if not isinstance(part, Walk)]
    centre = paths.centre
    if observed is not None:
        centre = centre.copy()
        centre[..., observed.years] = observed.log_rates
        errors.append(observed)
    return Process(_batches, (centre, errors, walks), (paths.horizon, jax_normals), centre, on_host=True)


def held(values: np.ndarray, horizon: int) -> np.ndarray:
    """`values` with the last year repeated for `horizon` more."""
    return np.pad(values, ((0, 0), (0, 0), (0, horizon)), mode="edge")


def _batches(
    horizon: int,
    jax_normals: bool,
    state: tuple[np.ndarray, list[Error | Correlated | Observed], list[Walk]],
    count: int,
    seed: int,
) -> Iterator[np.ndarray]:
    centre, errors, walks = state
    error_sizes = [error.size for error in errors]
    walk_sizes = [walk.sd.size * (horizon + 1) for walk in walks]
    generators = generator(seed).spawn(2)

    def normals(stream: int, draws: range, sizes: list[int]) -> list[np.ndarray]:
        """An array (draw, size) for each of `sizes`. No draw depends on how many are made at once."""
        if jax_normals:
            rows = np.array([_jax_normals(stream, sum(sizes), np.int64(seed), np.int64(i)) for i in draws])
        else:
            rows = generators[stream].standard_normal((len(draws), sum(sizes)))
        return np.split(rows, np.cumsum(sizes, dtype=int), axis=1)[:-1]

    at_once = batch_size(centre.size)
    for first in range(0, count, at_once):
        draws = range(first, min(first + at_once, count))
        log_rates = np.repeat(centre[None], len(draws), axis=0)
        for walk, own in zip(walks, normals(1, draws, walk_sizes), strict=True):
            walk.add(log_rates[..., centre.shape[-1] - horizon :], own)
        for error, own in zip(errors, normals(0, draws, error_sizes), strict=True):
            error.add(log_rates, own)
        yield log_rates


def normals_of_draw(stream: int, size: int, seed: Array, draw: Array) -> Array:
    """One draw's normal numbers, from one of the two halves of its key."""
    key = jax.random.fold_in(jax.random.key(seed), draw)
    return jax.random.normal(jax.random.split(key)[stream], (size,))


_jax_normals = compiled(normals_of_draw, n_static=2)
