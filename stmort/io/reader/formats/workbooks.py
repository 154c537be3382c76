"""The worksheets of an xlsx or an old xls workbook, as sheets of text."""

import io
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any

from stmort._core.decoding import NUMBER
from stmort._core.labels import fold, listed
from stmort.errors import DataError
from stmort.io.reader.sheets import Sheet, text_table

MOST_WORKBOOK_CELLS = 30_000_000
_STRICT = {
    b"purl.oclc.org/ooxml/spreadsheetml/main": b"schemas.openxmlformats.org/spreadsheetml/2006/main",
    b"purl.oclc.org/ooxml/officeDocument/": b"schemas.openxmlformats.org/officeDocument/2006/",
    b' conformance="strict"': b"",
}
"""The names in which Strict Open XML differs from the usual kind, which alone openpyxl knows."""

OLD_FORMAT = b"\xd0\xcf\x11\xe0"

Pages = dict[str, Callable[[], Iterable[Iterable[Any]]]]
"""Each worksheet's rows of values, by its name, read on demand."""


def from_workbook(data: bytes, name: str, wanted: str | None) -> list[Sheet]:
    """The worksheet that is wanted, or else those that hold a table of numbers."""
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles, which we do not read
            pages = _old_pages(data, name) if data.startswith(OLD_FORMAT) else _pages(data)
            rows = {
                title: _text(read(), name)
                for title, read in pages.items()
                if fold(title) == fold(wanted or title)
            }
    except DataError:
        raise
    except Exception as error:  # Both libraries let their parsers' many errors through.
        kind = " in Excel's old binary format, or has a password" if data.startswith(OLD_FORMAT) else ""
        raise DataError(f"{name} is a damaged workbook{kind}: {error}") from error
    if not rows:
        raise DataError(
            f"{name} has no sheet {wanted!r}, only {listed(pages, 20)}."
            if pages
            else f"{name} has no worksheet."
        )
    tables = [title for title, own in rows.items() if sum(map(_has_numbers, own[:200])) > 1]
    sheets = []
    for title in tables or list(rows)[:1]:
        width = max(map(len, rows[title]), default=0)
        if not width:
            raise DataError(f"{name} is empty.")
        _check_cells(width * len(rows[title]), name)
        sheets.append(
            Sheet(
                name if len(pages) == 1 else f"{name} ({title})", text_table(rows[title], width), title=title
            )
        )
    return sheets


def _pages(data: bytes) -> Pages:
    import openpyxl

    def rows(page: Any) -> Iterable[Iterable[Any]]:
        page.reset_dimensions()  # Some writers record a wrong size, which would cut the table short.
        return page.iter_rows(values_only=True)

    book = openpyxl.load_workbook(_usual_kind(data), read_only=True, data_only=True)
    return {page.title: partial(rows, page) for page in book.worksheets}


def _usual_kind(data: bytes) -> io.BytesIO:
    archive, copy = zipfile.ZipFile(io.BytesIO(data)), io.BytesIO()
    if b"purl.oclc.org" not in archive.read("_rels/.rels"):
        return io.BytesIO(data)
    with zipfile.ZipFile(copy, "w") as rewritten:
        for name in archive.namelist():
            part = archive.read(name)
            for strict, usual in _STRICT.items():
                part = part.replace(strict, usual)
            rewritten.writestr(name, part)
    return copy


def _old_pages(data: bytes, name: str) -> Pages:
    try:
        import xlrd
    except ImportError:
        raise DataError(
            f"{name} is in Excel's old binary format. Install stmort[formats], or save it as xlsx or CSV."
        ) from None

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        return int(cell.value) if isinstance(cell.value, float) and cell.value.is_integer() else cell.value

    def rows(title: str) -> Iterator[Iterable[Any]]:
        yield from (map(value, row) for row in book.sheet_by_name(title).get_rows())
        book.unload_sheet(title)

    book = xlrd.open_workbook(file_contents=data, on_demand=True, ragged_rows=True, logfile=io.StringIO())
    return {title: partial(rows, title) for title in book.sheet_names()}


def _text(values: Iterable[Iterable[Any]], name: str) -> list[list[str]]:
    rows, size = [], 0
    for row in values:
        rows.append(["" if value is None else str(value) for value in row])
        size += len(rows[-1]) + 1
        _check_cells(size, name)
    return rows


def _has_numbers(cells: list[str]) -> bool:
    return sum(map(bool, cells)) > 1 and any(map(NUMBER.fullmatch, cells))


def _check_cells(cells: int, name: str) -> None:
    if cells > MOST_WORKBOOK_CELLS:
        raise DataError(f"{name} has more than the limit of {MOST_WORKBOOK_CELLS:,} cells. Save it as CSV.")
