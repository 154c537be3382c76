"""A root V of the field's covariance in space: V V^T is the inverse of its precision Q.

It is a dense matrix or, for a large map on the CPU, the map's dissection, whose memory grows about linearly
with the locations. A stack has the locations on its second axis.
"""

from typing import TypeAlias

import numpy as np

from stmort.engine.latent.solvers.dissection import Dissection, has_thin_borders
from stmort.engine.memory import require_memory
from stmort_kernels import backend, kronecker, precisions
from stmort_kernels.backend import Array
from stmort_kernels.precisions import Symmetric

Root: TypeAlias = Array | Dissection

DENSE_COPIES = 8  # of a matrix over the locations, in the work on it


def require_dense_room(precision: Symmetric) -> None:
    """Raise unless there is room for dense algebra over the locations."""
    count, advice = len(precision.diagonal), "Give each only the neighbours that it borders, or fit fewer."
    if count >= precisions.SPARSE_FROM:
        require_memory(8 * DENSE_COPIES * count**2, f"dense algebra for {count:,} locations", advice)


def root_of(precision: Symmetric, *, dense: bool = False) -> Root:
    """`dense` insists on the inverse of Cholesky's factor."""
    if not dense and has_thin_borders(precision):
        return Dissection.of(precision, np.zeros(1))
    require_dense_room(precision)
    return backend.inverse_root(precisions.to_dense(precision))[0].T


def as_matrix(root: Root) -> Array:
    """The same root, for a device that has no sparse algebra."""
    if isinstance(root, Dissection):
        return root.colour(np.eye(len(root.precision.diagonal))[None])[0]
    return root


def colour(root: Root, noise: Array) -> Array:
    """V times a stack."""
    return root.colour(noise) if isinstance(root, Dissection) else kronecker.along(root, noise, 1)


def spread(root: Root, x: Array) -> Array:
    """V V^T times a stack."""
    return root.solve(x) if isinstance(root, Dissection) else colour(root, kronecker.along(root.T, x, 1))


def logdet_gradient(root: Root, precision: Symmetric) -> Array:
    """The gradient of log det Q in its `entries`."""
    if not isinstance(root, Dissection):
        return precisions.product_in_entries(precision, root, root)
    inverse = root.inverse_entries(np.array([0]))[:, 0]
    inverse[len(precision.diagonal) :] *= 2
    return inverse
