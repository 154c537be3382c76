"""Conditional autoregressions over a graph of neighbours. W is its adjacency matrix and D its degrees."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from stmort.engine.settings import Setting, resolve_setting
from stmort.errors import ModelError
from stmort.geography import Neighbours
from stmort.structures.base import Independent, Structure
from stmort_kernels import precisions
from stmort_kernels.precisions import Symmetric


@lru_cache(maxsize=8)
def _eigenvalues(graph: Neighbours, form: type["_Conditional"]) -> np.ndarray:
    """Of S^-1/2 (W - diag(R)) S^-1/2. They give the log-determinant at any rho."""
    start, rise = form.diagonals(np.asarray(graph.degrees, dtype=float))
    return np.linalg.eigvalsh((graph.to_scipy().toarray() - np.diag(rise)) / np.sqrt(np.outer(start, start)))


@dataclass(frozen=True)
class _Conditional(Structure):
    """A precision diag(S + rho R) - rho W."""

    neighbours: Any
    rho: Setting = None

    @staticmethod
    @abstractmethod
    def diagonals(degrees: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """S and R, from the `degrees`, which are the numbers of neighbours."""

    def _upper(self, graph: Neighbours) -> float:
        return 1.0

    def _graph(self, points: Array) -> Neighbours:
        if not isinstance(self.neighbours, Neighbours):
            raise ModelError(
                f"As a density, {type(self).__name__} needs `stmort.Neighbours.build(source, locations)`, "
                "which fixes the order of the locations."
            )
        if len(self.neighbours.locations) != len(points):
            raise ModelError(
                f"The graph has {len(self.neighbours.locations)} locations, and its axis {len(points)}."
            )
        return self.neighbours

    def sparse(self, points: Array) -> Symmetric:
        graph, rho = self._graph(points), jnp.asarray(self.rho, dtype=float)
        start, rise = self.diagonals(np.asarray(graph.degrees, dtype=float))
        return precisions.conditional(start + rho * rise, rho, graph.edges)

    def logdet(self, points: Array) -> Array:
        graph, rho = self._graph(points), jnp.asarray(self.rho, dtype=float)
        start, _ = self.diagonals(np.asarray(graph.degrees, dtype=float))
        return np.log(start).sum() + jnp.log1p(-rho * _eigenvalues(graph, type(self))).sum()

    def resolve(self, labels: Sequence[Any]) -> Structure:
        graph = Neighbours.build(self.neighbours, labels)
        if not len(graph.edges):
            return Independent()
        upper = self._upper(graph)
        rho = resolve_setting(self.rho, f"{type(self).__name__}'s rho", 0.75 * upper, 0.0, upper)
        return replace(self, neighbours=graph, rho=rho)


@dataclass(frozen=True)
class CAR(_Conditional):
    """The conditional autoregression of Marquez's paper.

        precision = I - rho W,      for the adjacency matrix W

    Parameters
    ----------
    neighbours
        In a term, anything that `Neighbours.build` takes: it is matched with the panel by label. As a
        density, a `Neighbours`, whose order of locations the axis must have.
    rho
        From 0 to below 1 / (most neighbours), which limits the correlation. Estimated unless given.
    """

    @staticmethod
    def diagonals(degrees: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.ones_like(degrees), np.zeros_like(degrees)

    def _upper(self, graph: Neighbours) -> float:
        return 1 / float(max(graph.degrees))


@dataclass(frozen=True)
class ProperCAR(_Conditional):
    """The proper conditional autoregression.

        precision = D - rho W,      for the adjacency matrix W and the numbers of neighbours D

    An island, whose row would be zero, is independent with unit precision.

    Parameters
    ----------
    neighbours
        In a term, anything that `Neighbours.build` takes: it is matched with the panel by label. As a
        density, a `Neighbours`, whose order of locations the axis must have.
    rho
        From 0 to below 1. Estimated unless given.
    """

    @staticmethod
    def diagonals(degrees: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.maximum(degrees, 1.0), np.zeros_like(degrees)


@dataclass(frozen=True)
class Leroux(_Conditional):
    """The conditional autoregression of Leroux, Lei and Breslow (2000).

        precision = (1 - rho) I + rho (D - W),      for the adjacency matrix W and the numbers of neighbours D

    An island has unit precision. The formula's own 1 - rho would let it wander far more than the rest.

    Parameters
    ----------
    neighbours
        In a term, anything that `Neighbours.build` takes: it is matched with the panel by label. As a
        density, a `Neighbours`, whose order of locations the axis must have.
    rho
        From 0, where places are independent, to below 1, the intrinsic model. Estimated unless given.
    """

    @staticmethod
    def diagonals(degrees: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.ones_like(degrees), np.maximum(degrees - 1, 0.0)
