"""The likelihood of each cell, with the derivatives that Laplace's method needs.

JAX differentiates the likelihood. From NumPy, a built-in one is run on pieces of a fixed size, so that one
small executable serves every model and every shape of panel.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from stmort.engine.cache import is_built_in
from stmort.engine.compilation import compiled
from stmort.engine.devices import uses_numpy
from stmort.engine.settings import insert_values
from stmort_kernels.backend import Array, namespace
from stmort_kernels.likelihoods import possible_counts

PIECE, SUPPRESSED_PIECE = 4096, 256  # cells in one call; a suppressed cell costs a sum over its range


class Observations(NamedTuple):
    """Arrays over (location, age, year), with harmless values in cells that are not `used`."""

    used: Any
    values: Any  # deaths, or log rates
    exposure: Any
    suppressed: Any  # flat indices of the suppressed cells, in order
    suppressed_counts: Any  # what each of those may hold; or with `ranges`, how far above its least
    ranges: Any = None  # (2, suppressed cell), where they differ: the least count, and how many are possible
    constants: Any = None  # the part of each Poisson log-density that no rate changes

    def possible_counts(self) -> jax.Array:
        """The `counts` of `Likelihood.censored`."""
        if self.ranges is None:
            return self.suppressed_counts
        return possible_counts(self.ranges[0], self.ranges[1], self.suppressed_counts)

    def take(self, cells: np.ndarray) -> "Observations":
        """The cells with these flat indices, in the indices' shape."""
        used, values, exposure = (array.ravel()[cells] for array in self[:3])
        flat = cells.ravel()
        position = np.searchsorted(self.suppressed, flat)
        suppressed = np.flatnonzero(np.searchsorted(self.suppressed, flat, side="right") > position)
        ranges = None if self.ranges is None else self.ranges.take(position[suppressed], axis=1)
        constants = None if self.constants is None else self.constants.take(cells)
        return Observations(used, values, exposure, suppressed, self.suppressed_counts, ranges, constants)


class CellTerms(NamedTuple):
    """In each cell, and zero where there is no observation. Derivatives are in the cell's log rate."""

    log_density: Array
    score: Array  # the first derivative
    weight: Array  # minus the second
    weight_derivative: Array  # minus the third


class Cells(NamedTuple):
    terms: CellTerms
    derivatives: tuple[CellTerms, ...]  # of those, in each of the likelihood's own parameters


def cells(likelihood: Any, values: Array, observations: Observations, log_rates: Array) -> Cells:
    """For a likelihood that has slots for its parameters, and `values` to fill them."""
    ones = jnp.ones_like(log_rates)

    def terms(values: Array) -> CellTerms:
        def first(log_rates: Array) -> tuple[Array, Array]:
            density, pull_back = jax.vjp(
                lambda x: insert_values(likelihood, values).log_density(observations, x), log_rates
            )
            return pull_back(ones)[0], density

        def second(log_rates: Array) -> tuple[Array, tuple[Array, Array]]:
            score, second_derivative, density = jax.jvp(first, (log_rates,), (ones,), has_aux=True)
            return -second_derivative, (density, score)

        weight, weight_derivative, (density, score) = jax.jvp(second, (log_rates,), (ones,), has_aux=True)
        return CellTerms(density, score, weight, weight_derivative)

    derivatives = (jax.jvp(terms, (values,), (unit,))[1] for unit in np.eye(len(values)))
    return Cells(terms(values), tuple(derivatives))


def _stacked_cells(likelihood: Any, values: Array, observations: Observations, log_rates: Array) -> Array:
    terms, derivatives = cells(likelihood, values, observations, log_rates)
    return jnp.array([terms, *derivatives])


_program = compiled(_stacked_cells, n_static=1, level=2)


def _repeat_to(size: int, array: Array) -> Array:
    return array if len(array) == size else np.resize(array, size)


def _observed_piece(data: Observations, log_rates: Array, where: slice) -> tuple[Observations, Array]:
    used, values, exposure, log_rates = (_repeat_to(PIECE, x.ravel()[where]) for x in (*data[:3], log_rates))
    return Observations(used, values, exposure, np.zeros(0, dtype=int), np.zeros(0)), log_rates


def _suppressed_piece(data: Observations, log_rates: Array, which: slice) -> tuple[Observations, Array]:
    where = _repeat_to(SUPPRESSED_PIECE, data.suppressed[which])
    used, values, exposure, log_rates = (x.ravel()[where] for x in (*data[:3], log_rates))
    piece = Observations(used, values, exposure, np.arange(len(where)), data.suppressed_counts)
    if data.ranges is not None:
        piece = piece._replace(ranges=np.stack([_repeat_to(len(where), x[which]) for x in data.ranges]))
    return piece, log_rates


@dataclass(frozen=True)
class CellDensity:
    """A `likelihood` with slots for its parameters, and their `positions` among the model's. Hashable."""

    likelihood: Any
    positions: tuple[int, ...]

    @cached_property
    def in_pieces(self) -> bool:
        """A user's function is given the whole panel, as it may hold arrays of that shape."""
        return is_built_in(self.likelihood)

    def _own(self, values: Array) -> Array:
        return values[np.array(self.positions, dtype=int)]

    def at(self, values: Array) -> Any:
        """The likelihood, with the model's `values` for its parameters."""
        return insert_values(self.likelihood, self._own(values))

    def prepare(self, data: Observations) -> None:
        """Start to compile for these data, without waiting."""
        own, log_rates = np.zeros(len(self.positions)), np.zeros(data.used.shape)
        if self.in_pieces and uses_numpy():
            _program.prepare(self.likelihood, own, *_observed_piece(data, log_rates, slice(PIECE)))
            if len(data.suppressed):
                piece = _suppressed_piece(data, log_rates, slice(SUPPRESSED_PIECE))
                _program.prepare(self.likelihood, own, *piece)

    def __call__(self, values: Array, data: Observations, log_rates: Array) -> Cells:
        own = self._own(values)
        if namespace(values, log_rates) is jnp:
            return cells(self.likelihood, own, data, log_rates)
        if self.in_pieces:
            stacked = self._piece_by_piece(own, data, log_rates).reshape(len(own) + 1, -1, *log_rates.shape)
        else:
            stacked = np.asarray(_program(self.likelihood, own, data, log_rates))
        terms, *derivatives = (CellTerms(*rows) for rows in stacked)
        return Cells(terms, tuple(derivatives))

    def _piece_by_piece(self, own: Array, data: Observations, log_rates: Array) -> Array:
        log_rates = np.ascontiguousarray(log_rates)
        stacked = np.empty((len(own) + 1, len(CellTerms._fields), log_rates.size))
        program = None
        for first in range(0, log_rates.size, PIECE):
            where, count = slice(first, first + PIECE), min(PIECE, log_rates.size - first)
            piece = own, *_observed_piece(data, log_rates, where)
            program = program or _program.prepare(self.likelihood, *piece).result()
            stacked[..., where] = np.asarray(program(*piece))[..., :count]
        for first in range(0, len(data.suppressed), SUPPRESSED_PIECE):
            which = slice(first, first + SUPPRESSED_PIECE)
            indices = data.suppressed[which]
            found = _program(self.likelihood, own, *_suppressed_piece(data, log_rates, which))
            stacked[..., indices] = np.asarray(found)[..., : len(indices)]
        return stacked
