"""Statistics Canada: its whole tables, and those that are downloaded as displayed.

A displayed table has a header row for each variable, and the numbers of footnotes after its labels. Both
forms are from published code that reads them, and from memory. Canada stands beside its provinces.
"""

import re
from dataclasses import replace
from itertools import accumulate, takewhile

import pandas as pd

from stmort.io.reader.conventions import Conventions
from stmort.io.reader.hints import Hints
from stmort.io.reader.numbers import CONFIDENTIAL
from stmort.io.reader.publishers.header import header_with
from stmort.io.reader.sheets import Sheet, check_shape, text_table

_TABLE = re.compile(r"table(au)? ?: \d\d-\d\d-\d{4}-\d\d")
_MARKS = re.compile(r"(?<=[a-zé)]) ?\d{1,2}( \d{1,2})*$| \((map|carte)\)")
_NATION = {"Canada", "Canada, place of residence", "Canada, lieu de résidence"}


def prepare(sheet: Sheet, conventions: Conventions, hints: Hints) -> Sheet | None:
    is_displayed = any(_TABLE.match(cells[0]) for cells in sheet.folded_head[:6])
    header = header_with(sheet, "dguid")
    if not is_displayed and not header:
        return None
    conventions.form, conventions.aggregates = "Statistics Canada", set(_NATION)
    conventions.readings["value"] = {"x": CONFIDENTIAL, "F": "missing"}
    if is_displayed or not header:
        return _long_form(sheet)
    for value, flags in (("value", "status"), ("valeur", "statut")):
        sheet = header.with_confidential(sheet, value, flags, "x".__eq__)
    return sheet


def _spanning(last: str, cell: str) -> str:
    return cell or last


def _long_form(sheet: Sheet) -> Sheet:
    """The last header row names the variable of the rows, and each one above it that of its own cells."""
    rows = [[_MARKS.sub("", cell) for cell in cells] or [""] for cells in sheet.cells(range(len(sheet)))]
    first = next((i for i, cells in enumerate(rows) if any(cells[1:])), len(rows))
    table = list(takewhile(lambda i: any(rows[i][1:]), range(first, len(rows))))
    units = next((i for i in table[1:] if not rows[i][0]), None)
    if units is None:
        return sheet
    width = max(len(rows[i]) for i in table)
    across = [
        list(accumulate([*cells[1:], *[""] * (width - len(cells))], _spanning))
        for cells in rows[first : units + 1]
    ]
    names = [cells[0] or "Geography" for cells in rows[first : units - 1]]
    header = [*names, "", "Unit", rows[units - 1][0], "Value"]
    lines = [i for i in table if i > units and rows[i][0]]
    check_shape(len(lines) * width, len(header), sheet.name)
    cells = [(i, j) for i in lines for j in range(len(rows[i]) - 1)]
    body = [[*(labels[j] for labels in across), rows[i][0], rows[i][j + 1]] for i, j in cells]
    return replace(
        sheet,
        table=text_table([header, *body], len(header)),
        ragged={},
        rows=pd.Index([i + 1 for i, _ in cells]),
        title=rows[0][0],
    )
