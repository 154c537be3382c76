"""One sex's observed deaths beside those that its baseline draws, cell by cell.

A suppressed or missing cell is left out of both sides, so nothing here depends on a count that was not
published. A published cell is known not to lie in the suppressed range, so nor do the counts drawn for it.
Otherwise small cells, which are published only when they happen to be high, would show a false excess.
"""

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from stmort.engine.draws import Store
from stmort.errors import ModelError
from stmort.panel import Panel

LARGEST_MEAN = 1e12  # deaths in a cell: far beyond any real count, and within NumPy's Poisson sampler
COUNTS_ABOVE = 40  # the counts above a suppressed range that are worth drawing, for a mean near the range


class Sums(NamedTuple):
    """Sums over cells. `means` and `counts` have the draws as their first axis."""

    observed: np.ndarray
    expected: np.ndarray
    compared: np.ndarray
    """The number of cells in the sum."""
    left_out: np.ndarray
    means: np.ndarray
    counts: np.ndarray


class Baseline:
    """The baseline's draws for `panel`: the years of `all_years` that follow those that it was fitted to.

    `counts` are Poisson draws about the drawn rates, and `expected` is their mean. Both are zero in the cells
    that are not `compared`.
    """

    def __init__(self, forecast: Any, all_years: Panel, seed: int, *, suppresses: bool) -> None:
        panel = all_years.select(years=(forecast.fit.panel.years[-1] + 1, None))
        cells, drawn = panel.cells(), forecast.draws
        self.panel, self.all_years, self.compared = panel, all_years, cells.observed
        self.observed = np.where(self.compared, cells.deaths, 0)
        self.exposure = np.where(self.compared, cells.exposure, 0)
        self.left_out = ~self.compared & (cells.exposure != 0)

        # Both stores hold a location's draws together, as (location, draw, age, year).
        n_locations, *rest = self.observed.shape
        self._rates, self._counts = (Store(n_locations, (drawn.n_draws, rest[0], rest[1])) for _ in range(2))
        self.n_draws, self.expected = drawn.n_draws, np.empty(self.observed.shape)
        self.mean_rates = np.empty(self.observed.shape)
        low, high = panel.suppressed_range
        published = self.compared & ((self.observed < low) | (self.observed > high)) & suppresses
        for i in range(n_locations):
            rates = np.exp(drawn.log_rates(locations=slice(i, i + 1))[:, 0, :, -len(panel.years) :])
            means = rates * self.exposure[i]
            if not (means < LARGEST_MEAN).all():
                raise ModelError(
                    f"The baseline's draws for {panel.locations[i]} are too wild to compare with. Try a "
                    "model that pools sparse data, such as the default."
                )
            random = np.random.default_rng([seed, ("both", "female", "male").index(panel.sex), i])
            counts = random.poisson(means).astype(float)
            again = published[i] & (low <= counts) & (counts <= high)
            counts[again] = _outside_range(means[again], low, high, random)
            self.expected[i] = np.where(again.any(axis=0), counts.mean(axis=0), means.mean(axis=0))
            self.mean_rates[i] = rates.mean(axis=0)
            self._rates.write(i, rates[None])
            self._counts.write(i, counts[None])

    def rates(self, location: int) -> np.ndarray:
        """One location's drawn death rates (draw, age, year)."""
        return self._rates.read(range(location, location + 1), range(self.n_draws))[0]

    def counts(self, location: int) -> np.ndarray:
        """One location's drawn deaths (draw, age, year)."""
        return self._counts.read(range(location, location + 1), range(self.n_draws))[0]

    def sums(self, location: int, by: Collection[str]) -> Sums:
        """One location's sums over whichever of age and year is not in `by`. Both axes are kept."""
        axes = tuple(axis for axis, name in ((-2, "age"), (-1, "year")) if name not in by)
        cells = (self.observed, self.expected, self.compared, self.left_out)
        drawn = (self.rates(location) * self.exposure[location], self.counts(location))
        return Sums(*(a.sum(axis=axes, keepdims=True) for a in (*(c[location] for c in cells), *drawn)))

    def total(self, by: Collection[str]) -> Sums:
        """As `sums`, for all locations together."""
        total = self.sums(0, by)
        for location in range(1, len(self.panel.locations)):
            total = Sums(*map(np.add, total, self.sums(location, by)))
        return total


def _outside_range(means: np.ndarray, low: int, high: int, random: np.random.Generator) -> np.ndarray:
    """Poisson counts, given that they do not lie from `low` to `high`."""
    from scipy.special import gammaln, softmax

    possible = np.r_[0:low, high + 1 : high + 1 + max(COUNTS_ABOVE, high)]
    below = softmax(np.log(means)[:, None] * possible - gammaln(possible + 1), axis=1).cumsum(axis=1)
    return possible[(below[:, :-1] < random.random(len(means))[:, None]).sum(axis=1)]
