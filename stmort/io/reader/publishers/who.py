"""The WHO Mortality Database: the exports of its portal, and its raw files.

The portal's columns are those that published code reads from it (https://platform.who.int/mortality). The
layout and codes of the raw files are from memory of the documentation that comes with them.
"""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from stmort._core.labels import listed
from stmort.errors import DataError
from stmort.io.reader.categories import where_label
from stmort.io.reader.conventions import Conventions
from stmort.io.reader.hints import Hints
from stmort.io.reader.publishers.header import Header, header_with
from stmort.io.reader.sheets import Sheet, from_frame

_STARTS = np.array([0, 1, 2, 3, 4, *range(5, 100, 5)])
"""The first age of the columns Deaths2 to Deaths25. Deaths1 is the total, and Deaths26 the unstated ages."""
_ALL_CAUSES = ("AAA", "1000", "CH00")
_ALL_CAUSES_BEFORE_ICD_10 = ("A000", "B000", "B00", "C001")
"""In the tenth revision of the International Classification of Diseases these are single causes."""
_QUANTITIES = {"deaths": "deaths", "pop": "population"}
_SEXES = {"1": "male", "2": "female", "9": "unknown"}


def prepare(sheet: Sheet, conventions: Conventions, hints: Hints) -> Sheet | None:
    if header := header_with(sheet, "age group code", "age group", "number"):
        conventions.form = "WHO Mortality Database"
        conventions.roles = header.roles(deaths="number", location="country name")
        conventions.roles |= header.roles(ignored="indicator code")
        if (cause := header.first("indicator name")) is not None:
            return sheet.renamed(header.row, {cause: "Cause"})
        return sheet
    for prefix in _QUANTITIES:
        if header := header_with(sheet, "country", "year", "sex", "frmat", f"{prefix}1", f"{prefix}26"):
            conventions.form = "WHO Mortality Database"
            rows = _rows_wanted(sheet, header, conventions, hints)
            return replace(
                from_frame(_long_form(sheet, header, rows, prefix, hints), sheet.name),
                encoding=sheet.encoding,
            )
    return None


def _rows_wanted(sheet: Sheet, header: Header, conventions: Conventions, hints: Hints) -> np.ndarray:
    """Those of all causes, unless the user asks for one."""
    rows = np.arange(header.row + 1, len(sheet))
    if "cause" not in header.columns:
        return rows
    causes = header.labels(sheet, header.columns["cause"])
    if asked := _asked_causes(hints):
        wanted = causes.isin(asked)
    else:
        lists = header.labels(sheet, header.columns.get("list", header.columns["cause"]))
        is_early = where_label(lists, re.compile(r"0?[789][A-Z]").fullmatch)
        wanted = causes.isin(_ALL_CAUSES) | (causes.isin(_ALL_CAUSES_BEFORE_ICD_10) & is_early)
    if not wanted.any():
        raise DataError(
            f"{sheet.name} has no rows of the cause {listed(asked or _ALL_CAUSES)}. "
            "Choose one with --only 'Cause=...'."
        )
    if not wanted.all():
        conventions.remarks.note(f"Kept only the rows whose Cause is {listed(causes[wanted].unique())}.")
    return rows[wanted]


def _asked_causes(hints: Hints) -> list[str]:
    return [str(value) for name, value in hints.only.items() if name.lower() == "cause"]


def _long_form(sheet: Sheet, header: Header, rows: np.ndarray, prefix: str, hints: Hints) -> pd.DataFrame:
    """A row an age group. A group that spans several columns stands in the first, and the rest are empty."""

    def text(name: str) -> np.ndarray:
        if name not in header.columns:
            return np.full(len(rows), "", object)
        return np.asarray(sheet.labels(header.columns[name], rows))

    cells = np.column_stack([text(f"{prefix}{k}") for k in range(1, 27)])
    starts = np.where(cells[:, 1:-1] != "", _STARTS, np.inf)
    following = np.minimum.accumulate(
        np.column_stack([starts[:, 1:], np.full(len(rows), np.inf)])[:, ::-1], axis=1
    )
    row, column = np.nonzero(cells != "")
    ages = [
        "total" if j == 0 else "unknown" if j == 25 else f"[{_STARTS[j - 1]}, {following[i, -j]:g})"
        for i, j in zip(row, column, strict=True)
    ]
    places = np.array(
        [
            " ".join(filter(None, parts))
            for parts in zip(*map(text, ("country", "admin1", "subdiv")), strict=True)
        ]
    )
    table = {
        "country": places[row],
        "year": text("year")[row],
        "sex": [_SEXES.get(code, code) for code in text("sex")[row]],
        **({"cause": text("cause")[row]} if _asked_causes(hints) and prefix == "deaths" else {}),
        "age": ages,
        _QUANTITIES[prefix]: cells[row, column],
    }
    return pd.DataFrame(table, index=rows[row] + 1)
