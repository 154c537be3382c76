"""Telling rows of data from the footnotes, headings and empty rows among them."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from stmort._core.decoding import NUMBER
from stmort._core.labels import counted, fold, is_total, listed, spell_out_sexes
from stmort._core.words import any_of, mentions, plain
from stmort.errors import DataError
from stmort.io.reader.hints import Hints
from stmort.io.reader.layout import TableLayout
from stmort.io.reader.numbers import is_marker
from stmort.io.reader.remarks import Remarks
from stmort.io.reader.sheets import Sheet, relabel
from stmort.io.reader.vocabulary import AXES, PARSERS, is_label

_MOST_NOTES = 300
_TOTAL_OF = re.compile(rf"{any_of('total')}\b\D*|\D*\b{any_of('total')}")
"""Among ages or years, a label such as `Total of all deaths` can only be their total."""

_MOST_SECTIONS = 100_000


@dataclass
class Body:
    """The data's `rows` in the sheet, their `labels` by role, and the rows of text that were `skipped`."""

    rows: np.ndarray
    labels: dict[str, pd.Categorical]
    skipped: np.ndarray

    def subset(self, keep: np.ndarray) -> "Body":
        kept = slice(None) if keep.all() else keep
        labels = {role: _compact(column[kept]) for role, column in self.labels.items()}
        return Body(self.rows[kept], labels, self.skipped)

    def text(self, sheet: Sheet, layout: TableLayout, column: int) -> pd.Categorical:
        """Any column's labels in the data's rows, repeated if they are written only where they change."""
        if column > max(layout.labels.values(), default=-1):
            return sheet.labels(column, self.rows)
        start = layout.header.stop
        labels = sheet.labels(column, np.arange(start, self.rows[-1] + 1))
        blank = np.asarray(labels == "")
        if blank.any() and not blank[: self.rows[0] - start + 1].all() and not _repeats(labels.codes, blank):
            labels = labels[np.maximum.accumulate(np.where(blank, 0, np.arange(len(blank))))]
        return _compact(labels[self.rows - start])


def find_body(sheet: Sheet, layout: TableLayout, hints: Hints, remarks: Remarks) -> Body:
    rows = np.arange(layout.header.stop, len(sheet))
    labels = {role: mapped(sheet.labels(column, rows), role, hints) for role, column in layout.labels.items()}
    valued = sheet.any_text(layout.number_columns, rows) & ~_repeats_header(sheet, layout, labels)
    _set_prose_aside(sheet, layout, rows, valued)
    if not valued.any():
        raise DataError(f"{sheet.name} has no rows of data under its header.")
    _check_lengths(sheet, layout, rows[valued])
    _free_rows_under_ages(layout, labels, valued)

    foot = np.flatnonzero(valued)[-1]
    if _sums_every_column(sheet, layout, labels, valued, foot):
        remarks.note(f"Left out the last row, {rows[foot] + 1}, which sums the columns above it.")
        valued[foot] = False
        labels = {role: _blanked(column, foot) for role, column in labels.items()}
        foot = np.flatnonzero(valued)[-1]
    keep = valued | _is_empty_cell(labels, ~valued)
    skipped = rows[~keep][sheet.any_text(range(sheet.width), rows[~keep])]
    is_total_row = np.zeros(len(rows), bool)
    if "notes" in labels:  # WONDER writes Total there, and leaves empty the labels that it has summed over.
        is_total_row = where_label(labels.pop("notes"), is_total)
    is_total_row[foot] |= _is_grand_total(labels, valued, foot)

    gave_labels = np.zeros(len(rows), bool)
    outer_totals = is_total_row
    for axis in sorted(labels.keys() & AXES, key=layout.labels.__getitem__):
        own = labels[axis]
        labels[axis] = _fill_down(own, valued, outer_totals, sheet, layout, axis)
        if labels[axis] is not own:
            gave_labels |= np.asarray(own != "")
            if axis == "location" and "location_code" in labels:
                blank = np.asarray(own == "")
                source = np.maximum.accumulate(np.where(blank, 0, np.arange(len(blank))))
                labels["location_code"] = labels["location_code"][source]
        if any("" in column.categories for column in labels.values()):
            outer_totals = outer_totals | where_label(own, is_total)

    inside = skipped[(skipped < rows[foot]) & ~gave_labels[skipped - rows[0]]]
    headings = _section_headings(sheet, layout, inside, rows)
    if len(inside) and not headings:
        remarks.note(f"Left out {counted(len(inside), 'row')} without numbers, at {listed(inside + 1)}.")
    return Body(rows, labels | headings, skipped).subset(keep)


