"""Cholesky factors H = L L' of dense and sparse matrices, their solves, and the selected inverse.

The sparse factorisation is supernodal. A *front* eliminates k variables together as a dense block, and
updates the m later variables that they touch, its *boundary*:

    [[A, B'], [B, .]]  ->  corner C = chol(A),  below W = B C^-T,  update -W W'

Fronts that do not depend on each other are padded to one shape and make a *stage*, which is a few batched
array operations. The stages come from a symbolic analysis on the host. Their index arrays are arguments, so
compilation grows with the number of stages and not with the matrix.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

Indices = Array | np.ndarray

SMALL_CORNER = 128  # a corner up to this size is kept as its inverse: a product is quicker than a solve
LARGE_CORNER = 400  # one above this size is inverted by halves, which takes under a third of the work
SHARED_FROM = 200_000  # operations, from which jaxlib shares a batch of LAPACK calls among its threads


class Front(NamedTuple):
    """The factor's blocks for a batch of b fronts."""

    corner: Array  # (b, k, k): C, or C^-1 if k is at most SMALL_CORNER
    below: Array  # (b, m, k)


class Factor(NamedTuple):
    fronts: tuple[Front, ...]
    pivots: Array  # (n,): the diagonal of L, in the variables' own order; NaN if H is not positive definite


def _take(vector: Array, places: Indices) -> Array:
    """`vector[places]`, with zero for the padding, which points past the end."""
    return vector.at[places].get(mode="fill", fill_value=0.0, wrap_negative_indices=False)


def _subtract(vector: Array, places: Indices, amounts: Array) -> Array:
    return vector.at[places].add(-amounts, mode="drop", wrap_negative_indices=False)


def _mirror(blocks: Array) -> Array:
    """Symmetric blocks from their lower triangles."""
    rows, columns = (lax.broadcasted_iota(jnp.int32, blocks.shape, axis) for axis in (1, 2))
    return lax.select(rows >= columns, blocks, blocks.mT)


