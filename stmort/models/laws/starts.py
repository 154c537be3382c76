"""Where the search for a law's parameters starts, in each schedule."""

import math
from typing import Any

import numpy as np

from stmort._core.censoring import at_their_middles
from stmort.engine.parameters import Space
from stmort.engine.streams import same_every_time
from stmort.models.curves.schedules import Schedules
from stmort.models.curves.search import scatter
from stmort.models.laws.catalogue import starting_rule
from stmort.models.laws.landmarks import landmarks
from stmort.models.laws.law import UNKNOWN, Law, hazards

OWN_STARTS = 16  # for a user's law
CANDIDATES = 4096  # from which a user's law takes its starts
MAGNITUDES = math.log(1e-6), math.log(200)  # from the lowest rates to the highest ages


def _working(space: Space, start: dict[str, Any], n: int) -> np.ndarray:
    """One start for n schedules, with each value that lies out of its range replaced by the typical one."""
    columns = []
    for name, entry in zip(space.names, space.parameters, strict=True):
        value = np.broadcast_to(start.get(name, entry.start), n)
        is_inside = (value > entry.lower) & (value < entry.upper)
        columns.append(entry.working(np.where(is_inside, value, entry.start)))
    return np.stack(columns, axis=1)


def _screened(law: Law, schedules: Schedules) -> np.ndarray:
    """Starts for a user's law: its defaults, and the candidates whose log hazards lie nearest the data.

    A parameter without a default may be a rate or an age, so its candidates are of every magnitude.
    """
    space, deaths = law._space, at_their_middles(schedules.bounds)
    x = scatter(space, _working(space, {}, 1), CANDIDATES)[0]
    unknown = np.array([entry is UNKNOWN for entry in space.entries])
    x[1:, unknown] = same_every_time(1).uniform(*MAGNITUDES, (CANDIDATES - 1, unknown.sum()))
    seen = deaths > 0
    with np.errstate(all="ignore"):
        observed = np.where(seen, np.log(deaths / schedules.exposure), 0.0)
        logs = np.log(hazards(law, schedules.ages.midpoints, space.transform(x).value))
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
    rule = starting_rule(law.function)
    if rule is None:
        return _screened(law, schedules)
    with np.errstate(all="ignore"):
        starts = rule(landmarks(schedules))
        return np.stack([_working(space, start, n) for start in starts], axis=1)
