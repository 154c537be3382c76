"""Division where there may be nothing to divide by."""

import numpy as np


def divided(top: np.ndarray, bottom: np.ndarray, otherwise: float = 0.0) -> np.ndarray:
    """`top / bottom` where the bottom is positive."""
    out = np.full(np.broadcast_shapes(np.shape(top), np.shape(bottom)), float(otherwise))
    return np.divide(top, bottom, out=out, where=bottom > 0)
