"""Telling rows of data from the footnotes, repeated headers and sums among them.

A mask such as `valued` runs over the sheet's rows under the header, and so do the `labels` of each role.
"""

from functools import partial

import numpy as np
import pandas as pd

from stmort._core.decoding import NUMBER
from stmort._core.labels import fold, is_total
from stmort.errors import DataError
from stmort.io.reader.categories import compact, where_label
from stmort.io.reader.layout import TableLayout
from stmort.io.reader.numbers import is_marker
from stmort.io.reader.sheets import Sheet
from stmort.io.reader.vocabulary import AXES, PARSERS, is_label

Labels = dict[str, pd.Categorical]

_MOST_NOTES = 300
"""Rows at the foot that are read one by one, to see if they are prose. WONDER's notes run to about 100."""


def rows_with_numbers(sheet: Sheet, layout: TableLayout, labels: Labels) -> np.ndarray:
    """Which rows have numbers, or markers in their place."""
    rows = np.arange(layout.header.stop, len(sheet))
    valued = sheet.any_text(layout.number_columns, rows) & ~_repeats_header(sheet, layout, labels)
    _set_prose_aside(sheet, layout, valued)
    if not valued.any():
        raise DataError(f"{sheet.name} has no rows of data under its header.")
    _check_lengths(sheet, layout, rows[valued])
    return valued


def _repeats_header(sheet: Sheet, layout: TableLayout, labels: Labels) -> np.ndarray:
    """Files joined end to end repeat their header."""
    repeats = np.zeros(len(sheet) - layout.header.stop, bool)
    header = layout.header_cells[-1]
    for axis in labels.keys() & PARSERS.keys():
        if name := layout.names[layout.labels[axis]]:
            suspects = np.flatnonzero(labels[axis] == name)
            repeats[suspects] = [cells == header for cells in sheet.cells(suspects + layout.header.stop)]
    return repeats


def _set_prose_aside(sheet: Sheet, layout: TableLayout, valued: np.ndarray) -> None:
    """Unmark what spills into the columns of numbers: a row of units, ragged notes, and those at the foot."""
    start, numbers = layout.header.stop, layout.number_columns
    axes = {axis: layout.labels[axis] for axis in ("age", "year") if axis in layout.labels}

    def padded(row: int) -> list[str]:
        return sheet.cells([row])[0] + [""] * sheet.width

    def is_data(cells: list[str]) -> bool:
        readable = [is_label(axis, cells[j]) for axis, j in axes.items() if cells[j]]
        has_labels = bool(readable) and all(readable)
        has_numbers = all(NUMBER.fullmatch(cells[j]) or is_marker(cells[j]) for j in numbers)
        n_numbers = sum(bool(NUMBER.fullmatch(cell)) for cell in cells)
        return has_labels or has_numbers or 2 * n_numbers >= sum(map(bool, cells))

    if axes and len(valued):
        first = padded(start)
        valued[0] &= any(char.isalnum() for j in (*axes.values(), *numbers) for char in first[j])
    for row, cells in sheet.ragged.items():
        if row >= start and valued[row - start]:
            valued[row - start] = is_data(cells + [""] * sheet.width)
    for i in np.flatnonzero(valued)[:-_MOST_NOTES:-1]:
        if is_data(padded(start + i)):
            break
        valued[i] = False


def _check_lengths(sheet: Sheet, layout: TableLayout, rows: np.ndarray) -> None:
    """A row with a cell too many or too few has its numbers under the wrong headings."""
    header = layout.header_cells
    least = max((j + 1 for cells in header for j, cell in enumerate(cells) if cell), default=sheet.width)
    most = max(map(len, header))
    ragged = rows[np.isin(rows, list(sheet.ragged))]
    overflowing = rows[sheet.any_text(range(most, sheet.width), rows)]
    for row in sorted([rows[0], *ragged, *overflowing[:1]]):
        cells = sheet.ragged.get(row) or sheet.cells([row])[0]
        if len(cells) < least:
            cause = "a cell lost, or the file cut short"
        elif any(cell.strip() for cell in cells[most:]):
            cause = f"there a stray {sheet.delimiter!r}"
        else:
            continue
        raise DataError(f"{sheet.where(row)} has {len(cells)} cells, but the header has {least}. Is {cause}?")


def sums_every_column(sheet: Sheet, layout: TableLayout, labels: Labels, valued: np.ndarray) -> bool:
    """Whether the last row of numbers is a spreadsheet's row of sums, which adds up years and ages too."""
    filled = np.flatnonzero(valued)
    above, foot = filled[:-1], filled[-1]
    cells = sheet.cells([layout.header.stop + foot])[0]
    words = [cell for cell in cells if cell and not NUMBER.fullmatch(cell)]
    is_impossible = any(not is_label(axis, labels[axis][foot]) for axis in labels.keys() & {"year", "age"})
    if len(above) < 2 or not is_impossible or not all(map(is_total, words)):
        return False

    def adds_up(column: pd.Categorical) -> bool:
        numbers = pd.to_numeric(column.categories.map(fold), errors="coerce").to_numpy(float)
        return bool(np.isclose(np.nansum(numbers[column.codes[above]]), numbers[column.codes[foot]]))

    columns = [labels[role] for role in ("year", "age", "age_end") if role in labels]
    numbered = [column for column in columns if NUMBER.fullmatch(column[foot])]
    return bool(numbered) and all(map(adds_up, numbered))


def is_grand_total(labels: Labels, valued: np.ndarray, row: int) -> bool:
    """Whether a row's only label is a total, in a table that writes the other labels in every other row."""
    axes = labels.keys() & AXES
    written = [axis for axis in axes if labels[axis][row]]
    if len(written) != 1 or not is_total(labels[written[0]][row]):
        return False
    return not any(((labels[axis] == "") & valued)[:row].any() for axis in axes - set(written))


def missing_cells(labels: Labels, valued: np.ndarray) -> np.ndarray:
    """Which rows without numbers are fully labelled all the same, and so stand for missing cells."""
    axes = labels.keys() & AXES
    found = ~valued & bool(axes & {"age", "year"})
    for axis in axes:
        own = compact(labels[axis][found])
        is_labelled = where_label(own, partial(is_label, axis) if axis in PARSERS else bool)
        if len(axes) == 1:  # A lone `Total` heads a section.
            is_labelled &= ~where_label(own, is_total)
        found[found] = is_labelled
    return found
