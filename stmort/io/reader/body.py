"""Telling rows of data from the footnotes, headings and empty rows among them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from stmort._core.decoding import NUMBER
from stmort._core.labels import counted, is_total, listed
from stmort.errors import DataError
from stmort.io.reader.layout import Layout
from stmort.io.reader.numbers import is_marker
from stmort.io.reader.sheets import Sheet, relabel
from stmort.io.reader.vocabulary import AXES, PARSERS, is_label

_MOST_NOTES = 300


@dataclass
class Body:
    """The data's `rows` in the sheet, their `labels` by role, and the prose that was left out."""

    rows: np.ndarray
    labels: dict[str, pd.Categorical]
    footers: list[str]
    notes: list[str]


def find_body(sheet: Sheet, layout: Layout) -> Body:
    rows = np.arange(layout.header.stop, len(sheet))
    labels = {role: sheet.labels(column, rows) for role, column in layout.labels.items()}
    valued = _any_text(sheet, layout.number_columns, rows) & ~_repeats_header(sheet, layout, labels)
    _set_prose_aside(sheet, layout, rows, valued)
    if not valued.any():
        raise DataError(f"{sheet.name} has no rows of data under its header.")
    _check_lengths(sheet, layout, rows[valued])

    keep = valued | _is_empty_cell(labels, ~valued)
    skipped = rows[~keep][_any_text(sheet, list(range(sheet.width)), rows[~keep])]
    is_total_row = np.zeros(len(rows), bool)
    if "notes" in labels:  # WONDER writes Total there, and leaves empty the labels that it has summed over.
        is_total_row = where_label(labels.pop("notes"), is_total)
    foot = np.flatnonzero(valued)[-1]
    written = [labels[axis][foot] for axis in labels.keys() & AXES if labels[axis][foot]]
    is_total_row[foot] |= len(written) == 1 and is_total(written[0])
    for axis in labels.keys() & AXES:
        labels[axis] = _fill_down(labels[axis], valued, is_total_row, sheet, layout, axis)
    headings = _section_headings(sheet, layout, skipped, rows)

    last, notes = rows[foot], []
    inside = skipped[skipped < last]
    if len(inside) and not headings:
        notes.append(f"Left out {counted(len(inside), 'row')} without numbers, at {listed(inside + 1)}.")
    labels = {role: _compact(column[keep]) for role, column in (labels | headings).items()}
    return Body(rows[keep], labels, sheet.lines(skipped[skipped > last][:_MOST_NOTES]), notes)


def where_label(labels: pd.Categorical, test: Callable[[str], object]) -> np.ndarray:
    """Which rows have a label that passes the test."""
    return np.array([bool(test(label)) for label in labels.categories], bool)[labels.codes]


def _compact(labels: pd.Categorical) -> pd.Categorical:
    used = np.bincount(labels.codes, minlength=len(labels.categories)) > 0
    return labels if used.all() else relabel((np.cumsum(used) - 1)[labels.codes], labels.categories[used])


def _any_text(sheet: Sheet, columns: list[int], rows: np.ndarray) -> np.ndarray:
    found = np.zeros(len(rows), bool)
    for column in columns:
        if not found.all():
            found |= pc.not_equal(pc.utf8_trim_whitespace(sheet.column(column, rows)), "").to_numpy()
    return found


def _repeats_header(sheet: Sheet, layout: Layout, labels: dict[str, pd.Categorical]) -> np.ndarray:
    """Files joined end to end repeat their header."""
    repeats = np.zeros(len(sheet) - layout.header.stop, bool)
    header = sheet.cells(layout.header[-1:])[0]
    for axis in labels.keys() & PARSERS.keys():
        if name := layout.names[layout.labels[axis]]:
            suspects = np.flatnonzero(labels[axis] == name)
            repeats[suspects] = [cells == header for cells in sheet.cells(suspects + layout.header.stop)]
    return repeats


