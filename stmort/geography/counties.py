"""US counties' names, and the codes that have changed. Labels themselves are never altered."""

import re
from collections.abc import Sequence
from functools import cache
from typing import Any

from stmort.geography.atlas import atlas_table

COUNTIES = "us-counties"
FEWEST_TO_RECOGNISE = 8  # other countries number their districts alike, but hardly so many in a row


def county_names(locations: Sequence[str], source: Any = None) -> dict[str, str]:
    """The names of the US counties among some locations, such as `{"27001": "Aitkin, MN"}`.

    Parameters
    ----------
    locations
        All the labels of a panel. A FIPS code may lack its leading zero.
    source
        The neighbours or boundaries in use. Unless they are `us-counties`, the labels are taken for counties
        only if there are eight or more, and every one is a county's code.

    Returns
    -------
    dict
        The name of each label that is a county's code. It is empty if the locations are not counties.
    """
    codes = _codes(locations)
    declared = isinstance(source, str) and source == COUNTIES
    if not (declared or FEWEST_TO_RECOGNISE <= len(codes) == len(locations)):
        return {}
    return {location: _names()[code] for location, code in codes.items()}


def titles(locations: Sequence[str], source: Any = None) -> list[str]:
    """The labels as a reader should see them: `27001 (Aitkin, MN)` for a county, and any other as it is."""
    names = county_names(locations, source)
    return [f"{label} ({names[label]})" if label in names else label for label in locations]


def code_changes(locations: Sequence[str]) -> list[str]:
    """A sentence for each code that has been retired, or that is newer than the bundled boundaries."""
    codes, changes = sorted(set(_codes(locations).values())), _changes()
    notes = []
    for code in codes:
        if code in changes:
            year, successors = changes[code]
            notes.append(f"{_titled([code])} was succeeded in {year} by {_titled(successors)}.")
        elif code in _other_names():
            former = [old for old, (_, successors) in changes.items() if code in successors]
            year = changes[former[0]][0]
            notes.append(f"{_titled([code])} was formed in {year} from {_titled(former)}.")
    return notes


def spans_a_change(locations: Sequence[str]) -> bool:
    """Whether a retired code stands beside a successor, so that one territory may have two series."""
    codes = set(_codes(locations).values())
    return any(old in codes and codes.intersection(new) for old, (_, new) in _changes().items())


def _titled(codes: Sequence[str]) -> str:
    return " and ".join(titles(codes, COUNTIES))


def _codes(locations: Sequence[str]) -> dict[str, str]:
    numbers = {label: label.zfill(5) for label in locations if re.fullmatch("[0-9]{4,5}", label)}
    return {label: code for label, code in numbers.items() if code in _names()}


@cache
def _other_names() -> dict[str, str]:
    return {row[0]: row[1] for row in atlas_table(COUNTIES, "other_names")}


@cache
def _names() -> dict[str, str]:
    return {row[0]: row[1] for row in atlas_table(COUNTIES, "names")} | _other_names()


@cache
def _changes() -> dict[str, tuple[str, list[str]]]:
    return {code: (year, successors.split()) for code, year, successors in atlas_table(COUNTIES, "changes")}
