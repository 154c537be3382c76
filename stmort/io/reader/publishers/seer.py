"""SEER*Stat's exported results: a table, and a dictionary (`.dic`) that names its columns and codes.

The two files are described in "Exporting Results" (https://seer.cancer.gov/help/seerstat). The dictionary's
keys are those that published code reads from it. The names of the variables and the flags are from memory.
"""

import configparser
import re
from dataclasses import replace
from pathlib import Path

import pyarrow as pa

from stmort._core.decoding import read_bytes, to_utf8
from stmort._core.labels import SUPPRESSED, is_period
from stmort.errors import DataError
from stmort.io.reader.conventions import Conventions
from stmort.io.reader.hints import Hints
from stmort.io.reader.publishers.header import header_with
from stmort.io.reader.sheets import Sheet, text_table
from stmort.io.reader.vocabulary import rate_base

_RATE_BASE = 100_000


def prepare(sheet: Sheet, conventions: Conventions, hints: Hints) -> Sheet | None:
    ages = next((name for name in sheet.folded_head[0] if name.startswith("age recode")), None)
    header = header_with(sheet, ages, "count") if ages else None
    if header is None or ages is None:
        return None
    if "year of diagnosis" in header.columns:
        raise DataError(f"{sheet.name} counts diagnoses, and not deaths. Export from a mortality database.")
    labels = header.labels(sheet, header.columns[ages]).categories
    if all(label.isdecimal() for label in labels if label) and "age" not in hints.labels:
        raise DataError(
            f"{sheet.name} gives its ages as SEER*Stat's codes. Keep its .dic file beside it, or export it "
            "with labels."
        )
    conventions.form, conventions.whole_counts = "SEER*Stat", True
    stated = (rate_base(text) for text in (*sheet.notes, *header.columns))
    conventions.rate_base = next(filter(None, stated), _RATE_BASE)
    conventions.roles = header.roles(age=ages, deaths="count")
    conventions.readings["value"] = {"^": SUPPRESSED, "~": "missing"}
    if (year := header.first("year of death", "year of death recode")) is not None:
        conventions.roles[year] = "year"
        if not all(map(is_period, filter(None, header.labels(sheet, year).categories))):
            sheet = sheet.rewritten(
                year, header.row + 1, lambda label: "Total" if is_period(label) else label
            )
    counts = header.labels(sheet, header.columns["count"]).categories
    if (mark := next((mark for mark in (".", "NA") if mark in counts), None)) and "value" not in hints.labels:
        conventions.remarks.warn(
            f"SEER*Stat writes {mark!r} for suppressed counts too, and leaving those out makes rates too "
            f"high. If that is what they are, give --label 'value:{mark}={SUPPRESSED}'."
        )
    return sheet


def find_files(path: Path) -> tuple[Path, Path | None]:
    """The table and its dictionary, if it has one, from the path of either."""
    if path.suffix.lower() == ".dic":
        tables = [
            table for suffix in (".txt", ".csv", ".gz") if (table := path.with_suffix(suffix)).is_file()
        ]
        if not tables:
            raise DataError(f"{path.name} is a dictionary, and its table {path.stem}.txt is not beside it.")
        return tables[0], path
    dictionary = path.parent / f"{path.stem}.dic"
    return path, dictionary if path.is_file() and dictionary.is_file() else None


def with_dictionary(sheet: Sheet, path: Path) -> Sheet:
    """The table with a header, and with labels in place of codes."""
    parser = configparser.RawConfigParser(delimiters="=", strict=False, allow_no_value=True)
    try:
        parser.read_string(to_utf8(read_bytes(path), path.name)[0].decode())
    except configparser.Error:
        return sheet
    if not parser.has_section("Export Options"):
        return sheet
    options = parser["Export Options"]
    entries = [entry for section in parser.values() for entry in section.items()]
    sheet = replace(sheet, notes=[f"{key}: {value}" for key, value in entries if key.startswith("rate")])
    names = [name for key, name in entries if re.fullmatch(r"var\d+name", key)]
    if len(names) != sheet.width:
        raise DataError(f"{path.name} names {len(names)} columns, but {sheet.name} has {sheet.width}.")
    if options.get("variable names included", "false").lower() != "true":
        table = pa.concat_tables([text_table([names], sheet.width), sheet.table])
        sheet = replace(sheet, table=table, ragged={row + 1: cells for row, cells in sheet.ragged.items()})
    if options.get("variable format", "numeric").lower() == "numeric":
        for j, name in enumerate(names):
            if parser.has_section(f"Format={name}"):
                labels = {code: (label or "").strip('" ') for code, label in parser[f"Format={name}"].items()}
                sheet = sheet.rewritten(j, 1, lambda code, labels=labels: labels.get(code, code))  # type: ignore[misc]
    return sheet
