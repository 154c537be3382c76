"""One worksheet of an xlsx workbook, as a sheet of text."""

import io
import warnings
from typing import Any

from stmort._core.decoding import NUMBER
from stmort._core.labels import fold, listed
from stmort.errors import DataError
from stmort.io.reader.hints import Hints
from stmort.io.reader.sheets import Sheet, text_table

MOST_WORKBOOK_CELLS = 30_000_000


def from_workbook(data: bytes, name: str, hints: Hints) -> Sheet:
    """The worksheet that the hints name, or the only one that holds a table of numbers."""
    import openpyxl

    try:
        with warnings.catch_warnings(action="ignore"):  # about styles, which we do not read
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            titles = [page.title for page in book.worksheets]
            wanted = [title for title in titles if fold(title) == fold(hints.sheet or title)]
            pages = {title: _rows(book[title], name) for title in wanted}
    except DataError:
        raise
    except Exception as error:  # openpyxl lets its XML and zip parsers' many errors through.
        raise DataError(f"{name} is a damaged workbook: {error}") from error
    if not pages:
        raise DataError(f"{name} has no sheet {hints.sheet!r}, only {listed(titles, 20)}.")
    tables = [title for title, rows in pages.items() if sum(map(_has_numbers, rows[:200])) > 1]
    if len(tables) > 1:
        option = "--exposure-sheet" if hints.is_exposure else "--sheet"
        raise DataError(
            f"{name} has tables on several sheets: {listed(tables, 20)}. Choose one with {option}."
        )
    title = (tables or wanted)[0]
    width = max(map(len, pages[title]), default=0)
    if not width:
        raise DataError(f"{name} is empty.")
    _check_cells(width * len(pages[title]), name)
    return Sheet(
        name if len(titles) == 1 else f"{name} ({title})", text_table(pages[title], width), title=title
    )


def _rows(page: Any, name: str) -> list[list[str]]:
    page.reset_dimensions()  # Some writers record a wrong size, which would cut the table short.
    rows, size = [], 0
    for values in page.iter_rows(values_only=True):
        rows.append(["" if value is None else str(value) for value in values])
        size += len(values) + 1
        _check_cells(size, name)
    return rows


def _has_numbers(cells: list[str]) -> bool:
    return sum(map(bool, cells)) > 1 and any(map(NUMBER.fullmatch, cells))


def _check_cells(cells: int, name: str) -> None:
    if cells > MOST_WORKBOOK_CELLS:
        raise DataError(f"{name} has more than the limit of {MOST_WORKBOOK_CELLS:,} cells. Save it as CSV.")
