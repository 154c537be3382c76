"""Spain's Instituto Nacional de Estadística, whose long tables have their numbers under `Total`.

Counts have separators between their thousands. Places may stand in several columns, from the nation down to
the province, of which a total leaves the finer ones empty. The forms are from real downloads, and
from published code that reads them.
"""

import numpy as np

from stmort.io.reader.conventions import Conventions
from stmort.io.reader.hints import Hints
from stmort.io.reader.publishers.header import Header
from stmort.io.reader.sheets import Sheet
from stmort.io.reader.vocabulary import read_heading, role_of

_OWN_NAMES = {"periodo", "sexo", "edad", "total nacional", "national total"}


def prepare(sheet: Sheet, conventions: Conventions, hints: Hints) -> Sheet | None:
    names = [name for name in sheet.folded_head[0] if name]
    is_in_english = {"period", "sex"} <= set(names) and sheet.delimiter in (";", "\t")
    if names[-1:] != ["total"] or not (_OWN_NAMES & set(names) or is_in_english):
        return None
    if any(read_heading(name).labels.keys() - {"total"} for name in names):
        return None
    conventions.form, conventions.whole_counts = "INE", hints.quantity != "rate"
    levels = [
        j
        for j, name in enumerate(names[:-1])
        if role_of(name) == "location" or name.endswith("nacional") or name == "national total"
    ]
    if len(levels) > 1:
        header = Header(0, {})
        finest = next(
            j for j in reversed(levels) if set(header.labels(sheet, j).categories) - {""} or j == levels[0]
        )
        is_total = np.asarray(header.labels(sheet, finest) == "")
        conventions.roles = dict.fromkeys(levels, "ignored") | {finest: "location"}
        conventions.total_rows = 1 + np.flatnonzero(is_total)
        sheet = sheet.rewritten(finest, 1, lambda label: label or "Total")
    return sheet
