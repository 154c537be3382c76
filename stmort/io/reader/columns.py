"""What a column holds, judged by all of its cells."""

import re
from functools import cached_property

import numpy as np
import pyarrow.compute as pc

from stmort._core.decoding import NUMBER
from stmort._core.labels import clean, fold, is_total, is_unknown, spell_out_sexes
from stmort._core.words import plain, words
from stmort.io.reader.hints import Hints
from stmort.io.reader.numbers import is_marker
from stmort.io.reader.sheets import Sheet
from stmort.io.reader.vocabulary import PARSERS, is_label

_MOST_LABELS = 2000
"""No axis but the locations has as many, so no more distinct cells need be read to know a column."""
_MOST_SEXES = 6
"""Labels in a column of sexes, which may have others for unknown or undetermined."""


class Columns:
    """The columns of a sheet, from its first row of data to its last. Each is read on demand."""

    def __init__(self, sheet: Sheet, start: int, hints: Hints) -> None:
        self._sheet, self._start, self._hints = sheet, start, hints
        self._distinct: dict[int, list[str]] = {}

    @cached_property
    def _rows(self) -> np.ndarray:
        """Footnotes fill only the first columns, so the data end where the right half of the table does."""
        rows = np.arange(self._start, len(self._sheet))
        filled = self._sheet.any_text(range(self._sheet.width - 1, (self._sheet.width - 1) // 2, -1), rows)
        return rows[: np.flatnonzero(filled)[-1] + 1] if filled.any() else rows

    def distinct(self, column: int) -> list[str]:
        """The different cells of a column, but for empty ones."""
        if column not in self._distinct:
            cells = pc.unique(self._sheet.column(column, self._rows))[:_MOST_LABELS].to_pylist()
            self._distinct[column] = list(dict.fromkeys(filter(None, map(clean, cells))))
        return self._distinct[column]

    def count(self, column: int) -> int:
        """How many different cells a column has in the rows of data."""
        rows = self._rows[self._sheet.any_text([self._sheet.width - 1], self._rows)]
        return len(set(self._sheet.labels(column, rows if len(rows) else self._rows).categories) - {""})

    def parts(self, column: int) -> list[str]:
        """The distinct cells that are neither totals nor unknowns, since those fit any axis."""
        return [cell for cell in self.distinct(column) if not (is_total(cell) or is_unknown(cell))]

    def is_numeric(self, column: int) -> bool:
        """Whether most of a column's different cells are numbers."""
        cells = [cell for cell in self.parts(column) if not is_marker(cell)]
        return 2 * sum(bool(NUMBER.fullmatch(cell)) for cell in cells) > len(cells)

    def share_numeric(self, column: int) -> float:
        """The share of bare numbers, which is higher among codes than among the labels beside them."""
        cells = self.parts(column)
        return sum(bool(NUMBER.fullmatch(cell)) for cell in cells) / max(len(cells), 1)

    def fits(self, axis: str, column: int) -> bool:
        """Whether a column holds an axis. One odd label does not change its role: it is refused by name."""
        given = self._hints.mapping(axis)
        cells = [given.get(fold(cell), cell) for cell in self.parts(column)]
        if axis == "sex":
            cells = spell_out_sexes(cells)
            spelt = [cell for cell in cells if len(cell) > 3 and plain(cell) in words("female", "male")]
            if spelt and len(cells) <= _MOST_SEXES:
                return True
        return 2 * sum(is_label(axis, cell) for cell in cells) > len(cells)

    def axis(self, column: int) -> str | None:
        return next((axis for axis in PARSERS if self.fits(axis, column)), None)

    def is_code_of(self, code: int, name: int) -> bool:
        """Whether one column holds a code for each label of another, as `M` and `K` for `Men` and `Women`."""
        cells = self.distinct(code)
        if not cells or not self.distinct(name) or self.is_numeric(name):
            return False
        if not all(len(cell) <= 3 or re.fullmatch(r"\S*\d\S*|[A-Z_-]+", cell) for cell in cells):
            return False
        if len(cells) == 1:  # Any two columns with one label each go together.
            return self.axis(code) == self.axis(name)
        codes, names = (self._sheet.labels(j, self._rows) for j in (code, name))
        pairs = len(np.unique(codes.codes.astype(np.int64) * len(names.categories) + names.codes))
        same_rows = np.array_equal(codes == "", names == "")
        has_few = 4 * len(cells) <= 5 * len(self.distinct(name))  # A few places may share a name.
        return same_rows and pairs == len(codes.categories) and has_few
