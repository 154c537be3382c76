"""Solving (Q + shift I) x = b for one sparse Q over thousands of locations, with many shifts at once.

The eigenvectors of Q serve every shift, but are dense. So the map is halved again and again by thin borders
of locations, down to small districts (nested dissection, George 1973). Each district's own eigenvectors still
serve every shift, and only the borders' Schur complements are inverted for each. The result is exact, and
takes a fraction of the multiplications.

The shifts are the last axis of every array that a solve touches.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from stmort.engine.latent.solvers.districts import Part, cut_map
from stmort.engine.threads import in_threads, thread_count
from stmort_kernels import backend, precisions
from stmort_kernels.precisions import Symmetric

MOST_BYTES = 2**29  # for the borders' inverses and gains
THIN = 0.1  # the most that those may hold for one shift, against the elements of a dense matrix
GRID, ROUNDING = 400, 1e-13  # eigenvalues at which inverses are interpolated, and the error that is left


class District(NamedTuple):
    part: Part
    vectors: np.ndarray
    inverses: np.ndarray  # (eigenvector, shift): of the shifted eigenvalues
    ties: np.ndarray  # (edge, eigenvector)

    def eliminate(self, x: np.ndarray) -> np.ndarray:
        """Takes its share from the edge of the stack `x`, and returns what `substitute` needs."""
        modes = self.inverses[:, :-1] * (self.vectors.T @ x[:, self.part.places])
        x[:, self.part.edge] -= self.ties @ modes
        return modes

    def substitute(self, x: np.ndarray, modes: np.ndarray) -> None:
        """Writes its solution into `x`, which holds that on its edge."""
        modes -= self.inverses[:, :-1] * (self.ties.T @ x[:, self.part.edge])
        x[:, self.part.places] = self.vectors @ modes

    def inverse_and_gain(self, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """As a border has them, with the `chosen` shifts on the first axis."""
        scaled = self.vectors[None] * self.inverses.T[chosen, None]
        return scaled @ self.vectors.T, scaled @ self.ties.T


class Border(NamedTuple):
    """It has the methods of a `District`."""

    part: Part
    halves: list["District | Border"]
    inverse: np.ndarray  # (place, place, shift): of its Schur complement, once the halves are eliminated
    gain: np.ndarray  # (place, edge, shift): that inverse times its ties to the edge

    def eliminate(self, x: np.ndarray) -> list[Any]:
        kept = [half.eliminate(x) for half in self.halves]
        x[:, self.part.edge] -= np.einsum("pes,kps->kes", self.gain[..., :-1], x[:, self.part.places])
        return kept

    def substitute(self, x: np.ndarray, kept: list[Any]) -> None:
        solved = np.einsum("pqs,kqs->kps", self.inverse[..., :-1], x[:, self.part.places])
        x[:, self.part.places] = solved - np.einsum("pes,kes->kps", self.gain[..., :-1], x[:, self.part.edge])
        for half, own in zip(self.halves, kept, strict=True):
            half.substitute(x, own)

    def inverse_and_gain(self, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return _shifts_first(self.inverse[..., chosen]), _shifts_first(self.gain[..., chosen])


def _shifts_first(matrices: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(matrices.transpose(2, 0, 1))


def _shifts_last(matrices: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(matrices.transpose(1, 2, 0))


def _factorise(
    part: Part, matrix: Any, shifts: np.ndarray, threads: int
) -> tuple[District | Border, np.ndarray, np.ndarray]:
    """Also gives what its elimination takes from the matrix on its edge, and its log-determinants."""
    size, rows = len(part.places), matrix[part.places][:, part.front].toarray()
    if not part.halves:
        values, vectors = backend.eigh(rows[:, :size])
        inverses, ties = 1 / (values[:, None] + shifts[None]), rows[:, size:].T @ vectors
        taken = np.tensordot(ties[:, None] * ties[None], inverses, 1)
        return District(part, vectors, inverses, ties), taken, -np.log(inverses).sum(axis=0)

    front, halves, logdets = (
        np.zeros((len(part.front), len(part.front), len(shifts))),
        [],
        np.zeros(len(shifts)),
    )
    front[:size] = rows[..., None]
    front[np.diag_indices(size)] += shifts[None]
    for half, taken, own_logdets in in_threads(
        lambda half: _factorise(half, matrix, shifts, max(threads // 2, 1)), part.halves, min(threads, 2)
    ):
        positions = part.positions(half.part.edge)
        front[np.ix_(positions, positions)] -= taken
        halves.append(half)
        logdets += own_logdets
    schur, ties = _shifts_first(front[:size, :size]), _shifts_first(front[:size, size:])
    try:
        logdets += 2 * np.log(np.einsum("spp->sp", np.linalg.cholesky(schur))).sum(axis=1)
        inverse = np.linalg.inv(schur)
    except np.linalg.LinAlgError:
        logdets, inverse = logdets + np.nan, schur + np.nan
    gain = inverse @ ties
    taken = (ties.mT @ gain).transpose(1, 2, 0) - front[size:, size:]
    return Border(part, halves, _shifts_last(inverse), _shifts_last(gain)), taken, logdets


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
            positions = factor.part.positions(half.part.edge)
            yield from _inverse_rows(half, chosen, on_front[:, positions][:, :, positions])


def _interpolation(shifts: np.ndarray, least: float, most: float) -> tuple[np.ndarray, np.ndarray]:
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


class Dissection(NamedTuple):
    """It holds one more shift than it was given: the last is zero."""

    whole: District | Border
    shifts: np.ndarray
    logdets: np.ndarray  # (shift,): of Q + shift I. NaN unless that is positive definite

    @classmethod
    def of(cls, precision: Symmetric, shifts: np.ndarray) -> "Dissection | None":
        """None if the borders are so long that the dense eigenvectors are as cheap, or too large to hold."""
        matrix, shifts = precisions.to_scipy(precision), np.append(shifts, 0.0)
        part = cut_map(precision)
        if part.stored > min(THIN * len(precision.diagonal) ** 2, MOST_BYTES / 8 / len(shifts)):
            return None
        whole, _, logdets = _factorise(part, matrix, shifts, thread_count())
        return cls(whole, shifts, logdets)

    def solve(self, rhs: np.ndarray) -> np.ndarray:
        """For a stack (k, location, shift), each column under its own shift."""
        x = rhs.copy()
        self.whole.substitute(x, self.whole.eliminate(x))  # type: ignore[arg-type]
        return x

    def _selected(self, pairs: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        """(pair, chosen shift): the inverses' elements at `pairs`, which are the diagonal and the edges."""
        found = np.empty((len(pairs), len(chosen)))
        for part, rows in _inverse_rows(self.whole, chosen, np.zeros((len(chosen), 0, 0))):
            own = np.isin(pairs, part.front).all(axis=1) & np.isin(pairs, part.places).any(axis=1)
            row, column = np.sort(part.positions(pairs[own]), axis=1).T
            found[own] = rows[:, row, column].T
        return found

    def logdet_and_inverses(self, precision: Symmetric) -> tuple[float, np.ndarray]:
        """The sum of log det (I + shift Q^-1), and (entry, shift): each inverse at the `entries` of Q."""
        size, logdet = len(precision.diagonal), np.sum(self.logdets - self.logdets[-1])
        pairs = np.concatenate([np.repeat(np.arange(size)[:, None], 2, axis=1), precision.edges])
        if not np.isfinite(logdet):
            return np.nan, np.full((len(pairs), len(self.shifts)), np.nan)
        # The trace of the inverse bounds the eigenvalues from below, and the rows' sums from above.
        least = 1 / self._selected(pairs[:size], np.array([-1])).sum()
        most = abs(precisions.to_scipy(precision)).sum(axis=1).max()
        chosen, weights = _interpolation(self.shifts, least, most)
        groups = np.array_split(chosen, thread_count())
        found = in_threads(lambda group: self._selected(pairs, group), groups, len(groups))
        return logdet, np.concatenate(list(found), axis=1) @ weights
