"""Years that are not final: part years, which are left out, and provisional ones, which are noted."""

import re
from collections.abc import Iterable

import pandas as pd

from stmort._core.age_labels import MONTH_NAME
from stmort._core.labels import fold, is_total, listed, parse_year
from stmort.errors import DataError
from stmort.io.reader.remarks import Remarks

_PART = re.compile(rf"par[tc]ial|partiel|part.year|incomplete|to.date|\bytd\b|\b{MONTH_NAME}")
_PROVISIONAL = re.compile(r"provis|prelim|vorläufig|voorlopig|foreløb|foreløp|\d ?[(\[]?p[)\]]?$")


class OnlyPartYearsError(DataError):
    """A table with no whole year. Among several files it is left out, and alone it is refused."""


def part_years(labels: Iterable[str]) -> set[int]:
    """The years of labels such as `2025 (provisional and partial)`."""
    return {parse_year(label) for label in labels if _PART.search(fold(label)) and not is_total(label)}


def note_provisional_years(labels: Iterable[str], remarks: Remarks) -> None:
    labels = list(labels)
    years = {parse_year(label) for label in labels if _PROVISIONAL.search(fold(label))} - part_years(labels)
    if years:
        remarks.note(f"The figures for {listed(sorted(years))} are provisional, and may be revised.")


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
    if partial.all():
        raise OnlyPartYearsError(
            f"{name} covers only a part of {named}, so its rates would be too low. "
            "To read it all the same, give --keep-part-years."
        )
    remarks.warn(
        f"Left out {named}: the data cover only a part of that year, so its rates would be too low. "
        "--keep-part-years keeps it."
    )
    return rows[~partial]
