"""Checks on a panel: places and years with no deaths or too few, breaks in a population, inhuman rates."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple
from weakref import WeakKeyDictionary, WeakSet

import numpy as np

from stmort._core.labels import UNNAMED_LOCATION, listed
from stmort._core.splits import ALL
from stmort.ages import Ages
from stmort.errors import DataError
from stmort.measures.checks.breaks import Break, population_breaks
from stmort.measures.checks.chance import far_above, far_below
from stmort.measures.checks.last_years import late_falls
from stmort.panel import Panel

log = logging.getLogger("stmort")

WHOLE_FACTOR, PART_FACTOR = 2, 4  # how far beyond human rates a panel may lie, and a part of it
SHORTFALL = 0.6  # a year with under this share of the rates of all the years around it is incomplete
YEARS_AROUND = 3  # on each side: enough to see past a war or a pandemic
VAGUE = 0.1  # the share of an age's deaths by which sums of suppressed counts may err without a warning
NOMINAL_PEOPLE = 1e4  # in each year of age, to weight rates that come without exposures

_CHECKED: WeakKeyDictionary[Panel, tuple[str, ...]] = WeakKeyDictionary()
_LOGGED: WeakSet[Panel] = WeakSet()


def check_panel(panel: Panel) -> tuple[str, ...]:
    """Look for what in a panel may make a result wrong.

    Every command runs these checks, as do `life_table` and `Fit.forecast`. They find a place or a year with
    no deaths, a year with too few to be complete, a sudden fall in the last years, a break in a population
    series, and death rates far from those of any human population, as come of wrong units or of one cause.

    Parameters
    ----------
    panel : Panel
        The data. Each sex and group is checked apart, and causes of death together. One cause alone may
        well be rare, absent for years or falling fast, so none of that is a fault in it.

    Returns
    -------
    tuple of str
        A warning for each kind of fault, which names where it is. The reader's own `panel.warnings` come
        first. Sound data give none.

    Examples
    --------
    >>> import stmort
    >>> stmort.check_panel(stmort.read_panel("denmark"))
    ()
    """
    if not isinstance(panel, Panel):
        raise DataError(f"check_panel takes a panel, as read_panel gives, not a {type(panel).__name__}.")
    return (*panel.warnings, *_faults(panel))


def warn_about(panel: Panel) -> None:
    """Log what the checks find, once for each panel. The reader has logged `panel.warnings` already."""
    if panel not in _LOGGED:
        _LOGGED.add(panel)
        for warning in _faults(panel):
            log.warning(warning)


def with_doubts_of(cause: Panel, every_cause: Panel) -> Panel:
    """One cause, with the warnings of incomplete years that only all causes can give. They are logged."""
    parts = every_cause.select(cause=ALL).by_sex()
    doubts = [warning for part in parts for kind, warning in _of_groups(part) if kind in ("short", "late")]
    for warning in doubts:
        log.warning(warning)
    return (
        replace(cause, notes=(*cause.notes, *doubts), warnings=(*cause.warnings, *doubts))
        if doubts
        else cause
    )


def _faults(panel: Panel) -> tuple[str, ...]:
    if panel not in _CHECKED:
        whole = panel.select(cause=ALL) if len(panel.causes) > 1 else panel
        of_groups = (warning for part in whole.by_sex() for _, warning in _of_groups(part))
        _CHECKED[panel] = (*(warning for part in panel.by_sex() for warning in _vague_sums(part)), *of_groups)
    return _CHECKED[panel]


def _whose(panel: Panel) -> str:
    labels = [held[0] for held in panel.splits.values() if len(held) == 1 and held != ("both",)]
    return f" ({', '.join(labels)})" if labels else ""


def _vague_sums(panel: Panel) -> Iterator[str]:
    """Only the data's own sums count. A total that is made for these checks is not what is fitted."""
    if panel.suppressed_bounds is None:
        return
    fewest, most = np.nan_to_num(panel.bounds())
    others = tuple(np.delete(np.arange(most.ndim), -2))
    has_sums = (panel.suppressed & (most > panel.suppressed_range[1])).any(axis=others)
    vague = has_sums & ((most - fewest).sum(axis=others) > VAGUE * (most + fewest).sum(axis=others))
    if vague.any():
        yield (
            f"Summed deaths at age {listed(np.array(panel.ages.labels)[vague])}{_whose(panel)} have "
            "suppressed parts, and are known only to lie in wide ranges. Rates from such sums lean to the "
            "middle, which is too high where the parts are rare. Use the publisher's own totals if you can."
        )


