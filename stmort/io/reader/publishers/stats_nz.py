"""Stats NZ's Infoshare, whose titles end in the frequency and the month in which each year ends.

The form and its symbols are from real downloads of its deaths and its estimated resident population.
"""

import re

from stmort.io.reader.conventions import Conventions
from stmort.io.reader.hints import DECEMBER, Hints
from stmort.io.reader.numbers import CONFIDENTIAL
from stmort.io.reader.publishers.header import first_line
from stmort.io.reader.sheets import Sheet

_NO_NUMBER = {"C": CONFIDENTIAL, "S": "missing"}


def prepare(sheet: Sheet, conventions: Conventions, hints: Hints) -> Sheet | None:
    found = re.search(r"\(Annual-(\w{3})\)$", first_line(sheet))
    if found is None:
        return None
    conventions.form, conventions.readings["value"] = "Stats NZ Infoshare", _NO_NUMBER
    cells = {cell for cells in sheet.folded_head for cell in cells}
    if found[1] != "Dec" and ("mean year ended" in cells or not hints.is_exposure):
        conventions.remarks.note(
            f"Each year ends in {found[1]}, and has the number of the year in which it ends."
        )
    elif "as at" in cells and "mean year ended" not in cells and found[1] == "Dec":
        conventions.population_date = DECEMBER
    return sheet
