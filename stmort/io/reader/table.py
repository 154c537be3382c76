"""One table, of any layout, as a panel."""

from dataclasses import replace

import numpy as np
import pandas as pd

from stmort._core.decoding import NUMBER
from stmort._core.grid import MOST_CELLS, DuplicateError, to_grid
from stmort._core.labels import FIRST_YEAR, UNNAMED_LOCATION, counted, fold, is_total, listed
from stmort._core.suppression import range_of_rows
from stmort.errors import DataError
from stmort.io.reader.axes import check_age_unit, pad_fips, read_axes
from stmort.io.reader.body import Body, find_body, where_label
from stmort.io.reader.captions import Caption, read_caption
from stmort.io.reader.hints import Hints
from stmort.io.reader.layout import Layout, find_layout
from stmort.io.reader.numbers import is_marker
from stmort.io.reader.quantities import complete_counts, held_quantities, name_quantities, read_quantities
from stmort.io.reader.remarks import Remarks
from stmort.io.reader.sheets import Sheet, relabel
from stmort.io.reader.totals import CELL, drop_age_subtotals, drop_margins, drop_total_locations
from stmort.io.reader.vocabulary import AXES, QUANTITIES
from stmort.io.reader.years import drop_part_years, note_provisional_years, part_years
from stmort.panel import Panel


def read_table(sheet: Sheet, hints: Hints) -> tuple[Panel, str]:
    """The panel, and the table's name with what it was recognised as."""
    layout = find_layout(sheet, hints)
    if not layout.blocks:
        _check_complete(sheet, layout, set(), set(filter(layout.has, AXES)), Caption(), hints)
    body = _filter(sheet, layout, find_body(sheet, layout), hints)
    titles = [*sheet.lines(range(layout.header.start)), sheet.title]
    caption = read_caption(sheet.name, titles, body.footers)
    if "notes" in layout.labels and any(fold(name) == "crude rate" for name in layout.names):
        caption.form = "CDC WONDER"
    name_quantities(sheet, layout, body, caption, hints)
    axes = {*filter(layout.has, AXES), *body.labels, *caption.labels}
    held = held_quantities(layout, body)
    _check_complete(sheet, layout, held, axes, caption, hints)

    remarks = caption.remarks
    remarks.notes += [*body.notes, *_unused_options(layout, hints)]
    _warn_of_unread_columns(sheet, layout, body, remarks)
    rows = _unpivot(sheet, layout, body, caption, hints, remarks)
    suppressed_range = hints.suppressed_range or range_of_rows(rows)
    rows = _keep_totals_of_others(drop_margins(rows, remarks), sheet, layout, body, remarks)
    rows = complete_counts(_join_measures(rows), sheet.name, hints, remarks)
    rows = drop_age_subtotals(drop_total_locations(rows, remarks), remarks)
    if rows.empty:
        raise DataError(f"{sheet.name} holds only totals over years, or rows of unstated age or sex.")
    try:
        fields = to_grid(rows, lambda i: sheet.where(body.rows[rows.index[i] % len(body.rows)]))
    except DuplicateError as error:  # A column that we did not recognise may tell the rows apart.
        _check_complete(sheet, layout, held, axes, caption, replace(hints, default_year=None))
        lacking = [axis for axis in AXES if axis not in axes]
        raise DataError(f"{error} {_name_columns(lacking)}" if lacking else str(error)) from None
    if "year" not in axes:
        fields["years"] = [hints.default_year]
        remarks.note(f"The table names no year, so it is one period, numbered {hints.default_year}.")
    details = [caption.form, None if sheet.encoding == "utf-8" else sheet.encoding]
    described = f"{sheet.name} ({', '.join(filter(None, details))})" if any(details) else sheet.name
    return Panel(**fields, suppressed_range=suppressed_range, **remarks.fields()), described


