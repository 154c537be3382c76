"""Cutting a graph in two with few variables, for nested dissection."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph


def first_of_each(part: np.ndarray, score: np.ndarray) -> np.ndarray:
    """For each part, a variable with its highest score."""
    highest = np.full(part.max() + 1, -np.inf)
    np.maximum.at(highest, part, score)
    found, best = np.zeros(len(highest), dtype=int), np.flatnonzero(score == highest[part])
    found[part[best]] = best
    return found


def separator(graph: sparse.csr_array, part: np.ndarray) -> np.ndarray:
    """Variables whose removal cuts each connected part about in half.

    Distances from far-apart variables serve as coordinates. Each part is cut at the median of the
    coordinate that gives it the smallest separator for the size of its smaller side.
    """
    weighted, sizes = graph.astype(float), np.bincount(part)

    def distances(score: np.ndarray) -> np.ndarray:
        return csgraph.dijkstra(weighted, indices=first_of_each(part, score), min_only=True)

    first = distances(distances(np.zeros(len(part))))
    second = distances(first)
    third = distances(np.minimum(first, second) + (first + second) / len(part))
    middles, cuts, costs = np.cumsum(sizes) - sizes + sizes // 2, [], []
    for coordinate in (first, second, first - second, first - third, second - third):
        offset = coordinate + 2.0 * len(part) * part
        before = offset < np.sort(offset)[middles][part]
        cut = ~before & (weighted @ before.astype(float) > 0)
        n_cut, n_before = np.bincount(part, cut), np.bincount(part, before)
        smaller = np.minimum(n_before, sizes - n_before - n_cut)
        cuts.append(cut)
        costs.append(np.where(smaller > 0, n_cut / np.maximum(smaller, 1), np.inf))
    uncut = np.isinf(np.min(costs, axis=0))  # such a part is nearly a clique, and stays whole
    return np.array(cuts)[np.argmin(costs, axis=0)[part], np.arange(len(part))] | uncut[part]
