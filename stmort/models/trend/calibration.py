"""Calibrating one index: its noise, its best broken line for each k, and the weights across k."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stmort.models.trend.estimates import Estimate, from_changes, mixture
from stmort.models.trend.lines import BrokenLine, fit_line
from stmort.models.trend.noise import SHOCK, ordinary_variance, pilot_trend
from stmort.models.trend.search import Search, size_cost

MOST_ROUNDS = 8
SETTLED = 0.05  # mean change in the log variances at which the noise has settled
BEND_FREEDOM = 3  # degrees of freedom that a bend takes from the residuals: its size, and two for the search


@dataclass(frozen=True, eq=False, kw_only=True)
class Calibration:
    """One index of one population: `index` is 0 for kappa1 and 1 for kappa2.

    `years` run from the first usable year to the last. `values` and the noise's `variance` are NaN in years
    that are missing or marked. `lines` hold the best line for each k that has any weight, and `shocks` the
    unmarked years that the noise model set aside.
    """

    index: int
    years: np.ndarray
    values: np.ndarray
    variance: np.ndarray
    lines: tuple[BrokenLine, ...] = ()
    shocks: tuple[int, ...] = ()

    @property
    def n_chances(self) -> int:
        """The paper's N: the years in which a change could have shown."""
        return len(self.years) - 2

    @property
    def heaviest(self) -> BrokenLine:
        return max(self.lines, key=lambda line: line.weight)

    @property
    def trend(self) -> np.ndarray:
        """The weighted mean of the lines, in `years`."""
        return np.sum([line.weight * line.at(self.years) for line in self.lines], axis=0)

    @property
    def ordinary_variance(self) -> np.ndarray:
        """The noise's variance in each year, interpolated across shocks and missing years."""
        ordinary = ~np.isnan(self.variance) & ~np.isin(self.years, self.shocks)
        return np.interp(self.years, self.years[ordinary], self.variance[ordinary])

    @property
    def latest_variance(self) -> float:
        """The noise's variance in the last year that is not a shock."""
        return float(self.ordinary_variance[-1])

    @property
    def estimate(self) -> Estimate:
        """This history's own p, mu and sigma: equations 1 and 2."""
        return mixture([self.estimate_of(line) for line in self.lines], [line.weight for line in self.lines])

    def estimate_of(self, line: BrokenLine) -> Estimate:
        """p, mu and sigma if this line is the true one."""
        return from_changes(line.sizes, np.ones(line.k), self.n_chances, self.index)

    def costs(self, theta: np.ndarray | None) -> np.ndarray:
        """Minus each line's log pseudo-likelihood under `theta`, or under its own values for None."""
        return np.array(
            [line.misfit + size_cost(np.log(line.sizes), self.n_chances, theta) for line in self.lines]
        )

    def weighted(self, theta: np.ndarray | None) -> "Calibration":
        """The same lines, with weights in proportion to their pseudo-likelihoods."""
        costs = self.costs(theta)
        weights = np.exp(costs.min() - costs)
        lines = zip(self.lines, weights / weights.sum(), strict=True)
        return replace(self, lines=tuple(replace(line, weight=float(weight)) for line, weight in lines))

    def with_bends(self, bend_years: Iterable[Iterable[int]], theta: np.ndarray | None) -> "Calibration":
        """The weighted lines that bend in these years."""
        lines = tuple(fit_line(self.years, self.values, self.variance, bends) for bends in bend_years)
        return replace(self, lines=lines).weighted(theta)

    def searched(self, theta: np.ndarray | None, *, thorough: bool = True) -> "Calibration":
        """The best lines under `theta`. The search starts from the present lines, if there are any."""
        first = int(self.years[0])
        starts = [tuple(year - first for year in line.years) for line in self.lines]
        search = Search(self.values, np.nan_to_num(self.variance, nan=np.inf))
        found = search.best(theta, starts or None, thorough=thorough)
        return self.with_bends((self.years[list(bends)] for bends in found), theta)

    def residuals(self, line: BrokenLine) -> np.ndarray:
        """The residuals of the years with data, each rescaled from its own year's noise to the latest."""
        rescaled = (self.values - line.at(self.years)) * np.sqrt(self.latest_variance / self.variance)
        return rescaled[~np.isnan(self.values)]

    def describe(self, line: BrokenLine) -> dict[str, Any]:
        """A line's entry in `trend.json`: a row of the paper's tables 1 and 2."""
        return {
            "k": line.k,
            "weight": line.weight,
            "years": line.years,
            "changes": line.changes,
            **self.estimate_of(line).summary()[0],
            "level": line.level,
            "slope": line.slope,
        }


def calibrate_index(
    index: int, years: np.ndarray, values: np.ndarray, floor: np.ndarray, theta: np.ndarray | None = None
) -> Calibration:
    """Search for the lines and estimate the noise in turn, until both settle.

    `values` are NaN in years to leave out, and `floor` is their sampling variance, which the noise includes.
    """
    usable = np.flatnonzero(~np.isnan(values))
    years, values, floor = (array[usable[0] : usable[-1] + 1] for array in (years, values, floor))
    known = ~np.isnan(values)
    t, y = years[known], values[known]

    residuals = y - pilot_trend(t, y)
    ordinary = ordinary_variance(t, residuals, floor[known])
    earlier: set[tuple[int, ...]] = set()
    for _ in range(MOST_ROUNDS):
        shocked = residuals**2 > SHOCK**2 * ordinary
        variance = np.full(len(years), np.nan)
        variance[known] = np.where(shocked, residuals**2, ordinary)
        shocks = tuple(t[shocked].tolist())
        result = Calibration(index=index, years=years, values=values, variance=variance, shocks=shocks)
        result = result.searched(theta, thorough=False)

        residuals = y - result.trend[known]
        freedom = len(y) - 2 - BEND_FREEDOM * sum(line.weight * line.k for line in result.lines)
        updated = ordinary_variance(t, residuals * np.sqrt(len(y) / freedom), floor[known])
        same_shocks = np.array_equal(shocked, residuals**2 > SHOCK**2 * updated)
        steady = same_shocks and np.abs(np.log(updated / ordinary)).mean() < SETTLED
        if steady or (*result.heaviest.years, *shocks) in earlier:
            break
        earlier.add((*result.heaviest.years, *shocks))
        ordinary = updated
    return result.searched(theta)
