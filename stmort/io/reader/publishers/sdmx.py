"""SDMX-CSV, which Eurostat, the OECD, Istat and many others write: a row an observation, under `OBS_VALUE`.

Its cells are codes, `code: label`, or codes beside a column of labels. The form is from Eurostat's
"Which are the available formats", and from memory of the standard at https://github.com/sdmx-twg/sdmx-csv.
"""

import re
from dataclasses import replace
from functools import partial

import numpy as np

from stmort._core.labels import counted, fold
from stmort.errors import DataError
from stmort.io.reader.conventions import Conventions
from stmort.io.reader.hints import Hints
from stmort.io.reader.publishers.header import Header, header_with
from stmort.io.reader.sheets import Sheet
from stmort.io.reader.vocabulary import PARSERS, is_label, role_of

_CODE_AND_LABEL = re.compile(r"([\w.+-]+) ?: ?(.+)")
_ABOUT_THE_MESSAGE = re.compile(
    r"dataflow|structure(_id|_name)?|action|last update|obs_(flag|status)|conf_status"
)
_MULTIPLIERS = {"0": "", "3": "thousands", "units": "", "thousands": "thousands", "": ""}


def prepare(sheet: Sheet, conventions: Conventions, hints: Hints) -> Sheet | None:
    codes = {
        j: found[1] for j, cell in enumerate(sheet.head[0]) if (found := _CODE_AND_LABEL.fullmatch(cell))
    }
    if "TIME_PERIOD" in codes.values():
        sheet = sheet.renamed(0, codes)
    header = header_with(sheet, "obs_value", "time_period")
    if header is None:
        return None
    conventions.form = "SDMX-CSV"
    conventions.roles = {
        j: "ignored" for name, j in header.columns.items() if _ABOUT_THE_MESSAGE.fullmatch(name)
    }
    start = header.row + 1
    first = sheet.cells([min(start, len(sheet) - 1)])[0] + [""] * sheet.width
    for name, j in header.columns.items():
        role = role_of(name)
        if _CODE_AND_LABEL.fullmatch(first[j]) and j not in conventions.roles and role != "location":
            sheet = sheet.rewritten(j, start, partial(_without_code, role))
    if (column := header.first("unit_mult")) is not None:
        sheet, conventions.roles[column] = sheet.rewritten(column, start, _multiplier), "measure"
    _mark_provisional_years(sheet, header, conventions)
    for flags in ("obs_flag", "obs_status", "conf_status"):
        sheet = header.with_confidential(sheet, "obs_value", flags)
    sheet = _without_deleted(sheet, header, conventions)
    names = [first[header.columns[name]] for name in ("structure_name", "dataflow") if name in header.columns]
    return replace(sheet, title="\n".join([*names, sheet.title]))


def _without_deleted(sheet: Sheet, header: Header, conventions: Conventions) -> Sheet:
    """A deleted row stays, as a missing cell, so that another row for the same cell is refused."""
    if (column := header.first("action")) is None:
        return sheet
    deleted = header.rows_where(sheet, column, re.compile(r"(?i)d(elete)?\b").match)
    if len(deleted):
        conventions.remarks.note(
            f"The file deletes {counted(len(deleted), 'row')} (ACTION D), so those cells are missing."
        )
    return sheet.overwritten(header.columns["obs_value"], deleted, "..")


def _without_code(role: str | None, cell: str) -> str:
    """The label of `Y1T4: From 1 to 4 years`, or its code if only that can be read."""
    found = _CODE_AND_LABEL.fullmatch(cell)
    if found is None:
        return cell
    code, label = found.groups()
    if role in PARSERS and not is_label(role, label) and is_label(role, code) and not code.isdecimal():
        return code
    return label


def _multiplier(cell: str) -> str:
    if fold(cell) not in _MULTIPLIERS:
        raise DataError(
            f"The numbers have the multiplier (UNIT_MULT) {cell!r}. Download them in units or thousands."
        )
    return _MULTIPLIERS[fold(cell)]


def _mark_provisional_years(sheet: Sheet, header: Header, conventions: Conventions) -> None:
    if (column := header.first("obs_flag", "obs_status")) is None:
        return
    flags, years = header.labels(sheet, column), header.labels(sheet, header.columns["time_period"])
    marked = [
        k
        for k, flag in enumerate(flags.categories)
        if re.match(r"[a-z]{0,2}p[a-z]?\b|provisional", fold(flag))
    ]
    labels = years[np.isin(flags.codes, marked)].unique()
    conventions.provisional_years |= {int(year) for year in labels if re.fullmatch(r"\d{4}", year)}
