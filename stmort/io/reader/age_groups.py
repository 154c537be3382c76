"""One set of age groups for a whole table: the finest that every place and year can be added up to."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from stmort._core.grid import Where, index_groups
from stmort._core.labels import listed
from stmort._core.remarks import Remarks
from stmort._core.rounding import rounding_slack
from stmort.ages import OLDEST_AGE, age_label
from stmort.errors import DataError
from stmort.io.reader.hints import Hints
from stmort.io.reader.rows import (
    add_rows,
    aligned,
    cell_keys,
    group_numbers,
    has_value,
    main_quantity,
    schedule_keys,
)

_LOWEST_OPEN_AGE = 60
"""No office opens its last group earlier, so empty ages below this one are missing."""
_LONG_RUN, _LARGE_CLASS = 5, 20
"""Where 20 die above some age, the five years below it do not all have no deaths by chance."""
_MOST_GROUPS = 1000
"""Every pair of groups is compared. A table with more is left for the grid to refuse."""
_RATE_MARGIN = 1.1
"""The factor by which a wide group's rate may lie outside those of its parts, through rounding."""
_UNEVEN = 0.02
"""The share by which a wide group may differ from the sum of its parts, besides rounding."""


def place_open_class(rows: pd.DataFrame, margins: pd.DataFrame) -> pd.DataFrame:
    """Start an open class, such as Eurostat's `Y_OPEN`, where its own place's closed groups end that year.

    The ages that a place leaves empty at the top are in its open class, as its total confirms if it has one.
    """
    if "open_class" not in rows:
        return rows
    quantity, keys = main_quantity(rows), schedule_keys(rows)
    rows = _without_filler_zeros(rows, quantity)
    valued = has_value(rows)
    ends = rows["age_end"].where(np.isfinite(rows["age_end"]))
    by_schedule = (
        rows[keys]
        .assign(listed=ends, valued=ends.where(valued), parts=rows[quantity])
        .groupby(keys, observed=True)
        .agg({"listed": "max", "valued": "max", "parts": "sum"})
    )
    gap = (aligned(stated_age_totals(margins, quantity), by_schedule.index) - by_schedule["parts"]).abs()
    is_confirmed = (by_schedule["valued"] >= _LOWEST_OPEN_AGE) | (gap < 0.5)
    start = by_schedule["valued"].where(is_confirmed, by_schedule["listed"].where(gap.isna()))
    own = rows[keys].join(start.rename("start"), on=keys)["start"]
    moved = rows["open_class"] & valued & own.notna()
    return rows.assign(age_start=own.where(moved, rows["age_start"])).drop(columns="open_class")


def open_last_starts(rows: pd.DataFrame, remarks: Remarks) -> pd.DataFrame:
    """Where ages are the starts of groups, a place and year whose starts end early has its own open group.

    One that lacks younger ages too, or has just one empty cell at the top, only has missing cells.
    """
    if "is_start" not in rows:
        return rows
    starts = rows["age_start"]
    valued = rows.filter(["deaths", "exposure", "rate"]).notna().any(axis=1) | rows["suppressed"]
    if (valued & (starts == starts.max())).sum() >= (starts == starts.min()).sum():
        return rows.drop(columns="is_start")
    schedule = group_numbers(rows, schedule_keys(rows, "cause"))  # One cause may well stop early.
    is_first = ~rows.assign(valued=valued).duplicated([*cell_keys(rows, "cause"), "valued"])
    is_first |= "cause" not in rows

    def by_schedule(values: pd.Series, how: str) -> pd.Series:
        return values.groupby(schedule).transform(how)

    last = by_schedule(starts.where(valued), "max")
    has_no_gap = by_schedule(valued & is_first, "sum") == np.searchsorted(
        np.unique(starts), last, side="right"
    )
    ends_early = (
        (last >= _LOWEST_OPEN_AGE)
        & (last < starts.max())
        & (by_schedule((starts > last) & is_first, "sum") != 1)
    )
    opened = (starts == last) & ends_early & has_no_gap & rows["is_start"]
    if opened.any():
        first = rows[opened].iloc[0]
        remarks.warn(
            f"The ages of {first.location} end at {first.age_start:g} in {first.year}, so that group was "
            "read as open. If its older ages are missing instead, write the ages as ranges."
        )
    return rows.assign(age_end=rows["age_end"].mask(opened, np.inf)).drop(columns="is_start")