def _unused_options(layout: Layout, hints: Hints) -> list[str]:
    """With two tables, the column named for an axis need be in only one."""
    return [
        f"No column is called {name!r}, so that option was not used on this table."
        for role, name in hints.columns.items()
        if role in AXES and layout.find(name) is None
    ]


def _warn_of_unread_columns(sheet: Sheet, layout: Layout, body: Body, remarks: Remarks) -> None:
    """In a wide table, a column of numbers whose heading was not understood may be a lost age or year."""
    if not any(block.labels for block in layout.blocks):
        return
    unread = [
        f"{j + 1} ({layout.names[j] or 'no heading'})"
        for j in layout.others
        if j > max(layout.labels.values(), default=-1)
        and any(map(NUMBER.fullmatch, sheet.labels(j, body.rows[:100]).categories))
    ]
    if unread:
        remarks.warn(f"Left out {counted(len(unread), 'column')} of numbers: {listed(unread)}.")


def _filter(sheet: Sheet, layout: Layout, body: Body, hints: Hints) -> Body:
    """Keep the rows that the option `only` asks for."""
    for name, wanted in hints.only.items():
        if (column := layout.find(name)) is None:
            if hints.is_exposure:
                continue
            raise DataError(
                f"{sheet.name} has no column {name!r}, only {listed(filter(None, layout.names), 20)}."
            )
        role = next((role for role in body.labels if layout.labels.get(role) == column), None)
        labels = body.labels[role] if role else sheet.labels(column, body.rows)
        keep = np.isin(labels.codes, np.flatnonzero(labels.categories.map(fold) == fold(str(wanted))))
        if not keep.any():
            raise DataError(
                f"{sheet.name} has no {wanted!r} under {name}, only {listed(labels.categories, 20)}."
            )
        kept = {role: column[keep].remove_unused_categories() for role, column in body.labels.items()}
        body = replace(body, rows=body.rows[keep], labels=kept)
    return body


def _check_complete(
    sheet: Sheet, layout: Layout, quantities: set[str], axes: set[str], caption: Caption, hints: Hints
) -> None:
    """Say at once everything that keeps the table from being a panel."""
    faults, advice = [], []
    rows = np.arange(layout.header.stop, min(len(sheet), layout.header.stop + 2000))
    if (period := layout.labels.get("month")) is not None:
        word = next(word for word in ("month", "week", "quarter", "") if word in fold(layout.names[period]))
        faults.append(f"is {word}ly, where a panel needs whole years")
        exposures = [block.columns["exposure"] for block in layout.blocks if "exposure" in block.columns]
        if exposures and all(map(is_marker, sheet.labels(exposures[0], rows).categories)):
            faults.append("has no population")
    needed = ("age", "year") if hints.default_year is None else ("age",)
    if lacking := [axis for axis in needed if axis not in axes]:
        faults.append(f"has no {' or '.join(lacking)} column")
        advice.append(_name_columns(lacking))
    if hints.is_exposure and "exposure" not in quantities:
        faults.append("holds no exposure or population")
        advice.append("If a column does, name it with --exposure-column.")
    elif not hints.is_exposure and not quantities & {"deaths", "rate"}:
        faults.append("holds no deaths or death rates")
        advice.append(
            "If a column does, name it with --deaths-column; give a table of population as --exposure."
        )
    if faults:
        if caption.form == "CDC WONDER":
            advice = ["Export it again, grouped by place, year and age group."]
        columns = f"Its columns are {listed(filter(None, layout.names), 12)}."
        raise DataError(" ".join([f"{sheet.name} {', and '.join(faults)}.", columns, *advice]))


def _name_columns(axes: list[str]) -> str:
    return f"If a column has another name, give it with {' or '.join(f'--{axis}-column' for axis in axes)}."


