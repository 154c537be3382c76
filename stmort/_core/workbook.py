"""Tables as an Excel workbook, in which text stays text."""

import os
import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

SHEET_ROWS = 2**20 - 1  # all that Excel holds under a header
WIDEST = 120  # characters
_NEEDS_ESCAPE = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f]|_(?=x[0-9A-Fa-f]{4}_)")


def write_workbook(tables: Mapping[str, pd.DataFrame], path: str | os.PathLike[str]) -> None:
    """A sheet for each table. One that is too long for Excel goes on in `name 2`, and so on."""
    from openpyxl import Workbook
    from openpyxl.utils import get_column_letter

    with open(path, "wb") as file:
        book = Workbook(write_only=True)
        for name, table in tables.items():
            for number, first in enumerate(range(0, max(len(table), 1), SHEET_ROWS), 1):
                sheet = book.create_sheet(name if number == 1 else f"{name} {number}")
                sheet.freeze_panes = "A2"
                for position, heading in enumerate(table, 1):
                    sheet.column_dimensions[get_column_letter(position)].width = _width(table[heading])
                sheet.append([_text(sheet, own) if isinstance(own, str) else own for own in table])
                rows = table.iloc[first : first + SHEET_ROWS]
                for row in zip(*(_cells(sheet, rows[heading]) for heading in rows), strict=True):
                    sheet.append(row)
        book.save(file)


def _width(column: pd.Series) -> int:
    labels = [] if column.dtype.kind in "iuf" else column.dropna().unique()
    return min(max(8, *(len(str(text)) for text in [column.name, *labels])) + 2, WIDEST)


def _cells(sheet: Any, column: pd.Series) -> Iterator[Any]:
    if column.dtype.kind in "iuf":
        return (value if np.isfinite(value) else None for value in column.tolist())
    return (None if pd.isna(value) or value == "" else _text(sheet, str(value)) for value in column)


def _text(sheet: Any, text: str) -> Any:
    """A cell that is neither a formula nor an error, whatever it starts with."""
    from openpyxl.cell import WriteOnlyCell

    cell = WriteOnlyCell(sheet, _NEEDS_ESCAPE.sub(lambda found: f"_x{ord(found[0]):04X}_", text))
    cell.data_type = "s"
    return cell
