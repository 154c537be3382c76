"""Deciding what a table's numbers are, and reading them as deaths, exposures and rates."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from stmort._core.labels import fold
from stmort._core.suppression import RANGE_COLUMNS
from stmort.errors import DataError
from stmort.io.reader.body import Body, where_label
from stmort.io.reader.captions import Caption
from stmort.io.reader.hints import Hints
from stmort.io.reader.layout import Layout
from stmort.io.reader.numbers import parse_numbers
from stmort.io.reader.remarks import Remarks
from stmort.io.reader.sheets import Sheet, relabel
from stmort.io.reader.units import Units
from stmort.io.reader.vocabulary import QUANTITIES, read_name

GBD_RATE_BASE = 100_000


def name_quantities(sheet: Sheet, layout: Layout, body: Body, caption: Caption, hints: Hints) -> None:
    """Give unnamed numbers their quantity: in `layout`, or row by row under `measure` in `body.labels`."""
    unnamed = [block for block in layout.blocks if "value" in block.columns]
    named = {quantity for block in layout.blocks for quantity in block.columns} - {"value"}
    measures = {fold(layout.names[j]): sheet.labels(j, body.rows) for j in layout.measures}
    if unnamed and not named and (measure := _read_measures(measures, caption)) is not None:
        body.labels["measure"] = measure
        return
    quantity = {"population": "exposure"}.get(caption.subject or "", caption.subject)
    if hints.is_exposure and quantity in (None, "births"):
        quantity = "exposure"
    elif hints.has_exposure_file and quantity is None:
        quantity = "deaths"
    for block in unnamed:
        column = block.columns.pop("value")
        if quantity in QUANTITIES and quantity not in named:
            block.columns[quantity] = column
        else:
            layout.others.append(column)


def _read_measures(measures: dict[str, pd.Categorical], caption: Caption) -> pd.Categorical | None:
    """Each row's quantity, or an empty label for a row about something else."""
    for labels in measures.values():
        roles = [name.role if (name := read_name(label)) else "" for label in labels.categories]
        if not {"deaths", "exposure", "rate"}.intersection(roles) or "value" in roles:
            continue
        found = relabel(labels.codes, [role if role in QUANTITIES else "" for role in roles])
        metric = next((column for name, column in measures.items() if name.startswith("metric")), labels)
        if metric is labels:
            return found
        # GBD gives deaths as a number, a rate and a percentage.
        caption.form, caption.rate_base = "GBD", GBD_RATE_BASE
        kinds = [{"number": "deaths", "rate": "rate"}.get(fold(label), "") for label in metric.categories]
        return relabel(np.where(found == "deaths", metric.codes, len(kinds)), [*kinds, ""])
    if any(name.startswith("measure") for name in measures) and any(n.startswith("metric") for n in measures):
        caption.subject = "other"
    return None


def held_quantities(layout: Layout, body: Body) -> set[str]:
    if "measure" in body.labels:
        return set(body.labels["measure"].unique()) - {""}
    return {quantity for block in layout.blocks for quantity in block.columns}


def read_quantities(
    sheet: Sheet, layout: Layout, body: Body, caption: Caption, hints: Hints, remarks: Remarks
) -> dict[str, np.ndarray]:
    """Each quantity, and `suppressed`, for every row of the first block, then of the second, and so on."""
    size, held = len(body.rows), held_quantities(layout, body)
    units = Units(sheet, layout, body.rows, held, caption, hints)

    def read(quantities: Sequence[str], whole: bool = False) -> dict[str, np.ndarray]:
        places = [
            (q, b, block.columns[q])
            for q in quantities
            for b, block in enumerate(layout.blocks)
            if q in block.columns
        ]
        chunks = [chunk for *_, column in places for chunk in sheet.column(column, body.rows).chunks]
        values, hidden = parse_numbers(
            pa.chunked_array(chunks, pa.string()),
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
            suppressed[b] |= hidden[k * size : (k + 1) * size] & (quantity in ("deaths", "value"))
        return {name: array.ravel() for name, array in (found | {"suppressed": suppressed}).items()}

    if "measure" in body.labels:
        found = read(["value"])
        values, measure = found.pop("value"), body.labels["measure"]
        rows = {quantity: np.tile(measure == quantity, len(layout.blocks)) for quantity in held}
        found["suppressed"] &= rows.get("deaths", False)
        for quantity in sorted(held):
            scales = [units.of(quantity, block.columns["value"]) * np.ones(size) for block in layout.blocks]
            found[quantity] = np.where(rows[quantity], values * np.concatenate(scales), np.nan)
        remarks.notes += units.notes
        return found

    counts = [q for q in ("deaths", "exposure") if q in held and not (hints.is_exposure and q == "deaths")]
    found = read(counts, whole=caption.form == "CDC WONDER")
    complete = len(counts) == 2 and (found["suppressed"].any() or not np.isnan(found["deaths"]).all())
    if "rate" in held and not complete and not hints.is_exposure:
        found["rate"] = read(["rate"])["rate"]
    if "suppressed" in body.labels:
        flagged = where_label(body.labels["suppressed"], lambda label: fold(label) in ("true", "1", "yes"))
        found["suppressed"] |= np.tile(flagged, len(layout.blocks))
    for name in RANGE_COLUMNS:
        if (column := layout.find(name)) is not None:
            limits = pd.to_numeric(np.asarray(sheet.labels(column, body.rows)), errors="coerce")
            found[name] = np.tile(limits, len(layout.blocks))
    remarks.notes += units.notes
    return found


def complete_counts(rows: pd.DataFrame, name: str, hints: Hints, remarks: Remarks) -> pd.DataFrame:
    """Any two of deaths, exposure and rate give the third."""
    known = {quantity for quantity in QUANTITIES if quantity in rows and rows[quantity].notna().any()}
    if "rate" not in known or {"deaths", "exposure"} <= known:
        return rows
    typical = rows["rate"][rows["age_start"] < 90].quantile(0.75)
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
        return rows.assign(exposure=rows["deaths"] / rows["rate"].where(rows["rate"] > 0))
    return rows
