"""What a report shows of one population's forecast: intervals and observations, by place."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from stmort._core.messages import held_back
from stmort._core.splits import ALL
from stmort.ages import Ages
from stmort.measures.death_rates import Rates
from stmort.measures.lifetable.standards import Standard
from stmort.models.forecast import Forecast, own_forecast
from stmort.panel import Panel
from stmort.plots.shocks import rates_without_shocks, runs
from stmort.report.by_place import LOWER, MEDIAN, OBSERVED, OTHER, UPPER, Members, RatesByPlace, in_years
from stmort.report.courses import Course, life_expectancies, other_measure, standardised_rate
from stmort.report.subjects import Who

STILL_PASSING = 0.03  # a shock's effect on log death rates that has yet to fade, for it to distort a change
SAME = 1e-3  # the relative difference that a chart cannot show


@dataclass(frozen=True, eq=False)
class Outlook:
    """One population's forecast. Its places are as in `Places`, and what is unknown or absurd is NaN.

    Attributes
    ----------
    ends
        The positions of the two years that are compared.
    rates
        Over (line, place, age, year). The lines are the median, the interval's two ends, the observed value,
        and perhaps the path without shocks. A scenario has the model's own median and interval instead.
    whole
        The first place's draws (draw, age, 2) in the years compared.
    courses
        Any life expectancies, and then the standardised rate.
    absent
        The places in which this group has nobody.
    others
        The courses of any other measures that were asked for.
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
    others: list[Course]
    is_scenario: bool = False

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
        return len(self.courses[0].values) > OTHER and not self.is_scenario

    @property
    def starts_before_shock(self) -> bool:
        """Whether changes are measured from before a shock that the last year of data still bears."""
        return self.has_future and self.compared[0] < int(self.panel.years[-1])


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
            medians = in_years(forecast, pair).rates()[MEDIAN]
        now, at_last = np.log(medians / without[..., pair]).mean(axis=(0, 1))
        passing = abs(now - at_last) > STILL_PASSING
    before = runs(shocks)[-1][0] - 1 if passing else years[-1]
    return int(before if before >= years[0] else years[-1])


def outlook_of(
    source: Rates,
    forecast: Forecast,
    who: Who,
    regions: Members,
    since: int,
    level: float,
    *,
    standard: Standard = "who",
    others: Sequence[str] = (),
) -> Outlook:
    """`forecast` is the model's own for the population `who` of a `source`, which may have been steered.

    `regions` hold the positions of their locations, and `others` name further measures.
    """

    def of(source: Rates) -> Outlook:
        with held_back() as logged:
            rates = RatesByPlace(source, forecast, who, regions, since, level)
            courses = life_expectancies(rates) if who.get("cause", ALL) == ALL else []
            courses.append(standardised_rate(rates, standard))
            further = [one for name in others for one in other_measure(rates, name, standard)]
            whole = in_years(rates.blocks[0], rates.pair)._part(rates.key).every_draw(np.array([0]))[:, 0]
        lines = rates.lines.astype(np.float32)
        absent, notes = np.flatnonzero(rates.absent), (*rates.notes, *logged)
        return Outlook(who, forecast, rates.pair, lines, whole, courses, absent, notes, rates.ages, further)

    own = of(own_forecast(source))
    if not source._labels.steps:
        return own
    return _beside_own(of(source), own, is_scenario=bool(source._labels.marks))


def _beside_own(steered: Outlook, own: Outlook, *, is_scenario: bool) -> Outlook:
    """A steered outlook, with the observed values and the other path of the model's `own`."""
    same_ages = steered.ages == own.ages

    def lines(ours: np.ndarray, theirs: np.ndarray | None) -> np.ndarray:
        if theirs is None:
            n_lines = 4 if is_scenario else len(own.rates) - OBSERVED
            borrowed = np.full((n_lines, *ours.shape[1:]), np.nan, ours.dtype)
        elif is_scenario:
            borrowed = theirs[[OBSERVED, MEDIAN, LOWER, UPPER]]
            borrowed[1:, ..., : _last_year_alike(ours[MEDIAN], theirs[MEDIAN], len(own.panel.years))] = np.nan
        else:
            borrowed = theirs[OBSERVED:]
        return np.concatenate([ours[:OBSERVED], borrowed])

    def joined(course: Course) -> Course:
        """Only life expectancy means the same in other age groups."""
        alike = {one.scale.name: one.values for one in (*own.courses, *own.others)}
        is_comparable = same_ages or not course.scale.high_is_bad
        theirs = alike.get(course.scale.name) if is_comparable else None
        return course._replace(values=lines(course.values, theirs))

    return replace(
        steered,
        rates=lines(steered.rates, own.rates)[: OTHER + 1] if same_ages else steered.rates,
        courses=list(map(joined, steered.courses)),
        others=list(map(joined, steered.others)),
        is_scenario=is_scenario,
    )


def _last_year_alike(ours: np.ndarray, theirs: np.ndarray, n_fitted: int) -> int:
    """The position of the last fitted year before two paths part. The second need not be shown before it."""
    differ = (np.abs(ours - theirs) > SAME * theirs).reshape(-1, ours.shape[-1]).any(axis=0)
    first_apart = int(np.argmax([*differ[:n_fitted], True]))
    return max(first_apart - 1, 0)
