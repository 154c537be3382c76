"""Counts in thousands and rates per 100,000, wherever a table says so."""

import re

import numpy as np

from stmort.errors import DataError
from stmort.io.reader.body import Body
from stmort.io.reader.categories import where_label
from stmort.io.reader.conventions import Conventions
from stmort.io.reader.hints import Hints
from stmort.io.reader.layout import TableLayout
from stmort.io.reader.sheets import Sheet
from stmort.io.reader.vocabulary import in_millions, in_thousands, rate_base, read_heading


class Units:
    """A row's own unit comes first, then its column's, then the title's."""

    def __init__(
        self,
        sheet: Sheet,
        layout: TableLayout,
        body: Body,
        held: set[str],
        conventions: Conventions,
        hints: Hints,
    ) -> None:
        self._conventions, self._rate_per = conventions, hints.rate_per
        self._names = {j: _heading(layout, j) for j in layout.number_columns}
        self._measures = [body.text(sheet, layout, j) for j in layout.measures]
        labels = [label for column in self._measures for label in column.categories]
        said_in_table = any(map(in_thousands, [*self._names.values(), *labels]))
        self._millions = next(filter(in_millions, [*self._names.values(), *labels]), None)
        self._table = sheet.name
        self._all_in_thousands = conventions.thousands and not said_in_table
        if self._all_in_thousands and len(held) > 1:
            raise DataError(
                f"{sheet.name}: the title speaks of thousands, but not plainly of which numbers. "
                "Add (thousands) to the heading of each count that it means, or take it out of the title."
            )

    def of(self, quantity: str, column: int) -> np.ndarray:
        """What to multiply a column's numbers by: one factor, or one for each row."""
        return 1 / self._rate_base(column) if quantity == "rate" else self._count_unit(column)

    def _rate_base(self, column: int) -> np.ndarray:
        if self._rate_per:
            return np.array(self._rate_per)
        base = np.array(_base_of(self._names[column]) or self._conventions.rate_base or 1.0)
        for labels in self._measures:
            own = np.array([_base_of(label) or 0 for label in labels.categories])[labels.codes]
            base = np.where(own, own, base)
        return base

    def _count_unit(self, column: int) -> np.ndarray:
        if self._millions:
            raise DataError(f"{self._table} is in millions ({self._millions}). Give units or thousands.")
        thousands = np.array(self._all_in_thousands or in_thousands(self._names[column]))
        for labels in self._measures:
            thousands = thousands | where_label(labels, in_thousands)
        if thousands.any():
            self._conventions.remarks.note("Counts that are given in thousands were multiplied by 1,000.")
        return np.where(thousands, 1000.0, 1.0)


def _heading(layout: TableLayout, column: int) -> str:
    """A column that does not name its quantity has it, with its unit, from a heading that spans it."""
    own = [cells[column] for cells in layout.header_cells if column < len(cells)]
    if any(read_heading(cell).quantity for cell in own if cell):
        return layout.names[column]
    return " ".join(layout.headings(column))


def _base_of(label: str) -> float | None:
    """Beside a rate, `%` and `x 1000` name a base too."""
    return 100 if "%" in label else rate_base(re.sub(r"(?i)(\bx|[\xd7*(]) ?(?=10|1[,. ]0)", " per ", label))