def _without_filler_zeros(rows: pd.DataFrame, quantity: str) -> pd.DataFrame:
    """A long run of zeros under a large open class stands for ages that the class takes in."""
    schedule, is_open, values = group_numbers(rows, schedule_keys(rows)), rows["open_class"], rows[quantity]
    last = rows["age_end"].where((values > 0) & ~is_open).groupby(schedule).transform("max")
    zeros = (values == 0) & ~is_open & (rows["age_start"] >= last) & (last >= _LOWEST_OPEN_AGE)
    is_long = zeros.groupby(schedule).transform("sum") >= _LONG_RUN
    is_large = values.where(is_open).groupby(schedule).transform("max") >= _LARGE_CLASS
    return rows.assign(**{quantity: values.mask(zeros & is_long & is_large)})


def stated_age_totals(margins: pd.DataFrame, quantity: str) -> pd.Series:
    """For each schedule: the file's own total over ages, less what it has at unstated ages.

    It is missing where those are suppressed, since the ages then fall short of it by the hidden count.
    """
    margins = margins[~(margins["all_years"] | margins["no_sex_or_year"])]
    is_hidden = margins["suppressed"] & margins["no_age"] & (quantity == "deaths")
    margins = margins.assign(**{quantity: margins[quantity].mask(is_hidden, np.inf)}).dropna(subset=quantity)
    keys = schedule_keys(margins)
    totals = margins[margins["all_ages"]].groupby(keys, observed=True)[quantity].agg(["first", "size"])
    unstated = margins[margins["no_age"]].groupby(keys, observed=True)[quantity].sum()
    stated = totals["first"].where(totals["size"] == 1) - aligned(unstated, totals.index).fillna(0)
    return stated.where(np.isfinite(stated))


@dataclass
class _Table:
    """The rows as arrays over (schedule, age group). `inside[g, h]` says that group h lies within group g."""

    starts: np.ndarray
    ends: np.ndarray
    inside: np.ndarray
    values: np.ndarray
    present: np.ndarray
    valued: np.ndarray

    @property
    def finest(self) -> np.ndarray:
        return self.inside.sum(axis=1) == 0

    def label(self, group: int | np.integer) -> str:
        return age_label(self.starts[group], self.ends[group])

    def is_tiled(self, group: int, by: np.ndarray) -> bool:
        """Whether the groups that `by` marks leave no gap in a wider one."""
        within = by & self.inside[group]
        reach = np.maximum.accumulate([self.starts[group], *self.ends[within]])
        return bool((self.starts[within] <= reach[:-1]).all() and reach[-1] == self.ends[group])

    def cuts_a_group(self, group: int) -> bool:
        edges = np.array([self.starts[group], self.ends[group]])[:, None]
        return bool(((self.starts[self.finest] < edges) & (edges < self.ends[self.finest])).any())


