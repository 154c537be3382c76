"""Solving (Q + shift I) x = b for one sparse Q over thousands of locations, with many shifts at once.

The eigenvectors of Q serve every shift, but are dense. So the map is halved again and again by thin borders
of locations, down to small districts (nested dissection, George 1973). Each district's own eigenvectors still
serve every shift, and only the borders' Schur complements are inverted for each. The result is exact, and
takes a fraction of the multiplications.

A solve takes a stack (k, location, column), with a shift for each column, or one for them all.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from stmort.engine.algebra import side_by_side
from stmort.engine.latent.solvers.districts import Part, cut_map
from stmort.engine.threads import blas_threads_for, in_threads, thread_count
from stmort_kernels import backend, precisions
from stmort_kernels.backend import Array, Scalar
from stmort_kernels.precisions import Symmetric

THIN = 0.1  # the most that borders may hold for one shift, against the elements of a dense matrix
GRID, ROUNDING = 400, 1e-13  # eigenvalues at which inverses are interpolated, and the error that is left


class District(NamedTuple):
    part: Part
    vectors: np.ndarray
    inverses: np.ndarray  # (eigenvector, shift): of the shifted eigenvalues
    ties: np.ndarray  # (edge, eigenvector)

    def eliminate(self, x: np.ndarray) -> np.ndarray:
        """Takes its share from the edge of the stack `x`, and returns its solution for an edge of zero."""
        modes = self.vectors.T @ x.take(self.part.places, axis=1)
        modes *= self.inverses
        x[:, self.part.edge] -= self.ties @ modes
        return modes

    def draw(self, noise: np.ndarray) -> np.ndarray:
        """In the form that `eliminate` returns: a Gaussian field, given that it is zero on the edge."""
        return np.sqrt(self.inverses) * (self.vectors.T @ noise[:, self.part.places])

    def substitute(self, x: np.ndarray, modes: np.ndarray) -> None:
        """Writes its solution into `x`, which holds that on its edge."""
        modes -= self.inverses * (self.ties.T @ x.take(self.part.edge, axis=1))
        x[:, self.part.places] = self.vectors @ modes

    def inverse_and_gain(self, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """As a border has them, for the `chosen` shifts."""
        scaled = self.vectors[None] * self.inverses.T[chosen, None]
        return scaled @ self.vectors.T, scaled @ self.ties.T


class Border(NamedTuple):
    """It has the methods of a `District`."""

    part: Part
    halves: list["District | Border"]
    inverse: np.ndarray  # (shift, place, place): of its Schur complement, once the halves are eliminated
    gain: np.ndarray  # (shift, place, edge): that inverse times its ties to the edge

    def eliminate(self, x: np.ndarray) -> list[Any]:
        kept, own = [half.eliminate(x) for half in self.halves], x[:, self.part.places]
        x[:, self.part.edge] -= _times(self.gain.mT, own)
        return [_times(self.inverse, own), *kept]

    def draw(self, noise: np.ndarray) -> list[Any]:
        own = _times(np.linalg.cholesky(self.inverse), noise[:, self.part.places])
        return [own, *(half.draw(noise) for half in self.halves)]

    def substitute(self, x: np.ndarray, kept: list[Any]) -> None:
        x[:, self.part.places] = kept[0] - _times(self.gain, x[:, self.part.edge])
        for half, own in zip(self.halves, kept[1:], strict=True):
            half.substitute(x, own)

    def inverse_and_gain(self, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.inverse[chosen], self.gain[chosen]


def _times(matrices: np.ndarray, stack: np.ndarray) -> np.ndarray:
    """Each shift's matrix times its own column."""
    return matrices @ stack if len(matrices) == 1 else (matrices @ np.ascontiguousarray(stack.T)).T