def _unpivot(
    sheet: Sheet, layout: Layout, body: Body, caption: Caption, hints: Hints, remarks: Remarks
) -> pd.DataFrame:
    """A row for each row of each block. Its index, modulo the number of rows, leads back to the sheet."""
    size, blocks = len(body.rows), layout.blocks
    if size * len(blocks) > MOST_CELLS:
        raise DataError(f"{sheet.name} has more than the limit of {MOST_CELLS:,} cells.")
    if "location" in layout.labels:
        name = layout.names[layout.labels["location"]]
        body.labels["location"] = pad_fips(body.labels["location"], name, caption.form == "CDC WONDER")
    if (age := layout.labels.get("age")) is not None:
        check_age_unit(body.labels["age"], layout.names[age], sheet.where(layout.header[-1], age))
    labels = {
        role: column if len(blocks) == 1 else column[np.tile(np.arange(size), len(blocks))]
        for role, column in body.labels.items()
    }
    constants = {"location": UNNAMED_LOCATION, "sex": "both", "year": str(FIRST_YEAR)} | caption.labels
    for axis in set(AXES) - labels.keys():
        headings = [block.labels.get(axis) or constants[axis] for block in blocks]
        labels[axis] = relabel(np.repeat(np.arange(len(blocks)), size), headings)

    def where(axis: str, i: int) -> str:
        if axis in body.labels:
            return sheet.where(body.rows[i % size], layout.labels.get(axis))
        return sheet.where(layout.header[-1], min(blocks[i // size].columns.values(), default=None))

    rows = read_axes(labels, where, remarks).assign(
        **read_quantities(sheet, layout, body, caption, hints, remarks)
    )
    if "measure" in labels:
        rows = rows.assign(measure=labels["measure"])[labels["measure"] != ""]
    years = labels["year"].categories
    note_provisional_years(years, remarks)
    return drop_part_years(rows, part_years(years), sheet.name, hints.keep_part_years, remarks)


def _keep_totals_of_others(
    rows: pd.DataFrame, sheet: Sheet, layout: Layout, body: Body, remarks: Remarks
) -> pd.DataFrame:
    """Where a further column, such as cause, splits cells into several rows, keep its totals or ask which."""
    key = [*CELL, "measure"] if "measure" in rows else CELL
    others = [*layout.others, *([] if "measure" in rows else layout.measures)]
    first = sheet.cells(body.rows[:1])[0] + [""] * sheet.width
    worded = [j for j in others if not (NUMBER.fullmatch(first[j]) or is_marker(first[j]))]
    for column in worded:
        labels = sheet.labels(column, body.rows)[rows.index % len(body.rows)]
        if len(labels.unique()) == 1:
            if "cause" in fold(layout.names[column]) and not is_total(labels[0]):
                remarks.note(f"The table covers only {layout.names[column]}: {labels[0]}.")
            continue
        cell = rows.groupby(key, observed=True).ngroup().to_numpy()
        cells = cell.max(initial=0) + 1
        if cells >= len(rows):
            break
        if len(pd.unique(cell * len(labels.categories) + labels.codes)) == cells:
            continue
        total = where_label(labels, is_total)
        if len(pd.unique(cell[total])) < cells:
            name, row = layout.names[column], rows.index[np.argmax(pd.Series(cell).duplicated())]
            raise DataError(
                f"{sheet.where(body.rows[row % len(body.rows)])}: a duplicate cell, as rows are split by "
                f"{name!r} ({listed(labels.unique(), 4)}). Choose one with --only '{name}=...', or, "
                "if these are places, use --location-column."
            )
        remarks.note(f"Kept only the rows whose {layout.names[column]} is {labels[total][0]!r}.")
        rows = rows[total]
    return rows


def _join_measures(rows: pd.DataFrame) -> pd.DataFrame:
    """Put a cell's deaths, exposure and rate on one row. A duplicate stays a row of its own."""
    if "measure" not in rows:
        return rows
    rows = rows.assign(copy=rows.groupby([*CELL, "measure"], observed=True).cumcount(), source=rows.index)
    how = {name: "first" for name in (*QUANTITIES, "source") if name in rows} | {"suppressed": "any"}
    return rows.groupby([*CELL, "copy"], observed=True, sort=False).agg(how).reset_index().set_index("source")
