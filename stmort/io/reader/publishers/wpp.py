"""The United Nations' World Population Prospects, whose counts are in thousands.

The names, columns and units of its CSV files (https://population.un.org/wpp) are from published code that
reads them. The layout of the workbooks is from memory.
"""

import re

from stmort._core.labels import fold
from stmort.io.reader.conventions import Conventions
from stmort.io.reader.hints import JANUARY, Hints
from stmort.io.reader.publishers.header import Header, header_with
from stmort.io.reader.sheets import Sheet

_COUNTS = re.compile(r"(death|pop)(male|female|total)")
_QUANTITIES = {"death": "Deaths", "pop": "Population"}
_COUNTRY = "Country/Area"
_WORKBOOK_PLACES = "region, subregion, country or area *"


def prepare(sheet: Sheet, conventions: Conventions, hints: Hints) -> Sheet | None:
    header = header_with(sheet, "locid", "location", "time", "agegrp") or header_with(sheet, _WORKBOOK_PLACES)
    if header is None:
        return None
    conventions.form = "UN World Population Prospects"
    if "1january" in fold(sheet.name):
        conventions.population_date = JANUARY
    names = {
        j: f"{_QUANTITIES[found[1]]} (thousands) {found[2]}"
        for name, j in header.columns.items()
        if (found := _COUNTS.fullmatch(name))
    }
    place = header.columns.get("location", header.columns.get(_WORKBOOK_PLACES, 0))
    code = header.first("locid", "location code", "country code")
    names |= {place: "Location"} | ({} if code is None else {code: "Location code"})
    unused = [j for j in range(header.columns.get("time", header.columns.get("year", 0))) if j not in names]
    conventions.roles = {j: "ignored" for j in unused if j != header.first("variant")}
    if "agegrp" in header.columns:
        spans = [
            j
            for name, j in header.columns.items()
            if name in ("midperiod", "agegrpstart", "agegrpspan", "sexid")
        ]
        conventions.roles |= dict.fromkeys(spans, "ignored")
        _warn_of_projections(sheet, header, conventions, hints)
    if (kind := header.first("loctypename", "type")) is not None:
        conventions.aggregate_rows = header.rows_where(sheet, kind, _COUNTRY.__ne__)
        if _WORKBOOK_PLACES in header.columns:
            conventions.total_rows = header.rows_where(sheet, kind, "Label/Separator".__eq__)
    return sheet.renamed(header.row, names)


def estimates_page(pages: list[Sheet]) -> Sheet | None:
    """A workbook has the past on one sheet, and projections on the others."""
    return next(
        (page for page in pages if page.title == "Estimates" and header_with(page, _WORKBOOK_PLACES)), None
    )


def _warn_of_projections(sheet: Sheet, header: Header, conventions: Conventions, hints: Hints) -> None:
    """A revision projects from its own year on, under the same name of variant."""
    revision = re.search(r"wpp(\d{4})", fold(sheet.name))
    years = [
        int(year) for year in header.labels(sheet, header.columns["time"]).categories if year.isdecimal()
    ]
    last = min(max(years, default=0), (hints.years or (None, None))[1] or max(years, default=0))
    if revision and last >= int(revision[1]) and not hints.is_exposure:
        conventions.remarks.warn(
            f"The years from {revision[1]} are the UN's projections, and not data. "
            f"Leave them out with --years :{int(revision[1]) - 1}."
        )