def _factorise(
    part: Part, entries: Array, shifts: Array, threads: int
) -> tuple[District | Border, np.ndarray, np.ndarray]:
    """Also gives what its elimination takes from the matrix on its edge, and its log-determinants."""
    size, rows = len(part.places), part.rows(entries)
    if not part.halves:
        values, vectors = map(np.asarray, backend.eigh(rows[:, :size]))
        inverses, ties = 1 / (values[:, None] + shifts[None]), rows[:, size:].T @ vectors
        taken = np.tensordot(ties[:, None] * ties[None], inverses, 1)
        return District(part, vectors, inverses, ties), taken, -np.log(inverses).sum(axis=0)

    front, halves, logdets = np.zeros((part.n_front, part.n_front, len(shifts))), [], np.zeros(len(shifts))
    front[:size] = rows[..., None]
    front[np.diag_indices(size)] += shifts[None]
    for half, taken, own_logdets in in_threads(
        lambda half: _factorise(half, entries, shifts, max(threads // 2, 1)), part.halves, min(threads, 2)
    ):
        front[np.ix_(half.part.within, half.part.within)] -= taken
        halves.append(half)
        logdets += own_logdets
    schur, ties = np.split(np.ascontiguousarray(front[:size].transpose(2, 0, 1)), [size], axis=2)
    try:
        logdets += 2 * np.log(np.einsum("spp->sp", np.linalg.cholesky(schur))).sum(axis=1)
        inverse = np.linalg.inv(schur)
    except np.linalg.LinAlgError:
        logdets, inverse = logdets + np.nan, schur + np.nan
    gain = inverse @ ties
    taken = (ties.mT @ gain).transpose(1, 2, 0) - front[size:, size:]
    return Border(part, halves, inverse, gain), taken, logdets


def _inverse_rows(
    factor: District | Border, chosen: np.ndarray, on_edge: np.ndarray
) -> Iterator[tuple[Part, np.ndarray]]:
    """For each part, the whole inverse at (chosen shift, place, front), given that `on_edge`.

    This is the recursion of Takahashi, Fagan and Chen (1973).
    """
    inverse, gain = factor.inverse_and_gain(chosen)
    cross = -gain @ on_edge
    rows = np.concatenate([inverse - cross @ gain.mT, cross], axis=2)
    yield factor.part, rows
    if isinstance(factor, Border):
        on_front = np.block([[rows], [cross.mT, on_edge]])
        for half in factor.halves:
            yield from _inverse_rows(half, chosen, on_front[:, half.part.within][:, :, half.part.within])


def _interpolation(shifts: Array, least: Scalar, most: float) -> tuple[np.ndarray, np.ndarray]:
    """A few of the shifts, and the weights (few, shift) that give every shifted inverse from theirs.

    For eigenvalues e from `least` to `most`, the functions 1 / (e + shift) span only a few dozen dimensions
    to within rounding. A pivoted QR factorisation finds the shifts that span them.
    """
    import scipy.linalg

    values = np.geomspace(least, most, GRID)[:, None]
    functions = np.sqrt(values) / (values + shifts[None])
    sizes = np.linalg.norm(functions, axis=0)
    triangle, order = scipy.linalg.qr(functions / sizes, mode="r", pivoting=True)
    rank = np.count_nonzero(np.abs(np.diag(triangle)) > ROUNDING)
    weights = scipy.linalg.solve_triangular(triangle[:rank, :rank], triangle[:rank])[:, np.argsort(order)]
    return order[:rank], weights * sizes[None] / sizes[order[:rank], None]


def has_thin_borders(precision: Symmetric) -> bool:
    """Whether it is a large map in NumPy, whose borders are not so long that dense algebra is as cheap."""
    return (
        precisions.is_large_and_sparse(precision)
        and cut_map(precision).stored <= THIN * len(precision.diagonal) ** 2
    )


class Dissection(NamedTuple):
    precision: Symmetric
    whole: Any  # a District or a Border
    shifts: Array
    logdets: np.ndarray  # (shift,): of Q + shift I. NaN unless that is positive definite

    @classmethod
    def of(cls, precision: Symmetric, shifts: Array) -> "Dissection":
        with blas_threads_for(rows=0):
            whole, _, logdets = _factorise(
                cut_map(precision), precisions.entries(precision), shifts, thread_count()
            )
        return cls(precision, whole, shifts, logdets)

    def solve(self, rhs: Array) -> np.ndarray:
        x = np.array(rhs.reshape(*rhs.shape[:2], -1), order="C")
        self.whole.substitute(x, self.whole.eliminate(x))
        return x.reshape(rhs.shape)

    def colour(self, noise: Array) -> np.ndarray:
        """Standard normal noise, made into fields with the precision Q + shift I."""
        x = np.empty(noise.reshape(*noise.shape[:2], -1).shape)
        self.whole.substitute(x, self.whole.draw(noise.reshape(x.shape)))
        return x.reshape(noise.shape)

    def inverse_entries(self, chosen: np.ndarray) -> np.ndarray:
        """(entry, chosen shift): the inverses at the `entries` of Q."""
        found = np.empty((len(precisions.entries(self.precision)), len(chosen)))
        for part, rows in _inverse_rows(self.whole, chosen, np.zeros((len(chosen), 0, 0))):
            found[part.entries] = rows[:, *part.cells].T
        return found

    def every_inverse(self, least: Scalar) -> tuple[np.ndarray, np.ndarray]:
        """Two factors whose product is `inverse_entries` for every shift. No eigenvalue is below `least`."""
        most = abs(precisions.to_scipy(self.precision)).sum(axis=1).max()
        chosen, weights = _interpolation(self.shifts, least, most)
        groups = np.array_split(chosen, thread_count())
        return np.concatenate(side_by_side(self.inverse_entries, groups, np), axis=1), weights
