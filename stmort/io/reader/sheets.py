"""Every kind of table as one thing: a rectangle of text, with its titles and footnotes still in place."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import zip_longest
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from stmort._core.decoding import NUMBER, check_size, find_delimiter, split_cells, to_utf8
from stmort._core.labels import clean, fold
from stmort.errors import DataError
from stmort.io.reader.categories import relabel

MOST_COLUMNS = 20_000
MOST_ROWS = 50_000_000
MOST_CELLS = 500_000_000
_DEEPEST_HEADER = 60

_EUROSTAT_TSV = re.compile(rb"[\w,]+\\(?i:time)\w*\t")
"""It has commas between its labels, and tabs after them."""


@dataclass(frozen=True)
class Sheet:
    """`ragged` has the cells of each row that was longer or shorter than the rest, and was cut or padded.

    `delimiter` is None where the source had cells of its own. `rows` labels the rows of a data frame, and
    `title` is the name of a worksheet, or the lines that a file keeps apart from its table. `form` names a
    format that is known from the file's first bytes. `notes` are the remarks that it keeps apart too, and
    `aggregates` the locations that it declares to be groups of others.
    """

    name: str
    table: pa.Table
    delimiter: str | None = None
    encoding: str = "utf-8"
    ragged: dict[int, list[str]] = field(default_factory=dict)
    rows: pd.Index | None = None
    title: str = ""
    form: str | None = None
    notes: Sequence[str] = ()
    aggregates: Sequence[str] = ()

    def __len__(self) -> int:
        return self.table.num_rows

    @property
    def width(self) -> int:
        return self.table.num_columns

    @cached_property
    def head(self) -> list[list[str]]:
        """The cells of the first rows, among which the header is."""
        return self.cells(range(min(len(self), _DEEPEST_HEADER)))

    @cached_property
    def folded_head(self) -> list[list[str]]:
        return [[fold(cell[:200]) for cell in cells] or [""] for cells in self.head]

    def cells(self, rows: Sequence[int] | np.ndarray) -> list[list[str]]:
        """The cleaned cells of a few rows, as many as each had."""
        runs = np.split(np.asarray(rows, int), np.flatnonzero(np.diff(rows) != 1) + 1)
        slices = (self.table.slice(run[0], len(run)) for run in runs if len(run))
        taken = pa.concat_tables([self.table.slice(0, 0), *slices])
        by_row = zip(*(column.to_pylist() for column in taken.combine_chunks().columns), strict=True)
        return [
            list(map(clean, self.ragged.get(row, cells))) for row, cells in zip(rows, by_row, strict=True)
        ]

    def lines(self, rows: Sequence[int] | np.ndarray) -> list[str]:
        """Rows of prose, put together again."""
        joint = ", " if self.delimiter == "," else " "
        return [joint.join(filter(None, cells)) for cells in self.cells(rows)]

    def captions(self, rows: Sequence[int]) -> list[str]:
        """The same, but a row of two cells, of which the first is a short one, is written `key: value`."""
        pairs = ([cell for cell in cells if cell] for cells in self.cells(rows))
        return [
            ": ".join(pair) if len(pair) == 2 and re.fullmatch(r"\w+( \w+)?", pair[0]) else line
            for pair, line in zip(pairs, self.lines(rows), strict=True)
        ]

    def any_text(self, columns: Iterable[int], rows: np.ndarray) -> np.ndarray:
        """Which rows have anything in any of these columns."""
        found = np.zeros(len(rows), bool)
        for column in columns:
            if not found.all():
                cells = self.column(column, rows)
                found |= pc.and_not(pc.not_equal(cells, ""), pc.utf8_is_space(cells)).to_numpy()
        return found

    def column(self, column: int, rows: np.ndarray) -> pa.ChunkedArray:
        """A column's raw text at `rows`, which are in rising order."""
        if len(rows) and rows[-1] - rows[0] == len(rows) - 1:
            return self.table.column(column).slice(rows[0], len(rows))
        return self.table.column(column).take(rows)

    def labels(self, column: int, rows: np.ndarray) -> pd.Categorical:
        """A column's cleaned text at `rows`. Each distinct cell is cleaned once."""
        encoded = pc.dictionary_encode(self.column(column, rows)).combine_chunks()
        return relabel(encoded.indices.to_numpy(), [clean(cell) for cell in encoded.dictionary.to_pylist()])

    def with_column(self, column: int, start: int, labels: pd.Categorical) -> "Sheet":
        """The sheet with other text in a column, from row `start` on."""
        text = pa.array(list(labels.categories), pa.string()).take(labels.codes)
        cells = pa.chunked_array([*self.table.column(column)[:start].chunks, text], pa.string())
        return replace(self, table=self.table.set_column(column, str(column), cells))

    def rewritten(self, column: int, start: int, rewrite: Callable[[str], str]) -> "Sheet":
        """The sheet with each cell of a column rewritten, from row `start` on."""
        labels = self.labels(column, np.arange(start, len(self)))
        return self.with_column(column, start, relabel(labels.codes, list(map(rewrite, labels.categories))))

    def overwritten(self, column: int, rows: np.ndarray, text: str) -> "Sheet":
        """The sheet with one text in some rows of a column."""
        cells = pc.if_else(np.isin(np.arange(len(self)), rows), text, self.table.column(column))
        return replace(self, table=self.table.set_column(column, str(column), cells))

    def renamed(self, row: int, names: dict[int, str]) -> "Sheet":
        """The sheet with other headings for some columns."""
        table = self.table
        for j, name in names.items():
            cells = table.column(j)
            chunks = [*cells[:row].chunks, pa.array([name], pa.string()), *cells[row + 1 :].chunks]
            table = table.set_column(j, str(j), pa.chunked_array(chunks, pa.string()))
        ragged = self.ragged
        if row in ragged:
            ragged = ragged | {row: [names.get(j, cell) for j, cell in enumerate(ragged[row])]}
        return replace(self, table=table, ragged=ragged)

    def where(self, row: int, column: int | None = None) -> str:
        """`deaths.csv, line 12, column 3`."""
        if self.rows is not None and row:
            place = f"row {self.rows[row - 1]}"
        else:
            place = f"{'line' if self.delimiter else 'row'} {row + 1}"
        return f"{self.name}, {place}" + ("" if column is None else f", column {column + 1}")


