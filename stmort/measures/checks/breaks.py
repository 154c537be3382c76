"""Breaks in a population series, as when a census revises the estimates or a cell is mistyped.

A *jump* is a year's change in log exposure, less the median change of the two years on each side. A large
cohort that ages through a group also makes it jump, so only three kinds of jump count as breaks:

- in the oldest ages of all locations together, unless the same cohorts jumped when they were younger, or
  the other ages jump too;
- in a location's whole population, unless its deaths jump with it, as when a border moves or in a war;
- in one cell, if it is larger than any difference between neighbouring cohorts.
"""

from collections import Counter
from typing import NamedTuple

import numpy as np

from stmort.panel import Panel

OLDEST = 85  # censuses revise the population most from this age on
OLDEST_JUMP, TOTAL_JUMP = np.log(1.06), np.log(1.12)
GROUP_JUMP, SINGLE_AGE_JUMP = np.log(1.4), np.log(3.0)  # in one cell; a war can halve a year's births
UPHEAVAL = np.log(1.4)  # a change in deaths, beyond chance, that marks a war
CHANCE = 10  # a jump in a population of n must also exceed this many times 1 / sqrt(n)


class Break(NamedTuple):
    """`change` is the population's in `year`, as a fraction. `place` is None for all locations together."""

    place: str | None
    ages: str | None
    year: int
    change: float


def population_breaks(panel: Panel) -> list[Break]:
    """The breaks in the exposures of a panel of one sex."""
    if not panel.has_counts or len(panel.years) < 3:
        return []
    # A break in a location's total is put down to one cell if only that one jumps, and else to the whole.
    cells = _in_cells(panel)
    n_cells = Counter((found.place, found.year) for found in cells)
    totals = [found for found in _in_totals(panel) if n_cells[found.place, found.year] != 1]
    explained = {(found.place, found.year) for found in totals}
    cells = [found for found in cells if (found.place, found.year) not in explained]
    local_years = {found.year for found in (*totals, *cells)}
    return [*(found for found in _in_oldest_ages(panel) if found.year not in local_years), *totals, *cells]


def _in_oldest_ages(panel: Panel) -> list[Break]:
    ages, exposure = panel.ages, panel.cells().exposure
    first = min(int(np.searchsorted(ages.starts, OLDEST)), len(ages) - 1)
    oldest = exposure[:, first:].sum(axis=1)
    complete = ~np.isnan(oldest).any(axis=1)
    if first == 0 or np.isfinite(ages.ends[-1]) or not complete.any():
        return []
    oldest, younger = oldest[complete].sum(axis=0), exposure[complete, first - 1].sum(axis=0)

    # Those who join the oldest in a year joined the group before it as many years ago as that is wide.
    lag, jumps = max(round(ages.widths[first - 1]), 1), _jumps(oldest)
    foreseen = _explains(np.pad(_jumps(younger), (lag, 0))[: len(jumps)], jumps)
    shared = _explains(_jumps(exposure[complete, :first].sum(axis=(0, 1))), jumps)
    found = np.flatnonzero(_is_break(oldest, OLDEST_JUMP) & ~foreseen & ~shared)
    return [_break(panel, None, f"{ages.starts[first]:g}+", oldest, step) for step in found.tolist()]


def _in_totals(panel: Panel) -> list[Break]:
    cells = panel.cells()
    counted_ages = ~np.isnan(cells.exposure).all(axis=(0, 2))
    people = cells.exposure[:, counted_ages].sum(axis=1)
    deaths = np.where(cells.observed, cells.deaths, 0).sum(axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        noise = 3 * np.sqrt(1 / deaths[:, 1:] + 1 / deaths[:, :-1])
    followed = _explains(_changes(deaths), _jumps(people))
    upheaval = np.pad(np.abs(_changes(deaths)) > UPHEAVAL + noise, ((0, 0), (1, 0)))
    found = np.argwhere(_is_break(people, TOTAL_JUMP) & ~followed & ~upheaval[:, 1:] & ~upheaval[:, :-1])
    return [_break(panel, panel.locations[i], None, people[i], step) for i, step in found]


def _in_cells(panel: Panel) -> list[Break]:
    exposure, labels = panel.cells().exposure, panel.ages.labels
    least = np.array([SINGLE_AGE_JUMP if width < 5 else GROUP_JUMP for width in panel.ages.widths])
    places, ages = np.nonzero((np.abs(_changes(exposure)) > least[:, None]).any(axis=-1))
    rows, steps = np.nonzero(_is_break(exposure[places, ages], least[ages, None]))
    found = zip(places[rows], ages[rows], steps.tolist(), strict=True)
    return [_break(panel, panel.locations[i], labels[a], exposure[i, a], step) for i, a, step in found]


def _break(panel: Panel, place: str | None, ages: str | None, people: np.ndarray, step: int) -> Break:
    return Break(place, ages, int(panel.years[step + 1]), people[step + 1] / people[step] - 1)


def _is_break(people: np.ndarray, least: float | np.ndarray) -> np.ndarray:
    """For each step from one year to the next, whether both its change and its jump are too large."""
    fewer = np.minimum(people[..., 1:], people[..., :-1])
    with np.errstate(divide="ignore"):
        least = np.maximum(least, CHANCE / np.sqrt(fewer))
    return (np.abs(_jumps(people)) > least) & (np.abs(_changes(people)) > least)


def _explains(others: np.ndarray, jumps: np.ndarray) -> np.ndarray:
    """Whether `others` go the same way as `jumps`, and over half as far."""
    return (others * jumps > 0) & (np.abs(others) > np.abs(jumps) / 2)


def _changes(series: np.ndarray) -> np.ndarray:
    return np.diff(np.log(np.where(series > 0, series, np.nan)))


def _jumps(series: np.ndarray) -> np.ndarray:
    changes = _changes(series)
    padded = np.pad(changes, [*[(0, 0)] * (changes.ndim - 1), (2, 2)], constant_values=np.nan)
    around = np.lib.stride_tricks.sliding_window_view(padded, 5, axis=-1)[..., [0, 1, 3, 4]]
    return changes - np.ma.median(np.ma.masked_invalid(around), axis=-1).filled(np.nan)
