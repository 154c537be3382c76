"""Halving a map again and again by thin borders of locations, down to small districts (George 1973)."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from stmort_kernels.precisions import Symmetric, to_scipy

DISTRICT = 160  # locations, up to which a part of the map is not cut further
MAINLAND = 2 / 3  # the share of a part from which its largest connected piece has to be cut


class Part(NamedTuple):
    """A part of the map: a district, or a border with the `halves` that it separates."""

    places: np.ndarray  # of the district or the border
    edge: np.ndarray  # the locations outside that touch any of it. They lie on borders further up
    halves: list["Part"]

    @property
    def front(self) -> np.ndarray:
        return np.concatenate([self.places, self.edge])

    @property
    def stored(self) -> int:
        """The elements in the rows of its borders, and of any district that could not be cut."""
        own = len(self.places) * len(self.front) if self.halves or len(self.places) > DISTRICT else 0
        return own + sum(half.stored for half in self.halves)

    def positions(self, locations: np.ndarray) -> np.ndarray:
        """Where each of these stands in the `front`."""
        order = np.argsort(self.front)
        return order[np.searchsorted(self.front, locations, sorter=order)]


def _cut(graph: Any, places: np.ndarray, district: int) -> Part:
    from scipy.sparse.csgraph import connected_components

    from stmort.engine.separators import separator

    edge = np.setdiff1d(graph[places].indices, places)
    if len(places) <= district:
        return Part(places, edge, [])
    piece = connected_components(graph[places][:, places])[1]
    mainland, border = places[piece == np.bincount(piece).argmax()], places[:0]
    if len(mainland) > MAINLAND * len(places):
        border = mainland[separator(graph[mainland][:, mainland], np.zeros(len(mainland), dtype=int))]
    rest = np.setdiff1d(places, border)
    piece = connected_components(graph[rest][:, rest])[1]
    sizes = np.bincount(piece)
    in_first = (np.cumsum(sizes) - sizes / 2 < len(rest) / 2)[piece]
    halves = [_cut(graph, half, district) for half in (rest[in_first], rest[~in_first]) if len(half)]
    return Part(border, edge, halves)


@lru_cache(maxsize=1)
def _cut_map(size: int, packed_edges: bytes, district: int) -> Part:
    edges = np.frombuffer(packed_edges, dtype=int).reshape(-1, 2)
    return _cut(to_scipy(Symmetric(np.ones(size), edges, np.ones(len(edges)))), np.arange(size), district)


def cut_map(precision: Symmetric) -> Part:
    """The whole map of a precision's edges. Every evaluation of a fit asks for the same, so it is kept."""
    return _cut_map(len(precision.diagonal), precision.edges.astype(int).tobytes(), DISTRICT)
