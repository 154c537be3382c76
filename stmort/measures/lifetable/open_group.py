"""Life expectancy in an open age group, from its death rate m and the rate b just before it.

    log(e m) = intercept + level log m + rise log(m / b)

e is 1 / m only in a stationary population. Where the old are growing in number, the open group is younger
than the life table's, and m is too low. `data/open_group` has the coefficients, and the script that learnt
them. Arrays have age first.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from stmort._core.bundled import bundled
from stmort.ages import Ages
from stmort_kernels.backend import Array, namespace

OPEN_AGES = (50, 90)  # from 95 on, too few are alive for the rule to matter
SPAN = 5  # b is the mean rate over so many years of age, or the rate of a wider group
WIDEST = 20  # a wider group says too little about the ages next to the open one


class OpenGroupRule(NamedTuple):
    """The coefficients, and the ranges of m and of m / b that they were learnt on.

    Beyond those ranges, e m keeps its value at their edge. So e is always a bounded multiple of 1 / m, even
    where nobody died in the group before.
    """

    intercept: float
    level: float
    rise: float
    least_rate: float
    most_rate: float
    least_ratio: float
    most_ratio: float

    def factor(self, rate: np.ndarray, before: np.ndarray) -> np.ndarray:
        """e m."""
        xp = namespace(rate)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            ratio = xp.clip(rate / before, self.least_ratio, self.most_ratio)
        held = xp.clip(rate, self.least_rate, self.most_rate)
        return xp.exp(self.intercept + self.level * xp.log(held) + self.rise * xp.log(ratio))

    def rate_for(self, expectancy: np.ndarray, before: np.ndarray) -> np.ndarray:
        """The m that gives this life expectancy, by substitution."""
        rate = 1 / expectancy
        for _ in range(500):
            rate, last = self.factor(rate, before) / expectancy, rate
            if not (np.abs(rate - last) > 1e-13 * rate).any():
                break
        return rate


def rate_before(rates: Array, ages: Ages) -> Any:
    """b: the mean rate over the last `SPAN` years before the open group."""
    overlaps = ages.ends[:-1] - np.maximum(ages.starts[:-1], ages.starts[-1] - SPAN)
    return sum(rates[i] * (overlaps[i] / SPAN) for i in np.flatnonzero(overlaps > 0).tolist())


def rule_for(ages: Ages) -> OpenGroupRule | None:
    """The rule for these ages, if there is one. It is interpolated between open ages, and between widths."""
    open_age = ages.starts[-1]
    if np.isfinite(ages.ends[-1]) or not OPEN_AGES[0] <= open_age <= OPEN_AGES[1]:
        return None
    if open_age - ages.starts[0] < SPAN or ages.widths[-2] > WIDEST:
        return None
    open_ages, widths, table = _learnt()
    by_width = np.tensordot(_shares(open_age, open_ages), table, 1)
    return OpenGroupRule(*_shares(ages.widths[-2], widths) @ by_width)


def _shares(value: float, knots: np.ndarray) -> np.ndarray:
    """Each knot's weight in a linear interpolation."""
    return np.array([np.interp(value, knots, one) for one in np.eye(len(knots))])


@cache
def _learnt() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Open ages, widths of the group before, and the rules' fields (open age, width, field)."""
    with bundled("data/open_group/rules.csv").open(encoding="utf-8") as file:
        rows = np.loadtxt(file, delimiter=",", skiprows=1)
    open_ages, widths = np.unique(rows[:, 0]), np.unique(rows[:, 1])
    return open_ages, widths, rows[:, 2:].reshape(len(open_ages), len(widths), -1)
