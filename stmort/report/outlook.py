"""What a report shows of one population's forecast: intervals and observations, by place."""

import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from stmort._core.labels import listed
from stmort._core.splits import ALL
from stmort.ages import Ages
from stmort.engine.draws import interval
from stmort.errors import DataError, StmortError
from stmort.measures.checks.answers import believable
from stmort.measures.death_rates import Rates
from stmort.measures.labelled.parts import Cells
from stmort.measures.labelled.populations import Population
from stmort.measures.lifetable.standards import standard_weights
from stmort.measures.lifetable.table import headline_ages, life_table
from stmort.models.forecast import Forecast, own_forecast
from stmort.panel import Panel
from stmort.plots.observed import observed_expectancy
from stmort.plots.shocks import rates_without_shocks, runs, since_first_shock
from stmort.plots.words import PER, expectancy_name
from stmort.report.sentences import Scale, ages_in_words, digits_for
from stmort.report.subjects import WHOLE, Who, grid

MOST_MODELLED = 0.1  # the share of a sum's deaths that may be in unknown cells, for it to count as observed
STILL_PASSING = 0.03  # a shock's effect on log death rates that has yet to fade, for it to distort a change
STANDARD = "who"
SAME = 1e-3  # the relative difference that a chart cannot show


class Course(NamedTuple):
    """A measure's `values` (part, place, year), and its `draws` (draw, place, 2) in the years compared."""

    scale: Scale
    values: np.ndarray
    draws: np.ndarray


@dataclass(frozen=True, eq=False)
class Outlook:
    """`rates` are (part, place, age, year). `courses` are any life expectancies, then the standardised rate.

    The parts are the median, the interval's two ends, the observed value, and perhaps the path without
    shocks. What is unknown or absurd is NaN. The places are as in `Places`, and a group has nobody in those
    that are `absent`. `ends` are the positions of the two years that are compared, and `whole` holds the
    first place's draws (draw, age, 2) in them.

    A scenario has its `own`, the outlook of the model left alone. In place of the path without shocks, its
    parts end in that one's median and interval.
    """

    who: Who
    forecast: Forecast
    ends: tuple[int, int]
    rates: np.ndarray
    whole: np.ndarray
    courses: list[Course]
    absent: np.ndarray
    notes: tuple[str, ...]
    ages: Ages
    own: "Outlook | None" = None

    @property
    def panel(self) -> Panel:
        return self.forecast.fit.panel

    @property
    def years(self) -> np.ndarray:
        return self.forecast.draws.years

    @property
    def compared(self) -> tuple[int, int]:
        return int(self.years[self.ends[0]]), int(self.years[self.ends[1]])

    @property
    def has_future(self) -> bool:
        return len(self.years) > len(self.panel.years)

    @property
    def has_path_without_shocks(self) -> bool:
        return len(self.courses[0].values) > 4 and self.own is None

    @property
    def starts_before_shock(self) -> bool:
        """Whether changes are measured from before a shock that the last year of data still bears."""
        return self.has_future and self.compared[0] < self.panel.years[-1]


def base_year(forecast: Forecast) -> int:
    """The year from which changes are measured: the last of the data, or the first if there is no future.

    If the latest shock is still passing, it is the year before that. The part that lasts does not count.
    """
    shocks, years, drawn = forecast.fit.shocks, forecast.fit.panel.years, forecast.draws.years
    if drawn[-1] == years[-1]:
        return int(years[0])
    passing = years[-1] in shocks
    if not passing and (without := rates_without_shocks(forecast)) is not None:
        pair = len(years) - 1, len(drawn) - 1
        with held_back():
            medians = _in_years(forecast, pair).rates()[0]
        now, at_last = np.log(medians / without[..., pair]).mean(axis=(0, 1))
        passing = abs(now - at_last) > STILL_PASSING
    before = runs(shocks)[-1][0] - 1 if passing else years[-1]
    return int(before if before >= years[0] else years[-1])


