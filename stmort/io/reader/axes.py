"""From the labels as they were written to locations, sexes, age groups and years."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from stmort._core.age_labels import BARE_AGE, parse_age, resolve_ages
from stmort._core.labels import (
    LabelError,
    fold,
    is_period,
    is_total,
    is_unknown,
    listed,
    location_key,
    parse_sex,
)
from stmort._core.remarks import Remarks
from stmort.ages import OLDEST_AGE
from stmort.errors import DataError
from stmort.io.reader.blocks import how_to_map
from stmort.io.reader.categories import by_code, relabel, where_label
from stmort.io.reader.numbers import is_marker
from stmort.io.reader.years import Year, read_year

Where = Callable[[str, int], str]
"""Names the cell that holds the label of some row on some axis."""


MARGINS = ["all_ages", "all_years", "summary", "no_age", "no_sex_or_year"]
"""The kinds of row that are no cell of a panel: totals, statistics such as the median age, and unknowns."""


def read_axes(labels: dict[str, pd.Categorical], where: Where, remarks: Remarks) -> pd.DataFrame:
    """The columns that `to_grid` needs, and the flags of `MARGINS`.

    Where there is any call for them, `day` is the day of a count, and `open_class` marks an open age group
    whose label does not say where it starts. `is_start` marks bare starts of groups, the last being open.
    """

    def parse(axis: str, parser: Callable[[str], Any]) -> list[Any]:
        parsed = []
        for code, label in enumerate(labels[axis].categories):
            try:
                parsed.append(parser(label))
            except LabelError as error:
                place = where(axis, int(np.argmax(labels[axis].codes == code)))
                advice = f" {how_to_map(axis, label)}" if axis != "age_end" else ""
                raise DataError(f"{place}: {error}{advice}") from None
        return parsed

    sexes = parse("sex", lambda label: "both" if is_unknown(label) else parse_sex(label))
    spans = _periods_of_given_years(list(labels["year"].categories))
    years = parse("year", lambda y: Year(0) if is_total(y) or is_unknown(y) or y in spans else read_year(y))
    ages, age = parse("age", parse_age), labels["age"].codes.astype(np.intp)
    kinds = np.array([parsed.kind for parsed in ages])
    bounds, assumed = resolve_ages(ages)
    ends = bounds[:, 1].take(age)
    if "age_end" in labels:
        given = np.array(parse("age_end", _parse_end))[labels["age_end"].codes]
        ends = np.where((kinds == "bare")[age], given, ends)
    else:
        remarks.notes += assumed
    year = labels["year"].codes
    columns = {
        "location": _one_spelling(labels, remarks),
        "sex": relabel(labels["sex"].codes, sexes),
        "age_start": bounds[:, 0].take(age),
        "age_end": ends,
        "year": np.array([parsed.year for parsed in years], np.int16)[year],
        "all_ages": by_code(kinds == "total", age),
        "all_years": where_label(labels["year"], lambda label: is_total(label) or label in spans),
        "summary": by_code(kinds == "summary", age),
        "no_age": by_code(kinds == "unknown", age),
        "no_sex_or_year": where_label(labels["sex"], is_unknown) | where_label(labels["year"], is_unknown),
    }
    if any(parsed.day for parsed in years):
        columns["day"] = relabel(year, [parsed.day for parsed in years])
    open_class = np.array([parsed.kind == "above" and np.isnan(parsed.start) for parsed in ages])
    if open_class.any():
        columns["open_class"] = open_class[age]
    if "age_end" not in labels and np.isinf(bounds[kinds == "bare", 1]).any():
        columns["is_start"] = (kinds == "bare")[age]
    return pd.DataFrame(columns, copy=False)


def _periods_of_given_years(labels: list[str]) -> set[str]:
    """Labels such as `2000-2004` are totals where their first and last years are there too."""
    return {label for label in labels if is_period(label) and {label[:4], label[-4:]} <= set(labels)}


def tell_namesakes_apart(labels: dict[str, pd.Categorical], remarks: Remarks) -> None:
    """Write their codes after places that share a name, and each have their own rows for the same cells."""
    codes, names = labels.pop("location_code"), labels["location"]
    pair, pairs = pd.factorize(names.codes.astype(np.int64) * len(codes.categories) + codes.codes)
    name_of, code_of = np.divmod(pairs, len(codes.categories))
    if len(pairs) == len(names.categories):
        return
    cells = pd.DataFrame({axis: column.codes for axis, column in labels.items()}).assign(pair=pair)
    cells = cells.drop_duplicates()
    shared = set(cells["location"][cells.drop(columns="pair").duplicated()])
    spelt = [
        f"{names.categories[name]} ({codes.categories[code]})" if name in shared else names.categories[name]
        for name, code in zip(name_of, code_of, strict=True)
    ]
    if shared:
        namesakes = listed(names.categories[sorted(shared)])
        remarks.note(f"Places that share a name are told apart by their codes: {namesakes}.")
    labels["location"] = relabel(pair, spelt)


def _parse_end(label: str) -> float:
    if is_marker(label) or fold(label) in ("inf", "infinity", "+", "open"):
        return np.inf
    if not re.fullmatch(BARE_AGE, fold(label)):
        raise LabelError(f"{label!r} is not the end of an age group. Leave it empty for the open group.")
    end = float(fold(label).replace(",", "."))
    return np.inf if end > OLDEST_AGE else end  # Some close the open group at 999.


def _one_spelling(labels: dict[str, pd.Categorical], remarks: Remarks) -> pd.Categorical:
    """Labels that differ only in case, spaces or leading zeros are one place, under its usual spelling.

    Those that each have their own rows for the same cells, as the codes 1 and 01 may, stay apart.
    """
    locations = labels["location"]
    names = list(locations.categories)
    places = relabel(np.arange(len(names)), list(map(location_key, names))).codes.astype(int)
    if places.max(initial=-1) + 1 == len(names):
        return locations
    rows = pd.DataFrame({axis: column.codes for axis, column in labels.items()}).drop_duplicates()
    place = places[rows.pop("location")]
    apart = np.bincount(place, rows.assign(place=place).duplicated()) > np.bincount(place) / 4
    counts = np.bincount(locations.codes, minlength=len(names))
    order = sorted(range(len(names)), key=lambda i: (names[i].isdigit() and len(names[i]), counts[i], -i))
    usual = {places[i]: names[i] for i in order}
    spelt = [name if apart[place] else usual[place] for name, place in zip(names, places, strict=True)]
    if odd := [(name, new) for name, new in zip(names, spelt, strict=True) if name != new]:
        remarks.note("Joined spellings of one location, such as {!r} and {!r}.".format(*odd[0]))
    return relabel(locations.codes, spelt)


def pad_fips(locations: pd.Categorical, column_name: str, is_wonder: bool) -> pd.Categorical:
    """Give FIPS codes back the leading zeros that a spreadsheet took."""
    name = fold(column_name)
    if not ("fips" in name or (is_wonder and re.search("county|state", name))):
        return locations
    codes = [re.fullmatch(r"(\d+)(\.0)?", fold(label)) for label in locations.categories]
    names = [code[1] if code else label for code, label in zip(codes, locations.categories, strict=True)]
    longest = max((len(label) for label in names if label.isdecimal()), default=0)
    width = 5 if longest > 3 else 2 if longest < 3 else 0  # Three digits are a county's within its state.
    return relabel(locations.codes, [label.zfill(width) if label.isdecimal() else label for label in names])


def check_age_unit(ages: pd.Categorical, column_name: str, where: str) -> None:
    """Labels without a unit are in years, so they cannot stand under `Age (months)`."""
    units = re.findall(r"\b(year|month|week|day|hour)s?\b", fold(column_name))
    if units and "year" not in units and not any(re.search(units[0], fold(age)) for age in ages.categories):
        raise DataError(
            f"{where}: the ages seem to be in {units[0]}s. Give them in years, or write the unit in each "
            f"label, as in 1-2 {units[0]}s."
        )
