"""What a table needs in order to be a panel, and how to say what it lacks."""

from collections.abc import Collection

import numpy as np

from stmort._core.labels import fold, listed
from stmort.errors import DataError
from stmort.io.reader.blocks import HEADING
from stmort.io.reader.conventions import Conventions
from stmort.io.reader.hints import Hints
from stmort.io.reader.layout import TableLayout
from stmort.io.reader.numbers import is_marker
from stmort.io.reader.sheets import Sheet

_SAMPLE = 2000
"""Rows that are looked at, only to word an error."""


def check_complete(
    sheet: Sheet,
    layout: TableLayout,
    quantities: set[str],
    axes: Collection[str],
    conventions: Conventions,
    hints: Hints,
) -> None:
    """Say at once everything that keeps the table from being a panel."""
    faults, advice = [], []
    rows = np.arange(layout.header.stop, min(len(sheet), layout.header.stop + _SAMPLE))
    if (period := layout.labels.get("month")) is not None:
        word = next(word for word in ("month", "week", "quarter", "") if word in fold(layout.names[period]))
        faults.append(f"is {word}ly, where a panel needs whole years")
        exposures = [block.columns["exposure"] for block in layout.blocks if "exposure" in block.columns]
        if exposures and all(map(is_marker, sheet.labels(exposures[0], rows).categories)):
            faults.append("has no population")
    needed = ("age", "year") if hints.default_year is None else ("age",)
    if lacking := [axis for axis in needed if axis not in axes]:
        faults.append(f"has no {' or '.join(lacking)} column")
        advice.append(how_to_name(lacking))
    if hints.is_exposure and "exposure" not in quantities:
        faults.append("holds no exposure or population")
        advice.append("If a column does, name it with --exposure-column.")
    elif not hints.is_exposure and not quantities & {"deaths", "rate"}:
        faults.append("holds no deaths or death rates")
        option = "name the column with --deaths-column or --rate-column"
        if layout.is_wide:
            option = "say so with --quantity"
        advice.append(f"If it does, {option}; give a table of population as --exposure.")
    if not faults:
        return
    if conventions.form == "CDC WONDER":
        advice = ["Export it again, grouped by place, year and age group."]
    if layout.life_table and not (quantities or hints.probabilities or hints.is_exposure):
        advice.insert(0, "It is a life table. stmort lifetable --probabilities reads a column of qx.")
    if not layout.blocks and HEADING in map(fold, hints.only):
        advice = [f"No heading has the text that --only '{HEADING}=...' asks for."]
    columns = f"Its columns are {listed(filter(None, layout.names), 12)}." if any(layout.names) else ""
    raise DataError(" ".join(filter(None, [f"{sheet.name} {', and '.join(faults)}.", columns, *advice])))


def how_to_name(axes: list[str]) -> str:
    options = " or ".join(f"--{axis}-column" for axis in axes)
    return f"If a column has another name, or none, give its name or position with {options}."