def from_text(data: bytes, name: str, encoding: str | None = None) -> Sheet:
    data, encoding = to_utf8(data, name, encoding)
    if not data or data.isspace():
        raise DataError(f"{name} is empty.")
    if data[:200].lstrip()[:1] in (b"<", b"{") and data[:200].lstrip()[1:2] in b'!?hH"\r\n':
        raise DataError(
            f"{name} is a web page, or XML or JSON of a form that is not known. Download it as CSV or xlsx."
        )
    if _EUROSTAT_TSV.match(data):
        data = data.replace(b",", b"\t")
    delimiter, width = find_delimiter(data)
    lines = data.count(b"\n") or data.count(b"\r")
    check_shape(lines, width, name)
    mark = "\t" if delimiter == " " else delimiter
    data = _blanks_to_tabs(data) if delimiter == " " else data
    ragged: dict[int, list[str]] = {}
    unclosed: list[int] = []

    def set_aside(row: Any) -> str:
        cells = ragged[row.number - 1] = split_cells(row.text, mark)
        if row.text.count('"') % 2 and len(cells) < width <= row.text.count(mark) + 1:
            unclosed.append(row.number - 1)
        return "skip"

    names = list(map(str, range(width)))
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(data),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=2**21),
            pyarrow.csv.ParseOptions(
                delimiter=mark,
                newlines_in_values=True,
                ignore_empty_lines=False,
                invalid_row_handler=set_aside,
            ),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
        )
    except pa.ArrowInvalid as error:
        raise DataError(f"{name} cannot be cut into rows. Look for a quotation mark left open.") from error
    sheet = Sheet(name, _splice(table, ragged), delimiter, encoding, ragged)
    if unclosed:
        raise DataError(f"{sheet.where(unclosed[0])}: a quotation mark is left open.")
    if b'"' in data and len(sheet) < lines + (not data.endswith((b"\n", b"\r"))):
        _check_quotes(sheet, mark)
    return sheet


