"""A table's rows of data, each with all its labels, wherever those were written."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from stmort._core.labels import counted, fold, is_total, listed, spell_out_sexes
from stmort._core.remarks import Remarks
from stmort._core.words import any_of, mentions, plain
from stmort.errors import DataError
from stmort.io.reader.categories import compact, is_ever_repeated, last_written, relabel, where_label
from stmort.io.reader.data_rows import (
    Labels,
    is_grand_total,
    missing_cells,
    rows_with_numbers,
    sums_every_column,
)
from stmort.io.reader.hints import Hints
from stmort.io.reader.layout import TableLayout
from stmort.io.reader.sheets import Sheet
from stmort.io.reader.vocabulary import AXES, is_label

_TOTAL_OF = re.compile(rf"{any_of('total')}\b\D*|\D*\b{any_of('total')}")
"""Among ages or years, a label such as `Total of all deaths` can only be their total."""
_MOST_SECTIONS = 100_000
"""Headings on rows of their own, which are read one by one."""


@dataclass
class Body:
    """The data's `rows` in the sheet, their `labels` by role, and the rows of text that were `skipped`."""

    rows: np.ndarray
    labels: Labels
    skipped: np.ndarray

    def subset(self, keep: np.ndarray) -> "Body":
        kept = slice(None) if keep.all() else keep
        labels = {role: compact(column[kept]) for role, column in self.labels.items()}
        return Body(self.rows[kept], labels, self.skipped)

    def text(self, sheet: Sheet, layout: TableLayout, column: int) -> pd.Categorical:
        """Any column's labels in the data's rows, repeated if they are written only where they change."""
        if column > max(layout.labels.values(), default=-1):
            return sheet.labels(column, self.rows)
        start = layout.header.stop
        labels = sheet.labels(column, np.arange(start, self.rows[-1] + 1))
        blank = np.asarray(labels == "")
        starts_blank = blank[: self.rows[0] - start + 1].all()
        if blank.any() and not starts_blank and not is_ever_repeated(labels.codes, blank):
            labels = labels[last_written(blank)]
        return compact(labels[self.rows - start])


def find_body(sheet: Sheet, layout: TableLayout, hints: Hints, remarks: Remarks) -> Body:
    rows = np.arange(layout.header.stop, len(sheet))
    labels = {role: mapped(sheet.labels(column, rows), role, hints) for role, column in layout.labels.items()}
    valued = rows_with_numbers(sheet, layout, labels)
    _free_rows_under_ages(layout, labels, valued)
    if sums_every_column(sheet, layout, labels, valued):
        sums = np.flatnonzero(valued)[-1]
        remarks.note(f"Left out the last row, {rows[sums] + 1}, which sums the columns above it.")
        valued[sums] = False
        labels = {role: _blanked(column, sums) for role, column in labels.items()}

    last = np.flatnonzero(valued)[-1]
    kept = valued | missing_cells(labels, valued)
    skipped = rows[~kept][sheet.any_text(range(sheet.width), rows[~kept])]
    is_total_row = np.zeros(len(rows), bool)
    if "notes" in labels:  # WONDER writes Total there, and leaves empty the labels that it has summed over.
        is_total_row = where_label(labels.pop("notes"), is_total)
    is_total_row[last] |= is_grand_total(labels, valued, last)
    gave_labels = _fill_labels_down(sheet, layout, labels, valued, is_total_row)

    among_data = skipped[(skipped < rows[last]) & ~gave_labels[skipped - rows[0]]]
    headings = _section_headings(sheet, layout, among_data, rows)
    if len(among_data) and not headings:
        lines = listed(among_data + 1)
        remarks.note(f"Left out {counted(len(among_data), 'row')} without numbers, at {lines}.")
    return Body(rows, labels | headings, skipped).subset(kept)


