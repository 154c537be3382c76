"""The weights nearest to the shares with a floor under each, found exactly at the cost of a few sorts.

Arrays are as in `regression_weights`.
"""

import numpy as np

from stmort._core.arithmetic import divided
from stmort.measures.inequalities.regression_weights import ROUNDING, dot


def least_squares(excess: np.ndarray, shares: np.ndarray, floor: np.ndarray) -> np.ndarray:
    """The optimum is `max(floor, shares + a + b excess)`.

    For each `b` a sort gives `a`. The mean excess is then piecewise linear and rising in `b`, and each round
    solves its present piece, or halves the bracket if that solution lies outside it.
    """
    weights, left = np.full(shares.shape, np.nan), np.flatnonzero(reachable(excess, floor))
    b = np.zeros((len(left), 1))
    low, high = b - np.inf, b + np.inf
    for _ in range(200):
        e, f = excess[left], floor[left]
        above = _onto_simplex(shares[left] - f + b * e, 1 - f.sum(axis=1, keepdims=True))
        gap, free = dot(f + above, e), above > 0
        done = np.abs(gap[:, 0]) <= 10 * ROUNDING
        weights[left[done]] = (f + above)[done]
        if done.all():
            break
        low, high = np.where(gap < 0, b, low), np.where(gap > 0, b, high)
        with np.errstate(divide="ignore", invalid="ignore"):
            centred = free * (e - dot(free, e) / free.sum(axis=1, keepdims=True))
            solved = b - gap / dot(centred, centred)
            further = np.where(np.isfinite(high - low), (low + high) / 2, 2 * b - gap / dot(e, e))
        b = np.where((solved > low) & (solved < high), solved, further)
        left, b, low, high = left[~done], b[~done], low[~done], high[~done]
    return weights


def least_absolute(excess: np.ndarray, shares: np.ndarray, floor: np.ndarray) -> np.ndarray:
    """Weight moves from one end of the life expectancies to the population at the other, until it is enough.

    Shares below the floor are first raised to it. What that costs may be taken from anywhere at the same
    distance, so it is taken from whichever mix of the two ends comes nearest to the total.
    """
    raised = np.maximum(shares, floor)
    owed, order = raised.sum(axis=1, keepdims=True) - 1, np.argsort(excess, axis=1)
    highest, lowest = (raised - _take(raised - floor, owed, ends) for ends in (order, order[:, ::-1]))
    most, least = dot(highest, excess), dot(lowest, excess)
    mix = np.clip(np.divide(most, most - least, out=np.zeros_like(most), where=most > least), 0, 1)
    weights = highest + mix * (lowest - highest)

    gap = dot(weights, excess)
    order = np.where(gap < 0, order, order[:, ::-1])
    gain = np.abs(np.take_along_axis(excess, order[:, -1:], 1) - excess)
    gained = _take((weights - floor) * gain, np.abs(gap), order)
    moved = divided(gained, gain)
    weights = np.maximum(weights - moved, floor)
    weights[np.arange(len(weights)), order[:, -1]] += moved.sum(axis=1)
    return np.where(reachable(excess, floor)[:, None], weights, np.nan)


def reachable(excess: np.ndarray, floor: np.ndarray) -> np.ndarray:
    """Whether any weights above the floor give the total."""
    held, spare = dot(floor, excess)[:, 0], 1 - floor.sum(axis=1)
    lowest, highest = held + spare * excess.min(axis=1), held + spare * excess.max(axis=1)
    return (spare >= 0) & (lowest <= ROUNDING) & (highest >= -ROUNDING)


def _onto_simplex(points: np.ndarray, total: np.ndarray) -> np.ndarray:
    """The nearest points that are not negative and sum to `total`."""
    falling = np.sort(points, axis=1)[:, ::-1]
    levels = (np.cumsum(falling, axis=1) - total) / np.arange(1, points.shape[1] + 1)
    return np.maximum(points - levels.max(axis=1, keepdims=True), 0)


def _take(available: np.ndarray, wanted: np.ndarray, order: np.ndarray) -> np.ndarray:
    """How much comes from each entry, if they are emptied in this order until `wanted` is reached."""
    queue, taken = np.take_along_axis(available, order, 1), np.empty_like(available)
    np.put_along_axis(taken, order, np.clip(wanted - (np.cumsum(queue, axis=1) - queue), 0, queue), 1)
    return taken
