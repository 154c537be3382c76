"""A fit to one patch of a large map, whose estimates start the search on the whole of it.

An evaluation's time grows with the cube of the locations, so the many first steps cost almost nothing here.
"""

from typing import Any, NamedTuple

import numpy as np

from stmort.engine.latent.derivatives import Expansion
from stmort.engine.latent.effects import Field
from stmort.engine.latent.marginal import Data
from stmort_kernels import precisions
from stmort_kernels.precisions import Symmetric

PATCH = 400  # locations


class Patch(NamedTuple):
    places: np.ndarray

    @classmethod
    def of(cls, field: Field) -> "Patch":
        """The locations nearest to the one with most neighbours, and any others if those are too few."""
        from scipy.sparse.csgraph import breadth_first_order

        graph = precisions.to_scipy(field.location)
        reached = breadth_first_order(graph, np.diff(graph.indptr).argmax(), return_predecessors=False)
        return cls(np.concatenate([reached, np.setdiff1d(np.arange(graph.shape[0]), reached)])[:PATCH])

    def data(self, data: Data) -> Data:
        shape = data.observations.used.shape
        cells = np.arange(np.prod(shape)).reshape(shape)[self.places]
        return Data(data.observations.take(cells), data.initial_log_rates[self.places])

    def _precision(self, matrix: Symmetric) -> Symmetric:
        position = np.full(len(matrix.diagonal), -1)
        position[self.places] = np.arange(len(self.places))
        edges = position[matrix.edges]
        inside = (edges >= 0).all(axis=1)
        return Symmetric(matrix.diagonal[self.places], edges[inside], matrix.values[inside])

    def _part(self, name: str, array: Any) -> Any:
        if name == "location":
            return self._precision(array)
        return array[self.places] if name == "mean" and array is not None and len(array) > 1 else array

    def effects(self, model: Expansion) -> Expansion:
        """The effects on the patch, given a field of zero outside it. None of them may be `Local`."""
        return model.map_parts(self._part)