def _free_rows_under_ages(layout: TableLayout, labels: dict[str, pd.Categorical], valued: np.ndarray) -> None:
    """Where each age has a row of its own, the labels beneath it in that column are sexes or places."""
    if "age" not in labels or valued.all():
        return
    is_age = where_label(labels["age"], lambda label: is_label("age", label) and not is_total(label))
    if (is_age & valued).any() or not is_age[: np.flatnonzero(valued)[-1]].any():
        return
    beneath = labels["age"][valued].unique()
    parts = [label for label in beneath if not is_total(label)]
    if parts and all(is_label("sex", label) for label in parts):
        axis = "sex"
    elif parts and mentions(" ".join(layout.titles), "place"):
        axis = "location"
    elif parts or len(beneath) > 1:
        return  # They are refused by name.
    else:
        del layout.labels["age"], labels["age"]
        return
    if not layout.has(axis):
        layout.labels[axis], labels[axis] = layout.labels.pop("age"), labels.pop("age")


def _is_grand_total(labels: dict[str, pd.Categorical], valued: np.ndarray, row: int) -> bool:
    """Whether a row's only label is a total, in a table that writes the other labels in every other row."""
    axes = labels.keys() & AXES
    written = [axis for axis in axes if labels[axis][row]]
    if len(written) != 1 or not is_total(labels[written[0]][row]):
        return False
    return not any(((labels[axis] == "") & valued)[:row].any() for axis in axes - set(written))


def mapped(labels: pd.Categorical, role: str, hints: Hints) -> pd.Categorical:
    """The labels, with the readings that the user or the publisher gave for some."""
    given = hints.mapping(role)
    names = (
        [given.get(fold(label), label) for label in labels.categories] if given else list(labels.categories)
    )
    names = spell_out_sexes(names) if role == "sex" else names
    if role in ("age", "year"):
        names = ["Total" if _TOTAL_OF.fullmatch(plain(n)) and not is_label(role, n) else n for n in names]
    return labels if names == list(labels.categories) else relabel(labels.codes, names)


def _blanked(labels: pd.Categorical, row: int) -> pd.Categorical:
    codes = labels.codes.astype(int)
    codes[row] = len(labels.categories)
    return relabel(codes, [*labels.categories, ""])


def _repeats(codes: np.ndarray, blank: np.ndarray) -> bool:
    """Whether a label is ever written twice running."""
    return bool(((codes[1:] == codes[:-1]) & ~blank[1:] & ~blank[:-1]).any())


def _sums_every_column(
    sheet: Sheet, layout: TableLayout, labels: dict[str, pd.Categorical], valued: np.ndarray, foot: int
) -> bool:
    """Whether the last row is a spreadsheet's row of sums, which adds up the years and ages too."""
    cells = sheet.cells([layout.header.stop + foot])[0]
    worded = [cell for cell in cells if cell and not NUMBER.fullmatch(cell)]
    if np.count_nonzero(valued) < 3 or not all(map(is_total, worded)):
        return False
    above, sums = valued.copy(), []
    above[foot] = False
    for column in (labels[role] for role in ("year", "age", "age_end") if role in labels):
        if NUMBER.fullmatch(column[foot]):
            numbers = pd.to_numeric(column.categories.map(fold), errors="coerce").to_numpy(float)
            sums.append(np.isclose(np.nansum(numbers[column.codes[above]]), numbers[column.codes[foot]]))
    is_impossible = any(not is_label(axis, labels[axis][foot]) for axis in labels.keys() & {"year", "age"})
    return bool(sums) and all(sums) and is_impossible


def where_label(labels: pd.Categorical, test: Callable[[str], object]) -> np.ndarray:
    """Which rows have a label that passes the test."""
    return by_code(np.array([bool(test(label)) for label in labels.categories], bool), labels.codes)


