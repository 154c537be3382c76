"""One population's faults: no deaths or too few, breaks in its numbers, and rates that are not human.

Each check warns of one kind of fault, and marks each (location, year) that has it. Later checks leave those
out, so that one fault gets one warning.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from stmort._core.arithmetic import divided
from stmort._core.labels import UNNAMED_LOCATION, listed
from stmort.ages import Ages
from stmort.measures.checks.breaks import Break, population_breaks
from stmort.measures.checks.chance import far_above, far_below
from stmort.measures.checks.counts import Counts, Totals
from stmort.measures.checks.last_years import late_falls
from stmort.panel import Panel

WHOLE_FACTOR, PART_FACTOR = 2, 4  # how far beyond human rates a panel may lie, and a part of it
SHORTFALL = 0.6  # a year with under this share of the rates of all the years around it is incomplete
YEARS_AROUND = 3  # on each side: enough to see past a war or a pandemic
SHORT, LATE = "short", "late"  # the kinds of fault that mean that deaths are incomplete
_LOCATION, _AGE, _YEAR = range(3)


class Fault(NamedTuple):
    kind: str
    warning: str
    marked: np.ndarray


def faults_of(panel: Panel) -> dict[str, str]:
    """The warning of each kind of fault in a panel of one sex, group and cause."""
    counts = Counts.of(panel)
    found = list(_no_deaths(panel, counts))
    found += _inhuman_rates(panel, _without(counts, found))
    counts = _without(counts, found)
    found += _jumps(panel)
    if not panel.causes:  # one cause can halve in a year, as when an epidemic ends or its code changes
        found += _short_years(panel, counts)  # which a jump does not explain
        found += _late_falls(panel, _without(counts, found))
    return {fault.kind: fault.warning for fault in found}


def _without(counts: Counts, faults: list[Fault]) -> Counts:
    for fault in faults:
        counts = Counts(*(values * ~fault.marked[:, None] for values in counts))
    return counts


def whose(panel: Panel) -> str:
    """` (female, stroke)`, or nothing for a whole population."""
    labels = [held[0] for held in panel.splits.values() if len(held) == 1 and held != ("both",)]
    return f" ({', '.join(labels)})" if labels else ""


def _no_deaths(panel: Panel, counts: Counts) -> Iterator[Fault]:
    """No deaths in a whole place or year, or in one place and year where that is no chance.

    A group or a cause may be rare, so its zeros must all be beyond chance. A cause may also come and go.
    """
    deaths, exposure = counts.most.sum(axis=_AGE), counts.exposure.sum(axis=_AGE)
    empty_places, empty_years = deaths.sum(axis=1, keepdims=True) == 0, deaths.sum(axis=0) == 0
    if panel.groups or panel.causes:
        expected = counts.over_ages().expected
        empty_places &= far_below(np.zeros(1), expected.sum(axis=1, keepdims=True))
        empty_years &= far_below(np.zeros(1), expected.sum(axis=0))
    suspect = empty_places
    if not panel.causes:
        crude_rates = divided(counts.fewest.sum(axis=(_AGE, _YEAR)), exposure.sum(axis=1))
        suspect = suspect | empty_years | far_below(deaths, crude_rates[:, None] * exposure)
    marked = (exposure > 0) & (deaths == 0) & suspect
    if marked.any():
        warning = (
            f"There are no deaths at all in {counts.name(marked, panel)}{whose(panel)}. Zeros count as "
            "observations, and false ones distort every result. If the deaths are unknown, leave their cells "
            "empty, or leave them out with --drop or --years."
        )
        yield Fault("zeros", warning, marked)


def human_rates(ages: Ages) -> tuple[np.ndarray, np.ndarray]:
    """About the lowest and the highest death rates that a whole population has had, for each age group.

    The lowest are near those of Japanese women around 2015. The highest are above those of famines and wars.
    """
    age = ages.midpoints
    lowest = np.minimum(5e-5 + 4e-6 * np.exp(0.11 * age), 0.3)
    highest = 0.1 + 0.002 * np.exp(0.06 * age)
    return lowest, highest + np.where(ages.starts < 5, 0.4 / np.minimum(ages.ends, 5), 0)


def _inhuman_rates(panel: Panel, counts: Counts) -> Iterator[Fault]:
    """Rates far below or above `human_rates`: in all the data, in some places and years, or at some ages."""
    lowest, highest = (rates[:, None] * counts.exposure for rates in human_rates(panel.ages))
    exposed = counts.exposure.sum(axis=_AGE) > 0

    def below(factor: float, *summed: int) -> np.ndarray:
        return far_below(counts.most.sum(axis=summed), lowest.sum(axis=summed) / factor)

    def above(factor: float, *summed: int) -> np.ndarray:
        return far_above(counts.fewest.sum(axis=summed), highest.sum(axis=summed) * factor)

    tests = {"above": above} if panel.causes else {"below": below, "above": above}
    for direction, is_beyond in tests.items():
        places = is_beyond(PART_FACTOR, _AGE, _YEAR)
        marked = (is_beyond(PART_FACTOR, _AGE) | places[:, None]) & exposed
        is_local = 0 < marked.sum() <= exposed.sum() / 2
        if is_beyond(WHOLE_FACTOR, _LOCATION, _AGE, _YEAR) and not is_local:
            where, marked = "in these data", exposed
        elif marked.any():
            where = f"in {counts.name(marked, panel)}"
        elif (ages := is_beyond(PART_FACTOR, _LOCATION, _YEAR)).any():
            where = f"at age {listed(np.array(panel.ages.labels)[ages])}"
        else:
            continue
        causes = ", and that the deaths are of all causes" if direction == "below" else ""
        warning = (
            f"Death rates {where}{whose(panel)} are far {direction} those of any human population. Check the "
            f"units of the population and of the rates{causes}."
        )
        yield Fault(direction, warning, marked)


def _jumps(panel: Panel) -> Iterator[Fault]:
    """Breaks in the population. Only those of single places are marked."""
    breaks = population_breaks(panel)
    marked = np.zeros((len(panel.locations), len(panel.years)), bool)
    for jump in breaks:
        if jump.place is not None:
            marked[panel.locations.index(jump.place), panel.years == jump.year] = True
    if breaks:
        warning = (
            f"The population{whose(panel)} jumps: {listed(map(_described, breaks), 4)}. If that is a "
            "revision or an error, death rates there jump the other way, with no real change in mortality."
        )
        yield Fault("jumps", warning, marked)


def _described(found: Break) -> str:
    place = "" if found.place in (None, UNNAMED_LOCATION) else f" in {found.place}"
    ages = f" at age {found.ages}" if found.ages else ""
    return f"by {found.change:+,.0%}{ages}{place} in {found.year}"


def _short_years(panel: Panel, counts: Counts) -> Iterator[Fault]:
    """A year whose age-standardised mortality is far below that of all the years around it."""
    places = counts.over_ages()
    marked = (_is_short(places) | _is_short(places.together())) & (places.expected > 0)
    if marked.any():
        warning = (
            f"Death rates in {counts.name(marked, panel)}{whose(panel)} are under {SHORTFALL:.0%} of those "
            "in the years around. If the deaths are incomplete, leave them out with --years or --drop."
        )
        yield Fault(SHORT, warning, marked)


def _is_short(totals: Totals) -> np.ndarray:
    level = np.where(totals.expected > 0, divided(totals.fewest, totals.expected), np.inf)
    padded = np.pad(level, ((0, 0), (YEARS_AROUND, YEARS_AROUND)), constant_values=np.inf)
    windows = sliding_window_view(padded, 2 * YEARS_AROUND + 1, axis=1)
    lowest_around = np.delete(windows, YEARS_AROUND, axis=-1).min(axis=-1)
    due = np.where(np.isfinite(lowest_around), lowest_around, 0) * totals.expected
    return (totals.most < SHORTFALL * due) & far_below(totals.most, due)


def _late_falls(panel: Panel, counts: Counts) -> Iterator[Fault]:
    """A sudden fall at the end of the data, as when deaths are still being registered."""

    def shares_left(totals: Totals) -> np.ndarray:
        return late_falls(np.stack(totals), years=panel.years, counted=panel.has_counts)

    places = counts.over_ages()
    of_places = shares_left(places)
    # One place's fall also pulls down the sum, so the others are summed without it.
    of_others = shares_left(places.together(np.isnan(of_places).all(axis=1)))
    shares = np.where(places.expected > 0, np.fmin(of_places, of_others), np.nan)
    marked = ~np.isnan(shares)
    if marked.any():
        warning = (
            f"Deaths in {counts.name(marked, panel)}{whose(panel)} may be incomplete: death rates are up to "
            f"{1 - np.nanmin(shares):.0%} below the lowest of the years before. If deaths are still being "
            "registered, life expectancy is too high from then on, and excess deaths too low: leave those "
            "years out with --years."
        )
        yield Fault(LATE, warning, marked)
