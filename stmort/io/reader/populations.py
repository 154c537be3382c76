"""From populations to person-years: counts on the first or last day of a year, and live births."""

from dataclasses import replace

import numpy as np
import pandas as pd

from stmort._core.labels import listed
from stmort._core.remarks import Remarks
from stmort.errors import DataError
from stmort.io.reader.conventions import Conventions
from stmort.io.reader.hints import DECEMBER, JANUARY, MID_YEAR
from stmort.io.reader.rows import schedule_keys
from stmort.io.reader.years import BEFORE_CHANGE, OTHER_DAY, QUARTER
from stmort.panel import Panel

_DAY_NAMES = {JANUARY: "1 January", DECEMBER: "31 December"}


def keep_one_day(
    rows: pd.DataFrame, name: str, conventions: Conventions
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """Where years are given as dates, keep one day a year, and enter it in the conventions.

    Also returns the counts from just before a change of territory, if there are any.
    """
    if "day" not in rows:
        return rows, None
    days, rows = rows["day"].astype(object), rows.drop(columns="day")
    if conventions.quarters_are_dates:
        days = days.map(lambda day: {f"{QUARTER} 1": JANUARY, f"{QUARTER} 3": MID_YEAR}.get(day, day))
    held = set(days)
    has_deaths = "deaths" in rows or "rate" in rows
    day = next((day for day in (JANUARY, DECEMBER, MID_YEAR) if day in held), None)
    if day is None or (has_deaths and len(held - {""}) > 1):
        kind = "by other dates than the start, middle or end of a year" if OTHER_DAY in held else "quarterly"
        raise DataError(f"{name} is {kind}, where a panel needs whole years.")
    if not has_deaths:
        conventions.population_date = day
    before = rows[days == BEFORE_CHANGE] if BEFORE_CHANGE in held else None
    unwanted = ~days.isin(["", day, BEFORE_CHANGE])
    if unwanted.any():
        conventions.remarks.note(f"Kept only the counts of {_DAY_NAMES.get(day, day)}.")
    rows = conventions.remarks.leave_out(rows, unwanted, "a count on another day")
    return rows[days[~unwanted] != BEFORE_CHANGE], before


def from_births(rows: pd.DataFrame, is_births: bool, is_usual: bool, remarks: Remarks) -> pd.DataFrame:
    """Person-years in the first year of life, as live births times each group's width.

    The exposures are births if their heading says so (`is_births`), if that `is_usual` for a publisher's
    infant groups, or if groups of different widths have the same one.
    """
    if "exposure" not in rows:
        return rows
    widths, exposure = rows["age_end"] - rows["age_start"], rows["exposure"]
    infant = rows["age_end"] <= 1
    if is_births:
        remarks.note("Live births stand in for the population under one year of age.")
        exposure = exposure.where(infant)
    short = infant & (widths < 1)
    if short.any() and (is_births or is_usual or _is_repeated(rows[short], widths[short])):
        remarks.note(
            "The population of the infant groups is live births, so person-years are births times each "
            "group's width."
        )
        exposure = exposure.where(~short, exposure * widths)
    return rows.assign(exposure=exposure) if is_births or short.any() else rows


def _is_repeated(rows: pd.DataFrame, widths: pd.Series) -> bool:
    rows = rows.assign(width=widths.round(6)).dropna(subset="exposure")
    counts = rows.groupby(schedule_keys(rows), observed=True)[["exposure", "width"]].nunique()
    return bool((counts["width"] > 1).any() and (counts["exposure"] == 1).all())


def years_with(cells: np.ndarray, panel: Panel) -> np.ndarray:
    """The years in which any cell is marked."""
    return panel.years[cells.reshape(-1, len(panel.years)).any(axis=0)]


def to_person_years(panel: Panel, day: str | None, before_change: Panel | None = None) -> Panel:
    """Each year's exposure as the mean of the counts at its start and its end.

    A year that lacks one of them keeps its own count. `before_change` has the counts that close a year
    where the territory changes on the next 1 January.
    """
    if day not in _DAY_NAMES:
        return panel
    counts = panel.exposure
    exists = np.nansum(counts, axis=-2, keepdims=True) > 0  # Offices print zeros for a place yet to be.
    other = np.roll(np.where(exists, counts, np.nan), -1 if day == JANUARY else 1, axis=-1)
    other[..., -1 if day == JANUARY else 0] = np.nan
    remarks = Remarks(list(panel.notes), list(panel.warnings))
    if before_change is not None:
        changed = years_with(~np.isnan(before_change.exposure), before_change)
        for year in changed[changed > panel.years[0]]:
            other[..., year - 1 - panel.years[0]] = before_change.exposure[..., year - before_change.years[0]]
        remarks.note(
            f"The territory changes in {listed(changed)}, and each year has its own territory's counts."
        )
    alone = np.isnan(other) | ~exists
    remarks.note(
        f"Populations of {_DAY_NAMES[day]} were turned into person-years, as the mean of two counts."
    )
    single = (alone | np.isnan(counts)).all(axis=-2) & exists[..., 0, :]
    if single.any():
        remarks.note(
            f"There is only one count for {listed(years_with(single, panel))}, which stands as it is."
        )
    return replace(panel, exposure=np.where(alone, counts, (counts + other) / 2), **remarks.fields())