def by_code(passes: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """`passes[codes]`, at no cost in the usual case that none does."""
    return passes[codes] if passes.any() else np.zeros(len(codes), bool)


def _compact(labels: pd.Categorical) -> pd.Categorical:
    used = np.bincount(labels.codes, minlength=len(labels.categories)) > 0
    return labels if used.all() else relabel((np.cumsum(used) - 1)[labels.codes], labels.categories[used])


def _repeats_header(sheet: Sheet, layout: TableLayout, labels: dict[str, pd.Categorical]) -> np.ndarray:
    """Files joined end to end repeat their header."""
    repeats = np.zeros(len(sheet) - layout.header.stop, bool)
    header = layout.header_cells[-1]
    for axis in labels.keys() & PARSERS.keys():
        if name := layout.names[layout.labels[axis]]:
            suspects = np.flatnonzero(labels[axis] == name)
            repeats[suspects] = [cells == header for cells in sheet.cells(suspects + layout.header.stop)]
    return repeats


def _set_prose_aside(sheet: Sheet, layout: TableLayout, rows: np.ndarray, valued: np.ndarray) -> None:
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


def _check_lengths(sheet: Sheet, layout: TableLayout, rows: np.ndarray) -> None:
    """A row with a cell too many or too few has its numbers under the wrong headings."""
    header = layout.header_cells
    least = max((j + 1 for cells in header for j, cell in enumerate(cells) if cell), default=sheet.width)
    most = max(map(len, header))
    suspects = [*rows[np.isin(rows, list(sheet.ragged))]] if sheet.ragged else []
    suspects += [*rows[sheet.any_text(range(most, sheet.width), rows)][:1], rows[0]]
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
        if len(labels.keys() & AXES) == 1:  # A lone `Total` heads a section.
            found[found] = ~where_label(_compact(labels[axis][found]), is_total)
    return found


def _fill_down(
    labels: pd.Categorical,
    valued: np.ndarray,
    is_total_row: np.ndarray,
    sheet: Sheet,
    layout: TableLayout,
    axis: str,
) -> pd.Categorical:
    """Repeat labels that are written only where they change.

    An empty label is a total in a row that is one by an earlier label, and is otherwise an error.
    """
    blank = np.asarray(labels == "")
    if not (blank & valued).any():
        return labels
    names = [*labels.categories, "Total"]
    codes = np.where(blank & is_total_row, len(names) - 1, labels.codes.astype(int))
    blank = blank & ~is_total_row
    source = np.maximum.accumulate(np.where(blank, -1, np.arange(len(codes))))
    always_written = _repeats(codes[valued], (blank | is_total_row)[valued])
    if (lacking := blank & valued & (always_written | (source < 0))).any():
        row = layout.header.stop + int(lacking.argmax())
        raise DataError(f"{sheet.where(row, layout.labels[axis])}: the {axis} is empty.")
    return relabel(codes[source], names)


def _section_headings(
    sheet: Sheet, layout: TableLayout, skipped: np.ndarray, rows: np.ndarray
) -> dict[str, pd.Categorical]:
    """A sex, year or age on a row of its own labels those beneath. So does a place, if the title says so."""
    lacking = [axis for axis in ("sex", "year", "age", "location") if not layout.has(axis)]
    if not lacking or not len(skipped):
        return {}
    places = [*range(layout.header.start), *skipped[:_MOST_SECTIONS]]
    lines = dict(zip(places, sheet.lines(places), strict=True))
    found = {}
    for axis in lacking:
        if axis == "location":
            is_named = mentions(" ".join(layout.titles), "place")
            headings = {row: line for row, line in lines.items() if is_named and row >= rows[0]}
            headings = headings if len(set(headings.values())) > 1 and rows[0] in skipped else {}
        else:
            headings = {row: line for row, line in lines.items() if is_label(axis, line)}
        if any(row >= rows[0] and not is_total(line) for row, line in headings.items()):
            found[axis] = relabel(np.searchsorted(list(headings), rows), ["", *headings.values()])
            lines = {row: line for row, line in lines.items() if row not in headings}
    return found
