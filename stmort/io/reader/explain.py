"""An account of a reading, line by line: the role of each column, and each row that was left out."""

import logging
from collections.abc import Callable

import numpy as np

from stmort.io.reader.layout import TableLayout
from stmort.io.reader.sheets import Sheet

log = logging.getLogger("stmort")


def explain_layout(sheet: Sheet, layout: TableLayout, form: str | None) -> None:
    """Log the header's place and each column's role."""
    header = _lines(sheet, np.array(layout.header)) if layout.header else "none"
    log.info(f"{sheet.name}: read as {form or 'a general table'}; header: {header}.")
    roles = {j: role.replace("_", " ") for role, j in layout.labels.items()}
    roles |= dict.fromkeys(layout.measures, "says what each row's number is")
    roles |= dict.fromkeys(layout.others, "not used, unless it splits cells")
    roles |= {j: f"{axis}, if it splits cells" for axis, columns in layout.splits.items() for j in columns}
    for block in layout.blocks:
        labels = "".join(f", {axis} {label}" for axis, label in block.labels.items())
        roles |= {j: quantity.replace("value", "numbers") + labels for quantity, j in block.columns.items()}
    for j, name in enumerate(layout.names):
        log.info(f"{sheet.name}, column {j + 1} ({name or 'no heading'}): {roles.get(j, 'not used')}")
    explain_rows(sheet, np.arange(layout.header.start), "above the header")


def explain_quantities(sheet: Sheet, quantities: set[str]) -> None:
    log.info(f"{sheet.name}: the numbers are {' and '.join(sorted(quantities))}.")


def explain_rows(sheet: Sheet, rows: np.ndarray, reason: str) -> None:
    """Log whole rows of the sheet that were left out."""
    if len(rows):
        log.info(f"{sheet.name}, {_lines(sheet, rows)}: left out ({reason})")


def cell_explainer(sheet: Sheet, layout: TableLayout, rows: np.ndarray) -> Callable[[np.ndarray, str], None]:
    """A function that logs cells that were left out. Its index counts through the `rows` of each block."""
    gone = np.zeros((len(layout.blocks), len(rows)), bool)

    def explain(index: np.ndarray, reason: str) -> None:
        marked = np.zeros_like(gone)
        marked.flat[index] = gone.flat[index] = True
        whole_rows = gone.all(axis=0)
        explain_rows(sheet, rows[whole_rows & marked.any(axis=0)], reason)
        for block, own in zip(layout.blocks, marked & ~whole_rows, strict=True):
            if own.any():
                columns = ", ".join(str(j + 1) for j in block.columns.values())
                lines = "" if (own | whole_rows).all() else f", {_lines(sheet, rows[own])}"
                log.info(f"{sheet.name}, column {columns}{lines}: left out ({reason})")

    return explain


def _lines(sheet: Sheet, rows: np.ndarray) -> str:
    """`lines 3, 7-9`."""
    numbers = rows + 1
    if sheet.rows is not None:  # A data frame's rows go by their index, or else by their place from 0.
        if rows[0] == 0:
            return "the names of the columns"
        numbers = np.unique(sheet.rows[rows - 1]) if sheet.rows.dtype.kind == "i" else rows - 1
    runs = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1)
    spans = ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)
    return f"{'line' if sheet.delimiter else 'row'}{'s' if len(rows) > 1 else ''} {spans}"