def _of_groups(panel: Panel) -> Iterator[tuple[str, str]]:
    """One sex's warnings, with one of each kind, however many groups share it. Their total is checked too."""
    found: dict[str, dict[str, str]] = {}
    for group, part in zip(panel.groups or (ALL,), panel.split("group"), strict=True):
        for kind, warning in _of_population(part).items():
            found.setdefault(kind, {})[group] = warning
    if len(panel.groups) > 1 and panel.has_counts:
        for kind, warning in _of_population(panel.select(group=ALL)).items():
            showing = found.get(kind, found.get("short", ()) if kind == "late" else ())
            if len(showing) in (0, len(panel.groups)):  # otherwise, some groups account for it
                found[kind] = {ALL: warning}
    for kind, warnings in found.items():
        first, *others = warnings
        yield kind, warnings[first] + (f" There is a like fault in {listed(others)}." if others else "")


class _Counts(NamedTuple):
    """Arrays (location, age, year), zero where unknown. A suppressed count is `fewest` to `most` deaths."""

    fewest: np.ndarray
    most: np.ndarray
    exposure: np.ndarray

    @classmethod
    def of(cls, panel: Panel) -> "_Counts":
        cells = panel.cells()
        if panel.has_counts:
            known = cells.observed | cells.suppressed
            return cls(*(np.where(known, values, 0) for values in (*panel.bounds()[:, 0], cells.exposure)))
        alive = np.exp(-((panel.ages.midpoints / 80) ** 5))  # roughly, in a modern life table
        people = NOMINAL_PEOPLE * alive * np.minimum(panel.ages.widths, 10)
        exposure = ~np.isnan(cells.rates) * people[:, None]
        deaths = np.nan_to_num(cells.rates) * exposure
        return cls(deaths, deaths, exposure)

    def without(self, tables: np.ndarray) -> "_Counts":
        """Leave out some (location, year), so that one fault gets one warning."""
        return _Counts(*(values * ~tables[:, None] for values in self)) if tables.any() else self

    def over_ages(self) -> np.ndarray:
        """The fewest and most deaths, and those expected at the usual rates by age: (3, location, year)."""
        usual = _ratio(self.fewest.sum(axis=(0, 2)), self.exposure.sum(axis=(0, 2)))
        expected = np.einsum("lat,a->lt", self.exposure, usual)
        return np.stack([self.fewest.sum(axis=1), self.most.sum(axis=1), expected])


def _of_population(panel: Panel) -> dict[str, str]:
    """The warning of each kind of fault."""
    counts, whose, found = _Counts.of(panel), _whose(panel), {}

    empty = _without_deaths(panel, counts)
    if empty.any():
        found["zeros"] = (
            f"There are no deaths at all in {_named(panel, counts, empty)}{whose}. Zeros count as "
            "observations, and false ones distort every result. If the deaths are unknown, leave their cells "
            "empty, or leave them out with --drop or --years."
        )
    counts = counts.without(empty)

    inhuman = np.zeros_like(empty)
    for direction, where, tables in _inhuman_rates(panel, counts):
        inhuman |= tables
        causes = ", and that the deaths are of all causes" if direction == "below" else ""
        found[direction] = (
            f"Death rates {where}{whose} are far {direction} those of any human population. Check the units "
            f"of the population and of the rates{causes}."
        )
    counts = counts.without(inhuman)

    breaks = population_breaks(panel)
    if breaks:
        found["jumps"] = (
            f"The population{whose} jumps: {listed(map(_described, breaks), 4)}. If that is a revision or an "
            "error, death rates there jump the other way, with no real change in mortality."
        )
    if panel.causes:  # one cause can halve in a year, as when an epidemic ends or its code changes
        return found

    short = _incomplete(counts)
    if short.any():
        found["short"] = (
            f"Death rates in {_named(panel, counts, short)}{whose} are under {SHORTFALL:.0%} of those in the "
            "years around. If the deaths are incomplete, leave them out with --years or --drop."
        )
    explained = short.copy()
    for jump in breaks:
        if jump.place is not None:
            explained[panel.locations.index(jump.place), panel.years == jump.year] = True
    counts = counts.without(explained)

    late, share = _late(panel, counts)
    if late.any():
        found["late"] = (
            f"Deaths in {_named(panel, counts, late)}{whose} may be incomplete: death rates are up to "
            f"{1 - share:.0%} below the lowest of the years before. If deaths are still being registered, "
            "life expectancy is too high from then on, and excess deaths too low: leave those years out "
            "with --years."
        )
    return found


def _without_deaths(panel: Panel, counts: _Counts) -> np.ndarray:
    """Each (location, year) with no deaths, where that is so of the whole place or year, or is no chance.

    A group or a cause may be rare, so its zeros must all be beyond chance. A cause may also come and go.
    """
    deaths, exposure = counts.most.sum(axis=1), counts.exposure.sum(axis=1)
    places, years = deaths.sum(axis=1, keepdims=True) == 0, deaths.sum(axis=0) == 0
    if panel.groups or panel.causes:
        expected = counts.over_ages()[2]
        places &= far_below(np.zeros(1), expected.sum(axis=1, keepdims=True))
        years &= far_below(np.zeros(1), expected.sum(axis=0))
    usual = _ratio(counts.fewest.sum(axis=(1, 2)), exposure.sum(axis=1))[:, None] * exposure
    suspect = places if panel.causes else places | years | far_below(deaths, usual)
    return (exposure > 0) & (deaths == 0) & suspect


