"""Finding each schedule's best fit, from several starts, in one batch."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from stmort.engine.optimise_batch import Minima, minimise_batch
from stmort.engine.parameters import Space
from stmort.engine.status import GAP
from stmort.engine.streams import same_every_time

TOLERANCE = 1e-7
COMPARABLE = 1e-3  # a tolerance at which rival starts can be compared
MOST_STEPS = 150
RETRIES = 8  # starts for a schedule on which the usual ones fail


def scatter(space: Space, centres: np.ndarray, count: int) -> np.ndarray:
    """Each of `centres` (n, k) and others round it: (n, count, k). They are the same on every run."""
    spread = [0.5 if entry.n_bounds else abs(entry.start) / 4 for entry in space.entries]
    moves = same_every_time().standard_normal((count, len(spread))) * spread
    moves[0] = 0
    return centres[:, None] + moves


def search(
    loss: Callable[..., Any],
    space: Space,
    starts: np.ndarray,
    *data: np.ndarray,
    tolerance: float = TOLERANCE,
) -> Minima:
    """The best of the searches from `starts` (problem, start, k).

    Rival starts go only far enough to be compared. Where the winner then fails to converge, the search goes
    on from there and from points round it.
    """
    # One width for every call lets them share a compilation.
    descend = partial(minimise_batch, derivatives=True, max_steps=MOST_STEPS, width=starts[..., 0].size)

    def best_of(rivals: np.ndarray, rows: np.ndarray, tolerance: float) -> Minima:
        n, count, k = rivals.shape
        found = descend(loss, rivals.reshape(-1, k), *data, rows=rows.repeat(count), tolerance=tolerance)
        found = found._replace(converged=found.gap < GAP)
        # Between near ties, prefer a search that has converged.
        ranks = (found.value - GAP * found.converged).reshape(n, count)
        return Minima(*(field[ranks.argmin(axis=1) + count * np.arange(n)] for field in found))

    everyone = np.arange(len(starts))
    winners = starts if starts.shape[1] == 1 else best_of(starts, everyone, COMPARABLE).x[:, None]
    best = best_of(winners, everyone, tolerance)
    if (failed := np.flatnonzero(~best.converged)).size:
        again = best_of(scatter(space, best.x[failed], RETRIES), failed, tolerance)
        for whole, part in zip(best, again, strict=True):
            whole[failed] = part
    return best
