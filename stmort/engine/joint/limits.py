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
STEEPER = 1e3  # times as much as it changes onwards, that it must rise on the way back
TENTHS = 10.0 ** -np.arange(7)  # of the way from a bound, at which the way back is tried
SHARES_OF_THE_WAY = np.array([0, 1e-4, 1e-2, 0.1, 0.2, 0.35, 0.5, 0.75])  # the same, from the start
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


class _Line:
    """The objective along one entry, from the value `x` where the search has left it.

    Each trial gives the entry's new value, and the limit that it is held at, or NaN. None decides nothing.
    """

    def __init__(self, objective: Objective, point: np.ndarray, box: Box, entry: int) -> None:
        self._objective, self._point, self._entry = objective, point.copy(), entry
        self.x, self.start, self.here = point[entry], box.start[entry], objective(point).value
        self.lower, self.upper = box.lower[entry], box.upper[entry]

    def change(self, value: float) -> float:
        """How much higher the objective is at `value` than at `x`."""
        moved = self._point.copy()
        moved[self._entry] = value
        return self._objective(moved).value - self.here

    def way_back(self, values: np.ndarray) -> tuple[float | None, float]:
        """A clearly lower one among `values`, if any, and the most that the objective rises there."""
        changes = np.array([self.change(value) for value in values])
        better = values[changes.argmin()] if changes.min(initial=np.inf) < -GAIN else None
        return better, changes.max(initial=0.0, where=np.isfinite(changes))

    def try_bound(self) -> tuple[float, float] | None:
        """The nearer bound, if the objective does not rise towards it."""
        x, rounding = self.x, 1e-9 + 1e-13 * abs(self.here)
        bound, inward = (self.lower, 1) if x - self.lower <= self.upper - x else (self.upper, -1)
        if np.isinf(bound):
            return None
        closer = bound + (x - bound) / 10
        gain = -self.change(closer)
        if not gain >= -rounding:
            return None

        reach = max(abs(self.start - bound), min(1.0, (self.upper - self.lower) / 2))
        distances = reach * TENTHS
        better, rise = self.way_back(bound + inward * distances[distances > abs(x - bound)])
        if better is not None:
            return better, np.nan
        if rise <= GAIN and gain <= GAIN:  # the entry has no effect at all
            return None
        if self.change(bound) <= rounding:
            return bound, bound
        # The objective is not finite on the bound itself, so the entry is held just short of it.
        return (closer, np.nan) if gain > GAIN else (x, bound)

    def try_infinity(self) -> tuple[float, float] | None:
        """Onwards from the start, if the objective has levelled off that way, as for a log variance."""
        x, start = self.x, self.start
        if self.lower < 0 < self.upper and abs(x) > abs(x - start):
            start = 0.0  # the start may itself be on level ground, and the middle of a log scale is not
        limit, further = self.upper if x > start else self.lower, x + (x - start) / 2
        if np.isfinite(limit) or x == start:
            return None
        change = self.change(further)
        if change < -GAIN:
            return further, np.nan
        if not change < LEVEL:
            return None

        better, rise = self.way_back(start + (x - start) * SHARES_OF_THE_WAY)
        if better is not None:
            return better, np.nan
        is_level = change < GAIN and rise > max(LEVEL, STEEPER * abs(change))
        return (x, limit) if is_level else None


def try_limits(
    objective: Objective, x: np.ndarray, box: Box, entries: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Try the limits of each of `entries`. Returns the new point, and each entry's limit or NaN."""
    x, limits = x.copy(), np.full(len(x), np.nan)
    for i in np.flatnonzero(entries).tolist():
        line = _Line(objective, x, box, i)
        x[i], limits[i] = line.try_bound() or line.try_infinity() or (x[i], np.nan)
    return x, limits
