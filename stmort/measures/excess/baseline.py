"""One population's observed deaths beside those that its baseline draws, cell by cell.

A suppressed or missing cell is left out of both sides, so nothing here depends on a count that was not
published. But a small cell is published only when it happens to be high. So its baseline is raised by

    selection = E[deaths | published] / E[deaths]

at the cell's `Actual` mean in that year. At the baseline's mean, the factor would hide much of a real change.
"""

from collections.abc import Collection, Iterable
from functools import reduce
from typing import NamedTuple

import numpy as np

from stmort._core.arithmetic import divided
from stmort._core.censoring import at_their_means, draw_within, published
from stmort.engine.draws import Draws, Store
from stmort.engine.streams import generator, stream
from stmort.errors import ModelError
from stmort.measures.excess.actual import Actual
from stmort.panel import Panel

LARGEST_MEAN = 1e12  # deaths in a cell: far beyond any real count, and within NumPy's Poisson sampler
SURGE = 2  # deaths from a cause beyond so many times its baseline need not have its pattern by age
SURGE_STEPS = 10
Rule = tuple[float, float]


class Sums(NamedTuple):
    """Sums over cells. `means` and `counts` have the draws as their first axis."""

    observed: np.ndarray
    expected: np.ndarray
    compared: np.ndarray
    """The number of published cells in the sum."""
    left_out: np.ndarray
    means: np.ndarray
    counts: np.ndarray

    @classmethod
    def added(cls, parts: Iterable["Sums"]) -> "Sums":
        return reduce(lambda first, second: cls(*map(np.add, first, second)), parts)


class Side(NamedTuple):
    """Deaths over (location, age, year), and their draws over (location, draw, age, year)."""

    deaths: np.ndarray
    draws: Store | None = None

    def drawn(self, location: int, draws: range) -> np.ndarray:
        """One location's deaths (draw, age, year), or with no draws (1, age, year)."""
        if self.draws is None:
            return self.deaths[location][None]
        return self.draws.read(range(location, location + 1), draws)[0]


class Comparison(NamedTuple):
    """The deaths that occurred and those of the baseline. Both are zero outside the `cells`."""

    cells: np.ndarray
    observed: Side
    expected: Side


