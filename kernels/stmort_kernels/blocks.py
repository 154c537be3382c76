"""Exact algebra for H = chain x left x right + diag(weight), where `chain` is tridiagonal.

H is block tridiagonal, with one block of size b = len(left) * len(right) for each of the chain's n links.
Time goes as n b^3 and memory as n b^2. The selected inverse is Takahashi's recursion (Takahashi, Fagan and
Chen 1973), block by block. Two things make it quick:

- Blocks are held in the eigenvectors of left x right, where the tie between two links is diagonal.
- Links are eliminated from both ends towards the middle one. The two arms are independent, so the argument
  `each`, which acts as `map` does, may run them side by side.
"""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import jax
import numpy as np

from stmort_kernels import kronecker
from stmort_kernels.backend import (
    Alike,
    Array,
    eigh,
    inverse_root,
    lapack_inverse,
    namespace,
    scan,
    symmetric_product,
)

THREADED = 1500  # rows, from which BLAS has the threads, so that nothing waits for Python's lock

Map = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]


def inverse_and_logdet(matrix: Alike) -> tuple[Alike, Array]:
    """Of a positive definite matrix; NaN for any other."""
    if namespace(matrix) is np and len(matrix) >= THREADED:
        return lapack_inverse(matrix)
    half, logdet = inverse_root(matrix)
    return half.T @ half, logdet


class Basis(NamedTuple):
    """The eigenvectors of left and of right, and their eigenvalues."""

    left: Array
    right: Array
    left_values: Array
    right_values: Array

    @classmethod
    def of(cls, left: Array, right: Array) -> "Basis":
        (left_values, left), (right_values, right) = eigh(left), eigh(right)
        return cls(left, right, left_values, right_values)

    @property
    def values(self) -> Array:
        """(b,): the eigenvalues of left x right."""
        return kronecker.outer([self.left_values, self.right_values]).ravel()

    def _cube(self, block: Array) -> Array:
        return block.reshape(len(self.left), len(self.right), len(self.left), len(self.right))

    def rotate(self, rows: Array, back: bool = False) -> Array:
        """`rows` (k, b) in the eigenvectors, or `back` from them."""
        factors = [self.left, self.right] if back else [self.left.T, self.right.T]
        return kronecker.multiply(factors, rows.reshape(-1, *map(len, factors))).reshape(rows.shape)

    def block_of(self, diagonal: Array) -> Array:
        """A diagonal matrix, in the eigenvectors."""
        columns = diagonal.reshape(len(self.left), len(self.right)).T
        half = (self.left.T[None] * columns[:, None]) @ self.left
        spread = half.transpose(1, 0, 2)[..., None] * self.right[None, :, None]
        return kronecker.along(self.right.T, spread, 1).reshape(len(diagonal), len(diagonal))

    def diagonal_of(self, block: Array) -> Array:
        """The diagonal that a block has once it is rotated back."""
        spread = kronecker.along(self.right, self._cube(block), 1)
        half = namespace(block).einsum("icjb,cb->cij", spread, self.right)
        return ((self.left @ half) * self.left[None]).sum(axis=2).T.ravel()

    def partial_traces(self, block: Array) -> tuple[Array, Array]:
        """The gradients of trace(block (left x right)) in left and in right, still in the eigenvectors."""
        xp, cube = namespace(block), self._cube(block)
        return xp.einsum("iaja,a->ij", cube, self.right_values), xp.einsum(
            "iaib,i->ab", cube, self.left_values
        )


class Arm(NamedTuple):
    """The links from one end of the chain up to the middle one, which is left out."""

    links: np.ndarray
    ties: Array  # of each to the next
    inverses: Array  # (link, b, b): of each block, once those nearer the end are eliminated


class Factorisation(NamedTuple):
    factors: tuple[Array, Array, Array]
    basis: Basis
    arms: list[Arm]
    middle: Array  # the inverse of the middle block, once both arms are eliminated
    logdet: Array


def _in_chain_order(middle: Any, arms: Iterable[Any]) -> Any:
    """Like pytrees for the middle link and for each arm's stack of links, as one stack along the chain."""

    def join(middle: Array, *arms: Array) -> Array:
        return namespace(middle).concatenate([*arms[:1], middle[None], *(arm[::-1] for arm in arms[1:])])

    return jax.tree.map(join, middle, *arms)


