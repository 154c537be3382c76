"""Symbolic elimination: the fronts that an order gives, gathered into stages, and what they will cost.

Eliminating a front links all of its boundary. Those links are never written out: the boundary is kept as a
*clique* until a later front takes it in.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from stmort.engine.joint.factorisation.ordering import Graph

# Rough nanoseconds on one core. Only their ratios matter. A stage's includes a share of its compilation.
PER_STAGE, PER_FRONT, PER_ENTRY, PER_OPERATION = 1.5e6, 1000.0, 6.0, 0.04
WIDE_BOUNDARY = 12  # from this size, fronts with the same boundary are worth packing into one
MOST_PACKED = 64  # variables that packing puts in a front


@dataclass(frozen=True)
class Fronts:
    """Fronts that do not depend on each other. Each has a row in both matrices, over all the variables."""

    own: Graph
    boundary: Graph

    def __len__(self) -> int:
        return self.own.shape[0]

    @property
    def sizes(self) -> tuple[np.ndarray, np.ndarray]:
        """Each front's k and m."""
        return np.diff(self.own.indptr).astype(float), np.diff(self.boundary.indptr).astype(float)

    @property
    def shape(self) -> tuple[int, int, int]:
        """Their number, and the k and m to which they are padded."""
        k, m = self.sizes
        return len(self), int(k.max()), int(m.max())


def _front_cost(k: np.ndarray, m: np.ndarray) -> np.ndarray:
    return PER_FRONT * (k > 1) + PER_ENTRY * (k + m) ** 2 + PER_OPERATION * k * (k**2 + 2 * k * m + 2 * m**2)


def cost(stages: list[Fronts]) -> float:
    """Rough nanoseconds for one factorisation."""
    return float(sum(PER_STAGE + len(s) * _front_cost(*np.array(s.shape[1:], dtype=float)) for s in stages))


def _in_stages(fronts: Fronts) -> list[Fronts]:
    """Split fronts by size, wherever that saves more padding than another stage costs."""
    k, m = fronts.sizes
    order = np.argsort(_front_cost(k, m), kind="stable")

    def padded_costs(rows: np.ndarray) -> np.ndarray:
        largest = np.maximum.accumulate(k[rows]), np.maximum.accumulate(m[rows])
        return np.arange(1, len(rows) + 1) * _front_cost(*largest)

    smaller, larger = padded_costs(order), padded_costs(order[::-1])[::-1]
    split_costs = smaller[:-1] + larger[1:] + PER_STAGE
    if split_costs.min(initial=np.inf) >= smaller[-1]:
        return [fronts]
    halves = np.split(order, [split_costs.argmin() + 1])
    return [stage for rows in halves for stage in _in_stages(Fronts(fronts.own[rows], fronts.boundary[rows]))]


def _indicator(labels: np.ndarray, columns: np.ndarray, width: int) -> Graph:
    return Graph((np.ones(len(labels), dtype=bool), (labels, columns)), shape=(labels.max() + 1, width))


def _packed(fronts: Fronts, n_left: int) -> Fronts:
    """Join fronts with much the same wide boundary, as under many shared effects, so they update it once."""
    k, m = fronts.sizes
    wide = m >= WIDE_BOUNDARY
    if wide.sum() < 2:
        return fronts
    signature = fronts.boundary @ np.random.default_rng(0).random(fronts.own.shape[1])
    sweeping = wide & (PER_ENTRY * m**2 > 2 * PER_OPERATION * k * float(n_left) ** 2)
    if np.sum(m[sweeping] ** 2) > 4.0 * n_left**2:  # between them, these leave all that follows dense
        signature[sweeping] = -1.0
    signature[~wide] = -2.0 - np.flatnonzero(~wide)
    order = np.argsort(signature, kind="stable")
    _, starts, kind = np.unique(signature[order], return_index=True, return_inverse=True)
    before = np.cumsum(k[order]) - k[order]
    room = np.minimum(np.maximum.reduceat(np.maximum(m[order], 1), starts), MOST_PACKED)
    pack = (before - before[starts][kind]) // room[kind]
    labels = np.cumsum(np.r_[False, (np.diff(kind) != 0) | (np.diff(pack) != 0)])
    joining = _indicator(labels, order, len(order))
    return Fronts(joining @ fronts.own, joining @ fronts.boundary)


@dataclass(frozen=True)
class _Elimination:
    """A graph part of the way through its elimination."""

    graph: Graph
    left: np.ndarray  # whether each variable is still to be eliminated
    cliques: Graph

    def eliminate(self, wanted: np.ndarray) -> tuple[list[Fronts], "_Elimination"]:
        """Make a front of each connected set among the `wanted` variables that are left."""
        chosen, left = np.flatnonzero(wanted & self.left), self.left & ~wanted
        touched = np.diff(self.cliques[:, chosen].indptr) > 0
        rows = sparse.vstack([self.graph[chosen], self.cliques[touched]], format="csr")
        links = rows[:, chosen]
        links.resize((rows.shape[0], rows.shape[0]))
        _, front = csgraph.connected_components(links, directed=False)
        boundary = _indicator(front, np.arange(len(front)), len(front)) @ rows
        boundary.data &= left[boundary.indices]
        boundary.eliminate_zeros()
        own = _indicator(front[: len(chosen)], chosen, len(left))
        fronts = _packed(Fronts(own, boundary), int(left.sum()))
        cliques = sparse.vstack([self.cliques[~touched], fronts.boundary], format="csr")
        return _in_stages(fronts), _Elimination(self.graph, left, cliques)


def eliminate(graph: Graph, levels: np.ndarray) -> list[Fronts]:
    """The stages for an order.

    A level joins the one before it where the stage saved pays for the fill. Where it is cheapest, all the
    levels from some point on become one block.
    """
    stages: list[Fronts] = []
    endings = []
    before = _Elimination(graph, np.ones(len(levels), dtype=bool), Graph((0, len(levels)), dtype=bool))
    pending, after = before.eliminate(levels == levels.min())
    for level in np.unique(levels)[1:]:
        apart, after_apart = after.eliminate(levels <= level)
        joined, after_joined = before.eliminate(levels <= level)
        if cost(joined) <= cost(pending) + cost(apart):
            pending, after = joined, after_joined
        else:
            stages += pending
            endings.append(stages + after.eliminate(after.left)[0])
            before, pending, after = after, apart, after_apart
    return min([stages + pending, *endings], key=cost)