class Baseline:
    """The baseline of one sex, group and cause for `panel`: the years of `all_years` from `start` on.

    `published` compares the known counts. `full` takes in the suppressed ones too, at modelled counts. `rule`
    is the range of counts that the publisher withholds, if there is one. A new cause has no `drawn` log
    rates, and none of its deaths are expected. `pattern` are the usual rates of all causes, by age.
    """

    def __init__(
        self,
        all_years: Panel,
        start: int,
        drawn: Draws | None,
        *,
        n_draws: int,
        seed: int,
        rule: Rule | None,
        pattern: np.ndarray,
    ) -> None:
        panel = all_years.select(years=(start, None))
        cells = panel.cells()
        self.panel, self.all_years, self.n_draws, self.rule = panel, all_years, n_draws, rule
        self.left_out = ~cells.observed & (cells.exposure != 0)
        self.exposure = np.where(cells.observed | cells.suppressed, cells.exposure, 0)
        self._seed = stream(seed, all_years.select(years=(None, start - 1)), "excess")

        self._rates, counts = self._store(), self._store()
        self.mean_rates = np.empty(self.exposure.shape)
        for i, name in enumerate(panel.locations):
            rates = self._rates_of(drawn, i)
            self.mean_rates[i] = rates.mean(axis=0)
            self._rates.write(i, rates[None])
            counts.write(i, self._random(name).poisson(rates * self.exposure[i]).astype(float)[None])
        self.likely_rates = self.mean_rates + (self._surge(pattern) if panel.causes else 0)

        observed = Side(np.where(cells.observed, cells.deaths, 0))
        expected = Side(self.mean_rates * self.exposure, counts)
        self.published = self.full = Comparison(cells.observed, observed, expected)
        if rule or cells.suppressed.any():
            actual = Actual(panel, self.likely_rates * self.exposure, n_draws, self._random())
            self.published = Comparison(cells.observed, observed, self._as_published(actual))
            self.full = Comparison(self.exposure > 0, self._completed(actual), expected)

    def _rates_of(self, drawn: Draws | None, location: int) -> np.ndarray:
        """One location's drawn rates (draw, age, year)."""
        exposure = self.exposure[location]
        if drawn is None:
            return np.zeros((self.n_draws, *exposure.shape))
        log_rates = drawn.log_rates(locations=slice(location, location + 1))
        rates = np.exp(log_rates[:, 0, :, -len(self.panel.years) :])
        if not (rates * exposure < LARGEST_MEAN).all():
            named = [self.panel.locations[location], *self.panel.groups, *self.panel.causes]
            raise ModelError(
                f"The baseline's draws for {', '.join(named)} are too wild to compare with. Try a model that "
                "pools sparse data, such as the default."
            )
        return rates

    def _surge(self, pattern: np.ndarray) -> np.ndarray:
        """The rates (age, year) of a cause's deaths far beyond its baseline, spread by `pattern`.

        They only tell `Actual` where to start, since no multiple of a new cause's baseline gives its deaths.
        """
        suppressed, bounds = self.panel.cells().suppressed, self.panel.bounds()[:, 0]
        deaths = np.where(self.exposure > 0, bounds[0], 0)
        due = np.sum(self.mean_rates * self.exposure, axis=(0, 1))
        usual = np.einsum("lat,a->t", self.exposure, pattern)
        for _ in range(SURGE_STEPS):  # each puts the suppressed counts at their means under the last
            beyond = np.maximum(deaths.sum(axis=(0, 1)) - SURGE * due, np.where(due > 0, 0.0, 0.5))
            surge = np.outer(pattern, divided(beyond, usual))
            if not (beyond.any() and suppressed.any()):
                break
            means = (self.mean_rates + surge) * self.exposure
            deaths = at_their_means(deaths, suppressed, means, bounds)
        return surge

    def _store(self) -> Store:
        n_locations, n_ages, n_years = self.exposure.shape
        return Store(n_locations, (self.n_draws, n_ages, n_years))

    def _random(self, *about: str) -> np.random.Generator:
        return generator(stream(self._seed, *about))

    def _means(self, location: int) -> np.ndarray:
        """One location's drawn mean deaths (draw, age, year)."""
        rates = self._rates.read(range(location, location + 1), range(self.n_draws))[0]
        return rates * self.exposure[location]

    def _as_published(self, actual: Actual) -> Side:
        """The baseline of the published cells. A draw takes the mean of one side of the range, by chance."""
        cells, counts, rule = self.panel.cells(), self._store(), self.rule
        if rule:
            selection = cells.observed.astype(float)
            selected = cells.observed & ((cells.deaths < rule[0]) | (cells.deaths > rule[1]))
            means = (actual.means / actual.pull)[selected]  # a count is no witness to its own selection
            selection[selected] = published(means, *rule).mean / means
        else:
            selection, selected = _selection_of_sums(self.panel, actual), np.zeros_like(cells.observed)
        for i, name in enumerate(self.panel.locations):
            random = self._random(name, "published")
            factors = np.tile(selection[i], (self.n_draws, 1, 1))
            if rule:
                means = (actual.draws(i, random) / actual.pull[i])[:, selected[i]]
                below, above, chance_above = published(means, *rule)
                sides = np.where(random.random(means.shape) < chance_above, above, below)
                factors[:, selected[i]] = sides / means
            counts.write(i, random.poisson(factors * self._means(i)).astype(float)[None])
        return Side(selection * self.mean_rates * self.exposure, counts)

    def _completed(self, actual: Actual) -> Side:
        """The deaths, with each suppressed count at its mean given its range, and drawn from that range."""
        suppressed, bounds = self.panel.cells().suppressed, self.panel.bounds()[:, 0]
        deaths = at_their_means(self.published.observed.deaths, suppressed, actual.means, bounds)
        counts = self._store()
        for i, name in enumerate(self.panel.locations):
            random, own = self._random(name, "suppressed"), suppressed[i]
            drawn = np.tile(deaths[i], (self.n_draws, 1, 1))
            drawn[:, own] = draw_within(actual.draws(i, random)[:, own], bounds[:, i, own], random)
            counts.write(i, drawn[None])
        return Side(deaths, counts)

    def sums(self, location: int, by: Collection[str], *, full: bool) -> Sums:
        """One location's sums over whichever of age and year is not in `by`. Both axes are kept."""
        axes = tuple(axis for axis, name in ((-2, "age"), (-1, "year")) if name not in by)
        cells, observed, expected = self.full if full else self.published
        counts = expected.drawn(location, range(self.n_draws))
        if observed.draws is not None:  # doubt about a suppressed count widens the excess as much
            counts = counts + observed.deaths[location] - observed.drawn(location, range(self.n_draws))
        fixed = (observed.deaths, expected.deaths, self.published.cells, self.left_out)
        drawn = (self._means(location) * cells[location], counts)
        return Sums(*(a.sum(axis=axes, keepdims=True) for a in (*(c[location] for c in fixed), *drawn)))


def _selection_of_sums(panel: Panel, actual: Actual) -> np.ndarray:
    """A sum is published if all its parts are, and they are not known. So it is measured, by age and year."""
    cells = panel.cells()
    found, means = (np.sum(each, axis=0, where=cells.observed) for each in (cells.deaths, actual.means))
    is_selected = (found > 0) & cells.suppressed.any(axis=0)
    return cells.observed * np.divide(found, means, out=np.ones(means.shape), where=is_selected)
