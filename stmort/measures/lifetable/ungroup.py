"""From abridged life tables to rates by single years of age. Arrays have age first.

    logit h(x) = z(x),    where z has the least sum of squared second differences

among the curves that give each closed group its cumulative hazard. That is a penalised composite link model
whose groups are met exactly. In the open group z is a straight line, which is Kannisto's law, with the slope
that gives the group its life expectancy.
"""

from collections.abc import Callable

import numpy as np

from stmort.ages import Ages
from stmort.measures.lifetable.closure import LAST_AGE
from stmort.measures.lifetable.columns import Columns, age_index, open_ended
from stmort.measures.lifetable.old_age import USUAL_SLOPE
from stmort.measures.lifetable.years_lived import A0, infant

SLOPES = (0.04, 0.22)  # of z in the open group. Beyond these, its level gives way in place of its slope
HIGHEST = 0.9  # a hazard that has no useful logit beyond this shapes the curve as if it were this
# The fall through childhood, which is not counted as roughness: log(1 + 8 / age), and more for infants.
CHILDHOOD, INFANCY = 8.0, 1.5
STIFFER = 3  # the last closed group is nearly on the open one's line. Chosen on the same tables as its rule
MOST_STEPS, TOLERANCE = 40, 1e-9


def single_ages(first: float, last: float = LAST_AGE) -> Ages:
    """Single years from the age `first` to an open group at `last`."""
    return open_ended(np.arange(np.floor(first), max(last, np.floor(first)) + 1))


class Ungrouping:
    """For groups that begin at these whole `starts`, the last of which is open."""

    def __init__(self, starts: np.ndarray, last: float = LAST_AGE) -> None:
        self.starts, self.ages = starts, single_ages(starts[0], last)
        self.cuts = (starts - starts[0]).astype(int)
        self.n_closed, self.widths = int(self.cuts[-1]), np.diff(self.cuts)
        self.group_of = np.searchsorted(starts, self.ages.starts, side="right") - 1
        self.members = (self.group_of[: self.n_closed] == np.arange(len(self.widths))[:, None]).astype(float)
        self.past_open = np.arange(len(self.ages) - self.n_closed, dtype=float)[:, None]
        self.basis = self._smoothest()

    def _smoothest(self) -> np.ndarray:
        """z up to the first open age, as a matrix on the groups' means of z, the last slope, and 1."""
        count, age = self.n_closed + 1, self.ages.starts[: self.n_closed + 1]
        roughness = np.diff(np.eye(count), 2, axis=0)
        roughness[-max(self.widths[-1] - 1, 1) :] *= STIFFER
        if age[0] == 0 and self.widths[0] == 1:  # infants' own rate says little about children's
            roughness = roughness[1:]
        usual = np.log1p(CHILDHOOD / (age + 0.5)) + INFANCY * (age == 0)
        means = np.pad(self.members / self.widths[:, None], [(0, 0), (0, 1)])
        held = np.vstack([means, np.diff(np.eye(count), axis=0)[-1]])
        system = np.block([[roughness.T @ roughness, held.T], [held, np.zeros((len(held),) * 2)]])
        inverse = np.linalg.inv(system)[:count]
        return np.column_stack([inverse[:, count:], inverse[:, :count] @ roughness.T @ roughness @ usual])

    def kept(self, tables: Columns) -> tuple[np.ndarray, np.ndarray]:
        """What must not change: each closed group's cumulative hazard, and the open one's life expectancy."""
        rows = age_index(tables.ages, self.starts)
        hazards = -np.log1p(-np.minimum(tables.qx[: rows[-1]], 1 - TOLERANCE))
        return np.add.reduceat(hazards, rows[:-1]), tables.ex[rows[-1]]

    def rates(self, tables: Columns, sex: str, a0: A0, bend: np.ndarray | float = 0.0) -> np.ndarray:
        """Rates (single age, table). `bend` is added to z in the open group."""
        cumulative, expectancy = self.kept(tables)
        goal = _logit(_without_zeros(cumulative) / self.widths[:, None])
        weights = np.vstack([goal, np.full_like(expectancy, USUAL_SLOPE), np.ones_like(expectancy)])
        # A group's mean hazard is above the hazard at its mean logit.
        means = self.members @ _hazard(self.basis[:-1] @ weights) / self.widths[:, None]
        weights[:-2] += goal - _logit(means)
        weights[-2] = 0
        level, reach = self.basis[-1] @ weights + bend, self.basis[-1, -2] + self.past_open

        def error(slope: np.ndarray) -> np.ndarray:
            return np.log(_expectancy(_hazard(level + reach * slope)) / expectancy)

        weights[-2] = slope = solve(error, np.full_like(expectancy, USUAL_SLOPE), 0.02, SLOPES)
        shape = np.vstack([_hazard(self.basis[:-1] @ weights), _hazard(level + reach * slope)])
        return self.scaled(shape, tables, sex, a0)

    def scaled(self, shape: np.ndarray, tables: Columns, sex: str, a0: A0) -> np.ndarray:
        """Rates (single age, table) that have this shape within each group, and keep the tables."""
        (cumulative, expectancy), (closed, tail) = self.kept(tables), np.split(shape, [self.n_closed])
        hazards = closed * (cumulative / (self.members @ closed))[self.group_of[: self.n_closed]]

        def error(log_factor: np.ndarray) -> np.ndarray:
            return np.log(_expectancy(tail * np.exp(log_factor)) / expectancy)

        factor = np.exp(solve(error, np.zeros_like(expectancy), 0.1, (-10, 10)))
        rates = np.vstack([2 * np.tanh(hazards / 2), tail * factor])  # m, where deaths fall at mid-year
        if self.starts[0] == 0:
            dying = -np.expm1(-hazards[0])
            for _ in range(4):  # a0 depends a little on the rate
                rates[0] = dying / (1 - (1 - infant(rates[0], sex, a0)) * dying)
        return rates


def solve(
    error: Callable[[np.ndarray], np.ndarray], start: np.ndarray, step: float, bounds: tuple[float, float]
) -> np.ndarray:
    """Where each of many monotone functions is zero, or else the nearer bound, by the secant method."""
    before, was = start, error(start)
    now = np.where(np.abs(was) > TOLERANCE, start + step, start)
    for _ in range(MOST_STEPS):
        if not (np.abs(now - before) > TOLERANCE).any():
            break
        found = error(now)
        moves = (np.abs(found) > TOLERANCE) & (found != was)
        change = np.divide(found * (now - before), found - was, out=np.zeros_like(now), where=moves)
        before, was, now = now, found, np.clip(now - change, *bounds)
    return now


def _expectancy(rates: np.ndarray) -> np.ndarray:
    """At the first of some single ages, the last of which is open."""
    lived = 1 / np.maximum(rates, 2)  # half a year, or 1 / m if less
    lived[-1] = 1 / rates[-1]
    return Columns(open_ended(np.arange(len(rates))), rates, lived).ex[0]


def _hazard(logits: np.ndarray) -> np.ndarray:
    odds = np.exp(logits)
    odds /= 1 + odds
    return odds


def _logit(hazards: np.ndarray) -> np.ndarray:
    hazards = np.minimum(hazards, HIGHEST)
    return np.log(hazards / (1 - hazards))


def _without_zeros(values: np.ndarray) -> np.ndarray:
    """For the shape alone, a group with no deaths stands in as a neighbour with some."""
    if values.all():
        return values
    filled = values.copy()
    for order in (filled, filled[::-1]):
        for i in range(1, len(order)):
            order[i] = np.where(order[i] == 0, order[i - 1], order[i])
    return np.where(filled == 0, HIGHEST, filled)
