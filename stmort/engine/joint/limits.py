"""Taking a parameter to its bound, or to where the likelihood levels off, and bringing it back.

The optimiser works on log and logit scales, where a bound is never reached and the objective is level near
it whether or not the minimum is there. So an end that is near is tried directly, and so is the way back.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from stmort.engine.joint.layout import Layout
from stmort.engine.optimise import Evaluation

Objective = Callable[[np.ndarray], Evaluation]

GAIN = 1e-6  # fall in the objective that is worth resuming the search for
LEVEL = 1e-4  # change within which the objective counts as having levelled off
FAR = 4.0  # standard errors, beyond which a limit is ruled out: the objective is 8 higher there


@dataclass(frozen=True)
class Box:
    """The bounds of the fixed effects, and where they started."""

    start: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    @classmethod
    def of(cls, layout: Layout) -> "Box":
        return cls(layout.fixed_start, layout.lower, layout.upper)

    def room(self, x: np.ndarray) -> np.ndarray:
        """The distance to the nearer bound."""
        return np.minimum(x - self.lower, self.upper - x)

    def inside(self, x: np.ndarray) -> np.ndarray:
        """`x`, with entries on a bound moved just off it."""
        nudge = np.minimum(self.upper - self.lower, 1.0) / 100
        return np.where(x <= self.lower, self.lower + nudge, np.where(x >= self.upper, self.upper - nudge, x))


def near_limits(x: np.ndarray, box: Box, hessian: np.ndarray) -> np.ndarray:
    """The entries that may belong at a bound, or may stand where the objective is level.

    On level ground an entry's standard error dwarfs its size, and the way that it has come.
    """
    distance = np.minimum(box.room(x), np.maximum(np.abs(x), np.abs(x - box.start)))
    curvature = np.diag(hessian)
    return ~(np.isfinite(curvature) & (curvature * distance**2 > FAR**2))


def _try_one(along: Callable[[float], float], x: float, box: Box, i: int) -> tuple[float, float]:
    """One entry's new value, and the limit that it is held at (NaN if none), given the objective along it."""
    start, lower, upper, here = box.start[i], box.lower[i], box.upper[i], along(x)
    rounding = 1e-9 + 1e-13 * abs(here)

    def way_back(points: np.ndarray) -> tuple[float | None, float]:
        """A clearly lower point among `points`, if any, and the most that the objective rises there."""
        values = np.array([along(point) for point in points])
        gained = values.min(initial=np.inf) < here - GAIN
        rise = values.max(initial=here, where=np.isfinite(values)) - here
        return points[values.argmin()] if gained else None, rise

    bound, inward = (lower, 1) if x - lower <= upper - x else (upper, -1)
    if np.isfinite(bound) and along(closer := bound + (x - bound) / 10) <= here + rounding:
        reach = max(abs(start - bound), min(1.0, (upper - lower) / 2))
        distances = reach * 10.0 ** -np.arange(7)
        better, rise = way_back(bound + inward * distances[distances > abs(x - bound)])
        if better is not None:
            return better, np.nan
        if rise > GAIN or here - along(closer) > GAIN:
            if along(bound) <= here + rounding:
                return bound, bound
            return (closer, np.nan) if here - along(closer) > GAIN else (x, bound)

    if lower < 0 < upper and abs(x) > abs(x - start):
        start = 0.0  # the start may itself be on level ground, and the middle of a log scale is not
    limit = upper if x > start else lower
    if np.isinf(limit) and x != start and (change := along(further := x + (x - start) / 2) - here) < LEVEL:
        if change < -GAIN:
            return further, np.nan
        better, rise = way_back(start + (x - start) * np.array([0, 1e-4, 1e-2, 0.1, 0.2, 0.35, 0.5, 0.75]))
        if better is not None:
            return better, np.nan
        if change < GAIN and rise > max(LEVEL, 1e3 * abs(change)):
            return x, limit
    return x, np.nan


def try_limits(
    objective: Objective, x: np.ndarray, box: Box, entries: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Try the limits of each of `entries`. Returns the new point, and each entry's limit or NaN."""
    x, limits, seen = x.copy(), np.full(len(x), np.nan), {}
    for i in np.flatnonzero(entries):

        def along(value: float, i: int = int(i)) -> float:
            point = np.where(np.arange(len(x)) == i, value, x)
            if point.tobytes() not in seen:
                seen[point.tobytes()] = objective(point).value
            return seen[point.tobytes()]

        x[i], limits[i] = _try_one(along, x[i], box, int(i))
    return x, limits
