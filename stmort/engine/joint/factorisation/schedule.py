"""The cheapest elimination of a sparse symmetric matrix, and the index arrays that carry it out."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from stmort.engine.joint.factorisation.elimination import Fronts, cost, eliminate
from stmort.engine.joint.factorisation.ordering import Graph, candidate_orders
from stmort_kernels.cholesky import SparseCholesky, Stage

CHEAP_ENTRY, CHEAP = 300.0, 6e6  # nanoseconds for each entry, and in all, at which no other order is tried
FACTOR_COPIES, UPDATE_COPIES = 7, 3  # of the factor, and of a stage's updates, that a gradient holds at once
PAIRS_AT_ONCE = 2**21  # whose places are looked up together


def _padded_rows(matrix: Graph, labels: np.ndarray, filler: int) -> np.ndarray:
    """The `labels` of each row's columns, in order, as a table."""
    counts = np.diff(matrix.indptr)
    table = np.full((len(counts), counts.max()), filler)
    table[np.arange(counts.max()) < counts[:, None]] = labels[matrix.indices]
    return np.sort(table, axis=1)


class _Storage:
    """Where each entry of the factor lies, given the places of its row and column in the work vector."""

    def __init__(self, owns: list[np.ndarray], boundaries: list[np.ndarray]) -> None:
        self.width, self.size, start = sum(own.size for own in owns), 0, 0
        keys, addresses, firsts = [], [], []
        for own, boundary in zip(owns, boundaries, strict=True):
            places, k = start + np.arange(own.size).reshape(own.shape), own.shape[1]
            corner_rows = self.size + k * (places - start)
            rows_below = self.size + k * (own.size + np.arange(boundary.size).reshape(boundary.shape))
            keys.append(self._key(places[:, :1], np.hstack([places, boundary])).ravel())
            addresses.append(np.hstack([corner_rows, rows_below]).ravel())
            firsts.append(np.repeat(places[:, 0], k))
            start, self.size = start + own.size, self.size + k * (own.size + boundary.size)
        self._keys, self._addresses, self._first = map(np.concatenate, (keys, addresses, firsts))
        self.dtype = np.int32 if self.size < 2**31 else np.int64

    def _key(self, first: np.ndarray, row: np.ndarray) -> np.ndarray:
        """A number for a row of the front that begins at `first`. These rise through the storage."""
        return first * (self.width + 1) + row

    def locate(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """The places of entries on or below the diagonal."""
        first = self._first[columns]
        found = self._addresses[np.searchsorted(self._keys, self._key(first, rows))] + columns - first
        return found.astype(self.dtype)

    def locate_updates(self, boundary: np.ndarray) -> np.ndarray:
        count, m = boundary.shape
        updates = np.full((count, m, m), self.size, dtype=self.dtype)
        step = max(PAIRS_AT_ONCE // max(boundary.size, 1), 1)
        for start in range(0, m, step):
            rows, columns = np.broadcast_arrays(boundary[:, None, :], boundary[:, start : start + step, None])
            real = (rows >= columns) & (rows < self.width)
            updates.mT[:, start : start + step][real] = self.locate(rows[real], columns[real])
        return updates


@dataclass(frozen=True)
class Schedule:
    """The stages that factorise a matrix. Its cost is known before any large array is made."""

    graph: Graph
    stages: list[Fronts]

    @classmethod
    def build(cls, pattern: sparse.sparray) -> "Schedule":
        """For a matrix with entries on its diagonal, and where `pattern` or its transpose has them."""
        graph = Graph(pattern, dtype=bool)
        graph = Graph(graph + graph.T + sparse.eye_array(graph.shape[0], dtype=bool))
        graph.sort_indices()
        candidates = []
        for levels in candidate_orders(graph):
            candidates.append(eliminate(graph, levels))
            if cost(candidates[-1]) < CHEAP + CHEAP_ENTRY * graph.nnz:
                break
        return cls(graph, min(candidates, key=cost))

    @property
    def fill(self) -> int:
        """The entries of the Cholesky factor, without padding."""
        sizes = (stage.sizes for stage in self.stages)
        return int(sum(np.sum(k * (k + 1) / 2 + k * m) for k, m in sizes))

    @property
    def bytes_needed(self) -> float:
        count, k, m = np.array([stage.shape for stage in self.stages], dtype=float).T
        factor, updates = np.sum(count * k * (k + m)), count * m**2
        return 8 * (FACTOR_COPIES * factor + UPDATE_COPIES * updates.max() + updates.sum())

    def algebra(self) -> SparseCholesky:
        """The index arrays, in NumPy. The edges are in the order of their rows, and then of their columns."""
        size = self.graph.shape[0]
        owns = [_padded_rows(stage.own, np.arange(size), size) for stage in self.stages]
        variables = np.concatenate([own.ravel() for own in owns])
        places, spare = np.split(np.argsort(variables, kind="stable"), [size])
        boundaries = [_padded_rows(stage.boundary, places, len(variables)) for stage in self.stages]
        storage = _Storage(owns, boundaries)
        edges = np.array(sparse.tril(self.graph, -1, format="csr").nonzero(), dtype=np.int32)
        ends = np.hstack([[places, places], places[edges]])
        stages = (
            Stage(own.astype(np.int32), boundary.astype(np.int32), storage.locate_updates(boundary))
            for own, boundary in zip(owns, boundaries, strict=True)
        )
        entries = storage.locate(ends.max(axis=0), ends.min(axis=0))
        return SparseCholesky(
            tuple(stages), edges, places.astype(np.int32), entries, storage.locate(spare, spare)
        )


def find_entries(edges: np.ndarray, size: int, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """The place of each (row, column) among a matrix's diagonal and `edges`, or -1 if it is not there."""
    keys = np.append(edges[0].astype(np.int64) * size + edges[1], size**2)
    wanted = np.maximum(rows, columns).astype(np.int64) * size + np.minimum(rows, columns)
    found = np.searchsorted(keys, wanted)
    return np.where(rows == columns, rows, np.where(keys[found] == wanted, size + found, -1))