def keep_finest_ages(rows: pd.DataFrame, where: Where, hints: Hints, remarks: Remarks) -> pd.DataFrame:
    """Leave out wide groups such as `under 5` beside finer ones, and merge ages where some places lack those.

    Groups that overlap in any other way stay, for the grid to refuse. `where` takes a row's index.
    """
    group, bounds = index_groups(rows["age_start"].to_numpy(), rows["age_end"].to_numpy())
    starts, ends = bounds.T
    if (starts[1:] >= ends[:-1]).all() or len(bounds) > _MOST_GROUPS:
        return rows
    schedule, quantity = group_numbers(rows, schedule_keys(rows)), main_quantity(rows)

    def spread(values: np.ndarray | bool, fill: float | bool) -> np.ndarray:
        grid = np.full((schedule.max() + 1, len(bounds)), fill)
        grid[schedule, group] = values
        return grid

    inside = (starts[:, None] <= starts) & (ends <= ends[:, None]) & ~np.eye(len(bounds), dtype=bool)
    values = spread(rows[quantity].to_numpy(), np.nan)
    table = _Table(starts, ends, inside, values, spread(True, False), spread(has_value(rows), False))
    finest = table.finest
    if (extra := _beside_a_full_set(table)).any():
        named = listed(map(table.label, np.flatnonzero(extra)))
        remarks.note(f"Left out age groups that stand beside a full set of others: {named}.")
        rows = remarks.leave_out(rows, extra[group], "an age group that others cover")
        return keep_finest_ages(rows, where, hints, remarks)
    if (starts[finest][1:] < ends[finest][:-1]).any() or table.present.sum() < len(rows):
        return rows[finest[group]]

    needed = np.zeros(values.shape, bool)
    for g in sorted(np.flatnonzero(~finest).tolist(), key=lambda g: inside[g].sum()):
        needed[:, g] = _schedules_that_need(table, g, finest | needed.all(axis=0))
        if fault := _fault(table, g, needed[:, g], quantity):
            raise DataError(
                f"{where(rows.index[np.argmax(group == g)])}: the age group {table.label(g)} overlaps "
                f"{table.label(int(np.argmax(inside[g] & finest)))}, {fault}. Correct it, or leave it out "
                "with --label 'age:...=total'."
            )
    needed &= _is_asked_for(spread(rows["year"].to_numpy(), 0).max(axis=1), hints)[:, None]
    replaced = (needed & table.valued) @ inside
    kept = ((finest | (needed & table.valued)) & ~replaced)[schedule, group]
    if dropped := [table.label(g) for g in np.flatnonzero(~finest & ~needed.any(axis=0))]:
        remarks.note(f"Left out totals of finer age groups: {listed(dropped)}.")
    rows = remarks.leave_out(rows, ~kept, "an age group that others cover")
    if not needed.any():
        return rows
    return _merge(rows, table, np.asarray(needed.any(axis=0)), group[kept], remarks)


def _beside_a_full_set(table: _Table) -> np.ndarray:
    """Groups such as 0-17 and 18-20, which fit nowhere in the longest run of groups that covers every age.

    There are none if the finest groups follow one another. Only groups that most places and years have count.
    """
    starts, ends, usual = table.starts, table.ends, table.present.mean(axis=0) > 0.5
    runs: dict[float, list[int]] = {starts[0]: []}
    for g in np.flatnonzero(usual).tolist():
        if starts[g] in runs and len(runs[starts[g]]) >= len(runs.get(ends[g], [])):
            runs[ends[g]] = [*runs[starts[g]], g]
    run = runs.get(ends.max(), [])
    edges = [*starts[run], *ends[run]]
    extra = usual & ~(np.isin(starts, edges) & np.isin(ends, edges))
    finest_follow = (starts[table.finest][1:] == ends[table.finest][:-1]).all()
    return extra & (not finest_follow and extra.sum() <= len(run))


