"""Solving (Q + shift I) x = b for one sparse Q over thousands of locations, with many shifts at once.

The eigenvectors of Q serve every shift, but are dense. So the map is cut into districts by a thin border of
locations (George 1973). Each district's own eigenvectors still serve every shift, and only the border's Schur
complement is inverted for each. The result is exact, and takes a fraction of the multiplications.
"""

from typing import Any, NamedTuple

import numpy as np

from stmort.engine.algebra import map_rows
from stmort.engine.threads import in_threads, thread_count
from stmort_kernels import backend, blocks, precisions
from stmort_kernels.precisions import Symmetric

DISTRICT = 800  # locations, up to which a part of the map is not cut further
MOST_BYTES = 2**29  # for the border's inverses
GRID, ROUNDING = 400, 1e-13  # eigenvalues at which inverses are interpolated, and the error that is left


def cut(matrix: Any) -> tuple[list[np.ndarray], np.ndarray]:
    """Districts that a SciPy matrix does not tie to each other, and the border that is left between them."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    districts, border, parts = [], [np.zeros(0, dtype=int)], [np.arange(matrix.shape[0])]
    while parts:
        part = parts.pop()
        if len(part) <= DISTRICT:
            districts.append(part)
            continue
        # That order sweeps across the map, so its halves meet along a short front.
        first, second = np.array_split(part[reverse_cuthill_mckee(matrix[part][:, part], True)], 2)
        touching = np.diff(matrix[first][:, second].indptr) > 0
        border.append(first[touching])
        parts += [first[~touching], second]
    return [district for district in districts if len(district)], np.concatenate(border)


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


class District(NamedTuple):
    places: np.ndarray
    vectors: np.ndarray
    inverses: np.ndarray  # (eigenvector, shift): of the shifted eigenvalues
    edge: np.ndarray  # the positions in the border that it touches
    ties: np.ndarray  # (edge, eigenvector)


class Dissection(NamedTuple):
    """It holds one more shift than it was given: the last is zero."""

    districts: list[District]
    border: np.ndarray
    shifts: np.ndarray
    inverses: np.ndarray  # (shift, border, border): of the Schur complements
    logdets: np.ndarray  # (shift,): of Q + shift I. NaN unless that is positive definite

    @classmethod
    def of(cls, precision: Symmetric, shifts: np.ndarray) -> "Dissection | None":
        """None if the border is so long that the dense eigenvectors are as cheap, or too large to hold."""
        matrix, shifts = precisions.to_scipy(precision), np.append(shifts, 0.0)
        parts, border = cut(matrix)
        if 4 * len(border) > matrix.shape[0] or 8 * len(shifts) * len(border) ** 2 > MOST_BYTES:
            return None
        from_border = matrix[border]
        within = from_border[:, border].toarray()

        def diagonalise(places: np.ndarray) -> District:
            values, vectors = backend.eigh(matrix[places][:, places].toarray())
            edge = np.flatnonzero(np.diff(from_border[:, places].indptr))
            ties = from_border[edge][:, places] @ vectors
            return District(places, vectors, 1 / (values[:, None] + shifts[None]), edge, ties)

        def invert_schur(i: int) -> tuple[np.ndarray, float]:
            schur = within + shifts[i] * np.eye(len(border))
            for _, _, inverses, edge, ties in districts:
                schur[np.ix_(edge, edge)] -= (ties * inverses[:, i]) @ ties.T
            return blocks.inverse_and_logdet(schur) if len(border) else (schur, 0.0)

        districts = list(in_threads(diagonalise, parts, thread_count()))
        inverses, logdets = map_rows(invert_schur, np.arange(len(shifts)))
        logdets -= sum(np.log(district.inverses).sum(axis=0) for district in districts)
        return cls(districts, border, shifts, inverses, logdets)

    def solve(self, rhs: np.ndarray) -> np.ndarray:
        """For a stack (k, location, shift), each column under its own shift."""
        inside = [
            inverses[:, :-1] * (vectors.T @ rhs[:, places])
            for places, vectors, inverses, *_ in self.districts
        ]
        on_border, solved = rhs[:, self.border], np.empty(rhs.shape)
        for district, modes in zip(self.districts, inside, strict=True):
            on_border[:, district.edge] -= district.ties @ modes
        on_border = np.ascontiguousarray((self.inverses[:-1] @ np.ascontiguousarray(on_border.T)).T)
        solved[:, self.border] = on_border
        for district, modes in zip(self.districts, inside, strict=True):
            modes -= district.inverses[:, :-1] * (district.ties.T @ on_border[:, district.edge])
            solved[:, district.places] = district.vectors @ modes
        return solved

    def _positions(self, places: np.ndarray, pairs: np.ndarray) -> np.ndarray:
        """Where each location in `pairs` stands among `places`, and -1 if it is not there."""
        position = np.full(len(self.border) + sum(len(district.places) for district in self.districts), -1)
        position[places] = np.arange(len(places))
        return position[pairs]

    def _selected(self, pairs: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        """(pair, chosen shift): the inverses' elements at `pairs`, which are the diagonal and the edges."""
        found, on_border = np.zeros((len(pairs), len(chosen))), self._positions(self.border, pairs)
        both = (on_border >= 0).all(axis=1)
        found[both] = self.inverses[chosen[None], on_border[both, :1], on_border[both, 1:]]

        def in_district(district: District) -> tuple[Any, np.ndarray]:
            places, vectors, inverses, edge, ties = district
            own = (self._positions(places, pairs) >= 0).any(axis=1)
            i, j = self._positions(np.concatenate([places, self.border[edge]]), pairs[own]).T
            padded = np.pad(vectors, ((0, len(edge)), (0, 0)))
            elements = (padded[i] * padded[j]) @ inverses[:, chosen]
            for column, shift in enumerate(chosen):  # what comes through the border
                response = np.concatenate([vectors @ (ties * inverses[:, shift]).T, -np.eye(len(edge))])
                spread = response @ self.inverses[shift][np.ix_(edge, edge)]
                elements[:, column] += np.einsum("pe,pe->p", spread[i], response[j])
            return own, elements

        for own, elements in in_threads(in_district, self.districts, thread_count()):
            found[own] = elements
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
        return logdet, self._selected(pairs, chosen) @ weights
