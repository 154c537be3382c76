"""Rows that would count a death twice. A total is dropped when its parts are present, and only then."""

import re

import numpy as np
import pandas as pd

from stmort._core.grid import index_groups
from stmort._core.labels import counted, fold, is_total, listed
from stmort.ages import age_label
from stmort.io.reader.body import where_label
from stmort.io.reader.remarks import Remarks
from stmort.io.reader.vocabulary import QUANTITIES

CELL = ["location", "sex", "age_start", "age_end", "year"]
_NATION = re.compile(r"0+( .*)?|united states( of america)?|usa?|national")
_UNPLACED = 0.01
"""The share by which a total may differ from its parts, as when it includes deaths of unknown residence."""


def drop_margins(rows: pd.DataFrame, remarks: Remarks) -> pd.DataFrame:
    """Leave out the rows of unstated age or sex, and those labelled as totals over ages or years."""
    unstated = rows["unstated"].to_numpy()
    totals = rows["all_years"].to_numpy()
    if not (rows["all_ages"] | unstated).all():
        totals = totals | rows["all_ages"].to_numpy()
    if (unstated := unstated & ~totals).any():
        deaths = (
            f", with {counted(rows['deaths'][unstated].sum(), 'known death')}" if "deaths" in rows else ""
        )
        remarks.note(f"Left out {counted(unstated.sum(), 'row')} of unstated age or sex{deaths}.")
    if totals.any():
        remarks.note(f"Left out {counted(totals.sum(), 'total row')} over ages or years.")
    rows = rows.drop(columns=["unstated", "all_ages", "all_years"])
    return rows[~(unstated | totals)] if (unstated | totals).any() else rows


def drop_total_locations(rows: pd.DataFrame, remarks: Remarks) -> pd.DataFrame:
    """Leave out a location that the others add up to, if it is called a total or is plainly their sum."""
    locations = rows["location"].array
    named = where_label(locations, is_total)
    suspects = named if named.any() else _is_half_of_all(rows)
    if suspects.all() or not suspects.any():
        return rows
    cell = rows.groupby(CELL[1:], observed=True).ngroup().to_numpy()
    covered = suspects & np.isin(cell, cell[~suspects])
    values = rows.filter(QUANTITIES).dropna(axis=1, how="all").set_axis(cell)
    dropped = np.zeros(len(rows), bool)
    for name in locations[covered].unique():
        own = covered & (locations == name)
        whole, parts = values[own].groupby(level=0).first(), values[~suspects]
        if _adds_up(whole, parts) if named.any() else _adds_up_in_every_cell(whole, parts):
            remarks.note(f"Left out the total over locations ({name}).")
            dropped |= own
        elif named.any():
            remarks.note(f"Kept {name!r} as a location, since the others do not add up to it.")
    return rows[~dropped]


def _is_half_of_all(rows: pd.DataFrame) -> np.ndarray:
    """The rows of a location that is as large as all the others together."""
    locations = rows["location"].array
    size = next((rows[q].fillna(0) for q in ("exposure", "deaths") if q in rows and rows[q].any()), None)
    if size is not None:
        sums = np.bincount(locations.codes, size)
        least = 3 if _NATION.fullmatch(fold(locations.categories[sums.argmax()])) else 4
        if np.count_nonzero(sums) >= least and np.isclose(2 * sums.max(), sums.sum(), rtol=1e-5):
            return locations.codes == sums.argmax()
    return np.zeros(len(rows), bool)


def _adds_up(whole: pd.DataFrame, parts: pd.DataFrame) -> bool:
    """Judged by deaths, or else by exposure, over the cells where every part is known. Both are by cell.

    Rates do not add up, but a total's lie among those of its parts.
    """
    by_cell = parts.groupby(level=0)
    complete = (by_cell.count() == by_cell.size().max()).reindex(whole.index) & whole.notna()
    for quantity in whole.columns[complete.any()]:
        own, theirs = whole[quantity][complete[quantity]], by_cell[quantity]
        if quantity == "rate":
            return bool(own.between(theirs.min()[own.index], theirs.max()[own.index]).all())
        return bool(np.isclose(theirs.sum()[own.index].sum(), own.sum(), rtol=_UNPLACED))
    return False


def _adds_up_in_every_cell(whole: pd.DataFrame, parts: pd.DataFrame) -> bool:
    """The stricter test for a location whose name says nothing, which also needs enough cells to tell."""
    counts = whole.filter(["deaths", "exposure"])
    sums = parts[counts.columns].groupby(level=0).sum().mask(parts.isna().groupby(level=0).any())
    off = (counts - sums.reindex(counts.index)).abs() > 1e-3 * counts + 0.5
    return counts.iloc[:, -1].nunique() > 3 and not off.any(axis=None)


def drop_age_subtotals(rows: pd.DataFrame, remarks: Remarks) -> pd.DataFrame:
    """Leave out a group such as `under 5` where finer groups fill it and add up to it.

    Any other overlap stays, for the grid to refuse.
    """
    group, bounds = index_groups(rows["age_start"].to_numpy(), rows["age_end"].to_numpy())
    starts, ends = bounds.T
    if (starts[1:] >= ends[:-1]).all() or len(bounds) > 1000:
        return rows
    within = (starts[:, None] <= starts) & (ends <= ends[:, None]) & ~np.eye(len(bounds), dtype=bool)
    finest = ~within.any(axis=1)
    schedule = rows.groupby(["location", "sex", "year"], observed=True).ngroup().to_numpy()
    quantity = next(
        q
        for q in ("deaths", "exposure", "rate")
        if q in rows and (q == "rate" or rows[q].any() or "rate" not in rows)
    )
    values = rows[quantity].to_numpy()
    dropped = np.zeros(len(rows), bool)
    for g in np.flatnonzero(~finest):
        parts = within[g] & finest
        if not np.array_equal([starts[g], *ends[parts]], [*starts[parts], ends[g]]):
            continue
        own, theirs = group == g, parts[group]
        by_schedule = pd.Series(values[theirs]).groupby(schedule[theirs])
        found = by_schedule.agg(["size", "count", "sum", "min", "max"]).reindex(schedule[own])
        if quantity == "rate":
            low, high = found["min"].to_numpy(), found["max"].to_numpy()
        else:
            slack = 1e-4 * found["sum"] + 0.01 * found["size"]
            low = (found["sum"] - slack).to_numpy()
            high = np.where(found["count"] < found["size"], np.inf, found["sum"] + slack)
        dropped[own] = (found["size"] == parts.sum()) & ~((values[own] < low) | (values[own] > high))
    if dropped.any():
        labels = (age_label(*bounds[g]) for g in np.unique(group[dropped]))
        remarks.note(f"Left out totals of finer age groups: {listed(labels)}.")
    return rows[~dropped]
