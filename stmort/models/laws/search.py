"""Finding each schedule's best fit, from several starts, in one batch."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from stmort.engine.optimise_batch import Minima, minimise_batch
from stmort.engine.parameters import Space
from stmort.engine.status import GAP
from stmort.models.curves.scales import natural
from stmort.models.curves.schedules import Schedules
from stmort.models.laws.catalogue import STARTS
from stmort.models.laws.landmarks import landmarks
from stmort.models.laws.law import UNKNOWN, Law, hazards

TOLERANCE = 1e-7
ROUGH = 1e-3  # a tolerance at which rival starts can be compared
MOST_STEPS = 150
OWN_STARTS, RETRIES = 16, 8  # starts for a user's law, and for a schedule on which the usual ones fail
CANDIDATES = 4096  # from which a user's law takes its starts
MAGNITUDES = math.log(1e-6), math.log(200)  # from the lowest rates to the highest ages


def _working(space: Space, start: dict[str, Any], n: int) -> np.ndarray:
    """One start for n schedules, with each value that lies out of its range replaced by the typical one."""
    columns = []
    for name, entry in zip(space.names, space.parameters, strict=True):
        value = np.broadcast_to(start.get(name, entry.start), n)
        columns.append(
            entry.working(np.where((value > entry.lower) & (value < entry.upper), value, entry.start))
        )
    return np.stack(columns, axis=1)


def scatter(space: Space, centres: np.ndarray, count: int) -> np.ndarray:
    """Each of `centres` (n, k) and others round it: (n, count, k). They are the same on every run."""
    spread = [0.5 if entry.n_bounds else abs(entry.start) / 4 for entry in space.entries]
    moves = np.random.default_rng(0).standard_normal((count, len(spread))) * spread
    moves[0] = 0
    return centres[:, None] + moves


def _screened(law: Law, schedules: Schedules) -> np.ndarray:
    """Starts for a user's law: its defaults, and the candidates whose log hazards lie nearest the data.

    A parameter without a default may be a rate or an age, so its candidates are of every magnitude.
    """
    space, deaths = law._space, schedules.filled
    x = scatter(space, _working(space, {}, 1), CANDIDATES)[0]
    unknown = np.array([entry is UNKNOWN for entry in space.entries])
    x[1:, unknown] = np.random.default_rng(1).uniform(*MAGNITUDES, (CANDIDATES - 1, unknown.sum()))
    seen = deaths > 0
    with np.errstate(all="ignore"):
        observed = np.where(seen, np.log(deaths / schedules.exposure), 0.0)
        logs = np.log(hazards(law, schedules.ages.midpoints, natural(space, x, np)[0]))
    possible = np.isfinite(logs)
    logs = np.where(possible, logs, 0.0)

    def nearest(row: int) -> np.ndarray:
        distance = logs**2 @ seen[row] - 2 * logs @ observed[row]  # squared, but for a constant
        order = np.lexsort((distance, ~possible @ schedules.used[row]))
        return np.append(0, order[order > 0][: OWN_STARTS - 1])

    return x[np.array([nearest(row) for row in range(len(schedules))])]


def starts_for(law: Law, schedules: Schedules) -> np.ndarray:
    """Working vectors (schedule, start, k)."""
    space, n = law._space, len(schedules)
    if law.function not in STARTS:
        return _screened(law, schedules)
    with np.errstate(all="ignore"):
        starts = STARTS[law.function](landmarks(schedules))
        return np.stack([_working(space, start, n) for start in starts], axis=1)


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

    def descend(x: np.ndarray, rows: np.ndarray, tolerance: float) -> Minima:
        limits: dict[str, Any] = {
            "tolerance": tolerance,
            "max_steps": MOST_STEPS,
            "width": starts[..., 0].size,
        }
        found = minimise_batch(loss, x, *data, rows=rows, derivatives=True, **limits)
        return found._replace(converged=found.gap < GAP)

    def best_of(rivals: np.ndarray, rows: np.ndarray, tolerance: float) -> Minima:
        n, count, k = rivals.shape
        found = descend(rivals.reshape(-1, k), np.repeat(rows, count), tolerance)
        # Between near ties, prefer a search that has converged.
        ranks = (found.value - GAP * found.converged).reshape(n, count)
        return Minima(*(field[ranks.argmin(axis=1) + count * np.arange(n)] for field in found))

    everyone = np.arange(len(starts))
    winners = starts[:, 0] if starts.shape[1] == 1 else best_of(starts, everyone, ROUGH).x
    best = descend(winners, everyone, tolerance)
    if (failed := np.flatnonzero(~best.converged)).size:
        again = best_of(scatter(space, best.x[failed], RETRIES), failed, tolerance)
        for whole, part in zip(best, again, strict=True):
            whole[failed] = part
    return best
