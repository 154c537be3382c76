"""Rows that would count a death twice. A total is dropped when its parts are present, and only then."""

import re

import numpy as np
import pandas as pd

from stmort._core.labels import counted, fold, is_total
from stmort._core.remarks import Remarks
from stmort._core.rounding import rounding_slack
from stmort.io.reader.age_groups import stated_age_totals
from stmort.io.reader.axes import MARGINS
from stmort.io.reader.categories import where_label
from stmort.io.reader.rows import aligned, cell_keys, main_quantity, schedule_keys
from stmort.io.reader.vocabulary import QUANTITIES

KEPT_TOTAL = "Kept {!r} as a location, since the others do not add up to it."
_NATION = re.compile(r"0+( .*)?|united states( of america)?|usa?|national")
UNPLACED = 0.01
"""The share by which a total may differ from its parts, as when it includes deaths of unknown residence."""
_EXACT, _ROUNDED = 1e-5, 1e-3
"""The same for a location whose name says nothing: over all cells, and in any one."""


def set_margins_aside(rows: pd.DataFrame, remarks: Remarks) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The rows that are cells, and the rest: totals over ages or years, summaries, and unknowns."""
    unstated = (rows["no_age"] | rows["no_sex_or_year"]).to_numpy()
    summaries, totals = rows["summary"].to_numpy(), rows["all_years"].to_numpy()
    if (rows["all_ages"] | unstated | summaries).all():
        rows = rows.assign(all_ages=False)
    totals = totals | rows["all_ages"].to_numpy()
    if (unstated := unstated & ~totals).any():
        deaths = (
            f", with {counted(_unstated_deaths(rows[unstated]), 'known death')}" if "deaths" in rows else ""
        )
        remarks.note(f"Left out {counted(unstated.sum(), 'row')} of unstated age or sex{deaths}.")
    if totals.any():
        remarks.note(f"Left out {counted(totals.sum(), 'total row')} over ages or years.")
    if summaries.any():
        remarks.note(f"Left out {counted(summaries.sum(), 'row')} of summaries, such as a median age.")
    margins = rows[unstated | totals | summaries]
    rows = remarks.leave_out(rows.drop(columns=MARGINS), totals, "a total over ages or years")
    rows = remarks.leave_out(rows, unstated[~totals], "unstated age or sex")
    return remarks.leave_out(rows, summaries[~(totals | unstated)], "a summary over ages"), margins


def _unstated_deaths(rows: pd.DataFrame) -> float:
    """Each death once: a total does not count beside its parts, which may also be suppressed."""
    is_whole = where_label(rows["location"].array, is_total)
    rows = rows if is_whole.all() else rows[~is_whole]
    is_sum = (rows["sex"] == "both") & ~rows["no_sex_or_year"]
    return rows["deaths"][~is_sum if (rows["sex"] != "both").any() else slice(None)].sum()


def drop_total_locations(rows: pd.DataFrame, remarks: Remarks) -> pd.DataFrame:
    """Leave out a location that the others add up to, if it is called a total or is plainly their sum."""
    locations = rows["location"].array
    named = where_label(locations, is_total)
    suspects = named if named.any() else _is_half_of_all(rows)
    if suspects.all() or not suspects.any():
        return rows
    cell = rows.groupby(cell_keys(rows, "location"), observed=True).ngroup().to_numpy()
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
            remarks.note(KEPT_TOTAL.format(name))
    return remarks.leave_out(rows, dropped, "a total over locations")


def _is_half_of_all(rows: pd.DataFrame) -> np.ndarray:
    """The rows of a location that is as large as all the others together."""
    locations = rows["location"].array
    size = next((rows[q].fillna(0) for q in ("exposure", "deaths") if q in rows and rows[q].any()), None)
    if size is not None:
        sums = np.bincount(locations.codes, size)
        least = 3 if _NATION.fullmatch(fold(locations.categories[sums.argmax()])) else 4
        if np.count_nonzero(sums) >= least and np.isclose(2 * sums.max(), sums.sum(), rtol=_EXACT):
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
        return bool(np.isclose(theirs.sum()[own.index].sum(), own.sum(), rtol=UNPLACED))
    return False


def _adds_up_in_every_cell(whole: pd.DataFrame, parts: pd.DataFrame) -> bool:
    """The stricter test for a location whose name says nothing, which also needs enough cells to tell."""
    counts = whole.filter(["deaths", "exposure"])
    sums = parts[counts.columns].groupby(level=0).sum().mask(parts.isna().groupby(level=0).any())
    off = (counts - sums.reindex(counts.index)).abs() > _ROUNDED * counts + 0.5
    return counts.iloc[:, -1].nunique() > 3 and not off.any(axis=None)


def check_totals(rows: pd.DataFrame, margins: pd.DataFrame, remarks: Remarks) -> None:
    """Warn where what was read does not add up to the file's own totals over ages, sexes or years.

    Only totals whose parts are all known are compared. The warning gives neither figure, since they may
    differ by a count whose row the publisher has withheld.
    """
    quantity = main_quantity(rows)
    if quantity == "rate":
        return
    if quantity in margins and margins["all_ages"].any():
        sums = _complete_sums(rows, schedule_keys(rows), quantity)
        has_all_ages = rows["age_start"].min() == 0 and np.isinf(rows["age_end"].max())
        _compare(sums, stated_age_totals(margins, quantity), "ages", has_all_ages, rows[quantity], remarks)
    if quantity == "deaths" and quantity in margins and margins["all_years"].any():
        keys = cell_keys(rows, "year")
        plain = margins[
            margins["all_years"] & ~margins[["all_ages", "summary", "no_sex_or_year"]].any(axis=1)
        ]
        totals = plain.groupby(keys, observed=True)[quantity].sum(min_count=1)
        _compare(_complete_sums(rows, keys, quantity), totals, "years", False, rows[quantity], remarks)
    if len(rows["sex"].array.categories) == 3 and (both := rows["sex"] == "both").any():
        totals = _complete_sums(rows[both], schedule_keys(rows, "sex"), quantity)
        sums = _complete_sums(rows[~both], schedule_keys(rows, "sex"), quantity)
        if len(sums) and sums["size"].max() == 2 * totals["size"].max():
            is_whole = not margins["no_sex_or_year"].any()
            _compare(sums, totals["sum"], "sexes", is_whole, rows[quantity], remarks)


def _complete_sums(rows: pd.DataFrame, keys: list[str], quantity: str) -> pd.DataFrame:
    sums = rows.groupby(keys, observed=True)[quantity].agg(["sum", "count", "size"])
    return sums[sums["count"] == sums["size"].max()]


def _compare(
    sums: pd.DataFrame, totals: pd.Series, axis: str, is_whole: bool, values: pd.Series, remarks: Remarks
) -> None:
    """Parts may fall short of their total unless they are the whole of it, but may never exceed it."""
    totals = aligned(totals, sums.index)
    excess = sums["sum"] - totals
    slack = UNPLACED * totals + rounding_slack(values.to_numpy(), sums["size"].to_numpy())
    off = (excess.abs() if is_whole else excess) > slack
    if off.any():
        first = int(np.argmax(off))
        labels = dict(zip(sums.index.names, sums.index[first], strict=True))
        place = ", ".join(str(label) for key, label in labels.items() if not key.startswith("age"))
        remarks.warn(
            f"The {axis} do not add up to the file's own totals in {off.sum():,} of "
            f"{counted(totals.count(), 'case')}: for {place} they come to "
            f"{'more' if excess.iloc[first] > 0 else 'less'}. See what was read with stmort tidy --explain."
        )
