"""Fill-reducing orders with few levels. Variables of one level are eliminated together, the lowest first.

Minimum degree would eliminate a chain from its ends, one step after another. Nested dissection cuts it in
halves, so the depth is logarithmic, and it is the best known order for lattices and meshes too. Crossed
effects and trees have no small separators; there, sets of unlinked variables are peeled off first.

A graph is a symmetric boolean matrix with its diagonal.
"""

from collections.abc import Callable, Iterator
from typing import TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from stmort.engine.separators import first_of_each, separator

Graph: TypeAlias = sparse.csr_array

LEAF = 4  # variables in a part that is not cut further
HUB_RATIO, HUB_DEGREE = 6, 16  # a hub has over so many times the median degree, and over so many links
LEAST_PEELED = 0.08  # share of the variables below which a set is not worth a level of its own
DENSE = 0.1  # share of possible links from which a graph is taken as one block
MOST_LINKS = 3e7  # that peeling may write out


def dissect(graph: Graph) -> np.ndarray:
    """Nested dissection. A separator's level rises with the log of the size of the part that it cuts."""
    left = np.arange(graph.shape[0])
    part_size = np.ones(len(left))
    while len(left):
        _, part = csgraph.connected_components(graph, directed=False)
        sizes = np.bincount(part)[part]
        part_size[left] = np.maximum(sizes, LEAF)
        if sizes.max() <= LEAF:
            break
        keep = (sizes > LEAF) & ~separator(graph, part)
        graph, left = graph[keep][:, keep], left[keep]
    return np.unique(np.ceil(np.log2(part_size / part_size.max())), return_inverse=True)[1]


def _degrees(graph: Graph) -> np.ndarray:
    return np.diff(graph.indptr)


def _not_hubs(graph: Graph) -> np.ndarray:
    degrees = _degrees(graph)
    return degrees <= max(HUB_RATIO * np.median(degrees), HUB_DEGREE)


def _unlinked(graph: Graph, order: np.ndarray) -> np.ndarray:
    """A set with no links inside it, taken greedily in this order."""
    chosen, blocked = np.zeros((2, graph.shape[0]), dtype=bool)
    for variable in order.tolist():
        if not blocked[variable]:
            chosen[variable] = True
            blocked[graph.indices[graph.indptr[variable] : graph.indptr[variable + 1]]] = True
    return chosen


def _least_linked(graph: Graph) -> np.ndarray:
    """Multiple minimum degree: unlinked variables from among those with the fewest links."""
    degrees = _degrees(graph)
    order = np.argsort(degrees, kind="stable")
    return _unlinked(graph, order[degrees[order] <= np.quantile(degrees, 0.75)])


def _one_factor(graph: Graph) -> np.ndarray:
    """Unlinked variables in breadth-first order, which of two crossed factors takes all of one."""
    ordinary = np.flatnonzero(_not_hubs(graph))
    inner = graph[ordinary][:, ordinary].astype(float)
    _, part = csgraph.connected_components(inner, directed=False)
    starts = first_of_each(part, -_degrees(graph)[ordinary].astype(float))
    steps = csgraph.dijkstra(inner, indices=starts, min_only=True)
    return _unlinked(graph, ordinary[np.argsort(steps, kind="stable")])


def _reduced(graph: Graph, first: np.ndarray) -> Graph | None:
    """The graph that is left when `first` are eliminated, or None if it is too dense to order."""
    inner, outer, n_left = graph[first][:, first], graph[first][:, ~first], int(np.sum(~first))
    _, part = csgraph.connected_components(inner, directed=False)
    cliques = Graph((np.ones(len(part), dtype=bool), (part, np.arange(len(part))))) @ outer
    if np.sum(_degrees(cliques).astype(float) ** 2) > MOST_LINKS:
        return None
    reduced = (graph[~first][:, ~first] + cliques.T @ cliques).tocsr()
    return reduced if reduced.nnz < DENSE * n_left**2 else None


def _peel(graph: Graph, choose: Callable[[Graph], np.ndarray]) -> np.ndarray:
    """Eliminate what `choose` picks, again and again, and dissect whatever is left."""
    levels, left = np.zeros(graph.shape[0], dtype=int), np.arange(graph.shape[0])
    while True:
        first = choose(graph)
        if first.all() or first.mean() < LEAST_PEELED:
            levels[left] += dissect(graph)
            return levels
        levels[left[first]] += dissect(graph[first][:, first])
        levels[left[~first]] = levels[left[first]].max() + 1
        reduced = _reduced(graph, first)
        if reduced is None:
            return levels
        graph, left = reduced, left[~first]


def candidate_orders(graph: Graph) -> Iterator[np.ndarray]:
    """Levels by each method, beginning with the one that suits most graphs."""
    for choose in (_not_hubs, _one_factor, _least_linked):
        yield _peel(graph, choose)
