"""Three-point Gaussian quadrature over pieces of age."""

import numpy as np
from numpy.polynomial import legendre

ROOTS, WEIGHTS = legendre.leggauss(3)
# Row i integrates the parabola through a piece's three nodes, from the start of the piece to node i.
PARTIAL = legendre.legval(ROOTS, legendre.legint(np.linalg.inv(legendre.legvander(ROOTS, 2)), lbnd=-1)).T


def gauss_nodes(cuts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Ages and weights (3 x pieces, ...) that integrate over the pieces between `cuts` (pieces + 1, ...)."""
    half = np.diff(cuts, axis=0) / 2
    nodes = cuts[:-1] + np.multiply.outer(1 + ROOTS, half)
    weights, shape = np.multiply.outer(WEIGHTS, half), (-1, *cuts.shape[1:])
    return nodes.swapaxes(0, 1).reshape(shape), weights.swapaxes(0, 1).reshape(shape)
