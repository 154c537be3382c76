"""Eurostat: its bulk TSV, SDMX-CSV, JSON-stat and workbooks, and the CSV of its old data explorer.

By "API - FAQ - TSV data format" (https://wikis.ec.europa.eu/x/6YGBBg), the first column joins the codes with
commas, a flag follows its number after a space, and `:` is not available. The data sets' codes are from
memory. The open class `Y_OPEN` starts at another age in each country and year; `age_groups` places it.
"""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from stmort._core.labels import fold
from stmort.io.reader.conventions import Conventions
from stmort.io.reader.hints import JANUARY, Hints
from stmort.io.reader.numbers import CONFIDENTIAL, is_confidential
from stmort.io.reader.publishers.header import Header, header_with
from stmort.io.reader.sheets import Sheet, from_frame
from stmort.io.reader.vocabulary import is_label

_DATA_SET = re.compile(r"(?:demo|hlth|proj)_[a-z0-9_]+")
_SUBJECTS = {
    r"jan": "population",
    r"_cd_acdr": "rate",
    r"_cd_asdr|mlexpec": "other",
    r"_mage|_minf|_cd_a[rn]": "deaths",
}
_RATE_BASE = 100_000
_COUNT_UNITS = {"nr", "per", "number", "person", "persons", "nombre", "anzahl"}
_GROUPS = re.compile(r"(EU|EA|EEA)(\d\d.*)?|EFTA|DE_TOT")
_NUTS = re.compile(r"(?!EU|EA|EFTA|EEA)[A-Z]{2}[A-Z\d]{1,3}")
_FLAG = r"^\s*(:|[\d.,]+)\s+[a-z@|C]{1,6}\s*$"
_WITHHELD = r"^\s*:\s*[a-z@|]{0,3}[cC][a-z]?\s*$"
_TIME_ACROSS = re.compile(r"\w+\\time\w*")


def prepare(sheet: Sheet, conventions: Conventions, hints: Hints) -> Sheet | None:
    bulk = next((cell for cell in sheet.folded_head[0] if _TIME_ACROSS.fullmatch(cell)), None)
    header = header_with(sheet, bulk) if bulk else header_with(sheet, "geo", "age")
    is_explorer = header is not None and {"time", "value", "unit"} <= header.columns.keys()
    about = fold(" ".join([*sheet.head[min(1, len(sheet) - 1)][:2], sheet.title]))
    if not (bulk or is_explorer or re.search(r"\bestat\b|eurostat", about)):
        return None
    conventions.form = "Eurostat"
    conventions.readings["measure"] = {"DEATHRATE": "Death rate"}
    stated, named = (_DATA_SET.search(text) for text in (about, fold(sheet.name)))
    if found := stated or named:
        _apply_data_set(found[0], bool(stated or bulk), conventions, hints)
    _mark_groups(sheet, bulk, conventions)
    if header is None:
        return sheet
    sheet = header.with_confidential(sheet, "value", "flag and footnotes")

    if bulk:
        sheet = _without_flags(sheet, header, header.columns[bulk] + 1, conventions, hints)
    columns = {name.partition("\\")[0]: j for name, j in header.columns.items()}
    if "icd10" in columns:
        sheet = sheet.rewritten(
            columns["icd10"], header.row + 1, lambda c: "All causes" if c == "A-R_V-Y" else c
        )
    if "indic_de" in columns and "DEATHRATE" in header.labels(sheet, columns["indic_de"]).categories:
        conventions.roles[columns["indic_de"]] = "measure"
    elif "unit" in columns and conventions.subject != "rate":
        units = set(map(fold, header.labels(sheet, columns["unit"]).categories)) - {""}
        conventions.thousands = units == {"ths"}
        if not (units & _COUNT_UNITS or conventions.thousands):
            conventions.subject = "other"
    return sheet


def _mark_groups(sheet: Sheet, bulk: str | None, conventions: Conventions) -> None:
    """The codes tell groups of countries, and regions that stand beside their parts."""
    names = ["location code", "geo code", "geo", *([bulk] if bulk and bulk.startswith("geo") else [])]
    header = next(filter(None, (header_with(sheet, name) for name in names)), None)
    if header is None or (column := header.first(*names)) is None:
        return
    codes = {label: label.partition(":")[0] for label in header.labels(sheet, column).categories}
    parents = {code[:n] for code in filter(_NUTS.fullmatch, codes.values()) for n in range(2, len(code))}
    groups = {label for label, code in codes.items() if code in parents or _GROUPS.fullmatch(code)}
    conventions.aggregate_rows = header.rows_where(sheet, column, groups.__contains__)


