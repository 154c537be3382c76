"""Giving each row of a table its group or its cause."""

import logging

import numpy as np
import pandas as pd

from stmort._core.labels import counted, listed
from stmort._core.parts.labels import cross
from stmort._core.parts.nested import OMIT
from stmort._core.splits import ALL
from stmort.errors import DataError
from stmort.io.reader.body import Body, mapped
from stmort.io.reader.conventions import Conventions
from stmort.io.reader.hints import Hints
from stmort.io.reader.layout import TableLayout
from stmort.io.reader.sheets import Sheet

log = logging.getLogger("stmort")


def label_rows(
    axis: str,
    chosen: list[int],
    tables: tuple[pd.DataFrame, pd.DataFrame],
    sheet: Sheet,
    layout: TableLayout,
    body: Body,
    conventions: Conventions,
    hints: Hints,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The cells and their margins, with the `chosen` columns crossed under `axis`, and without subtotals."""
    rows, margins = tables
    remarks, size = conventions.remarks, len(body.rows)
    columns = [mapped(body.text(sheet, layout, j), axis, hints) for j in chosen]
    is_cell = np.isin(np.arange(size), rows.index % size)
    omitted, blank = (np.any([labels == label for labels in columns], axis=0) for label in (OMIT, ""))
    if (blank & is_cell).any() and not conventions.blank_is_total:
        row = int(np.argmax(blank & is_cell))
        column = next(j for j, labels in zip(chosen, columns, strict=True) if not labels[row])
        raise DataError(f"{sheet.where(body.rows[row], column)}: the {axis} is empty.")
    usable = ~omitted & ~blank
    if not (usable & is_cell).any():
        raise DataError(f"{sheet.name} has no row left that names a {axis}.")
    crossed = cross([labels[usable] for labels in columns], axis)
    codes = np.full(size, -1)
    codes[usable] = np.where(crossed == "", -1, crossed.codes)
    labels = pd.Categorical.from_codes(codes, crossed.categories)

    for unwanted, kind in (
        (omitted, "that --label omits"),
        ((codes < 0) & ~omitted, f"of totals over {axis}s"),
    ):
        if (own := unwanted[rows.index % size]).any():
            remarks.note(f"Left out {counted(own.sum(), 'row')} {kind}.")
            rows = remarks.leave_out(rows, own, f"a row {kind}")
    margins = margins[codes[margins.index % size] >= 0]
    rows, margins = (table.assign(**{axis: labels[table.index % size]}) for table in (rows, margins))
    held = list(rows[axis].unique())
    if axis == "cause" and len(held) > 1 and ALL not in held and not hints.is_exposure:
        if conventions.lists_some_causes:
            remarks.warn(
                f"The sum of the {len(held)} causes is taken for all causes. If they are only some, so that "
                "a life table of them is no population's, add the rows of all causes and give --cause-column."
            )
        else:
            remarks.note(f"The sum of the {len(held)} causes is taken for all causes.")
    if hints.explain:
        names, held = " and ".join(map(layout.name, chosen)), [label for label in held if label != ALL]
        log.info(f"{sheet.name}: the {axis}s, from {names}, are {listed(held, 50)}.")
    if remarks.explain and (rows[axis] != ALL).any():
        remarks.explain(rows.index[rows[axis] == ALL].to_numpy(), f"a total over {axis}s")
    return rows, margins
