"""The day on which a population was counted, as a table's headings, titles and notes give it."""

import re

from stmort._core.remarks import Remarks
from stmort._core.words import any_of, mentions, plain
from stmort.io.reader.hints import MID_YEAR
from stmort.io.reader.years import NAMED_DAY, named_day

_DAY = NAMED_DAY.pattern
_POPULATION = rf"\b(?:{any_of('population')}|pop)\b"
_NEAR_POPULATION = re.compile(
    rf"{_POPULATION}(?:(?!updat|download)[^:;]){{0,40}}?({_DAY})|({_DAY}) {_POPULATION}"
)
"""A date further off may be that of the download."""

_REFERENCE = re.compile(rf"\W*{any_of('reference')}\b")
_WHOLE_YEAR = re.compile(rf"{_DAY}(?: \d{{4}})? ?(?:-|{any_of('to')}) ?{_DAY}")
_BARE_DAYS = {"0101": "1 january", "1.1": "1 january", "1231": "31 december", "3112": "31 december"}


def find_count_day(headings: list[str], notes: list[str], remarks: Remarks | None) -> str | None:
    """A stated reference day comes first, then the headings and titles, and then the notes.

    `remarks`, if given, are told of notes that leave the day in doubt.
    """
    if day := _reference_day([*headings, *notes]):
        return day
    if days := _days_of_population(headings):
        return named_day(days[0][0])
    if any(mentions(text, "average") for text in headings):
        return None
    if day := next(filter(None, map(_day_of_every_year, headings)), None):
        return day
    days = _days_of_population(notes)
    named = {named_day(day) for day, _ in days}
    if len(named) == 1 and not any(has_year for _, has_year in days):
        return named.pop()
    if remarks and named - {MID_YEAR}:
        remarks.warn(
            f"A note speaks of the population on {days[0][0]}, but it was used as it stands. If it is all "
            "of that day, give --population-date."
        )
    return None


def _reference_day(lines: list[str]) -> str | None:
    """The day after a key such as `Reference period`, which may be a line or two further down."""
    for i, line in enumerate(lines):
        if key := _REFERENCE.match(plain(line)):
            value = plain(line)[key.end() :].strip(" :,")
            period = " ".join([_BARE_DAYS.get(value, value), *map(plain, lines[i + 1 : i + 3])])
            period = value if named_day(value) else period
            if not mentions(period, "average") and (day := named_day(_WHOLE_YEAR.sub("", period))):
                return day
    return None


def _day_of_every_year(title: str) -> str | None:
    """The day in a line such as `As at 31 December`. With a year, it may be the day of the download."""
    text = _WHOLE_YEAR.sub("", plain(title[:500]))
    is_about_people = mentions(text, "population") or not mentions(text, "deaths", "age")
    if is_about_people and not re.search(r"end(ed|ing)|updat|download|table", text):
        found = re.search(rf"(?<!\d\W){_DAY}(?!\W*\d)", text)
        return named_day(found[0]) if found else None
    return None


def _days_of_population(texts: list[str]) -> list[tuple[str, bool]]:
    """Each day that stands near a word for population, and whether it is that of one year only."""
    days = []
    for text in (plain(text[:500]).replace("_", " ") for text in texts if not mentions(text, "average")):
        for found in _NEAR_POPULATION.finditer(text):
            has_year = re.search(r"\d{4}", text[found.start() : found.end() + 6]) is not None
            days.append((found[1] or found[2], has_year))
    return days
