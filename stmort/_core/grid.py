"""From one row a cell to the arrays of a panel."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from stmort._core.labels import FIRST_YEAR, LAST_YEAR, NO_YEAR, SEXES
from stmort._core.suppression import RANGE_COLUMNS
from stmort.ages import OLDEST_AGE, Ages, age_label
from stmort.errors import DataError

MOST_CELLS = 50_000_000
_STRAY_YEARS = 10
"""A first or last year further than this from any other, and with few rows, is a slip such as 2091."""

Where = Callable[[int], str]
"""Names the source of a row, given its position: `deaths.csv, line 12`."""


class DuplicateError(DataError):
    """Two rows for one cell."""


def to_grid(rows: pd.DataFrame, where: Where) -> dict[str, Any]:
    """The fields of a `Panel`, from checked rows. An absent row is a missing cell.

    `rows` has `location`, `sex` (one of `SEXES`), `age_start`, `age_end` (`inf` if open) and `year`, and any
    of `group`, `cause`, `deaths`, `exposure`, `rate` and `suppressed`. A suppressed row may have a range of
    its own, under `RANGE_COLUMNS`.
    """
    if rows.empty:
        raise DataError("There are no rows of data.")
    sex, found = pd.factorize(rows["sex"])
    sexes = tuple(name for name in SEXES if name in found)
    sex = np.array([sexes.index(name) for name in found])[sex]
    location, locations = pd.factorize(rows["location"])
    age, ages = _index_ages(rows["age_start"].to_numpy(float), rows["age_end"].to_numpy(float), where)
    year, years = _index_years(rows["year"].to_numpy(), where)

    shape: tuple[int, ...] = (len(sexes), len(locations), len(ages), len(years))
    fields: dict[str, Any] = {"sexes": sexes, "locations": tuple(locations), "ages": ages, "years": years}
    index = [sex, location, age, year]
    front: list[int] = []
    for axis in [axis for axis in ("group", "cause") if axis in rows]:
        position, labels = pd.factorize(rows[axis])
        fields[f"{axis}s"] = tuple(labels)
        if len(labels) > 1:
            index.insert(0, position)
            front.insert(0, len(labels))
    check_size(shape, math.prod(front))
    shape = (*front, *shape)
    cell = np.ravel_multi_index(tuple(index), shape)
    _check_unique(cell, rows, where)

    def spread(values: np.ndarray, fill: Any) -> np.ndarray:
        grid = np.full(shape, fill)
        grid.reshape(-1)[cell] = values
        return grid

    for column, name in (("deaths", "deaths"), ("exposure", "exposure"), ("rate", "rates")):
        if column not in rows:
            fields[name] = np.broadcast_to(np.nan, shape)
            continue
        values = rows[column].to_numpy(float)
        if (wrong := (values < 0) | np.isinf(values)).any():
            i = int(wrong.argmax())
            fault = "negative" if values[i] < 0 else "infinite"
            raise DataError(f"{where(i)}: {column} cannot be {fault} ({values[i]:g} for {_cell(rows, i)}).")
        fields[name] = spread(values, np.nan)
    suppressed = rows["suppressed"].to_numpy(bool) if "suppressed" in rows else np.zeros(len(rows), bool)
    fields["suppressed"] = spread(suppressed, False)
    if all(column in rows for column in RANGE_COLUMNS):
        ends = [spread(rows[column].to_numpy(float), np.nan) for column in RANGE_COLUMNS]
        fields["suppressed_bounds"] = np.stack(ends)
    return fields


def check_size(shape: tuple[int, ...], n_parts: int = 1) -> None:
    """Refuse a grid past the limit, before it is allocated. `n_parts` is the groups times the causes."""
    cells = n_parts * np.prod(shape, dtype=float)
    if cells > MOST_CELLS:
        raise DataError(
            "{:,} sexes x {:,} locations x {:,} ages x {:,} years ".format(*shape)
            + (f"x {n_parts:,} groups and causes " if n_parts > 1 else "")
            + f"make {cells:,.0f} cells, past the limit of {MOST_CELLS:,}. Check those columns for a slip, "
            "or split the data."
        )


def index_groups(starts: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's group, and the distinct `(start, end)` pairs in order."""
    start, start_values = pd.factorize(starts, sort=True, use_na_sentinel=False)
    usual_ends = np.empty(len(start_values))
    usual_ends[start] = ends
    if (usual_ends[start] == ends).all():
        return start, np.column_stack([start_values, usual_ends])
    end, end_values = pd.factorize(ends, sort=True, use_na_sentinel=False)
    group, pairs = pd.factorize(start * len(end_values) + end, sort=True)
    return group, np.column_stack(
        [start_values[pairs // len(end_values)], end_values[pairs % len(end_values)]]
    )


def _index_ages(starts: np.ndarray, ends: np.ndarray, where: Where) -> tuple[np.ndarray, Ages]:
    """Each row's place on the age axis. A gap between groups becomes a group of missing cells."""
    group, bounds = index_groups(starts, ends)
    starts, ends = bounds.T

    def first_row(g: int) -> str:
        return where(int(np.argmax(group == g)))

    if not (possible := (starts >= 0) & (starts <= OLDEST_AGE) & (starts < ends)).all():
        g = int(possible.argmin())
        raise DataError(
            f"{first_row(g)}: an age group from {starts[g]:g} to {ends[g]:g} is impossible. It must start "
            f"between 0 and {OLDEST_AGE}, and end after it starts (age_end is exclusive)."
        )
    if (overlaps := starts[1:] < ends[:-1]).any():
        g = int(overlaps.argmax())
        odd, usual = sorted((g + 1, g), key=lambda k: np.count_nonzero(group == k))
        raise DataError(
            f"{first_row(odd)}: the age group {age_label(*bounds[odd])} overlaps "
            f"{age_label(*bounds[usual])} ({first_row(usual)})."
        )
    if len(bounds) > 1 and (starts[1:] == ends[:-1] + 1).all() and (ends - starts > 1).all():
        raise DataError(
            f"{first_row(0)}: each age group ends a year before the next starts. age_end is exclusive, "
            f"so the group that starts at {starts[0]:g} should end at {starts[1]:g}."
        )
    edges = np.unique(bounds)
    return np.take(np.searchsorted(edges, starts), group), Ages(edges[:-1], edges[1:])


def _index_years(years: np.ndarray, where: Where) -> tuple[np.ndarray, np.ndarray]:
    valid = (years >= FIRST_YEAR) & (years <= LAST_YEAR) & (years == np.floor(years))
    if not valid.all() and (years != NO_YEAR).any():
        i = int(valid.argmin())
        raise DataError(f"{where(i)}: {years[i]:g} is not a year from {FIRST_YEAR} to {LAST_YEAR}.")
    years = years.astype(int)
    index = years - years.min()
    counts = np.bincount(index)
    held = np.flatnonzero(counts)
    for end, beside in (held[:2], held[:-3:-1]) if len(held) > 2 else ():
        if abs(end - beside) > _STRAY_YEARS and counts[end] <= np.median(counts[held]) / 4:
            i = int(np.argmax(index == end))
            raise DataError(
                f"{where(i)}: the year {years[i]} has few rows and is {abs(end - beside)} years from any "
                "other. Correct it, or leave those rows out."
            )
    return index, np.arange(years.min(), years.max() + 1)


def _check_unique(cell: np.ndarray, rows: pd.DataFrame, where: Where) -> None:
    taken = np.zeros(cell.max() + 1, bool)
    taken[cell] = True
    if np.count_nonzero(taken) < len(cell):
        second = int(np.argmax(pd.Series(cell).duplicated()))
        first = int(np.argmax(cell == cell[second]))
        raise DuplicateError(
            f"{where(second)}: a duplicate of the cell {_cell(rows, second)} ({where(first)})."
        )


def _cell(rows: pd.DataFrame, i: int) -> str:
    row = rows.iloc[i]
    labels = ", ".join(str(row[axis]) for axis in ("location", "sex", "group", "cause") if axis in rows)
    return f"{labels}, age {age_label(row.age_start, row.age_end)}, {row.year:g}"
