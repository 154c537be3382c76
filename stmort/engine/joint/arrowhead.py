"""Cholesky algebra for a Hessian of independent groups with a border of shared effects.

    H = [[A, B], [B', C]] = F F',   F = [[L, 0], [W', M]],   A and L block diagonal

The dense solver is the case with no groups, where every effect is shared.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

SINGULAR = 1e-13  # a squared pivot below this share of its diagonal entry is rounding error
BATCH_BYTES = 2**27  # working memory for Hessian products taken together
COPIES = 10  # matrices of the Hessian's size that a gradient holds at once


def batch_size(count: int, entries: int) -> int:
    """How many of `count` tasks, each of so many `entries`, to do together. The batches come out even."""
    batches = -(-count // max(1, BATCH_BYTES // (8 * max(entries, 1))))
    return max(1, -(-count // max(batches, 1)))


def map_range(task: Callable[[Array], Array], count: int, entries: int) -> Array:
    """Stack `task(0)` to `task(count - 1)`, in bounded memory also when differentiated."""
    size = batch_size(count, entries)
    if size >= count:
        return jax.vmap(task)(jnp.arange(count))
    indices = np.minimum(np.arange(-(-count // size) * size), count - 1).reshape(-1, size)
    results = lax.map(jax.checkpoint(jax.vmap(task)), indices)
    return results.reshape(indices.size, *results.shape[2:])[:count]


def _cholesky(matrix: Array) -> Array:
    return jnp.sqrt(matrix) if matrix.shape[-1] <= 1 else jnp.linalg.cholesky(matrix)


def _divide(lower: Array, right: Array, transposed: bool = False) -> Array:
    """Solve with (a stack of) lower triangles, sparing LAPACK a call for each 1 x 1 block."""
    if not right.size:
        return right
    if lower.shape[-1] == 1:
        return right / lower
    return solve_triangular(lower, right, lower=True, trans=int(transposed))


def _diagonal(matrix: Array) -> Array:
    return jnp.diagonal(matrix, axis1=-2, axis2=-1)


class Arrowhead(NamedTuple):
    """A Hessian (A, B, C) or its factor (L, W, M), for g groups of up to k effects and s shared ones."""

    blocks: Array  # (g, k, k)
    border: Array  # (g, k, s)
    corner: Array  # (s, s)

    def diagonal(self) -> Array:
        return jnp.concatenate([_diagonal(self.blocks).ravel(), _diagonal(self.corner)])

    def shifted(self, shift: Array) -> "Arrowhead":
        """Raise each diagonal entry by `shift` times its own size, or by `shift` if it is zero."""

        def raised(matrix: Array) -> Array:
            return matrix + jnp.where(
                jnp.broadcast_to(jnp.eye(matrix.shape[-1], dtype=bool), matrix.shape),
                shift * jnp.where(matrix == 0, 1.0, jnp.abs(matrix)),
                0.0,
            )

        return Arrowhead(raised(self.blocks), self.border, raised(self.corner))

    def cholesky(self) -> tuple["Arrowhead", Array]:
        """The factor, and whether the matrix is positive definite."""
        lower = _cholesky(self.blocks)
        border = _divide(lower, self.border)
        factor = Arrowhead(lower, border, _cholesky(self.corner - jnp.einsum("gki,gkj->ij", border, border)))
        return factor, jnp.all(factor.diagonal() ** 2 > SINGULAR * jnp.abs(self.diagonal()))


@dataclass(frozen=True, eq=False)
class Pattern:
    """Which of the `size` random effects are in each group, and which are shared.

    Rows of `members` are padded with `size`. Vectors are in the effects' own order throughout.
    """

    size: int
    members: np.ndarray  # (g, k)
    shared: np.ndarray  # (s,)

    @classmethod
    def dense(cls, size: int) -> "Pattern":
        return cls(size, np.zeros((0, 0), dtype=int), np.arange(size))

    @property
    def solver(self) -> str:
        return "block-diagonal" if self.members.size else "dense"

    @property
    def n_products(self) -> int:
        """The Hessian products that reveal the whole matrix: one serves a member of every group."""
        return self.members.shape[1] + len(self.shared)

    @property
    def bytes_needed(self) -> float:
        return 8.0 * COPIES * (self.members.size + len(self.shared)) * self.n_products

    @property
    def order(self) -> np.ndarray:
        """The effect at each row of the arrowhead matrix."""
        return np.concatenate([self.members.ravel(), self.shared])

    def _split(self, vector: Array) -> tuple[Array, Array]:
        if not self.members.size:
            return jnp.zeros((0, 0)), vector
        return jnp.append(vector, 0.0)[self.members], vector[self.shared]

    def _merge(self, grouped: Array, shared: Array) -> Array:
        if not self.members.size:
            return shared
        return jnp.concatenate([grouped.ravel(), shared])[np.argsort(self.order)[: self.size]]

    def assemble(self, product: Callable[[Array], Array], entries: int) -> tuple[Arrowhead, Array]:
        """The Hessian from its `product` with a vector, and whether it has this pattern.

        One more product, with a random vector, must agree with the assembled matrix.
        """
        width, count = self.members.shape[1], self.n_products
        if not self.members.size:
            corner = map_range(lambda c: product((jnp.arange(count) == c).astype(float)), count, entries)
            return Arrowhead(jnp.zeros((0, 0, 0)), jnp.zeros((0, 0, count)), corner), jnp.array(True)

        colours = np.zeros(self.size + 1, dtype=int)
        colours[self.members], colours[self.shared] = np.arange(width), np.arange(width, count)
        probe = np.random.default_rng(0).uniform(1, 2, self.size)
        products = map_range(
            lambda c: product(jnp.where(c == count, probe, (c == colours[:-1]).astype(float))),
            count + 1,
            entries,
        )
        grouped, shared = jax.vmap(self._split, out_axes=-1)(products)
        padding = (self.members == self.size)[:, :, None] * np.eye(width)[None]
        hessian = Arrowhead(grouped[..., :width] + padding, grouped[..., width:count], shared[:, width:count])

        weights, shared_weights = self._split(jnp.asarray(probe))
        terms = jnp.concatenate(
            [hessian.blocks * weights[:, None, :], hessian.border * shared_weights[None, None, :]], axis=-1
        )
        error = jnp.abs(terms.sum(-1) - grouped[..., count])
        return hessian, ~jnp.any(error > 1e-8 * jnp.abs(terms).sum(-1))

    def whiten(self, factor: Arrowhead, vector: Array) -> Array:
        """F^-1 vector."""
        grouped, shared = self._split(vector)
        grouped = _divide(factor.blocks, grouped[..., None])[..., 0]
        shared = shared - jnp.einsum("gks,gk->s", factor.border, grouped)
        return self._merge(grouped, _divide(factor.corner, shared[:, None])[:, 0])

    def colour(self, factor: Arrowhead, noise: Array) -> Array:
        """F'^-1 noise, which gives white noise the covariance H^-1."""
        grouped, shared = self._split(noise)
        shared = _divide(factor.corner, shared[:, None], transposed=True)[:, 0]
        grouped = grouped - jnp.einsum("gks,s->gk", factor.border, shared)
        return self._merge(_divide(factor.blocks, grouped[..., None], transposed=True)[..., 0], shared)

    def solve(self, factor: Arrowhead, vector: Array) -> Array:
        return self.colour(factor, self.whiten(factor, vector))

    def variances(self, factor: Arrowhead) -> Array:
        """The diagonal of H^-1."""
        identity = jnp.broadcast_to(jnp.eye(self.members.shape[1]), factor.blocks.shape)
        own = _divide(factor.blocks, identity, transposed=True)
        shared = _divide(factor.corner, jnp.eye(len(self.shared)), transposed=True)
        borrowed = jnp.einsum("gab,gbs,st->gat", own, factor.border, shared)
        return self._merge((own**2).sum(-1) + (borrowed**2).sum(-1), (shared**2).sum(-1))