def _incomplete(counts: _Counts) -> np.ndarray:
    """Each (location, year) whose age-standardised mortality is far below that of all the years around it."""

    def short(fewest: np.ndarray, most: np.ndarray, expected: np.ndarray) -> np.ndarray:
        level = np.where(expected > 0, _ratio(fewest, expected), np.inf)
        padded = np.pad(level, ((0, 0), (YEARS_AROUND, YEARS_AROUND)), constant_values=np.inf)
        windows = np.lib.stride_tricks.sliding_window_view(padded, 2 * YEARS_AROUND + 1, axis=1)
        lowest = np.delete(windows, YEARS_AROUND, axis=-1).min(axis=-1)
        due = np.where(np.isfinite(lowest), lowest, 0) * expected
        return (most < SHORTFALL * due) & far_below(most, due)

    places = counts.over_ages()
    return (short(*places) | short(*_together(places))) & (places[2] > 0)


def _late(panel: Panel, counts: _Counts) -> tuple[np.ndarray, float]:
    """Each (location, year) in a sudden fall at the end of the data, and the least share that is left."""
    places, falls = counts.over_ages(), partial(late_falls, years=panel.years, counted=panel.has_counts)
    shares = falls(places)
    late = ~np.isnan(shares)
    # One place's fall also pulls down the sum, so the others are summed without it.
    others = falls(_together(places[:, ~late.any(axis=1)]))
    shares = np.where(places[2] > 0, np.fmin(shares, others), np.nan)
    return ~np.isnan(shares), np.nanmin(shares, initial=1)


def _together(places: np.ndarray) -> np.ndarray:
    """The sum of `_Counts.over_ages` over the locations that are there in every year."""
    present = places[2] > 0
    throughout = (present == present.any(axis=0)).all(axis=1)
    return places[:, throughout].sum(axis=1, keepdims=True)


def human_rates(ages: Ages) -> tuple[np.ndarray, np.ndarray]:
    """About the lowest and the highest death rates that a whole population has had, for each age group.

    The lowest are near those of Japanese women around 2015. The highest are above those of famines and wars.
    """
    age = ages.midpoints
    lowest = np.minimum(5e-5 + 4e-6 * np.exp(0.11 * age), 0.3)
    highest = 0.1 + 0.002 * np.exp(0.06 * age)
    return lowest, highest + np.where(ages.starts < 5, 0.4 / np.minimum(ages.ends, 5), 0)


def _inhuman_rates(panel: Panel, counts: _Counts) -> Iterator[tuple[str, str, np.ndarray]]:
    """The direction, a phrase for where, and the (location, year) concerned."""
    lowest, highest = (rates[:, None] * counts.exposure for rates in human_rates(panel.ages))
    exposed = counts.exposure.sum(axis=1) > 0

    def below(axes: tuple[int, ...], factor: float) -> np.ndarray:
        return far_below(counts.most.sum(axis=axes), lowest.sum(axis=axes) / factor)

    def above(axes: tuple[int, ...], factor: float) -> np.ndarray:
        return far_above(counts.fewest.sum(axis=axes), highest.sum(axis=axes) * factor)

    limits = {"above": above} if panel.causes else {"below": below, "above": above}
    for direction, beyond in limits.items():
        tables = (beyond((1,), PART_FACTOR) | beyond((1, 2), PART_FACTOR)[:, None]) & exposed
        if beyond((0, 1, 2), WHOLE_FACTOR) and (not tables.any() or tables.sum() > exposed.sum() / 2):
            yield direction, "in these data", exposed
        elif tables.any():
            yield direction, f"in {_named(panel, counts, tables)}", tables
        elif (groups := beyond((0, 2), PART_FACTOR)).any():
            yield direction, f"at age {listed(np.array(panel.ages.labels)[groups])}", tables


def _named(panel: Panel, counts: _Counts, tables: np.ndarray) -> str:
    """Some (location, year) in few words: whole places, then whole years, then the rest."""
    rest = tables | ~counts.exposure.any(axis=1)
    places, years = rest.all(axis=1) & tables.any(axis=1), rest.all(axis=0) & tables.any(axis=0)
    if places.all():
        return "these data"
    years &= tables[~places].any(axis=0)
    others = np.argwhere(tables & ~places[:, None] & ~years)
    names = [*np.array(panel.locations)[places], *panel.years[years]]
    return listed([*names, *(f"{panel.locations[i]} in {panel.years[t]}" for i, t in others)])


def _described(found: Break) -> str:
    place = "" if found.place in (None, UNNAMED_LOCATION) else f" in {found.place}"
    ages = f" at age {found.ages}" if found.ages else ""
    return f"by {found.change:+,.0%}{ages}{place} in {found.year}"


def _ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    return np.divide(top, bottom, out=np.zeros(np.shape(top)), where=bottom > 0)
