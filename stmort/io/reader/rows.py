"""What the steps share that work on a table with one row a cell."""

import numpy as np
import pandas as pd

from stmort._core.labels import counted
from stmort._core.remarks import Remarks
from stmort._core.splits import SPLITS
from stmort.io.reader.vocabulary import QUANTITIES


def schedule_keys(rows: pd.DataFrame, but: str = "") -> list[str]:
    """The labels that one set of age groups shares."""
    return [key for key in ("location", *SPLITS, "year") if key in rows and key != but]


def cell_keys(rows: pd.DataFrame, but: str = "") -> list[str]:
    return [*schedule_keys(rows, but), "age_start", "age_end"]


def group_numbers(rows: pd.DataFrame, keys: list[str]) -> np.ndarray:
    """A number for each distinct set of labels, from 0."""
    return rows.groupby(keys, observed=True, sort=False, dropna=False).ngroup().to_numpy()


def aligned(values: pd.Series, index: pd.Index) -> pd.Series:
    """`values.reindex(index)`, which pandas fails at if there are no values and over 126 locations."""
    return values.reindex(index) if len(values) else pd.Series(np.nan, index)


def main_quantity(rows: pd.DataFrame) -> str:
    """Deaths if the rows have any, or else exposure, or else rates."""
    held = [quantity for quantity in QUANTITIES if quantity in rows]
    return next((quantity for quantity in held if rows[quantity].notna().any()), held[0])


def has_value(rows: pd.DataFrame) -> np.ndarray:
    return (rows[main_quantity(rows)].notna() | rows["suppressed"]).to_numpy()


def add_rows(rows: pd.DataFrame, cell: np.ndarray, remarks: Remarks) -> pd.DataFrame:
    """The first row of each cell, with the sums of all its rows. `cell` counts up from 0, by first row.

    A sum with a missing or suppressed part is missing, and rates do not add up.
    """
    first = ~pd.Series(cell).duplicated().to_numpy()
    alone = np.bincount(cell) == 1
    sums = {q: np.bincount(cell, rows[q].to_numpy()) for q in ("deaths", "exposure") if q in rows}
    if "rate" in rows:
        sums["rate"] = np.where(alone, rows["rate"][first], np.nan)
    warn_of_lost_ranges(np.count_nonzero(rows["suppressed"] & ~alone[cell]), remarks)
    return rows[first].assign(**sums, suppressed=rows["suppressed"][first] & alone)


def warn_of_lost_ranges(count: int | np.integer, remarks: Remarks) -> None:
    if count:
        remarks.warn(
            f"{counted(count, 'suppressed count')} fell in merged groups, which are therefore missing."
        )