def _apply_data_set(code: str, is_sure: bool, conventions: Conventions, hints: Hints) -> None:
    """A bulk file has its code only in its name. The name of any other file is less sure."""
    conventions.subject = next(
        (subject for part, subject in _SUBJECTS.items() if re.search(part, code)), None
    )
    if conventions.subject == "rate":
        conventions.rate_base = _RATE_BASE
    if conventions.subject == "population" and is_sure:
        conventions.population_date = JANUARY
    elif conventions.subject == "population" and not hints.population_date:
        conventions.remarks.warn(
            "By the file's name, these are populations of 1 January, which are used as they stand. "
            "--population-date 1-january turns them into person-years."
        )
    if "_mager" in code:
        conventions.remarks.warn(
            "These deaths may be by the age reached during the year, which is half a year more than the age "
            "at death. The table demo_magec has the age at death."
        )


def _without_flags(sheet: Sheet, header: Header, first: int, conventions: Conventions, hints: Hints) -> Sheet:
    """A cell keeps its flag if it is confidential, or if the user has said what it stands for."""
    table, given = sheet.table, pa.array(list(hints.mapping("value")), pa.string())
    for j in range(first, sheet.width):
        year, cells = sheet.head[header.row][j : j + 1], table.column(j)
        if year and year[0].isdecimal() and pc.any(pc.match_substring_regex(cells, r"\d [a-z]*p")).as_py():
            conventions.provisional_years.add(int(year[0]))
        bare = pc.replace_substring_regex(cells, _FLAG, r"\1")
        bare = pc.if_else(pc.match_substring_regex(cells, _WITHHELD), CONFIDENTIAL, bare)
        is_given = pc.is_in(pc.utf8_lower(pc.utf8_trim_whitespace(cells)), given)
        table = table.set_column(j, str(j), pc.if_else(is_given, cells, bare))
    return replace(sheet, table=table)


def join_pages(pages: list[Sheet], name: str) -> Sheet | None:
    """A workbook of the data browser as one long table, or None for any other workbook.

    It has a sheet for each choice of the dimensions that are not in its rows or columns, and lists those
    above the table.
    """
    frames, titles = [], set()
    for page in pages:
        rows = page.cells(range(len(page)))
        about = {cells[0].rstrip(": "): next(filter(None, cells[1:]), "") for cells in page.head}
        stubs = next(
            (i for i, cells in enumerate(page.head) if re.search(r"\((Labels|Codes)\)$", cells[0])), None
        )
        if "Dataset" not in about or not stubs or rows[stubs - 1][0] != "TIME":
            continue
        titles.add(about["Dataset"])
        frames.append(_long_form(rows, stubs))
    if not frames:
        return None
    return replace(
        from_frame(pd.concat(frames, ignore_index=True), name), title="\n".join([*titles, "Eurostat"])
    )


def _long_form(rows: list[list[str]], stubs: int) -> pd.DataFrame:
    """`stubs` is the row that names the columns of labels. The years are above it, each beside its flags."""
    names = [re.sub(r" \(Labels\)", "", cell).replace("(Codes)", "code") for cell in rows[stubs] if cell]
    years = {j: cell for j, cell in enumerate(rows[stubs - 1]) if is_label("year", cell)}
    stop = next((i for i in range(stubs + 1, len(rows)) if not any(rows[i])), len(rows))
    cells = np.array(rows[stubs + 1 : stop], object).reshape(-1, len(rows[stubs]))
    for j in (j for j in years if j + 1 < cells.shape[1]):
        cells[(cells[:, j] == ":") & np.array(list(map(is_confidential, cells[:, j + 1])), bool), j] = (
            CONFIDENTIAL
        )
    table = pd.DataFrame(cells[:, [*range(len(names)), *years]], columns=[*names, *years.values()])
    fixed = {
        re.sub(r" \[.*", "", row[0]): re.sub(r" \[.*", "", value)
        for row in rows[: stubs - 1]
        if (value := next(filter(None, row[1:]), "")) and not row[0].rstrip().endswith(":")
    }
    return table.assign(**fixed).melt([*names, *fixed], var_name="TIME", value_name="Value")
