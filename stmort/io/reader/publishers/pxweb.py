"""Tables from PxWeb and PC-Axis, which the Nordic offices and many others use, and Denmark's StatBank.

A title lists the variables, as in `Deaths by region, age and year`, and an empty line follows it. A workbook
has no headings over its labels, may set a code before each, and has its reference period among its footnotes.
The forms are from real downloads from Statistics Sweden and Statistics Iceland, and otherwise from memory.
"""

from stmort.io.reader.captions import title_variables
from stmort.io.reader.conventions import Conventions
from stmort.io.reader.hints import Hints
from stmort.io.reader.publishers.header import Header, header_with
from stmort.io.reader.sheets import Sheet
from stmort.io.reader.vocabulary import role_of


def prepare(sheet: Sheet, conventions: Conventions, hints: Hints) -> Sheet | None:
    if header := header_with(sheet, "tid", "indhold"):
        conventions.form, conventions.quarters_are_dates = "StatBank", True
        conventions.readings |= {axis: {"TOT": "Total"} for axis in ("sex", "age")}
        return _without_codes(sheet, header)
    if sheet.form not in ("PC-Axis", "JSON-stat"):
        if not _has_title(sheet):
            return None
        conventions.form = "PxWeb"
    conventions.dash = "zero"
    return sheet


def _without_codes(sheet: Sheet, header: Header) -> Sheet:
    """StatBank can set its code before every label, so that a year is `2020 2020`. Places keep theirs."""
    if not all(" " in year for year in header.labels(sheet, header.columns["tid"]).categories if year):
        return sheet
    for name, j in header.columns.items():
        if role_of(name) not in ("location", "value"):
            sheet = sheet.rewritten(j, header.row + 1, lambda label: label.split(" ", 1)[-1])
    return sheet


def _has_title(sheet: Sheet) -> bool:
    """Whether the first line lists three variables or more, of which one is time, and stands apart."""
    if len(sheet) < 4 or any(sheet.head[0][1:]) or any(sheet.head[1]):
        return False
    roles = list(map(role_of, title_variables(sheet.head[0][:1])))
    return len(roles) > 2 and "year" in roles