def _schedules_that_need(table: _Table, g: int, covered: np.ndarray) -> np.ndarray:
    """The places and years that have a wide group without its parts, or all if no finer groups fill it."""
    parts = table.inside[g] & table.finest
    has_no_parts = ~table.present[:, parts].any(axis=1)
    is_last = np.isinf(table.ends[g]) and table.starts[g] >= _LOWEST_OPEN_AGE
    alone = table.valued[:, g] & ~table.valued[:, table.inside[g]].any(axis=1) & (has_no_parts | is_last)
    fills_a_gap = (
        not table.is_tiled(g, covered)
        and not table.cuts_a_group(g)
        and table.starts[g] >= table.starts[table.finest][0]
        and parts.sum() <= max(1, table.finest.sum() // 4)
        and table.present[:, g].mean() > 0.5
    )
    return alone | fills_a_gap


def _fault(table: _Table, g: int, needed: np.ndarray, quantity: str) -> str | None:
    """Why a wide group cannot be the total of those within it, if it cannot."""
    parts = table.inside[g] & table.finest
    is_tiled = table.is_tiled(g, table.finest)
    if needed.any() and table.cuts_a_group(g):
        return "and the two cannot be added up to the same groups"
    present = table.present[table.present[:, g] & ~needed][:, parts]
    if table.present[:, g].mean() <= 0.5 and (present.any(axis=1) & ~(present.all(axis=1) & is_tiled)).any():
        return "and is in few places and years, so it may be a slip"
    known = ~np.isnan(table.values[:, g]) & ~np.isnan(table.values[:, parts]).all(axis=1)
    own, theirs = table.values[known, g], table.values[known][:, parts]
    complete = ~np.isnan(theirs).any(axis=1) & is_tiled
    if quantity == "rate":
        outside = (own < np.nanmin(theirs, axis=1) / _RATE_MARGIN) | (
            own > np.nanmax(theirs, axis=1) * _RATE_MARGIN
        )
        return "and its rates do not lie among those of its parts" if (outside & complete).any() else None
    excess = np.nansum(theirs, axis=1) - own
    excess = np.where(complete, excess, np.maximum(excess, 0))
    if abs(excess.sum()) > _UNEVEN * own.sum() + rounding_slack(theirs, theirs.size):
        return "and the groups within it do not add up to it"
    return None


def _is_asked_for(years: np.ndarray, hints: Hints) -> np.ndarray:
    """Unused years do not coarsen the others. A population also serves the years beside its own."""
    first, last = hints.years or (None, None)
    return (years + hints.is_exposure >= (first or -np.inf)) & (years - hints.is_exposure <= (last or np.inf))


def _merge(
    rows: pd.DataFrame, table: _Table, wide: np.ndarray, group: np.ndarray, remarks: Remarks
) -> pd.DataFrame:
    """Add up rows within the `wide` groups. A sum whose parts leave a gap is missing."""
    edges = np.unique([table.starts[table.finest | wide], table.ends[table.finest | wide]])
    edges = edges[~((table.starts[wide, None] < edges) & (edges < table.ends[wide, None])).any(axis=0)]
    target = np.searchsorted(edges, rows["age_start"], side="right") - 1
    widths = np.minimum(rows["age_end"], OLDEST_AGE + 1) - rows["age_start"]
    merged = rows.assign(age_start=edges[target], age_end=edges[target + 1])
    widest = np.flatnonzero(wide & ~table.inside[wide].any(axis=0))
    example = rows[np.isin(group, widest)].iloc[0]
    lacking = f"{example.location} has no finer groups in {example.year}"
    if main_quantity(rows) == "rate":
        raise DataError(
            f"The age groups differ by place or year: within {table.label(widest[0])}, {lacking}. Rates "
            "cannot be added up, so give deaths and exposures, or choose with --years or --only."
        )
    remarks.warn(
        f"Ages were added up to {listed(map(table.label, widest))} in every place and year, because "
        f"{lacking}. To keep finer ages, choose years or places with --years or --only."
    )
    cell = group_numbers(merged, cell_keys(merged))
    merged = add_rows(merged, cell, remarks)
    full = np.isclose(
        np.bincount(cell, widths), np.minimum(merged["age_end"], OLDEST_AGE + 1) - merged["age_start"]
    )
    counts = {q: merged[q].where(full) for q in ("deaths", "exposure", "rate") if q in merged}
    return merged.assign(**counts, suppressed=merged["suppressed"] & full)