def _set_prose_aside(sheet: Sheet, layout: Layout, rows: np.ndarray, valued: np.ndarray) -> None:
    """Unmark what spills into the columns of numbers: a row of units, ragged notes, and those at the foot."""
    numbers = layout.number_columns
    axes = {axis: layout.labels[axis] for axis in ("age", "year") if axis in layout.labels}

    def is_data(cells: list[str]) -> bool:
        cells = cells + [""] * sheet.width
        readable = [is_label(axis, cells[j]) for axis, j in axes.items() if cells[j]]
        return (
            (any(readable) and all(readable))
            or all(NUMBER.fullmatch(cells[j]) or is_marker(cells[j]) for j in numbers)
            or 2 * sum(bool(NUMBER.fullmatch(cell)) for cell in cells) >= sum(map(bool, cells))
        )

    start = layout.header.stop
    for cells in sheet.cells(rows[:1]):
        cells += [""] * sheet.width
        if axes and not any(char.isalnum() for j in (*axes.values(), *numbers) for char in cells[j]):
            valued[0] = False
    for row, cells in sheet.ragged.items():
        if row >= start and valued[row - start]:
            valued[row - start] = is_data(cells)
    for i in np.flatnonzero(valued)[:-_MOST_NOTES:-1]:
        if is_data(sheet.cells([rows[i]])[0]):
            break
        valued[i] = False


def _check_lengths(sheet: Sheet, layout: Layout, rows: np.ndarray) -> None:
    """A row with a cell too many or too few has its numbers under the wrong headings."""
    header = sheet.cells(layout.header)
    least = max(j + 1 for cells in header for j, cell in enumerate(cells) if cell)
    most = max(map(len, header))
    suspects = [*rows[np.isin(rows, list(sheet.ragged))]] if sheet.ragged else []
    suspects += [*rows[_any_text(sheet, list(range(most, sheet.width)), rows)][:1], rows[0]]
    for row in sorted(suspects):
        cells = sheet.ragged.get(row) or sheet.cells([row])[0]
        if len(cells) < least or any(cell.strip() for cell in cells[most:]):
            cause = (
                "a cell lost, or the file cut short"
                if len(cells) < least
                else f"there a stray {sheet.delimiter!r}"
            )
            raise DataError(
                f"{sheet.where(row)} has {len(cells)} cells, but the header has {least}. Is {cause}?"
            )


def _is_empty_cell(labels: dict[str, pd.Categorical], candidates: np.ndarray) -> np.ndarray:
    """Which rows without numbers are fully labelled all the same, and so stand for missing cells."""
    found = candidates & bool(labels.keys() & {"age", "year"})
    for axis in labels.keys() & AXES:
        test = partial(is_label, axis) if axis in PARSERS else bool
        found[found] = where_label(_compact(labels[axis][found]), test)
    return found


def _fill_down(
    labels: pd.Categorical,
    valued: np.ndarray,
    is_total_row: np.ndarray,
    sheet: Sheet,
    layout: Layout,
    axis: str,
) -> pd.Categorical:
    """Repeat labels that are written only where they change. Elsewhere an empty label is an error."""
    blank = np.asarray(labels == "")
    if not (blank & valued).any():
        return labels
    names = [*labels.categories, "Total"]
    codes = np.where(blank & is_total_row, len(names) - 1, labels.codes.astype(int))
    blank = blank & ~is_total_row
    source = np.maximum.accumulate(np.where(blank, -1, np.arange(len(codes))))
    written = np.where(blank, -1, codes)[valued]
    always_written = ((written[1:] == written[:-1]) & (written[1:] >= 0)).any()
    if (lacking := blank & valued & (always_written | (source < 0))).any():
        row = layout.header.stop + int(lacking.argmax())
        raise DataError(f"{sheet.where(row, layout.labels[axis])}: the {axis} is empty.")
    return relabel(codes[source], names)


def _section_headings(
    sheet: Sheet, layout: Layout, skipped: np.ndarray, rows: np.ndarray
) -> dict[str, pd.Categorical]:
    """A sex or a year on a row of its own labels the rows beneath it."""
    found = {}
    for axis in ("sex", "year"):
        if not layout.has(axis):
            places = [*range(layout.header.start), *skipped[:_MOST_NOTES]]
            lines = zip(places, sheet.lines(places), strict=True)
            headings = {row: line for row, line in lines if is_label(axis, line)}
            if any(layout.header.stop <= row < rows[-1] for row in headings):
                found[axis] = relabel(np.searchsorted(list(headings), rows), ["", *headings.values()])
    return found
