"""Which counts the word `Suppressed` can hide."""

import numpy as np
import pandas as pd

from stmort.errors import DataError

WITH_ZEROS_HIDDEN, WITH_ZEROS_PRINTED = (0, 9), (1, 9)
"""CDC WONDER's two rules: that of its Compressed Mortality files, and that of its current databases."""

RANGE_COLUMNS = ("suppressed_min", "suppressed_max")
"""A tidy table states its range in these columns where its zeros would imply another."""


def implied_range(deaths: np.ndarray, suppressed: np.ndarray) -> tuple[int, int]:
    """Data that print any zero hide 1-9, and those that print none hide 0-9."""
    prints_zeros = suppressed.any() and ((deaths == 0) & ~suppressed).any()
    return WITH_ZEROS_PRINTED if prints_zeros else WITH_ZEROS_HIDDEN


def range_of_rows(rows: pd.DataFrame) -> tuple[int, int]:
    """The range that a table's rows state, or else the one that they imply."""
    suppressed = rows["suppressed"].to_numpy(bool)
    if not suppressed.any():
        return WITH_ZEROS_HIDDEN
    if all(column in rows for column in RANGE_COLUMNS):
        stated = rows.loc[suppressed, list(RANGE_COLUMNS)].dropna().drop_duplicates().to_numpy()
        if len(stated) > 1:
            raise DataError(
                "Suppressed counts need one range, but some hide {:g}-{:g} deaths and others {:g}-{:g}. "
                "Choose one with --suppressed-range.".format(*stated[:2].ravel())
            )
        if len(stated) == 1:
            return int(np.ceil(stated[0, 0])), int(stated[0, 1])
    return (
        implied_range(rows["deaths"].to_numpy(float), suppressed) if "deaths" in rows else WITH_ZEROS_HIDDEN
    )


def range_columns(deaths: np.ndarray, suppressed: np.ndarray, limits: tuple[int, int]) -> dict[str, int]:
    """The columns that a table of these cells needs in order to be read back with the same range."""
    if not suppressed.any() or implied_range(deaths, suppressed) == limits:
        return {}
    return dict(zip(RANGE_COLUMNS, map(int, limits), strict=True))
