"""CDC WONDER's exports, which end with the query that made them.

The rules are from the notes in the exports of its Underlying, Multiple Cause and Compressed Mortality
databases. That infant groups have live births as their population is from memory of
https://wonder.cdc.gov/wonder/help/ucd.html.
"""

import re
from collections import Counter

import numpy as np
import pyarrow.compute as pc

from stmort._core.labels import fold
from stmort.io.reader.captions import axis_labels, read_settings
from stmort.io.reader.conventions import Conventions
from stmort.io.reader.hints import Hints
from stmort.io.reader.publishers.header import header_with
from stmort.io.reader.sheets import Sheet
from stmort.io.reader.vocabulary import is_label, rate_base, role_of
from stmort.io.reader.years import part_years, provisional_years

_LONGEST_FOOTER = 1000
_NOT_FILTERS = re.compile(
    r"dataset|query .*|title|group by|show .*|calculate .*|rate options|standard population"
)
_HIDDEN_ROWS = {"show zero values": "no deaths", "show suppressed": "suppressed counts"}
_SPLITS = {
    "cause": r"(ucd - )?(icd|(\d+ leading )?causes? of death|injury (intent|mech)|drug/alcohol).*(?<! code)",
    "group": r"(single[ /].*)?race( \d+)?|hispanic origin|ethnicity",
}
"""The multiple causes (`MCD - `) are not among these, since one death has several."""


def prepare(sheet: Sheet, conventions: Conventions, hints: Hints) -> Sheet | None:
    footer = _footer(sheet)
    settings = read_settings(footer)
    query = {fold(key): value for key, value in settings.items()}
    if not (query.keys() & {"group by", "show zero values"} or header_with(sheet, "notes", "crude rate")):
        return None
    conventions.form, conventions.whole_counts, conventions.births_for_infants = "CDC WONDER", True, True
    conventions.splits, conventions.hides_small_counts, conventions.blank_is_total = _SPLITS, True, True
    conventions.lists_some_causes = bool(re.search("cause list|leading", fold(query.get("group by", ""))))
    if fold(query.get("show suppressed", "")) == "false":
        conventions.absent = "missing"
    conventions.rate_base = rate_base("per " + query.get("calculate rates per", "100000").replace(", ", ","))
    if "group by" in query:
        conventions.labels["location"] = "United States"
    conventions.labels |= axis_labels(settings)
    for key, hidden in _HIDDEN_ROWS.items():
        if fold(query.get(key, "")) == "false":
            conventions.remarks.warn(
                f"The export hides rows with {hidden}, so those cells are missing and rates are too high. "
                f"Export it again with {key.title()} ticked."
            )
    for key, value in _filters(footer).items():
        conventions.note_filter(key, value)
        if key.startswith("MCD - "):
            conventions.causes.append(value[:200])
        role = role_of(key.removesuffix("/Month"))
        if role == "age" and is_label("age", value):
            conventions.labels["age"] = value
        if role == "year":
            _mark_years([item.strip() for item in value.split(";")], conventions)
    return sheet


def _footer(sheet: Sheet) -> list[str]:
    """The lines from the name of the data set on."""
    rows = np.arange(max(len(sheet) - _LONGEST_FOOTER, 0), len(sheet))
    starts = pc.match_substring_regex(
        sheet.column(0, rows), r'(?i)^[#"\s]*(dataset|query parameters|group by):'
    )
    found = np.flatnonzero(starts.to_numpy())
    return sheet.lines(rows[found[0] :]) if len(found) else []


def _filters(footer: list[str]) -> dict[str, str]:
    """The query's parameters that choose deaths. A long one runs over several lines."""
    lines: list[str] = []
    for line in (line.strip('#" ') for line in footer):
        if line.startswith("---"):
            break
        if lines and not re.match(r"[\w /()-]{1,60}:( |$)", line):
            lines[-1] += f" {line}"
        else:
            lines.append(line)
    settings = read_settings(lines).items()
    return {
        k: v
        for k, v in settings
        if not _NOT_FILTERS.fullmatch(fold(k)) and not re.match(r"all\b(,|$)", fold(v))
    }


def _mark_years(chosen: list[str], conventions: Conventions) -> None:
    """A year is chosen whole, as `2020`, or month by month, as `Jan., 2021`."""
    conventions.part_years |= part_years(chosen)
    conventions.provisional_years |= provisional_years(chosen)
    months = Counter(int(found[1]) for item in chosen if (found := re.match(r"[A-Za-z]{3}\W+(\d{4})", item)))
    conventions.part_years |= {year for year, count in months.items() if count < 12}
