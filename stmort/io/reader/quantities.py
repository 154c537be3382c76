"""Deciding what a table's numbers are, and reading them as deaths, exposures and rates."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from stmort._core.labels import counted, fold
from stmort._core.remarks import Remarks
from stmort._core.suppression import RANGE_COLUMNS
from stmort.errors import DataError
from stmort.io.reader.body import Body, mapped
from stmort.io.reader.captions import subject_of
from stmort.io.reader.categories import relabel, where_label
from stmort.io.reader.conventions import Conventions
from stmort.io.reader.hints import Hints
from stmort.io.reader.layout import TableLayout
from stmort.io.reader.life_tables import life_table_letters
from stmort.io.reader.numbers import count_confidential, parse_numbers
from stmort.io.reader.rows import cell_keys, group_numbers
from stmort.io.reader.sheets import Sheet
from stmort.io.reader.units import Units
from stmort.io.reader.vocabulary import QUANTITIES, role_of

_YOUNG, _OLD = (1, 35), (60, 85)
"""A year of age has many times more deaths in the second range than in the first, and seldom more people."""
EXTREME_AGE = 90
"""From this age a true death rate may be above 1."""
_ROUGH = 0.05
"""The error in an exposure, from the rounding of its rate, that deserves a warning."""
_FEWEST_RATES = 10
"""A few rates may all be round by chance."""


def name_quantities(
    sheet: Sheet, layout: TableLayout, body: Body, conventions: Conventions, hints: Hints
) -> bool:
    """Give unnamed numbers their quantity: in `layout`, or row by row under `measure` in `body.labels`.

    Returns whether they were taken for deaths for want of any word on what they are.
    """
    unnamed = [block for block in layout.blocks if "value" in block.columns]
    named = {quantity for block in layout.blocks for quantity in block.columns} - {"value"}
    given = None if hints.is_exposure else "rate" if hints.probabilities else hints.quantity
    subject = conventions.subject
    if unnamed and not named and not given:
        measures = [mapped(body.text(sheet, layout, j), "measure", hints) for j in layout.measures]
        if (measure := _read_measures(measures)) is not None:
            body.labels["measure"] = measure
            return False
        said = [subject_of(labels.categories[0]) for labels in measures if len(labels.categories) == 1]
        subject = "other" if "other" in said else next(filter(None, said), subject)

    quantity = given or {"population": "exposure"}.get(subject or "", subject)
    if hints.is_exposure and subject == "births" and not layout.has("age"):
        conventions.labels["age"], layout.exposure_is_births = "0", True
    if hints.is_exposure and quantity in (None, "births"):
        quantity = "exposure"
    assumed = quantity is None and bool(unnamed) and not named and not hints.has_exposure_file
    if assumed or (quantity is None and hints.has_exposure_file):
        quantity = "deaths"
    for block in unnamed:
        column = block.columns.pop("value")
        if quantity in QUANTITIES and quantity not in named:
            block.columns[quantity] = column
        else:
            layout.others.append(column)
    return assumed


def check_assumed_deaths(rows: pd.DataFrame, name: str, remarks: Remarks) -> None:
    """Unnamed numbers pass for deaths, with a warning, unless they look like rates or a population."""
    by_age = rows["deaths"] / (rows["age_end"] - rows["age_start"])
    young, old = (
        by_age[(rows["age_start"] >= low) & (rows["age_end"] <= high)].mean() for low, high in (_YOUNG, _OLD)
    )
    if (rows["deaths"] % 1 > 0).sum() > rows["deaths"].count() / 2:
        raise DataError(
            f"{name} does not say what its numbers are, and most are not whole. Say what they are with "
            "--quantity deaths, or with --quantity rate and --rate-per."
        )
    if young > old / 2:
        raise DataError(
            f"{name} holds no deaths, to judge by its ages, and does not say what its numbers are. Give a "
            "table of population as --exposure. If they are deaths, say so with --quantity deaths."
        )
    remarks.warn(
        f"{name} does not say what its numbers are, and they were taken for deaths. --quantity says what "
        "they are."
    )


def _read_measures(measures: list[pd.Categorical]) -> pd.Categorical | None:
    """Each row's quantity, or an empty label for a row about something else."""
    for labels in measures:
        roles = [role_of(label) or "" for label in labels.categories]
        for k, letter in life_table_letters(dict(enumerate([x] for x in labels.categories))).items():
            roles[k] = "rate" if letter == "m" else ""
        if set(QUANTITIES) & set(roles) and "value" not in roles:
            return relabel(labels.codes, [role if role in QUANTITIES else "" for role in roles])
    return None


def held_quantities(layout: TableLayout, body: Body) -> set[str]:
    if "measure" in body.labels:
        return set(body.labels["measure"].unique()) - {""}
    return {quantity for block in layout.blocks for quantity in block.columns}