def mapped(labels: pd.Categorical, role: str, hints: Hints) -> pd.Categorical:
    """The labels, with the readings that the user or the publisher gave for some."""

    def is_worded_total(label: str) -> bool:
        return bool(_TOTAL_OF.fullmatch(plain(label))) and not is_label(role, label)

    names = written = list(labels.categories)
    if readings := hints.mapping(role):
        names = [readings.get(fold(label), label) for label in names]
    if role == "sex":
        names = spell_out_sexes(names)
    if role in ("age", "year"):
        names = ["Total" if is_worded_total(label) else label for label in names]
    return labels if names == written else relabel(labels.codes, names)


def _blanked(labels: pd.Categorical, row: int) -> pd.Categorical:
    codes = labels.codes.astype(int)
    codes[row] = len(labels.categories)
    return relabel(codes, [*labels.categories, ""])


def _free_rows_under_ages(layout: TableLayout, labels: Labels, valued: np.ndarray) -> None:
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
    else:
        if not parts and len(beneath) == 1:  # A lone total says nothing. Other labels are refused by name.
            del layout.labels["age"], labels["age"]
        return
    if not layout.has(axis):
        layout.labels[axis], labels[axis] = layout.labels.pop("age"), labels.pop("age")


def _fill_labels_down(
    sheet: Sheet, layout: TableLayout, labels: Labels, valued: np.ndarray, is_total_row: np.ndarray
) -> np.ndarray:
    """Repeat the labels that are written only where they change, and mark the rows that gave them.

    An empty label is a total in a row that is one by an earlier label, and is otherwise an error.
    """
    gave_labels = np.zeros(len(valued), bool)
    for axis in sorted(labels.keys() & AXES, key=layout.labels.__getitem__):
        own = labels[axis]
        blank = np.asarray(own == "")
        if (blank & valued).any():
            labels[axis], lacking = _filled_down(own, valued, is_total_row)
            if lacking.any():
                row = layout.header.stop + int(lacking.argmax())
                raise DataError(f"{sheet.where(row, layout.labels[axis])}: the {axis} is empty.")
            gave_labels |= ~blank
            if axis == "location" and "location_code" in labels:
                labels["location_code"] = labels["location_code"][last_written(blank)]
        if any("" in column.categories for column in labels.values()):
            is_total_row = is_total_row | where_label(own, is_total)
    return gave_labels


def _filled_down(
    labels: pd.Categorical, valued: np.ndarray, is_total_row: np.ndarray
) -> tuple[pd.Categorical, np.ndarray]:
    """One column with its blanks filled, and the rows of data whose blank nothing explains."""
    names, blank = [*labels.categories, "Total"], np.asarray(labels == "")
    codes = np.where(blank & is_total_row, len(names) - 1, labels.codes.astype(int))
    blank = blank & ~is_total_row
    source = last_written(blank)
    is_always_written = is_ever_repeated(codes[valued], (blank | is_total_row)[valued])
    lacking = blank & valued & (is_always_written | blank[source])
    return relabel(codes[source], names), lacking


def _section_headings(sheet: Sheet, layout: TableLayout, skipped: np.ndarray, rows: np.ndarray) -> Labels:
    """A sex, year or age on a row of its own labels those beneath. So does a place, if the title says so."""
    lacking = [axis for axis in ("sex", "year", "age", "location") if not layout.has(axis)]
    if not lacking or not len(skipped):
        return {}
    candidates = [*range(layout.header.start), *skipped[:_MOST_SECTIONS]]
    lines = dict(zip(candidates, sheet.lines(candidates), strict=True))
    found = {}
    for axis in lacking:
        if axis == "location":
            headings = {row: line for row, line in lines.items() if row >= rows[0]}
            are_places = mentions(" ".join(layout.titles), "place") and len(set(headings.values())) > 1
            if not (are_places and rows[0] in skipped):
                continue
        else:
            headings = {row: line for row, line in lines.items() if is_label(axis, line)}
        if any(row >= rows[0] and not is_total(line) for row, line in headings.items()):
            found[axis] = relabel(np.searchsorted(list(headings), rows), ["", *headings.values()])
            lines = {row: line for row, line in lines.items() if row not in headings}
    return found
