"""From the labels as they were written to locations, sexes, age groups and years."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from stmort.age_labels import parse_age, resolve_ages
from stmort.errors import DataError
from stmort.io.body import where_label
from stmort.io.numbers import is_marker
from stmort.io.sheets import relabel
from stmort.labels import LabelError, fold, is_total, is_unknown, location_key, parse_sex, parse_year

Where = Callable[[str, int], str]
"""Names the cell that holds the label of some row on some axis."""


def read_axes(labels: dict[str, pd.Categorical], where: Where, notes: list[str]) -> pd.DataFrame:
    """The columns that `to_grid` needs, and three flags: `all_ages`, `all_years` and `unstated`."""

    def parse(axis: str, parser: Callable[[str], Any]) -> list[Any]:
        parsed = []
        for code, label in enumerate(labels[axis].categories):
            try:
                parsed.append(parser(label))
            except LabelError as error:
                raise DataError(
                    f"{where(axis, int(np.argmax(labels[axis].codes == code)))}: {error}"
                ) from None
        return parsed

    sexes = parse("sex", lambda label: "both" if is_unknown(label) else parse_sex(label))
    years = parse("year", lambda label: 0 if is_total(label) else parse_year(label))
    ages, age = parse("age", parse_age), labels["age"].codes
    kinds = np.array([parsed.kind for parsed in ages])
    bounds, assumed = resolve_ages(ages)
    ends = bounds[age, 1]
    if "age_end" in labels:
        given = np.array(parse("age_end", _parse_end))[labels["age_end"].codes]
        ends = np.where((kinds == "bare")[age], given, ends)
    else:
        notes += assumed
    notes += [
        f"The year {label!r} is incomplete." for label in labels["year"].categories if "partial" in label
    ]
    return pd.DataFrame(
        {
            "location": _one_spelling(labels["location"], notes),
            "sex": relabel(labels["sex"].codes, sexes),
            "age_start": bounds[age, 0],
            "age_end": ends,
            "year": np.array(years, np.int16)[labels["year"].codes],
            "all_ages": (kinds == "total")[age],
            "all_years": where_label(labels["year"], is_total),
            "unstated": (kinds == "unknown")[age] | where_label(labels["sex"], is_unknown),
        },
        copy=False,
    )


def _parse_end(label: str) -> float:
    if is_marker(label) or fold(label) in ("inf", "infinity", "+", "open"):
        return np.inf
    if not re.fullmatch(r"\d+([.,]\d+)?(e-\d+)?", fold(label)):
        raise LabelError(f"{label!r} is not the end of an age group. Leave it empty for the open group.")
    return float(fold(label).replace(",", "."))


def _one_spelling(locations: pd.Categorical, notes: list[str]) -> pd.Categorical:
    """Labels that differ only in case, spaces or leading zeros are one place, under its usual spelling."""
    names = list(locations.categories)
    keys = list(map(location_key, names))
    if len(set(keys)) == len(keys):
        return locations
    counts = np.bincount(locations.codes, minlength=len(names))
    order = sorted(range(len(names)), key=lambda i: (names[i].isdigit() and len(names[i]), counts[i], -i))
    usual = {keys[i]: names[i] for i in order}
    odd = next(i for i, name in enumerate(names) if name != usual[keys[i]])
    notes.append(f"Joined spellings of one location, such as {names[odd]!r} and {usual[keys[odd]]!r}.")
    return relabel(locations.codes, [usual[key] for key in keys])


def pad_fips(locations: pd.Categorical, column_name: str, is_wonder: bool) -> pd.Categorical:
    """Give FIPS codes back the leading zeros that a spreadsheet took."""
    codes = [name for name in locations.categories if name.isdecimal()]
    name = fold(column_name)
    if not codes or not ("fips" in name or (is_wonder and re.search("county|state", name))):
        return locations
    width = 5 if max(map(len, codes)) > 2 else 2
    if max(map(len, codes)) == 3:  # A county's code within its state.
        return locations
    return relabel(locations.codes, [n.zfill(width) if n.isdecimal() else n for n in locations.categories])