def outlook_of(
    source: Rates,
    forecast: Forecast,
    who: Who,
    regions: Mapping[str, np.ndarray],
    since: int,
    level: float,
) -> Outlook:
    """`forecast` is the model's own for the population `who` of a `source`, which may have been steered.

    `regions` hold the positions of their locations.
    """
    own = _outlook(own_forecast(source), forecast, who, regions, since, level)
    if not source._labels.steps:
        return own
    steered, is_scenario = _outlook(source, forecast, who, regions, since, level), bool(source._labels.marks)

    def with_own(ours: np.ndarray, theirs: np.ndarray, *, comparable: bool) -> np.ndarray:
        """The observed values, and the other path, are the model's own outlook's."""
        extra = theirs[[3, 0, 1, 2]] if is_scenario else theirs[3:]
        if not comparable:
            return np.concatenate([ours[:3], np.full((len(extra), *ours.shape[1:]), np.nan, ours.dtype)])
        if is_scenario:  # the two need showing only from where they part
            is_same = ~(np.abs(ours[0] - theirs[0]) > SAME * theirs[0]).reshape(-1, ours.shape[-1]).any(
                axis=0
            )
            extra[1:, ..., : max(np.argmin([*is_same[: len(own.panel.years)], False]) - 1, 0)] = np.nan
        return np.concatenate([ours[:3], extra])

    same_ages, courses = steered.ages == own.ages, []
    for course in steered.courses:
        like = next((one for one in own.courses if one.scale.name == course.scale.name), None)
        comparable = like is not None and (same_ages or not course.scale.high_is_bad)
        values = with_own(course.values, (like or own.courses[-1]).values, comparable=comparable)
        courses.append(course._replace(values=values))
    rates = with_own(steered.rates, own.rates, comparable=True)[:5] if same_ages else steered.rates
    return replace(steered, rates=rates, courses=courses, own=own if is_scenario else None)


def _outlook(
    source: Rates, forecast: Forecast, who: Who, regions: Mapping[str, np.ndarray], since: int, level: float
) -> Outlook:
    with held_back() as logged:
        maker = _Maker(source, forecast, who, regions, since, level)
        courses = [*maker.expectancies(), maker.standardised()]
        whole = _in_years(maker.blocks[0], maker.pair).select(locations=maker.blocks[0].labels["location"][0])
        drawn = whole._every_draw(maker.key)[:, 0]
    rates = np.where(maker.absent[:, None, None], np.nan, maker.rates).astype(np.float32)
    notes = (*maker.notes, *logged)
    absent = np.flatnonzero(maker.absent)
    return Outlook(who, forecast, maker.pair, rates, drawn, courses, absent, notes, maker.ages)


