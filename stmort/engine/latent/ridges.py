"""Curves with more parameters than the age groups can determine.

Ten-year groups have three childhood rates, and the modified Siler curve four childhood parameters. The
likelihood is then level along a ridge on which no rate changes. As with an aliased coefficient in a
regression, one parameter of each ridge is held where it stands, which costs the rates nothing.
"""

from typing import NamedTuple

import numpy as np

LEVEL = 1e-6  # eigenvalue of the information, scaled to a unit diagonal, below which a direction is a ridge
INVOLVED = 1e-6  # a parameter's share of the ridges from which it counts as lying on one


class Ridges(NamedTuple):
    """Masks over the parameters."""

    held: np.ndarray
    undetermined: np.ndarray


def find_ridges(information: np.ndarray, candidates: np.ndarray) -> Ridges:
    """The ridges among `candidates`. `information` must be Gauss-Newton's, which the residuals don't blur."""
    held, undetermined = np.zeros_like(candidates), np.zeros_like(candidates)
    while len(free := np.flatnonzero(candidates & ~held)):
        block = information[np.ix_(free, free)]
        scale = np.sqrt(np.maximum(np.diag(block), 1.0))  # a curvature far below 1 is a ridge by itself
        values, vectors = np.linalg.eigh(block / np.outer(scale, scale))
        if values[0] >= LEVEL:
            break
        shares = np.sum(vectors[:, values < LEVEL] ** 2, axis=1)
        undetermined[free[shares > INVOLVED]] = True
        held[free[np.argmax(np.abs(vectors[:, 0]) / scale)]] = True  # the one that moves furthest along it
    return Ridges(held, undetermined)
