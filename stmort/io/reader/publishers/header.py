"""Recognising a publisher's table by the names of its columns."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from stmort.io.reader.categories import where_label
from stmort.io.reader.numbers import CONFIDENTIAL, is_confidential, is_marker
from stmort.io.reader.sheets import Sheet


class Header(NamedTuple):
    """A header's `row` in the sheet, and the position of each of its folded names."""

    row: int
    columns: dict[str, int]

    def first(self, *names: str) -> int | None:
        """The position of the first of these names that the header has."""
        return next((self.columns[name] for name in names if name in self.columns), None)

    def labels(self, sheet: Sheet, column: int) -> pd.Categorical:
        """A column's cells under the header."""
        return sheet.labels(column, np.arange(self.row + 1, len(sheet)))

    def rows_where(self, sheet: Sheet, column: int, test: Callable[[str], object]) -> np.ndarray:
        """The sheet's rows whose cell in a column passes a test."""
        return self.row + 1 + np.flatnonzero(where_label(self.labels(sheet, column), test))

    def with_confidential(
        self, sheet: Sheet, value: str, flags: str, test: Callable[[str], object] = is_confidential
    ) -> Sheet:
        """The sheet with a mark in each empty cell that a column of flags calls confidential."""
        if not {value, flags} <= self.columns.keys():
            return sheet
        flagged = self.rows_where(sheet, self.columns[flags], test)
        if not len(flagged):
            return sheet
        is_empty = where_label(sheet.labels(self.columns[value], flagged), is_marker)
        return sheet.overwritten(self.columns[value], flagged[is_empty], CONFIDENTIAL)

    def roles(self, **names: str) -> dict[int, str]:
        """Roles by position, from the name for each role, where the header has it."""
        return {self.columns[name]: role for role, name in names.items() if name in self.columns}


def header_with(sheet: Sheet, *names: str) -> Header | None:
    """The first row that has all of these names."""
    for row, cells in enumerate(sheet.folded_head):
        if all(name in cells for name in names):
            return Header(row, {cell: j for j, cell in reversed(list(enumerate(cells))) if cell})
    return None


def first_line(sheet: Sheet) -> str:
    """The first row that has any text, with its cells joined."""
    return next((" ".join(filter(None, cells)) for cells in sheet.head if any(cells)), "")