def factorise(factors: tuple[Array, Array, Array], weight: Array, each: Map = map) -> Factorisation:
    """`weight` is (n, b)."""
    xp, chain, basis = namespace(weight, *factors), factors[0], Basis.of(*factors[1:])
    values, middle = basis.values, len(chain) // 2

    def invert(own: Array, diagonal: Array, passed: Array | float) -> tuple[Array, Array]:
        schur = basis.block_of(diagonal)
        schur += xp.diag(own * values)
        schur -= passed
        return inverse_and_logdet(schur)

    def eliminate(passed: Array, link: tuple[Array, Array, Array]) -> tuple[Array, tuple[Array, Array]]:
        own, tie, diagonal = link
        inverse, logdet = invert(own, diagonal, passed)
        return inverse * xp.outer(tie * values, tie * values), (inverse, logdet)

    def along_arm(links: np.ndarray) -> tuple[Arm, Array, Array]:
        ties, nothing = chain[links, np.append(links[1:], middle)], xp.zeros((len(values), len(values)))
        passed, (inverses, logdets) = scan(eliminate, nothing, (chain[links, links], ties, weight[links]))
        return Arm(links, ties, inverses), passed, logdets.sum()

    ends = np.arange(middle), np.arange(len(chain) - 1, middle, -1)
    found = list(each(along_arm, [links for links in ends if len(links)]))
    arms, passed, logdets = ([parts[i] for parts in found] for i in range(3))
    inverse, logdet = invert(chain[middle, middle], weight[middle], sum(passed))
    return Factorisation(factors, basis, arms, inverse, logdet + sum(logdets))


def solve(system: Factorisation, rhs: Array, each: Map = map) -> Array:
    """H^-1 times k right-hand sides (n, k, b)."""
    xp, basis = namespace(rhs, system.middle), system.basis
    values = basis.values[None]

    def inward(passed: Array, link: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        tie, inverse, rows = link
        partial = (basis.rotate(rows) - passed) @ inverse
        return tie * values * partial, partial

    def outward(inner: Array, link: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        tie, inverse, partial = link
        solved = partial - (tie * values * inner) @ inverse
        return solved, basis.rotate(solved, back=True)

    def eliminate(arm: Arm) -> tuple[Array, Array]:
        return scan(inward, xp.zeros(rhs.shape[1:]), (arm.ties, arm.inverses, rhs[arm.links]))

    eliminated = list(each(eliminate, system.arms))
    middle = (basis.rotate(rhs[len(rhs) // 2]) - sum(passed for passed, _ in eliminated)) @ system.middle
    links = [
        (arm.ties, arm.inverses, partial) for arm, (_, partial) in zip(system.arms, eliminated, strict=True)
    ]
    arms = each(lambda own: scan(outward, middle, own, reverse=True)[1], links)
    return _in_chain_order(basis.rotate(middle, back=True), arms)


def selected_inverse(system: Factorisation, each: Map = map) -> tuple[Array, tuple[Array, Array, Array]]:
    """The diagonal (n, b) of H^-1, and the gradient of log det H in each factor (on `chain`'s band)."""
    xp, chain, basis = namespace(system.middle), system.factors[0], system.basis
    values, middle = basis.values, len(chain) // 2

    def traces(variance: Array, cross: Array) -> tuple[Array, Any, Any]:
        """Of a link's own block of H^-1, and of the one that it shares with the next link inwards."""
        return basis.diagonal_of(variance), basis.partial_traces(variance), basis.partial_traces(cross)

    def outward(inner: Array, link: tuple[Array, Array]) -> tuple[Array, Any]:
        tie, inverse = link
        gain = inverse * (-tie * values)[None]
        cross = gain @ inner
        variance = symmetric_product(cross, gain)
        variance += inverse
        return variance, traces(variance, cross)

    arms = each(
        lambda arm: scan(outward, system.middle, (arm.ties, arm.inverses), reverse=True)[1], system.arms
    )
    diagonal, on, beside = _in_chain_order(traces(system.middle, xp.zeros_like(system.middle)), arms)
    tied = np.delete(np.arange(len(chain)), middle)

    def in_factor(vectors: Array, on: Array, beside: Array) -> Array:
        rotated = xp.tensordot(xp.diag(chain), on, 1) + 2 * xp.tensordot(xp.diag(chain, 1), beside[tied], 1)
        return vectors @ (rotated + rotated.T) @ vectors.T / 2

    own, ties = (xp.einsum("nii,i->n", part, basis.left_values) for part in (on[0], beside[0][tied]))
    in_chain = xp.diag(own) + xp.diag(ties, 1) + xp.diag(ties, -1)
    in_left, in_right = map(in_factor, (basis.left, basis.right), on, beside)
    return diagonal, (in_chain, in_left, in_right)