def _in_turn(function: Callable[..., Any], *batches: Array) -> Any:
    """`function` of batches of matrices, on a CPU in pieces too small for jaxlib to share among its threads.

    A thread that shares a batch out waits for the others. When every thread does so at once, as two do for
    two independent stages on a machine of two cores, they wait for ever.
    """
    count, k = len(batches[0]), batches[0].shape[-1]
    most = max((SHARED_FROM - 1) // (k * k * max(k, batches[-1].shape[1])), 1)
    if count <= most or jax.default_backend() != "cpu":
        return function(*batches)
    n_pieces = -(-count // most)
    size = -(-count // n_pieces)

    def in_pieces(batch: Array) -> Array:
        padded = jnp.concatenate([batch, batch[: n_pieces * size - count]])
        return padded.reshape(n_pieces, size, *batch.shape[1:])

    found = lax.map(lambda pieces: function(*pieces), [in_pieces(batch) for batch in batches])
    return jax.tree.map(lambda x: x.reshape(n_pieces * size, *x.shape[2:])[:count], found)


def _invert_triangle(lower: Array) -> Array:
    identity = jnp.broadcast_to(jnp.eye(lower.shape[-1]), lower.shape)
    return lax.linalg.triangular_solve(lower, identity, left_side=True, lower=True)


def _corner(block: Array) -> tuple[Array, Array]:
    """A `Front`'s corner and its pivots, from the lower half of A."""
    size, lower = block.shape[-1], lax.linalg.cholesky(_mirror(block), symmetrize_input=False)
    pivots = lower.reshape(len(lower), -1)[:, :: size + 1]
    return _invert_triangle(lower) if size <= SMALL_CORNER else lower, pivots


def _eliminate(block: Array, border: Array) -> tuple[Front, Array]:
    """A batch of fronts and their pivots, from A (b, k, k) and B."""
    if block.shape[-1] == 1:
        root = jnp.sqrt(block)
        return Front(1 / root, border / root), root[:, 0]
    corner, pivots = _in_turn(_corner, block)
    return Front(corner, _divide(corner, border, transposed=True)), pivots


def _divide(corner: Array, rows: Array, transposed: bool = False) -> Array:
    """`rows` (b, r, k) times C^-1, or times C^-T."""
    if not rows.size:
        return rows
    if corner.shape[-1] <= SMALL_CORNER:
        return jnp.einsum("brk,bjk->brj" if transposed else "brk,bkj->brj", rows, corner)
    return _in_turn(partial(lax.linalg.triangular_solve, lower=True, transpose_a=transposed), corner, rows)


def _invert_corner(corner: Array) -> Array:
    """(C C')^-1."""
    if corner.shape[-1] <= LARGE_CORNER:
        inverse = corner if corner.shape[-1] <= SMALL_CORNER else _in_turn(_invert_triangle, corner)
        return inverse.mT @ inverse
    half = corner.shape[-1] // 2
    last = _invert_corner(corner[:, half:, half:])
    first, side = _invert_front(Front(corner[:, :half, :half], corner[:, half:, :half]), last)
    return jnp.block([[first, side.mT], [side, last]])


def _invert_front(front: Front, boundary: Array) -> tuple[Array, Array]:
    """Takahashi's recursion: the blocks of H^-1 at A and at B, from its block over the `boundary`."""
    slopes = _divide(front.corner, front.below)
    side = -boundary @ slopes
    return _invert_corner(front.corner) - slopes.mT @ side, side


def _raised(diagonal: Array, shift: Array) -> Array:
    return shift * jnp.where(diagonal == 0, 1.0, jnp.abs(diagonal))


class DenseCholesky(NamedTuple):
    """The algebra of a full matrix, whose `values` are the (n, n) array. Its methods are the sparse one's."""

    def diagonal(self, values: Array) -> Array:
        return jnp.diagonal(values)

    def shifted(self, values: Array, shift: Array) -> Array:
        return values + jnp.diag(_raised(self.diagonal(values), shift))

    def multiply(self, values: Array, vector: Array) -> Array:
        return values @ vector

    def factorise(self, values: Array) -> Factor:
        front, pivots = _eliminate(values[None], jnp.zeros((1, 0, len(values))))
        return Factor((front,), pivots[0])

    def whiten(self, factor: Factor, vector: Array) -> Array:
        return _divide(factor.fronts[0].corner, vector[None, None], transposed=True)[0, 0]

    def colour(self, factor: Factor, noise: Array) -> Array:
        return _divide(factor.fronts[0].corner, noise[None, None])[0, 0]

    def solve(self, factor: Factor, vector: Array) -> Array:
        return self.colour(factor, self.whiten(factor, vector))

    def inverse(self, factor: Factor) -> Array:
        return _invert_corner(factor.fronts[0].corner)[0]


class Stage(NamedTuple):
    """Where a batch of b fronts reads and writes. Padding points past the end of what it indexes.

    The *work vector* holds every stage's `own` variables in turn, padding included. The *storage* holds
    every stage's blocks A and then its blocks B.
    """

    own: Indices  # (b, k): the variables that each front eliminates
    boundary: Indices  # (b, m): places in the work vector
    updates: Indices  # (b, m, m): places in the storage, for the lower triangle


class SparseCholesky(NamedTuple):
    """The algebra of a symmetric matrix whose `values` are its diagonal (n,) and then its `edges` (e,)."""

    stages: tuple[Stage, ...]
    edges: Indices  # (2, e): the row and column of each entry below the diagonal
    places: Indices  # (n,): each variable's place in the work vector
    entries: Indices  # (n + e,): each value's place in the storage
    padding: Indices  # the places in the storage of the padding's diagonal

    @property
    def _storage_size(self) -> int:
        return sum(stage.own.size * (stage.own.shape[1] + stage.boundary.shape[1]) for stage in self.stages)

    def diagonal(self, values: Array) -> Array:
        return values[: len(self.places)]

    def shifted(self, values: Array, shift: Array) -> Array:
        """Raise each diagonal entry by `shift` times its own size, or by `shift` if it is zero."""
        diagonal = self.diagonal(values)
        return jnp.concatenate([diagonal + _raised(diagonal, shift), values[len(diagonal) :]])

    def multiply(self, values: Array, vector: Array) -> Array:
        terms = values[None, len(vector) :] * _take(vector, self.edges[::-1])
        return _subtract(self.diagonal(values) * vector, self.edges, -terms)

    @jax.jit
    def factorise(self, values: Array) -> Factor:
        places = jnp.concatenate([self.entries, self.padding])
        padded = jnp.concatenate([values, jnp.ones(len(self.padding))])
        storage = _subtract(jnp.zeros(self._storage_size), places, -padded)
        fronts, pivots, start = [], [], 0
        for stage in self.stages:
            (count, k), m = stage.own.shape, stage.boundary.shape[1]
            middle, end = start + count * k * k, start + count * k * (k + m)
            front, found = _eliminate(
                storage[start:middle].reshape(count, k, k), storage[middle:end].reshape(count, m, k)
            )
            if m:
                storage = _subtract(storage, stage.updates, front.below @ front.below.mT)
            fronts.append(front)
            pivots.append(found.ravel())
            start = end
        return Factor(tuple(fronts), _take(jnp.concatenate(pivots), self.places))

    def _spread(self, vector: Array) -> Array:
        return _take(vector, jnp.concatenate([stage.own.ravel() for stage in self.stages]))

    def _forward(self, factor: Factor, work: Array) -> Array:
        pieces, start = [], 0
        for stage, front in zip(self.stages, factor.fronts, strict=True):
            own = work[start : start + stage.own.size].reshape(len(stage.own), 1, -1)
            solved = _divide(front.corner, own, transposed=True)[:, 0]
            if stage.boundary.size:
                work = _subtract(work, stage.boundary, jnp.einsum("bmk,bk->bm", front.below, solved))
            pieces.append(solved.ravel())
            start += stage.own.size
        return jnp.concatenate(pieces)

    def _backward(self, factor: Factor, given: Array) -> Array:
        work, start = jnp.zeros_like(given), len(given)
        for stage, front in zip(self.stages[::-1], factor.fronts[::-1], strict=True):
            start -= stage.own.size
            own = given[start : start + stage.own.size].reshape(stage.own.shape)
            if stage.boundary.size:
                own = own - jnp.einsum("bmk,bm->bk", front.below, _take(work, stage.boundary))
            work = lax.dynamic_update_slice(work, _divide(front.corner, own[:, None]).ravel(), (start,))
        return work

    @jax.jit
    def whiten(self, factor: Factor, vector: Array) -> Array:
        """L^-1 vector."""
        return _take(self._forward(factor, self._spread(vector)), self.places)

    @jax.jit
    def colour(self, factor: Factor, noise: Array) -> Array:
        """L^-T noise, which gives white noise the covariance H^-1."""
        return _take(self._backward(factor, self._spread(noise)), self.places)

    @jax.jit
    def solve(self, factor: Factor, vector: Array) -> Array:
        """H^-1 vector."""
        return _take(self._backward(factor, self._forward(factor, self._spread(vector))), self.places)

    @jax.jit
    def inverse(self, factor: Factor) -> Array:
        """The selected inverse: the entries of H^-1 where H has `values`, in their order."""
        storage, start = jnp.zeros(self._storage_size), self._storage_size
        for stage, front in zip(self.stages[::-1], factor.fronts[::-1], strict=True):
            if stage.boundary.size:
                blocks = _invert_front(front, _mirror(_take(storage, stage.updates)))
                found = jnp.concatenate([block.ravel() for block in blocks])
            else:
                found = _invert_corner(front.corner).ravel()
            start -= found.size
            storage = lax.dynamic_update_slice(storage, found, (start,))
        return _take(storage, self.entries)


Cholesky = DenseCholesky | SparseCholesky


@jax.custom_jvp
def log_determinant(algebra: SparseCholesky, values: Array) -> Array:
    """log det H, or NaN unless H is positive definite. Its derivative comes from the selected inverse."""
    return 2 * jnp.log(algebra.factorise(values).pivots).sum()


@log_determinant.defjvp
def _log_determinant_jvp(
    primals: tuple[SparseCholesky, Array], tangents: tuple[SparseCholesky, Array]
) -> tuple[Array, Array]:
    algebra, values = primals
    factor = algebra.factorise(values)
    counts = jnp.where(jnp.arange(len(values)) < len(algebra.places), 1.0, 2.0)  # an edge is two entries
    return 2 * jnp.log(factor.pivots).sum(), (counts * algebra.inverse(factor)) @ tangents[1]
