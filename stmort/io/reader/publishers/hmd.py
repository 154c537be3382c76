"""The Human Mortality Database and its regional sisters, whose first line names the country and the table.

By https://mortality.org/Data/ExplanatoryNotes, populations are those of 1 January, cohort files are indexed
by year of birth, and deaths also come in Lexis triangles. The years `1990-` and `1990+`, just before and
after a change of territory, are from memory.
"""

import re

from stmort.errors import DataError
from stmort.io.reader.captions import subject_of
from stmort.io.reader.conventions import Conventions
from stmort.io.reader.hints import JANUARY, Hints
from stmort.io.reader.sheets import Sheet

_TITLE = re.compile(
    r"\W*+(?:\w+: )?([^,]+),(.*\((?:(period|cohort) \dx\d+|lexis triangles?|abridged|[15]-year)\))",
    re.IGNORECASE,
)


def prepare(sheet: Sheet, conventions: Conventions, hints: Hints) -> Sheet | None:
    titles = sheet.lines(range(min(len(sheet), 4)))
    found = next(filter(None, (_TITLE.match(" ".join(line.split())) for line in titles)), None)
    if found is None:
        return None
    country, table, kind = found.groups()
    if kind and kind.lower() == "cohort":
        raise DataError(f"{sheet.name} is by year of birth. Download the period file, by calendar year.")
    conventions.form, conventions.subject = "HMD", subject_of(table)
    conventions.labels["location"] = country.strip()
    if "population size" in table.lower():
        conventions.population_date = JANUARY
    return sheet
