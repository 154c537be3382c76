"""Finding each schedule's best fit, from several starts, in one batch."""

from collections.abc import Callable
from typing import Any

import numpy as np

from stmort.engine.optimise_batch import Minima, minimise_batch
from stmort.engine.parameters import Space
from stmort.engine.status import GAP
from stmort.models.laws.catalogue import STARTS
from stmort.models.laws.landmarks import landmarks
from stmort.models.laws.law import UNKNOWN, Law
from stmort.models.laws.schedules import Schedules

TOLERANCE = 1e-7
MOST_STEPS = 150
SCATTERED = 16  # starts for a user's law, and for a schedule on which the usual ones fail


def _working(space: Space, start: dict[str, Any], n: int) -> np.ndarray:
    """One start for n schedules, with each value that lies out of its range replaced by the typical one."""
    columns = []
    for name, entry in zip(space.names, space.parameters, strict=True):
        value = np.broadcast_to(start.get(name, entry.start), n)
        columns.append(
            entry.working(np.where((value > entry.lower) & (value < entry.upper), value, entry.start))
        )
    return np.stack(columns, axis=1)


def scatter(space: Space, centres: np.ndarray, count: int = SCATTERED) -> np.ndarray:
    """Each of `centres` (n, k) and others round it: (n, count, k). They are the same on every run."""
    spread = [
        3.0 if entry is UNKNOWN else 0.5 if entry.n_bounds else abs(entry.start) / 4
        for entry in space.entries
    ]
    moves = np.random.default_rng(0).standard_normal((count, len(spread))) * spread
    moves[0] = 0
    return centres[:, None] + moves


def starts_for(law: Law, schedules: Schedules) -> np.ndarray:
    """Working vectors (schedule, start, k)."""
    space, n = law._space, len(schedules)
    if law not in STARTS:
        return scatter(space, _working(space, {}, n), SCATTERED * (4 if UNKNOWN in space.parameters else 1))
    with np.errstate(all="ignore"):
        return np.stack([_working(space, start, n) for start in STARTS[law](landmarks(schedules))], axis=1)


def search(
    loss: Callable[..., Any],
    space: Space,
    starts: np.ndarray,
    *data: np.ndarray,
    tolerance: float = TOLERANCE,
) -> Minima:
    """The best of the searches from `starts` (problem, start, k).

    Where the best has not converged, the search goes on from there and from points round it.
    """

    def best_of(starts: np.ndarray, problems: np.ndarray) -> Minima:
        n, count, k = starts.shape
        found = minimise_batch(
            loss,
            starts.reshape(-1, k),
            *data,
            rows=np.repeat(problems, count),
            derivatives=True,
            tolerance=tolerance,
            max_steps=MOST_STEPS,
        )
        found = found._replace(converged=found.gap < GAP)
        # Between near ties, prefer a search that has converged.
        ranks = (found.value - GAP * found.converged).reshape(n, count)
        return Minima(*(field[ranks.argmin(axis=1) + count * np.arange(n)] for field in found))

    best = best_of(starts, np.arange(len(starts)))
    if (failed := np.flatnonzero(~best.converged)).size:
        for whole, part in zip(best, best_of(scatter(space, best.x[failed], 8), failed), strict=True):
            whole[failed] = part
    return best
