"""What a year's label says besides the year: a date, a part year, or provisional figures."""

import re
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

import pandas as pd

from stmort._core.age_labels import MONTH_NAME
from stmort._core.labels import FIRST_YEAR, LAST_YEAR, LabelError, listed, parse_year
from stmort._core.remarks import Remarks
from stmort._core.words import any_of, plain
from stmort.errors import DataError
from stmort.io.reader.hints import DECEMBER, JANUARY, MID_YEAR

BEFORE_CHANGE, OTHER_DAY, QUARTER = "before a change of territory", "another day", "quarter"

_PART = re.compile(rf"par[tc]ial|partiel|part.year|incomplete|to.date|\bytd\b|\b{MONTH_NAME}(?![a-z])")
_PROVISIONAL = re.compile(r"provv?is|prelim|vorlaufig|voorlopig|forelo[bp]|\d ?[(\[]?p[)\]]?$")
_DAYS = {
    (1, 1): JANUARY,
    (31, 12): DECEMBER,
    (1, 7): MID_YEAR,
    (30, 6): MID_YEAR,
}
_FIRST = r"0?1(?:st|er|[o°.])?"
_YEAR = r"(?:19|20)\d\d"
_NAMED_DAYS = {
    JANUARY: rf"{_FIRST} (?:de |of )?{any_of('january')}|{any_of('january')}\.? {_FIRST}|"
    rf"0?1[./-]0?1[./-]{_YEAR}|0?1\.0?1\.|01[./-]01|1/1|{_YEAR}0101|{any_of('year_start')}",
    DECEMBER: rf"31(?:st|\.)? (?:de |of )?{any_of('december')}|{any_of('december')}\.? 31(?:st)?|"
    rf"31[./-]12\.?|12[/-]31|{_YEAR}1231|{any_of('year_end')}",
    MID_YEAR: rf"{_FIRST} (?:de |of )?{any_of('july')}|{any_of('july')}\.? {_FIRST}|30 june|june 30",
}
YEAR_END = _NAMED_DAYS[DECEMBER]
NAMED_DAY = re.compile(rf"\b(?:{'|'.join(_NAMED_DAYS.values())})(?!\w)")
"""`1 January`, `31.12.`, `end of year` and the like, in plain text."""


class OnlyPartYearsError(DataError):
    """A table with no whole year. Among several files it is left out, and alone it is refused."""


class Year(NamedTuple):
    """A calendar year, and the `day` in it on which a population was counted, if the label gives one."""

    year: int
    day: str = ""


@lru_cache(4096)
def read_year(label: str) -> Year:
    """A year, from a label such as `2020`, `31.12.2020`, `1 de enero de 2020`, `2020Q1` or `1990-`."""
    try:
        return Year(parse_year(label))
    except LabelError:
        found = (
            _read_date(plain(label)) if len(label) > 4 and not label.replace(".", "", 1).isdecimal() else None
        )
        if found is None or not FIRST_YEAR <= found.year <= LAST_YEAR:
            raise
    return found


def _read_date(text: str) -> Year | None:
    if found := re.fullmatch(r"(\d{4})-(\d\d)-(\d\d)(?:[ t]00:00:00)?", text):
        return Year(int(found[1]), _DAYS.get((int(found[3]), int(found[2])), OTHER_DAY))
    if found := re.fullmatch(r"(\d\d?)[./](\d\d?)[./](\d{4})", text):
        first, second = int(found[1]), int(found[2])
        day = (second, first) if second > 12 else (first, second)
        return Year(int(found[3]), _DAYS.get(day, OTHER_DAY))
    if found := re.fullmatch(r"(\d{4}) ?-?[qk]([1-4])", text):
        return Year(int(found[1]), f"{QUARTER} {found[2]}")
    if found := re.fullmatch(r"(\d{4})([+-])", text):
        return Year(int(found[1]), JANUARY if found[2] == "+" else BEFORE_CHANGE)
    if found := re.fullmatch(r"(\d.{3,20}?|[a-z]{3,9}\.? \d\d?),?(?: de)? (\d{4})", text):
        if named := named_day(found[1], whole=True):
            return Year(int(found[2]), named)
        if re.fullmatch(r"1 de [a-z]+", found[1]):
            return Year(int(found[2]), OTHER_DAY)
    return None


def named_day(text: str, whole: bool = False) -> str | None:
    """The day of a count, if a text names one that is known, or with `whole` consists of it."""
    found = (NAMED_DAY.fullmatch if whole else NAMED_DAY.search)(plain(text))
    return found and next(day for day, pattern in _NAMED_DAYS.items() if re.fullmatch(pattern, found[0]))


def part_years(labels: Iterable[str]) -> set[int]:
    """The years of labels such as `2025 (provisional and partial)`."""
    return _years_marked(labels, _PART)


def provisional_years(labels: Iterable[str]) -> set[int]:
    return _years_marked(labels, _PROVISIONAL)


def _years_marked(labels: Iterable[str], mark: re.Pattern[str]) -> set[int]:
    marked = (re.fullmatch(r"(\d{4})\D+", label) for label in labels if mark.search(plain(label)))
    return {int(found[1]) for found in marked if found}


def drop_part_years(
    rows: pd.DataFrame, years: set[int], name: str, keep: bool, remarks: Remarks
) -> pd.DataFrame:
    """Some months' deaths against a whole year's population would pass for a fall in mortality."""
    if not years or not (partial := rows["year"].isin(years)).any():
        return rows
    named = listed(sorted(rows["year"][partial].unique()))
    if keep:
        remarks.warn(
            f"Kept the part year {named}, as asked. Its rates are too low unless its exposure covers the "
            "same part of the year."
        )
        return rows
    if (partial | rows["all_years"]).all():
        raise OnlyPartYearsError(
            f"{name} covers only a part of {named}, so its rates would be too low. "
            "To read it all the same, give --keep-part-years."
        )
    remarks.warn(
        f"Left out {named}: the data cover only a part of that year, so its rates would be too low. "
        "--keep-part-years keeps it."
    )
    return remarks.leave_out(rows, partial, "a part year")
