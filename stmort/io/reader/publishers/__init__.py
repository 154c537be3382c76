"""Publishers' conventions, one module each. A table that none of them knows is read by the general rules.

Each module has one function, `prepare(sheet, conventions, hints)`. For a table that is not its publisher's,
it returns None. Otherwise it enters the publisher's rules in `conventions`, and returns the sheet, rewritten
if its form is one that the general reader does not know. To add a publisher, write such a module, and list
it.
"""

from stmort.io.reader.conventions import Conventions
from stmort.io.reader.hints import Hints
from stmort.io.reader.publishers import (
    datasus,
    destatis,
    eurostat,
    gbd,
    hmd,
    ine,
    nomis,
    pxweb,
    sdmx,
    seer,
    soa,
    statcan,
    stats_nz,
    who,
    wonder,
    wpp,
)
from stmort.io.reader.sheets import Sheet

_STANDARDS = (sdmx, pxweb)
"""Formats that many publishers share. A publisher's own rules come on top of them."""
_PUBLISHERS = (
    wonder,
    hmd,
    eurostat,
    gbd,
    who,
    wpp,
    seer,
    soa,
    destatis,
    ine,
    datasus,
    stats_nz,
    statcan,
    nomis,
)


def recognise(sheet: Sheet, hints: Hints) -> tuple[Sheet, Conventions]:
    """The sheet as the general reader should see it, and the rules that hold for it."""
    conventions = Conventions(form=sheet.form, aggregates=set(sheet.aggregates))
    for modules in (_STANDARDS, _PUBLISHERS):
        for module in modules:
            if (prepared := module.prepare(sheet, conventions, hints)) is not None:
                sheet = prepared
                break
    return sheet, conventions