def read_quantities(
    sheet: Sheet, layout: TableLayout, body: Body, conventions: Conventions, hints: Hints
) -> dict[str, np.ndarray]:
    """Each quantity, and `suppressed`, for every row of the first block, then of the second, and so on."""
    size, held = len(body.rows), held_quantities(layout, body)
    units = Units(sheet, layout, body, held, conventions, hints)

    def read(quantities: Sequence[str], whole: bool = False) -> dict[str, np.ndarray]:
        places = [
            (q, b, block.columns[q])
            for q in quantities
            for b, block in enumerate(layout.blocks)
            if q in block.columns
        ]
        chunks = [chunk for *_, column in places for chunk in sheet.column(column, body.rows).chunks]
        text = pa.chunked_array(chunks, pa.string())
        if not hints.is_exposure and "rate" not in quantities:
            _warn_of_confidential(count_confidential(text, hints), conventions.remarks)
        values, marked = parse_numbers(
            text,
            lambda i: sheet.where(body.rows[i % size], places[i // size][2]),
            hints,
            delimiter=sheet.delimiter,
            whole=whole,
        )
        found = {quantity: np.full((len(layout.blocks), size), np.nan) for quantity in quantities}
        suppressed = np.zeros((len(layout.blocks), size), bool)
        for k, (quantity, b, column) in enumerate(places):
            unit = 1 if quantity == "value" else units.of(quantity, column)
            found[quantity][b] = values[k * size : (k + 1) * size] * unit
            suppressed[b] |= marked[k * size : (k + 1) * size] & (quantity in ("deaths", "value"))
        return {name: array.ravel() for name, array in (found | {"suppressed": suppressed}).items()}

    if "measure" in body.labels:
        found = read(["value"], whole=conventions.whole_counts and "rate" not in held)
        values, measure = found.pop("value"), body.labels["measure"]
        rows = {quantity: np.tile(measure == quantity, len(layout.blocks)) for quantity in held}
        found["suppressed"] &= rows.get("deaths", False)
        for quantity in sorted(held):
            scales = [units.of(quantity, block.columns["value"]) * np.ones(size) for block in layout.blocks]
            found[quantity] = np.where(rows[quantity], values * np.concatenate(scales), np.nan)
        return found

    counts = [q for q in ("deaths", "exposure") if q in held and not (hints.is_exposure and q == "deaths")]
    found = read(counts, whole=conventions.whole_counts)
    complete = len(counts) == 2 and (found["suppressed"].any() or not np.isnan(found["deaths"]).all())
    if "rate" in held and not complete and not hints.is_exposure:
        found["rate"] = read(["rate"])["rate"]
    elif "rate" in hints.columns and not hints.is_exposure:
        conventions.remarks.warn("--rate-column was not used, as the table has both deaths and exposures.")
    if "suppressed" in body.labels:
        flagged = where_label(body.labels["suppressed"], lambda label: fold(label) in ("true", "1", "yes"))
        found["suppressed"] |= np.tile(flagged, len(layout.blocks))
    for name in RANGE_COLUMNS:
        if (column := layout.find(name)) is not None:
            limits = pd.to_numeric(np.asarray(sheet.labels(column, body.rows)), errors="coerce")
            found[name] = np.tile(limits, len(layout.blocks))
    return found


def _warn_of_confidential(counts: dict[str, int], remarks: Remarks) -> None:
    for mark, count in counts.items():
        remarks.warn(
            f"Took {counted(count, 'confidential cell')} as missing, which makes rates too high if they hide "
            f"small counts. If so, give --label 'value:{mark}=Suppressed', and --suppressed-range."
        )


def complete_counts(rows: pd.DataFrame, name: str, hints: Hints, remarks: Remarks) -> pd.DataFrame:
    """Any two of deaths, exposure and rate give the third."""
    known = {quantity for quantity in QUANTITIES if quantity in rows and rows[quantity].notna().any()}
    if "rate" not in known or {"deaths", "exposure"} <= known:
        return rows
    typical = rows["rate"][rows["age_start"] < EXTREME_AGE].quantile(0.75)
    if typical > 1 and hints.rate_per is None:
        raise DataError(
            f"{name}: rates such as {typical:.4g} are too high to be deaths per person-year. "
            "If they are per 1,000 or per 100,000, say so with --rate-per."
        )
    if "exposure" in known:
        remarks.note("Deaths were worked out as rate times exposure.")
        return rows.assign(deaths=rows["rate"] * rows["exposure"].abs())
    if "deaths" in known and not hints.has_exposure_file:
        remarks.note("Exposure was worked out as deaths over rate, so it is missing where the rate is zero.")
        _warn_of_rounded_rates(rows["rate"][rows["rate"] > 0].to_numpy(), remarks)
        known_both = rows[["deaths", "rate"]].mask(rows["deaths"].isna() | rows["rate"].isna())
        if "cause" in rows:  # They share one exposure, which their sums give with the least rounding.
            known_both = known_both.groupby(group_numbers(rows, cell_keys(rows, "cause"))).transform("sum")
        return rows.assign(exposure=known_both["deaths"] / known_both["rate"].where(known_both["rate"] > 0))
    return rows


def _warn_of_rounded_rates(rates: np.ndarray, remarks: Remarks) -> None:
    """A rate that is printed as 0.1 says little of the exposure, and one printed as 0.0 loses its deaths."""
    distinct = np.unique(rates)
    steps = (10.0**-digits for digits in range(1, 8))
    step = next((s for s in steps if np.allclose(distinct / s, np.round(distinct / s), 0, 1e-6)), 0)
    if len(distinct) >= _FEWEST_RATES and (rough := np.count_nonzero(step / 2 > _ROUGH * rates)):
        remarks.warn(
            f"The rates have so few digits that the exposures of {counted(rough, 'cell')} may be off by over "
            f"{_ROUGH:.0%}. Give the population with --exposure."
        )


def join_measures(rows: pd.DataFrame) -> pd.DataFrame:
    """Put a cell's deaths, exposure and rate on one row. A duplicate stays a row of its own."""
    if "measure" not in rows:
        return rows
    keys = cell_keys(rows)
    rows = rows.assign(copy=rows.groupby([*keys, "measure"], observed=True).cumcount(), source=rows.index)
    how = {name: "first" for name in (*QUANTITIES, "open_class", "is_start", "source") if name in rows} | {
        "suppressed": "any"
    }
    return rows.groupby([*keys, "copy"], observed=True, sort=False).agg(how).reset_index().set_index("source")