class _Maker:
    """`blocks` are the labelled draws of the sums, if there are any, and then of the locations."""

    def __init__(
        self,
        source: Rates,
        forecast: Forecast,
        who: Who,
        regions: Mapping[str, np.ndarray],
        since: int,
        level: float,
    ) -> None:
        labels, self.panel, self.forecast, self.level = source._labels, forecast.fit.panel, forecast, level
        self.key, self.years = tuple(who[axis] for axis in labels.splits), labels.years
        self.pair = int(since - self.years[0]), len(self.years) - 1
        self.is_one_cause = who.get("cause", ALL) != ALL
        self.ages, self.steps = source._ages, [step.verb for step in labels.steps]
        self.notes: list[str] = []
        self.summary = self._summary(source, who)
        one = source._population(self.key)
        weighted = not np.isnan(one.exposure).any()
        weights = one.exposure if weighted else np.ones(one.exposure.shape)
        own = source._like(
            replace(labels, splits={axis: (who[axis],) for axis in labels.splits}),
            {self.key: Population(one.rates if one.rates.stored else one.rates.kept(), weights)},
            _whole={},
        )
        self.blocks, self.absent = [own], (weights == 0).all(axis=(1, 2))
        ends, without = own.rates(level), None if self.steps else rates_without_shocks(forecast)
        self.observed = self.measured = self.panel.cells().rates
        if len(labels.locations) > 1:
            members = {WHOLE: self._sound(weighted), **regions}
            sums = own.sum(locations={name: np.array(labels.locations)[at] for name, at in members.items()})
            of_sums = sums.rates(level)
            if without is not None:
                # As a ratio to a sum's median, which is not quite the mean of the locations' medians.
                shares = np.where(weights > 0, weights, np.finfo(float).eps)
                ratios = [
                    (shares * without)[at].sum(0) / (shares * ends[0])[at].sum(0) for at in members.values()
                ]
                without = np.concatenate([of_sums[0] * ratios, without])
            if not self.steps:
                self._observe(list(members.values()), ends[0])
            self.absent = np.r_[[self.absent[at].all() for at in members.values()], self.absent]
            self.blocks, ends = [sums, own], np.concatenate([of_sums, ends], axis=1)
        self.without = without
        if self.steps:  # the observations come from the model's own outlook
            self.observed = np.full((*ends.shape[1:3], len(self.panel.years)), np.nan)
        self.rates = self._stacked(ends, self.observed, without)

    def _summary(self, source: Rates, who: Who) -> np.ndarray | None:
        """The locations' life expectancies (3, location, headline age, year), which the source has kept."""
        try:
            rows = source.summary(self.level)
        except StmortError as error:
            self.notes.append(f"There is no life expectancy. {error}")
            return None
        for axis in {"sex", "group"} & set(rows):
            rows = rows[rows[axis] == who[axis]]
        axes = {"location": self.panel.locations, "age": headline_ages(self.ages), "year": self.years}
        return grid(rows, ["ex", "lower", "upper"], **axes)

    def _sound(self, weighted: bool) -> np.ndarray:
        """All locations but those whose life expectancy is absurd in every year, which distort the whole."""
        absurd = np.zeros(len(self.absent), bool)
        if self.summary is not None:
            absurd = np.isnan(self.summary[0]).all(axis=(1, 2)) & ~self.absent
        absurd &= ~(absurd | self.absent).all()
        how = "with equal weights, because exposures are lacking"
        if weighted:
            how = "by their exposures. Future years keep the last known ones"
        if "population" in self.steps:
            how = "by their exposures, and in future years by the projected population"
        self.notes.append(f"“{WHOLE}” averages the locations' death rates, draw by draw, {how}.")
        if absurd.any():
            self.notes[-1] += f" It leaves out {listed(np.array(self.panel.locations)[absurd])}, as absurd."
        return np.flatnonzero(~absurd)

    def _observe(self, members: Sequence[np.ndarray], medians: np.ndarray) -> None:
        """Add the sums' observed rates: those fit to show age by age, and those fit to be `measured`."""
        cells = self.panel.cells()
        exposure = np.where(self.absent[:, None, None], 0, cells.exposure)
        modelled = np.where(cells.observed, 0, exposure * medians[..., : len(self.panel.years)])
        deaths, modelled, exposure = (
            np.stack([values[at].sum(axis=0) for at in members])
            for values in (np.where(cells.observed, cells.deaths, modelled), modelled, exposure)
        )
        rates = deaths / np.where(exposure > 0, exposure, np.nan)
        by_age = modelled <= MOST_MODELLED * deaths
        in_all = np.nansum(modelled, 1, keepdims=True) <= MOST_MODELLED * np.nansum(deaths, 1, keepdims=True)
        self.observed, self.measured = (
            np.concatenate([np.where(shown, rates, np.nan), cells.rates]) for shown in (by_age, in_all)
        )
        if self.panel.has_counts and (modelled > 0).any():
            self.notes.append(
                "The observed figures of a sum of locations take missing and suppressed cells at their "
                f"modelled rates, and are left out where those hold over {MOST_MODELLED:.0%} of the deaths."
            )

    def _stacked(self, ends: np.ndarray, observed: np.ndarray, without: np.ndarray | None) -> np.ndarray:
        future = np.full((*observed.shape[:-1], len(self.years) - len(self.panel.years)), np.nan)
        path = [] if without is None else [since_first_shock(self.forecast, without)]
        return np.stack([*ends, np.concatenate([observed, future], axis=-1), *path])

    def _course(
        self, scale: Scale, ends: np.ndarray, draws: np.ndarray, of_rates: Callable[[np.ndarray], np.ndarray]
    ) -> Course:
        """`of_rates` takes rates (place, age, year) to the measure (place, year)."""
        path = None if self.without is None else ends[0] + of_rates(self.without) - of_rates(self.rates[0])
        observed = self.observed[:, 0] if self.steps else of_rates(self.measured)
        values = np.where(self.absent[:, None], np.nan, self._stacked(ends, observed, path))
        return Course(scale, values, np.where(np.isnan(values[0][:, self.pair]), np.nan, draws))

    def expectancies(self) -> list[Course]:
        if self.summary is None or self.is_one_cause:
            return []
        ages, ends = headline_ages(self.ages), self.summary
        try:
            tables = [life_table(_in_years(block, self.pair)) for block in self.blocks]
            draws = np.concatenate([table.life_expectancy(ages).draws() for table in tables], axis=1)
            if len(self.blocks) > 1:
                of_sums = interval(self.blocks[0].life_expectancy(ages).draws(), self.level)
                ends = np.concatenate([believable(of_sums, np.array(ages)[:, None]), ends], axis=1)
            if np.isnan(ends[0, 0, 0]).all():
                raise DataError("It would be beyond that of any human population.")
        except StmortError as error:
            self.notes.append(f"There is no life expectancy. {error}")
            return []
        self.notes += tables[0].notes
        scales = (Scale(expectancy_name(age), "Years", "years", high_is_bad=False) for age in ages)
        return [
            self._course(scale, ends[:, :, i], draws[:, :, i], partial(self._expectancy, ages[i]))
            for i, scale in enumerate(scales)
        ]

    def _expectancy(self, age: float, rates: np.ndarray) -> np.ndarray:
        return observed_expectancy(rates, self.forecast, [age])[:, 0]

    def standardised(self) -> Course:
        """One pass gives the intervals and the years compared, and holds few locations' draws at once."""
        ages, ends, draws = self.ages, [], []
        for block in self.blocks:
            part = block.standardised_rate(STANDARD)._part(self.key)
            for places in part.chunks():
                drawn = PER * part.every_draw(places)[:, :, 0]
                ends.append(interval(drawn, self.level))
                draws.append(drawn[..., self.pair])
        values, shares = np.concatenate(ends, axis=1), PER * standard_weights(STANDARD, ages)
        name, unit = f"Death rate at age {ages.labels[0]}", f"Deaths per {PER:,}"
        if len(ages) > 1:
            name, unit = (
                f"Standardised death rate{ages_in_words(ages)}",
                f"{unit} of the WHO standard population",
            )
        scale = Scale(name, unit, f"per {PER:,}", digits_for(values[0, 0]))
        return self._course(scale, values, np.concatenate(draws, axis=1), lambda rates: shares @ rates)


def _in_years(rates: Rates, positions: Sequence[int]) -> Rates:
    """Some years, which unlike those of `select` need not follow each other."""
    own = rates._labels
    cells = Cells(np.arange(len(own.locations)), np.arange(len(own.ages)), np.array(positions))
    return rates._chosen(own.splits, cells)


@contextmanager
def held_back() -> Iterator[list[str]]:
    """Keep the life tables' messages out of the log. Yields their warnings, for the report's notes."""
    warnings: list[str] = []

    def hold(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.WARNING:
            warnings.append(record.getMessage())
        return False

    log = logging.getLogger("stmort")
    log.addFilter(hold)
    try:
        yield warnings
    finally:
        log.removeFilter(hold)
