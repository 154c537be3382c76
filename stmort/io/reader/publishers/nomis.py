"""Nomis, the service of the UK's Office for National Statistics, whose downloads stack one table on another.

Each table stands under a line of copyright and its own settings, such as `Gender: Male`. The form is from
published code that reads them. A dash is a missing figure. The general rules read the CSV of its API.
"""

from dataclasses import replace
from itertools import dropwhile, pairwise, takewhile

import pandas as pd

from stmort._core.labels import fold
from stmort.errors import DataError
from stmort.io.reader.conventions import Conventions
from stmort.io.reader.hints import Hints
from stmort.io.reader.sheets import Sheet, text_table
from stmort.io.reader.vocabulary import read_name

_COPYRIGHT = "[from nomis on "
_NAMES = {"area name": "Area", "mnemonic": "Area code", "date": "Year"}


def prepare(sheet: Sheet, conventions: Conventions, hints: Hints) -> Sheet | None:
    if not any(_COPYRIGHT in cells[0] for cells in sheet.folded_head[:5]):
        return None
    conventions.form, conventions.dash = "Nomis", "missing"
    conventions.readings["location"] = {"Column Total": "Total"}
    rows = [cells or [""] for cells in sheet.cells(range(len(sheet)))]
    starts = [i for i, cells in enumerate(rows) if _COPYRIGHT in fold(cells[0])]
    header: list[str] = []
    body: dict[int, list[str]] = {}
    for start, stop in pairwise([*starts, len(rows)]):
        names, own = _one_table(rows, range(start + 1, stop))
        if not own or (header and names != header):
            raise DataError(
                f"{sheet.where(start)}: this table is empty, or has other columns than the first."
            )
        header = names
        body |= own
    table = text_table([header, *body.values()], len(header))
    return replace(
        sheet, table=table, ragged={}, rows=pd.Index(body) + 1, title=rows[max(starts[0] - 1, 0)][0]
    )


def _one_table(rows: list[list[str]], lines: range) -> tuple[list[str], dict[int, list[str]]]:
    """A table's header, and its rows by their places in the file, with a column for each of its settings."""

    def run_after(start: int) -> list[int]:
        rest = dropwhile(lambda i: not any(rows[i]), range(start, lines.stop))
        return list(takewhile(lambda i: any(rows[i]), rest))

    above = run_after(lines.start)
    table = run_after(above[-1] + 1) if above else []
    if not table:
        return [], {}
    settings = {rows[i][0].rstrip(": "): "".join(rows[i][1:2]) for i in above}
    settings.pop("Area Type", None)
    stub, *headings = takewhile(bool, rows[table[0]] + [""]) if rows[table[0]][0] else [""]
    if not read_name(stub) and "cause" not in fold(stub):  # It names the kind of area.
        stub = "Area"
    header = [_NAMES.get(fold(name), name) for name in (*settings, stub, *headings)]
    return header, {i: [*settings.values(), *rows[i]] for i in table[1:] or run_after(table[0] + 1)}
