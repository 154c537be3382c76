"""The Society of Actuaries' tables (https://mort.soa.org): probabilities of dying by age, for no one year.

They come as CSV, as workbooks of the same layout, and as XTbML. The layout is from the files themselves. A
select and ultimate table is two tables, of which only the ultimate one is by age alone.
"""

import re
from dataclasses import replace
from xml.etree import ElementTree

import pandas as pd

from stmort._core.labels import NO_YEAR, fold, parse_sex
from stmort.errors import DataError
from stmort.io.reader.conventions import Conventions
from stmort.io.reader.hints import Hints
from stmort.io.reader.sheets import Sheet, text_table

PROBABILITIES = (
    "The table holds probabilities of dying, which stand in the place of rates. "
    "Only stmort lifetable --probabilities takes them for what they are."
)
_CORNER = "row\\column"
_AXES = "row, column (if applicable)->axisname:"
_MORTALITY = re.compile(r"((\w+ )*mortality( - \w+)?|life table|group life|cso ?/ ?cet)?")
"""The content types that are probabilities of dying from any cause. A table may also state none."""


def prepare(sheet: Sheet, conventions: Conventions, hints: Hints) -> Sheet | None:
    if not any(cells[0].startswith("table name:") for cells in sheet.folded_head[:3]):
        return None
    rows = [[*cells, ""] for cells in sheet.cells(range(len(sheet)))]
    corners = [i for i, cells in enumerate(rows) if fold(cells[0]) == _CORNER]
    if not corners:
        return None
    about = {fold(cells[0]): cells[1] for cells in reversed(rows[: corners[0]])}
    if not _MORTALITY.fullmatch(fold(about.get("content type:", ""))):
        raise DataError(f"{sheet.name} is a table of {about['content type:']}, and not of mortality.")
    by_age = [i for i in corners if _axes(rows[:i]) == ["age"]]
    if len(by_age) != 1:
        held = "several tables" if by_age else "no table"
        raise DataError(
            f"{sheet.name} has {held} by age alone. Copy the ages and probabilities of one to a file."
        )
    if len(corners) > 1:
        conventions.remarks.warn(
            "Read only the ultimate table, and not the select one, which is by duration too."
        )
    scaling = next(
        (cells[1] for cells in reversed(rows[: by_age[0]]) if fold(cells[0]) == "scaling factor:"), "0"
    )
    if scaling.strip("0.") != "" and not hints.rate_per:
        raise DataError(
            f"{sheet.name} has the scaling factor {scaling}. Give the base of its numbers with --rate-per."
        )

    conventions.form, conventions.default_year = "Society of Actuaries", NO_YEAR
    sexes = {parse_sex(word) for word in re.findall(r"\b(?:fe)?males?\b", fold(about["table name:"]))}
    if len(sexes) == 1 and "%" not in about["table name:"]:  # A blend is named like `80% Male`.
        conventions.labels["sex"] = sexes.pop()
    if not hints.probabilities:
        conventions.remarks.warn(PROBABILITIES)
    start = by_age[0] + 1
    stop = next((i for i in range(start, len(rows)) if not rows[i][0][:1].isdecimal()), len(rows))
    table = text_table([["age", "rate"], *(row[:2] for row in rows[start:stop])], 2)
    return replace(sheet, table=table, ragged={}, rows=pd.RangeIndex(start + 1, stop + 1), title="")


def _axes(rows: list[list[str]]) -> list[str]:
    """The axes of the table that follows these rows."""
    named = next((cells for cells in reversed(rows) if fold(cells[0]) == _AXES), ["", "age"])
    return [fold(cell) for cell in named[1:] if cell]


def from_xtbml(data: bytes, name: str) -> Sheet:
    """An XTbML file in the layout of the CSV."""
    if b"<!DOCTYPE" in data or b"<!ENTITY" in data:
        raise DataError(f"{name} declares XML entities, which XTbML has no need of.")
    try:
        root = ElementTree.fromstring(data)
    except ElementTree.ParseError as error:
        raise DataError(f"{name} is a damaged XML file: {error}") from error
    rows = [
        ["Table Name:", root.findtext(".//TableName", "")],
        ["Content Type:", root.findtext(".//ContentType", "")],
    ]
    for table in root.iter("Table"):
        rows += [["Scaling Factor:", table.findtext(".//ScalingFactor", "0")]]
        rows += [[_AXES, *(axis.text or "" for axis in table.iter("AxisName"))], [_CORNER, "1"]]
        rows += [[value.get("t", ""), value.text or ""] for value in table.findall("Values/Axis/Y")]
    return Sheet(name, text_table(rows, max(map(len, rows))))
