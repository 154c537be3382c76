"""Which counts the word `Suppressed` can hide."""

import numpy as np
import pandas as pd

WITH_ZEROS_HIDDEN, WITH_ZEROS_PRINTED = (0, 9), (1, 9)
"""CDC WONDER's two rules: that of its Compressed Mortality files, and that of its current databases."""

RANGE_COLUMNS = ("suppressed_min", "suppressed_max")
"""A tidy table states its range in these columns where its zeros would imply another, or each row's own."""


def implied_range(deaths: np.ndarray, suppressed: np.ndarray) -> tuple[int, int]:
    """Data that print any zero hide 1-9, and those that print none hide 0-9."""
    prints_zeros = suppressed.any() and ((deaths == 0) & ~suppressed).any()
    return WITH_ZEROS_PRINTED if prints_zeros else WITH_ZEROS_HIDDEN


def _stated(rows: pd.DataFrame) -> np.ndarray:
    """The distinct ranges that the suppressed rows state, a row each."""
    if not all(column in rows for column in RANGE_COLUMNS):
        return np.zeros((0, 2))
    suppressed = rows["suppressed"].to_numpy(bool)
    return rows.loc[suppressed, list(RANGE_COLUMNS)].dropna().drop_duplicates().to_numpy(float)


def _is_one_rule(rows: pd.DataFrame, stated: np.ndarray) -> bool:
    """Whether the table states a publisher's range. That of a sum is higher, and on suppressed rows alone."""
    if len(stated) != 1 or (stated % 1).all():
        return False
    return bool(stated.max() <= WITH_ZEROS_HIDDEN[1] or rows[list(RANGE_COLUMNS)].notna().all(axis=None))


def settle_range(rows: pd.DataFrame, given: tuple[int, int] | None) -> tuple[pd.DataFrame, tuple[int, int]]:
    """The rows, which keep `RANGE_COLUMNS` only if they have ranges of their own, and the range of the rest.

    That is the one `given`, or else the one that the table states, or else the one that it implies.
    """
    stated = _stated(rows)
    is_one_rule = _is_one_rule(rows, stated)
    if is_one_rule:
        given = given or (int(np.ceil(stated[0, 0])), int(stated[0, 1]))
    if is_one_rule or not len(stated):
        rows = rows.drop(columns=list(RANGE_COLUMNS), errors="ignore")
    if "deaths" not in rows:
        return rows, given or WITH_ZEROS_HIDDEN
    return rows, given or implied_range(rows["deaths"].to_numpy(float), rows["suppressed"].to_numpy(bool))


def publisher_rule(bounds: np.ndarray, *, own: bool) -> tuple[float, float] | None:
    """The one range in the `bounds` (2, cell) of suppressed cells. None if there are none, or for sums."""
    if not bounds.size or (bounds != bounds[:, :1]).any() or (own and bounds[0, 0] > WITH_ZEROS_PRINTED[0]):
        return None
    return bounds[0, 0], bounds[1, 0]


def range_columns(bounds: np.ndarray, suppressed: np.ndarray, *, own: bool) -> dict[str, np.ndarray]:
    """The columns that a table of these cells needs in order to be read back with the same ranges."""
    ranges = bounds[:, suppressed].T
    if (ranges == implied_range(bounds[0], suppressed)).all():
        return {}
    if not own:
        return {
            name: np.full(suppressed.size, int(end))
            for name, end in zip(RANGE_COLUMNS, ranges[0], strict=True)
        }
    return dict(zip(RANGE_COLUMNS, np.where(suppressed, bounds, np.nan).reshape(2, -1), strict=True))


def range_in_words(bounds: np.ndarray, shared: str = "{}-{} deaths", own: str = "ranges of their own") -> str:
    """`shared`, filled in, if the `bounds` (2, cell) are all the same; or else `own`."""
    if not bounds.size or (bounds != bounds[:, :1]).any():
        return own
    return shared.format(*(f"{end:,.10g}" for end in bounds[:, 0]))
