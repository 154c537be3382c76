"""Counts in thousands and rates per 100,000, wherever a table says so."""

import numpy as np

from stmort.errors import DataError
from stmort.io.body import where_label
from stmort.io.captions import Caption
from stmort.io.hints import Hints
from stmort.io.layout import Layout
from stmort.io.sheets import Sheet
from stmort.io.vocabulary import in_thousands, rate_base


class Units:
    """A row's own unit comes first, then its column's, then the title's."""

    def __init__(
        self, sheet: Sheet, layout: Layout, rows: np.ndarray, held: set[str], caption: Caption, hints: Hints
    ) -> None:
        self._names, self._caption, self._rate_per = layout.names, caption, hints.rate_per
        self._measures = [sheet.labels(j, rows) for j in layout.measures]
        headings = [layout.names[j] for j in layout.number_columns]
        labels = [label for column in self._measures for label in column.categories]
        said_in_table = any(map(in_thousands, [*headings, *labels]))
        self._all_in_thousands = caption.thousands and not said_in_table
        if self._all_in_thousands and {"deaths", "exposure"} <= held:
            raise DataError(
                f"{sheet.name}: the title speaks of thousands, which may mean the deaths, the population or "
                "both. Add (thousands) to the heading of each that it means."
            )
        self.notes = []
        if self._all_in_thousands or said_in_table:
            self.notes.append("Counts that are given in thousands were multiplied by 1,000.")

    def of(self, quantity: str, column: int) -> np.ndarray:
        """What to multiply a column's numbers by: one factor, or one for each row."""
        return 1 / self._rate_base(column) if quantity == "rate" else self._count_unit(column)

    def _rate_base(self, column: int) -> np.ndarray:
        if self._rate_per:
            return np.array(self._rate_per)
        base = np.array(rate_base(self._names[column]) or self._caption.rate_base or 1.0)
        for labels in self._measures:
            own = np.array([rate_base(label) or 0 for label in labels.categories])[labels.codes]
            base = np.where(own, own, base)
        return base

    def _count_unit(self, column: int) -> np.ndarray:
        thousands = np.array(self._all_in_thousands or in_thousands(self._names[column]))
        for labels in self._measures:
            thousands = thousands | where_label(labels, in_thousands)
        return np.where(thousands, 1000.0, 1.0)
