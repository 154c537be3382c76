"""Rows that would count a death twice. A total is dropped when its parts are present, and only then."""

import re

import numpy as np
import pandas as pd

from stmort.ages import age_label
from stmort.grid import index_groups
from stmort.io.body import where_label
from stmort.labels import counted, fold, is_total, listed

CELL = ["location", "sex", "age_start", "age_end", "year"]
_NATION = re.compile(r"0+( .*)?|united states( of america)?|usa?|national")


def drop_margins(rows: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Leave out the rows of unstated age or sex, and those labelled as totals over ages or years."""
    unstated = rows["unstated"].to_numpy()
    totals = rows["all_years"].to_numpy()
    if not (rows["all_ages"] | unstated).all():
        totals = totals | rows["all_ages"].to_numpy()
    if (unstated := unstated & ~totals).any():
        deaths = (
            f", with {counted(rows['deaths'][unstated].sum(), 'known death')}" if "deaths" in rows else ""
        )
        notes.append(f"Left out {counted(unstated.sum(), 'row')} of unstated age or sex{deaths}.")
    if totals.any():
        notes.append(f"Left out {counted(totals.sum(), 'total row')} over ages or years.")
    rows = rows.drop(columns=["unstated", "all_ages", "all_years"])
    return rows[~(unstated | totals)] if (unstated | totals).any() else rows


def drop_total_locations(rows: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Leave out a location that is called a total, or that is plainly the sum of all the others."""
    locations = rows["location"].array
    size = next((rows[q].fillna(0) for q in ("exposure", "deaths") if q in rows and rows[q].any()), None)
    total = where_label(locations, is_total)
    if not total.any() and size is not None:
        sums = np.bincount(locations.codes, size)
        least = 3 if _NATION.fullmatch(fold(locations.categories[sums.argmax()])) else 4
        if np.count_nonzero(sums) >= least and np.isclose(2 * sums.max(), sums.sum(), rtol=1e-5):
            total = locations.codes == sums.argmax()
            total &= _sums_agree(rows, total)
    if total.all() or not total.any():
        return rows
    cell = rows.groupby(CELL[1:], observed=True).ngroup().to_numpy()
    covered = total & np.isin(cell, cell[~total])
    if size is not None:
        hidden = "exposure" not in rows and rows["suppressed"].any()
        if not hidden and size[~total].sum() < 0.9 * size[covered].sum():
            return rows  # The other locations are only some of its parts.
    if covered.any():
        notes.append(f"Left out the total over locations ({listed(locations[covered].unique())}).")
    return rows[~covered]


def _sums_agree(rows: pd.DataFrame, total: np.ndarray) -> bool:
    """Whether the rows of `total` equal the sum of the others in every cell, and in enough cells to tell."""
    counts = rows[[quantity for quantity in ("deaths", "exposure") if quantity in rows]]
    cell = rows.groupby(CELL[1:], observed=True).ngroup()
    whole, parts = counts[total].groupby(cell).sum(), counts[~total].groupby(cell).sum()
    known = ~counts.isna().groupby(cell).any()
    off = ((whole - parts).abs() > 1e-3 * whole + 0.5) & known
    return whole.iloc[:, -1].nunique() > 3 and not off.any(axis=None)


def drop_age_subtotals(rows: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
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
        notes.append(f"Left out totals of finer age groups: {listed(labels)}.")
    return rows[~dropped]
