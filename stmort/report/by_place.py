"""One population's modelled and observed death rates in each of a report's places."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from stmort._core.labels import listed
from stmort.errors import StmortError
from stmort.measures.death_rates import Rates
from stmort.measures.excess.measured import MOST_MODELLED
from stmort.measures.labelled.parts import Cells
from stmort.measures.labelled.populations import Population
from stmort.measures.lifetable.table import headline_ages
from stmort.models.forecast import Forecast
from stmort.plots.shocks import rates_without_shocks, since_first_shock
from stmort.report.subjects import WHOLE, Who, grid

# The lines of a chart, in the order of an array's first axis. `OTHER` is a path to compare with.
MEDIAN, LOWER, UPPER, OBSERVED, OTHER = range(5)
Members = Mapping[str, np.ndarray]


class RatesByPlace:
    """The population `who` of a `source`, in all locations together, in any `regions`, and in each location.

    `forecast` is the model's own, and `source` may have been steered since. `regions` hold the positions of
    their locations, and changes are measured from the year `since`.

    Attributes
    ----------
    pair
        The positions of the two years that are compared.
    blocks
        The labelled draws of the sums, if there are several locations, and then those of the locations.
    sums
        The locations in each sum, by name.
    lines
        The rates to draw (line, place, age, year).
    measurable
        The observed rates (place, age, year), where they are complete enough for a measure over all ages.
    without_shocks
        The median rates had there been no shocks, if the model gives them.
    expectancies
        The locations' life expectancies (3, location, headline age, year), if there are any.
    absent
        The places in which this group has nobody.
    """

    def __init__(
        self, source: Rates, forecast: Forecast, who: Who, regions: Members, since: int, level: float
    ) -> None:
        self.source, self.forecast, self.level = source, forecast, level
        self.panel, self.ages, self.years = forecast.fit.panel, source._ages, source._labels.years
        self.key = tuple(who[axis] for axis in source._labels.splits)
        self.pair = int(since - self.years[0]), len(self.years) - 1
        self.steps = [step.verb for step in source._labels.steps]
        self.notes: list[str] = []
        self.sums: dict[str, np.ndarray] = {}
        self.expectancies = self._expectancies(who)

        exposure = source._population(self.key).exposure
        self._has_exposures = not np.isnan(exposure).any()
        weights = exposure if self._has_exposures else np.ones(exposure.shape)
        self.absent = (weights == 0).all(axis=(1, 2))
        self.blocks = [self._alone(who, weights)]
        self._ends = self.blocks[0].rates(level)
        self.without_shocks = None if self.steps else rates_without_shocks(forecast)
        self._observed = self.measurable = self.panel.cells().rates
        if len(self.panel.locations) > 1:
            self._add_sums({WHOLE: self._sound_locations(), **regions}, weights)
        if self.steps:  # the observations are shown with the model's own forecast
            shape = (*self._ends.shape[1:3], len(self.panel.years))
            self._observed = self.measurable = np.full(shape, np.nan)
        self.lines = self.stack(self._ends, self._observed, self.without_shocks)

    def stack(self, ends: np.ndarray, observed: np.ndarray, without_shocks: np.ndarray | None) -> np.ndarray:
        """A chart's lines, from an estimate with its interval, the observed values, and any other path."""
        n_future = len(self.years) - len(self.panel.years)
        unobserved = np.full((*observed.shape[:-1], n_future), np.nan)
        lines = [*ends, np.concatenate([observed, unobserved], axis=-1)]
        if without_shocks is not None:
            lines.append(since_first_shock(self.forecast, without_shocks))
        stacked = np.stack(lines)
        stacked[:, self.absent] = np.nan
        return stacked

    def _expectancies(self, who: Who) -> np.ndarray | None:
        """From the source's own table, which it has kept."""
        try:
            rows = self.source.summary(self.level)
        except StmortError as error:
            self.notes.append(f"There is no life expectancy. {error}")
            return None
        for axis in {"sex", "group"} & set(rows):
            rows = rows[rows[axis] == who[axis]]
        axes = {"location": self.panel.locations, "age": headline_ages(self.ages), "year": self.years}
        return grid(rows, ["ex", "lower", "upper"], **axes)

    def _alone(self, who: Who, weights: np.ndarray) -> Rates:
        """This population's draws, made only once, and added up by these weights."""
        labels = self.source._labels
        rates = self.source._population(self.key).rates
        population = Population(rates if rates.stored else rates.kept(), weights)
        splits = {axis: (who[axis],) for axis in labels.splits}
        return self.source._like(replace(labels, splits=splits), {self.key: population}, _whole={})

    def _sound_locations(self) -> np.ndarray:
        """All but those whose life expectancy is absurd in every year, which would distort the whole."""
        absurd = np.zeros(len(self.absent), bool)
        if self.expectancies is not None:
            absurd = np.isnan(self.expectancies[MEDIAN]).all(axis=(1, 2)) & ~self.absent
        if (absurd | self.absent).all():
            absurd[:] = False

        if "population" in self.steps:
            how = "by their exposures, and in future years by the projected population"
        elif self._has_exposures:
            how = "by their exposures. Future years keep the last known ones"
        else:
            how = "with equal weights, because exposures are lacking"
        note = f"“{WHOLE}” averages the locations' death rates, draw by draw, {how}."
        if absurd.any():
            note += f" It leaves out {listed(np.array(self.panel.locations)[absurd])}, as absurd."
        self.notes.append(note)
        return np.flatnonzero(~absurd)

    def _add_sums(self, positions: Members, weights: np.ndarray) -> None:
        """Put the sums of the locations at these `positions` in front of the locations themselves."""
        locations = np.array(self.source._labels.locations)
        members, medians = list(positions.values()), self._ends[MEDIAN]
        self.sums = {name: locations[at] for name, at in positions.items()}
        summed = self.blocks[0].sum(locations=self.sums)
        of_sums = summed.rates(self.level)
        if (calm := self.without_shocks) is not None:
            # As a ratio to a sum's median, which is not quite the mean of the locations' medians.
            shares = np.where(weights > 0, weights, np.finfo(float).eps)
            ratios = [(shares * calm)[at].sum(0) / (shares * medians)[at].sum(0) for at in members]
            self.without_shocks = np.concatenate([of_sums[MEDIAN] * ratios, calm])
        if not self.steps:
            self._observe_sums(members, medians)
        self.absent = np.r_[[self.absent[at].all() for at in members], self.absent]
        self.blocks.insert(0, summed)
        self._ends = np.concatenate([of_sums, self._ends], axis=1)

    def _observe_sums(self, members: Sequence[np.ndarray], medians: np.ndarray) -> None:
        """A sum takes its unknown cells at their modelled rates, and is shown only where those are few."""

        def summed(values: np.ndarray) -> np.ndarray:
            return np.stack([values[at].sum(axis=0) for at in members])

        cells = self.panel.cells()
        exposure = np.where(self.absent[:, None, None], 0, cells.exposure)
        guessed = np.where(cells.observed, 0, exposure * medians[..., : len(self.panel.years)])
        deaths = summed(np.where(cells.observed, cells.deaths, guessed))
        guessed, exposure = summed(guessed), summed(exposure)
        rates = deaths / np.where(exposure > 0, exposure, np.nan)

        known_by_age = guessed <= MOST_MODELLED * deaths
        known_in_all = np.nansum(guessed, axis=1) <= MOST_MODELLED * np.nansum(deaths, axis=1)
        self._observed = np.concatenate([np.where(known_by_age, rates, np.nan), cells.rates])
        self.measurable = np.concatenate([np.where(known_in_all[:, None], rates, np.nan), cells.rates])
        if self.panel.has_counts and (guessed > 0).any():
            self.notes.append(
                "The observed figures of a sum of locations take missing and suppressed cells at their "
                f"modelled rates, and are left out where those hold over {MOST_MODELLED:.0%} of the deaths."
            )


def in_years(rates: Rates, positions: Sequence[int]) -> Rates:
    """Some years, which unlike those of `select` need not follow each other."""
    own = rates._labels
    cells = Cells(np.arange(len(own.locations)), np.arange(len(own.ages)), np.array(positions))
    return rates._chosen(own.splits, cells)
