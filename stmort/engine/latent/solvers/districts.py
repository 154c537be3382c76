"""Halving a map again and again by thin borders of locations, down to small districts (George 1973)."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from stmort_kernels.backend import Array
from stmort_kernels.precisions import Symmetric, to_scipy

DISTRICT = 160  # locations, up to which a part of the map is not cut further
MAINLAND = 2 / 3  # the share of a part from which its largest connected piece has to be cut


class Part(NamedTuple):
    """A part of the map: a district, or a border with the `halves` that it separates.

    Its *front* is its places and then its edge.
    """

    places: np.ndarray  # of the district or the border
    edge: np.ndarray  # the locations outside that touch any of it. They lie on borders further up
    halves: list["Part"]
    within: np.ndarray  # where the edge stands in the front of the part above
    entries: np.ndarray  # those of the precision's `entries` that join its places to its front
    cells: np.ndarray  # (2, entry): their rows among the places, and columns in the front

    @property
    def n_front(self) -> int:
        return len(self.places) + len(self.edge)

    @property
    def stored(self) -> int:
        """The elements in the rows of its borders, and of any district that could not be cut."""
        own = len(self.places) * self.n_front if self.halves or len(self.places) > DISTRICT else 0
        return own + sum(half.stored for half in self.halves)

    def rows(self, entries: Array) -> np.ndarray:
        """(place, front): its rows of the matrix that has these `entries`."""
        size, rows = len(self.places), np.zeros((len(self.places), self.n_front))
        np.add.at(rows, tuple(self.cells), entries[self.entries])
        rows[:, :size] += np.triu(rows[:, :size], 1).T
        return rows


def _positions(locations: np.ndarray, among: np.ndarray) -> np.ndarray:
    order = np.argsort(among)
    return order[np.searchsorted(among, locations, sorter=order)]


def _halve(graph: Any, places: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
    """A border, and the locations on each side of it. Pieces that are apart already need none."""
    from scipy.sparse.csgraph import connected_components

    from stmort.engine.separators import separator

    piece = connected_components(graph[places][:, places])[1]
    mainland, border = places[piece == np.bincount(piece).argmax()], places[:0]
    if len(mainland) > MAINLAND * len(places):
        border = mainland[separator(graph[mainland][:, mainland], np.zeros(len(mainland), dtype=int))]
    rest = np.setdiff1d(places, border)
    piece = connected_components(graph[rest][:, rest])[1]
    sizes = np.bincount(piece)
    in_first = (np.cumsum(sizes) - sizes / 2 < len(rest) / 2)[piece]
    return border, [half for half in (rest[in_first], rest[~in_first]) if len(half)]


@lru_cache(maxsize=1)
def _cut_map(size: int, packed_edges: bytes, district: int) -> Part:
    edges = np.frombuffer(packed_edges, dtype=int).reshape(-1, 2)
    graph = to_scipy(Symmetric(np.ones(size), edges, np.ones(len(edges))))
    pairs = np.concatenate([np.repeat(np.arange(size)[:, None], 2, axis=1), edges])

    def cut(locations: np.ndarray, entries: np.ndarray, front_above: np.ndarray) -> Part:
        edge = np.setdiff1d(pairs[entries], locations)
        places, sides = (locations, []) if len(locations) <= district else _halve(graph, locations)
        front, halves = np.concatenate([places, edge]), []
        for side in sides:
            touching = np.isin(pairs[entries], side).any(axis=1)
            halves.append(cut(side, entries[touching], front))
            entries = entries[~touching]
        cells = np.sort(_positions(pairs[entries], front), axis=1).T
        return Part(places, edge, halves, _positions(edge, front_above), entries, cells)

    return cut(np.arange(size), np.arange(len(pairs)), np.arange(0))


def cut_map(precision: Symmetric) -> Part:
    """The whole map of a precision's edges. Every evaluation of a fit asks for the same, so it is kept."""
    return _cut_map(len(precision.diagonal), precision.edges.astype(int).tobytes(), DISTRICT)
