"""A fit to a sample of a large panel's cells, whose estimates start the search on all of them.

The sample is one patch of a large map, and every third of many ages. An evaluation's time grows with the cube
of the ages, and faster than the locations do, so the many first steps cost little here.
"""

from typing import Any, NamedTuple

import numpy as np

from stmort.engine.latent.derivatives import Expansion
from stmort.engine.latent.marginal import Data
from stmort.engine.latent.prior import Prior
from stmort_kernels import precisions
from stmort_kernels.precisions import Symmetric

PATCH = 400  # locations, whose eigenvectors take a few hundredths of a second
MANY_SCHEDULES = 2000  # ages x years, beyond which an evaluation takes a second or more
AGE_STEP = 3


class Sample(NamedTuple):
    places: np.ndarray
    ages: slice

    @classmethod
    def of(cls, prior: Prior, shape: tuple[int, ...], n_groups: int) -> "Sample | None":
        """None if the panel is small enough as it is."""
        is_large_map = shape[0] >= precisions.SPARSE_FROM
        has_many_ages = shape[1] * shape[2] > MANY_SCHEDULES and bool(prior.national) and n_groups == 1
        if prior.local is not None or not (is_large_map or has_many_ages):
            return None
        places = _patch(prior.field.location) if is_large_map else np.arange(shape[0])
        return cls(places, slice(None, None, AGE_STEP if has_many_ages else 1))

    def data(self, data: Data) -> Data:
        shape = data.observations.used.shape
        cells = np.arange(np.prod(shape)).reshape(shape)[self.places, self.ages]
        return Data(data.observations.take(cells), data.initial_log_rates[self.places, self.ages])

    def _precision(self, matrix: Symmetric) -> Symmetric:
        position = np.full(len(matrix.diagonal), -1)
        position[self.places] = np.arange(len(self.places))
        edges = position[matrix.edges]
        inside = (edges >= 0).all(axis=1)
        return Symmetric(matrix.diagonal[self.places], edges[inside], matrix.values[inside])

    def _part(self, name: str, array: Any) -> Any:
        if name == "location":
            return self._precision(array)
        if name == "mean" and array is not None:
            return (array[self.places] if len(array) > 1 else array)[:, self.ages]
        if name == "age":
            return array[self.ages, self.ages]
        return array[self.ages] if name == "design" else array

    def effects(self, model: Expansion) -> Expansion:
        """The effects in the sample, given a field of zero outside its patch."""
        return model.map_parts(self._part)


def _patch(precision: Symmetric) -> np.ndarray:
    """The locations nearest to the one with most neighbours, and any others if those are too few."""
    from scipy.sparse.csgraph import breadth_first_order

    graph = precisions.to_scipy(precision)
    reached = breadth_first_order(graph, np.diff(graph.indptr).argmax(), return_predecessors=False)
    return np.concatenate([reached, np.setdiff1d(np.arange(graph.shape[0]), reached)])[:PATCH]
