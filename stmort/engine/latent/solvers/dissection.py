"""Solving (Q + shift I) x = b for one sparse Q over thousands of locations, with many shifts at once.

The eigenvectors of Q serve every shift, but are dense. So the map is cut into districts by a thin border of
locations (George 1973). Each district's own eigenvectors still serve every shift, and only the border's Schur
complement is inverted for each. The result is exact, and takes a fraction of the multiplications.
"""

from typing import Any, NamedTuple

import numpy as np

from stmort_kernels import backend, blocks, precisions
from stmort_kernels.precisions import Symmetric

DISTRICT = 800  # locations, up to which a part of the map is not cut further
MOST_BYTES = 2**29  # for the border's inverses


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


class District(NamedTuple):
    places: np.ndarray
    vectors: np.ndarray
    inverses: np.ndarray  # (eigenvector, shift): of the shifted eigenvalues
    edge: np.ndarray  # the positions in the border that it touches
    ties: np.ndarray  # (edge, eigenvector)


class Dissection(NamedTuple):
    districts: list[District]
    border: np.ndarray
    inverses: np.ndarray  # (shift, border, border): of the Schur complements

    @classmethod
    def of(cls, precision: Symmetric, shifts: np.ndarray) -> "Dissection | None":
        """None if the border is so long that the dense eigenvectors are as cheap, or too large to hold."""
        matrix = precisions.to_scipy(precision)
        parts, border = cut(matrix)
        if 4 * len(border) > matrix.shape[0] or 8 * len(shifts) * len(border) ** 2 > MOST_BYTES:
            return None
        districts, from_border = [], matrix[border]
        for places in parts:
            values, vectors = backend.eigh(matrix[places][:, places].toarray())
            edge = np.flatnonzero(np.diff(from_border[:, places].indptr))
            ties = from_border[edge][:, places] @ vectors
            districts.append(District(places, vectors, 1 / (values[:, None] + shifts[None]), edge, ties))
        within, inverses = from_border[:, border].toarray(), np.empty((len(shifts), len(border), len(border)))
        for i, shift in enumerate(shifts if len(border) else ()):
            schur = within + shift * np.eye(len(border))
            for district in districts:
                explained = (district.ties * district.inverses[:, i]) @ district.ties.T
                schur[np.ix_(district.edge, district.edge)] -= explained
            inverses[i] = blocks.inverse_and_logdet(schur)[0]
        return cls(districts, border, inverses)

    def solve(self, rhs: np.ndarray) -> np.ndarray:
        """For a stack (k, location, shift), each column under its own shift."""
        inside = [
            district.inverses * (district.vectors.T @ rhs[:, district.places]) for district in self.districts
        ]
        on_border, solved = rhs[:, self.border], np.empty(rhs.shape)
        for district, modes in zip(self.districts, inside, strict=True):
            on_border[:, district.edge] -= district.ties @ modes
        on_border = np.ascontiguousarray((self.inverses @ np.ascontiguousarray(on_border.T)).T)
        solved[:, self.border] = on_border
        for district, modes in zip(self.districts, inside, strict=True):
            modes -= district.inverses * (district.ties.T @ on_border[:, district.edge])
            solved[:, district.places] = district.vectors @ modes
        return solved
