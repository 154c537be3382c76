"""GENESIS, the database of Destatis and of the German states: its tables, and its flat files (`ffcsv`).

The forms are from real downloads of the tables 12613-0003, 12411-0005 and 12411-0012, and from published code
that reads the flat files. A dash is zero, and a dot secret or unknown.
Populations are by their date, which is 31 December.
"""

import re

from stmort._core.labels import fold
from stmort.io.reader.conventions import Conventions
from stmort.io.reader.hints import Hints
from stmort.io.reader.numbers import CONFIDENTIAL
from stmort.io.reader.publishers.header import Header, first_line, header_with
from stmort.io.reader.sheets import Sheet
from stmort.io.reader.vocabulary import breakdown_of, read_name

_TABLE = re.compile(r"(genesis-)?(tabelle|table): \d{5}-\d[\w-]*")
_NO_NUMBER = {"x": "missing", "/": "missing", ".": CONFIDENTIAL}
_ATTRIBUTE = re.compile(r"(\d+)_(?:auspraegung|variable_attribute)_(code|label)")
_VARIABLES = {"DINSG|DG|DLAND|REGBEZ|KREISE|GEMEIN": "location", "GES": "sex", "ALT.*": "age"}


def prepare(sheet: Sheet, conventions: Conventions, hints: Hints) -> Sheet | None:
    header = header_with(sheet, "statistik_code", "zeit") or header_with(sheet, "statistics_code", "time")
    if header is None and not _TABLE.fullmatch(fold(first_line(sheet))):
        return None
    conventions.form, conventions.dash, conventions.readings["value"] = "Destatis GENESIS", "zero", _NO_NUMBER
    if header is not None:
        return _with_plain_names(sheet, header, conventions)
    title, more = [*sheet.lines(range(min(len(sheet), 3))), "", ""][1:3]
    title += f" {more}" if title.endswith(",") else ""
    if " nach " in title:  # The regional database has titles of another form.
        return sheet
    variables = [name.strip() for name in title.partition(":")[2].split(",") if name.strip()]
    if variables and not read_name(variables[0]) and not breakdown_of(variables[0]):
        conventions.labels["location"] = variables.pop(0)
    conventions.variables = variables
    return sheet


def _with_plain_names(sheet: Sheet, header: Header, conventions: Conventions) -> Sheet:
    """A flat file gives each variable four columns, of which the first two name it in every row."""
    first = sheet.cells([min(header.row + 1, len(sheet) - 1)])[0] + [""] * sheet.width
    names = {}
    for name, j in header.columns.items():
        if found := _ATTRIBUTE.fullmatch(name):
            code, label = first[j - 2 : j] if found[2] == "code" else first[j - 3 : j - 1]
            role = next((role for codes, role in _VARIABLES.items() if re.fullmatch(codes, code)), label)
            if found[2] == "label" or role == "location":
                names[j] = role if found[2] == "label" else "location code"
        elif name.count("__") == 2 and not name.endswith("__q"):
            _, quantity, unit = sheet.head[header.row][j].split("__")
            names[j] = f"{quantity.replace('_', ' ').replace('oe', 'ö')} ({unit})"
        elif name in ("zeit", "time", "value", "value_unit", "value_variable_label"):
            names[j] = {"value_unit": "unit", "value_variable_label": "measure"}.get(name, name)
    conventions.roles = {j: "ignored" for j in range(sheet.width) if j not in names}
    return sheet.renamed(header.row, names)
