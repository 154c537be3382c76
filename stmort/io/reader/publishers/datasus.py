"""TabNet, the tabulator of Brazil's DATASUS: titles, the period and any filters, and then a table of counts.

A dash is zero. The form is from published code that reads its downloads.
"""

import re

from stmort._core.words import plain
from stmort.io.reader.conventions import Conventions
from stmort.io.reader.hints import Hints
from stmort.io.reader.sheets import Sheet


def prepare(sheet: Sheet, conventions: Conventions, hints: Hints) -> Sheet | None:
    titles = [plain(cells[0]) for cells in sheet.head[:12] if cells and not any(cells[1:])]
    if not any(re.match(r"periodo ?:", line) for line in titles):
        return None
    if not any(re.search(r"(obitos|populacao|nascim).* (por|segundo) ", line) for line in titles):
        return None
    conventions.form, conventions.dash, conventions.whole_counts = "DATASUS TabNet", "zero", True
    conventions.readings["age"] = {"Menor 1 ano (ign)": "unknown"}  # An infant of unknown age in days.
    return sheet