def _blanks_to_tabs(data: bytes) -> bytes:
    """One tab for each run of blanks between two cells."""
    text = np.frombuffer(data, np.uint8)
    blank = (text == ord(" ")) | (text == ord("\t"))
    if b'"' in data:
        blank &= ~np.logical_xor.accumulate(text == ord('"'))
    keep = ~blank
    keep[1:] |= ~blank[:-1] & (text[:-1] != ord("\n")) & (text[:-1] != ord("\r"))
    tabbed = np.where(blank[keep], np.uint8(ord("\t")), text[keep]).tobytes()
    return tabbed.replace(b"\t\r", b"\r").replace(b"\t\n", b"\n").removesuffix(b"\t")


def _splice(table: pa.Table, ragged: dict[int, list[str]]) -> pa.Table:
    """Put the ragged rows back where they stood."""
    if not ragged:
        return table
    odd = text_table(list(ragged.values()), table.num_columns)
    places = np.fromiter(ragged, int)
    pieces, taken = [], 0
    for run in np.split(np.arange(len(places)), np.flatnonzero(np.diff(places) > 1) + 1):
        before = places[run[0]] - run[0]
        pieces += [table.slice(taken, before - taken), odd.slice(run[0], len(run))]
        taken = before
    return pa.concat_tables([*pieces, table.slice(taken)])


def _check_quotes(sheet: Sheet, mark: str) -> None:
    """A cell may hold a line break, but not a whole row: that is a quotation mark left open."""
    broken = {row for row, cells in sheet.ragged.items() if "\n" in "".join(cells)}
    for column in sheet.table.columns:
        broken.update(np.flatnonzero(pc.match_substring(column, "\n").to_numpy())[:100].tolist())
    for row in sorted(broken):
        for cell in sheet.cells([row])[0]:
            lines = [line.split(mark) for line in cell.splitlines()]
            if len(lines) > 1 and any(len(line) > 2 and any(map(NUMBER.fullmatch, line)) for line in lines):
                raise DataError(
                    f"{sheet.where(row)}: a quotation mark is left open, and swallows later rows."
                )


def from_parquet(data: bytes, name: str) -> Sheet:
    from pyarrow.parquet import ParquetFile

    try:
        file = ParquetFile(pa.BufferReader(data))
        check_shape(file.metadata.num_rows, file.metadata.num_columns, name)
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        check_size(sum(group.total_byte_size for group in groups), name)
        table = file.read()
        table.validate(full=True)
        frame = table.to_pandas()
    except DataError:
        raise
    except (pa.ArrowException, OSError, ValueError, KeyError) as error:
        raise DataError(f"{name} is a damaged Parquet file: {error}") from error
    return from_frame(frame, name)


def from_frame(frame: pd.DataFrame, name: str) -> Sheet:
    """A named index becomes columns, and each level of the column labels a header row."""
    rows = pd.RangeIndex(len(frame)) if frame.columns.nlevels > 1 or any(frame.index.names) else frame.index
    frame = frame.reset_index(drop=not any(frame.index.names), allow_duplicates=True)
    if frame.empty:
        raise DataError(f"{name} is empty.")
    check_shape(len(frame), frame.shape[1], name)
    columns = {}
    for j, (label, values) in enumerate(frame.items()):
        header = [str(part) for part in (label if frame.columns.nlevels > 1 else [label])]
        typed = values if values.dtype.kind in "iuf" else values.astype("string")
        text = pa.table({"": typed})[0].cast(pa.string()).fill_null("")
        columns[str(j)] = pa.chunked_array([pa.array(header, pa.string()), *text.chunks])
    return Sheet(name, pa.table(columns), rows=rows if frame.columns.nlevels == 1 else None)


def text_table(rows: list[list[str]], width: int) -> pa.Table:
    columns = list(zip_longest(*(row[:width] for row in rows), fillvalue=""))
    columns += [("",) * len(rows)] * (width - len(columns))
    return pa.table({str(j): pa.array(column, pa.string()) for j, column in enumerate(columns)})


def check_shape(rows: int, columns: int, name: str) -> None:
    sizes = {
        "rows": (rows, MOST_ROWS),
        "columns": (columns, MOST_COLUMNS),
        "cells": (rows * columns, MOST_CELLS),
    }
    for noun, (size, limit) in sizes.items():
        if size > limit:
            raise DataError(f"{name} has {size:,} {noun}, past the limit of {limit:,}.")
