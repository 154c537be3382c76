"""One table, of any layout, as a panel."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from stmort._core.decoding import NUMBER
from stmort._core.grid import MOST_CELLS, DuplicateError
from stmort._core.labels import FIRST_YEAR, UNNAMED_LOCATION, counted, fold, is_total, listed
from stmort._core.parts.labels import CROSS, names_a_part
from stmort._core.parts.settle import to_parts
from stmort._core.remarks import Remarks
from stmort._core.suppression import settle_range
from stmort.errors import DataError
from stmort.io.reader.age_groups import keep_finest_ages, open_last_starts, place_open_class
from stmort.io.reader.axes import check_age_unit, pad_fips, read_axes, tell_namesakes_apart
from stmort.io.reader.blocks import HEADING
from stmort.io.reader.body import Body, find_body
from stmort.io.reader.captions import add_caption, warn_of_age_reached
from stmort.io.reader.categories import relabel
from stmort.io.reader.conventions import Conventions
from stmort.io.reader.count_day import find_count_day
from stmort.io.reader.explain import cell_explainer, explain_layout, explain_quantities, explain_rows
from stmort.io.reader.hints import Hints
from stmort.io.reader.layout import TableLayout
from stmort.io.reader.life_tables import rates_alone, warn_of_radix
from stmort.io.reader.populations import from_births, keep_one_day
from stmort.io.reader.publishers import recognise
from stmort.io.reader.quantities import (
    check_assumed_deaths,
    complete_counts,
    held_quantities,
    join_measures,
    name_quantities,
    read_quantities,
)
from stmort.io.reader.requirements import check_complete, how_to_name
from stmort.io.reader.sheets import Sheet
from stmort.io.reader.splits import one_row_a_cell
from stmort.io.reader.survey import find_layout
from stmort.io.reader.totals import check_totals, drop_total_locations, set_margins_aside
from stmort.io.reader.vocabulary import AXES, breakdown_of
from stmort.io.reader.years import drop_part_years, part_years, provisional_years
from stmort.panel import Panel

_MOST_FOOTNOTES = 200
"""The last lines of text, in which the day of a count and the kind of age are sought."""


class Reading(NamedTuple):
    """A table's panel, with what can be acted on only when all tables are read.

    `name` says what the table was recognised as. The exposures are still the counts of `population_date`,
    and `before_change` has those from just before a change of territory. `aggregates` are the locations that
    are known to be groups of others.
    """

    panel: Panel
    name: str
    population_date: str | None = None
    before_change: Panel | None = None
    aggregates: frozenset[str] = frozenset()


def read_table(sheet: Sheet, hints: Hints) -> Reading:
    sheet, conventions = recognise(sheet, hints)
    hints, remarks = conventions.complete(hints), conventions.remarks
    layout = find_layout(sheet, conventions, hints)
    if hints.explain:
        explain_layout(sheet, layout, conventions.form)
    if not layout.blocks:
        check_complete(sheet, layout, set(), set(filter(layout.has, AXES)), conventions, hints)
    body = _select_rows(sheet, layout, find_body(sheet, layout, hints, remarks), conventions, hints)
    add_caption(conventions, sheet.name, layout.titles)
    are_assumed_deaths = name_quantities(sheet, layout, body, conventions, hints)
    axes = {*filter(layout.has, AXES), *body.labels, *conventions.labels}
    held = held_quantities(layout, body)
    check_complete(sheet, layout, held, axes, conventions, hints)
    is_counted = "exposure" in held and (hints.is_exposure or "deaths" in held)
    _heed_notes(sheet, layout, body, is_counted, conventions, hints)
    _note_unused_options(layout, hints, remarks)
    lacks_exposure = held == {"deaths"} and not hints.has_exposure_file
    _warn_of_unread_columns(sheet, layout, body, lacks_exposure, remarks)
    if hints.explain:
        explain_quantities(sheet, held)
        remarks.explain = cell_explainer(sheet, layout, body.rows)

    def where(index: int) -> str:
        return sheet.where(body.rows[index % len(body.rows)])

    def to_panel(rows: pd.DataFrame) -> Panel:
        try:
            fields = to_parts(
                rows,
                lambda i: where(rows.index[i]),
                suppressed_range,
                absent=hints.absent,
                within=conventions.within,
                hides_small_counts=conventions.hides_small_counts,
            )
        except DuplicateError as error:  # A column that we did not recognise may tell the rows apart.
            check_complete(sheet, layout, held, axes, conventions, replace(hints, default_year=None))
            lacking = [axis for axis in AXES if axis not in axes]
            raise DataError(f"{error} {how_to_name(lacking)}" if lacking else str(error)) from None
        if "year" not in axes:
            fields["years"] = [hints.default_year]
            remarks.note(f"The table names no year, so it is one period, numbered {hints.default_year}.")
        for text in fields["notes"]:
            (remarks.warn if text in fields["warnings"] else remarks.note)(text)
        if "cause" not in rows and not hints.is_exposure:
            named = (hints.mapping("cause").get(fold(cause), cause) for cause in conventions.causes)
            fields["causes"] = tuple(filter(None, [CROSS.join(filter(names_a_part, dict.fromkeys(named)))]))
        return Panel(**fields | remarks.fields(), suppressed_range=suppressed_range)

    rows = _unpivot(sheet, layout, body, conventions, hints)
    rows, suppressed_range = settle_range(rows, hints.suppressed_range)
    rows = drop_part_years(rows, conventions.part_years, sheet.name, hints.keep_part_years, remarks)
    rows, before_change = keep_one_day(rows, sheet.name, conventions)
    rows, margins = set_margins_aside(rows, remarks)
    if rows.empty:
        raise DataError(
            f"{sheet.name} holds only totals over years, summaries, or rows of unstated age or sex."
        )
    rows, margins = one_row_a_cell(rows, margins, sheet, layout, body, conventions, hints)
    rows = complete_counts(join_measures(rows), sheet.name, hints, remarks)
    rows = from_births(rows, layout.exposure_is_births, conventions.births_for_infants, remarks)
    rows = open_last_starts(place_open_class(rows, margins), remarks)
    rows = keep_finest_ages(rows, where, hints, remarks)
    rows = drop_total_locations(rows, remarks)
    if are_assumed_deaths:
        check_assumed_deaths(rows, sheet.name, remarks)
    check_totals(rows, margins, remarks)
    is_life_table = held == {"deaths", "exposure"} and set(layout.number_columns) <= layout.life_table.keys()
    if is_life_table and "deaths" not in hints.columns:
        rows = rates_alone(rows, remarks)
    warn_of_radix(rows, remarks)
    if provisional := [
        year for year in sorted(conventions.provisional_years) if (rows["year"] == year).any()
    ]:
        remarks.note(f"The figures for {listed(provisional)} are provisional, and may be revised.")

    details = ", ".join(
        filter(None, [conventions.form, None if sheet.encoding == "utf-8" else sheet.encoding])
    )
    return Reading(
        to_panel(rows),
        f"{sheet.name} ({details})" if details else sheet.name,
        (hints.population_date or conventions.population_date) if is_counted else None,
        None if before_change is None else to_panel(before_change),
        frozenset(conventions.aggregates),
    )


def _heed_notes(
    sheet: Sheet, layout: TableLayout, body: Body, is_counted: bool, conventions: Conventions, hints: Hints
) -> None:
    """Headings, titles and notes may say on which day people were counted, and how ages were reckoned."""
    notes = [*sheet.notes, *sheet.lines(body.skipped[-_MOST_FOOTNOTES:])]
    others = set(layout.others)
    first_row = zip(layout.names, sheet.cells(body.rows[:1])[0], strict=False)
    notes += [f"{name}: {cell}" for j, (name, cell) in enumerate(first_row) if j in others]
    measures = [label for j in layout.measures for label in body.text(sheet, layout, j).categories[:20]]
    if is_counted and not (hints.population_date or conventions.population_date):
        headings = [*(layout.names[j] for j in layout.number_columns), *measures, *layout.titles]
        is_dated = "year" in body.labels and not all(map(str.isdecimal, body.labels["year"].categories))
        conventions.population_date = find_count_day(
            headings, notes, None if is_dated else conventions.remarks
        )
    if not hints.is_exposure:
        warn_of_age_reached([*layout.titles, *layout.names, *measures, *notes], conventions.remarks)


def _note_unused_options(layout: TableLayout, hints: Hints, remarks: Remarks) -> None:
    """With two tables, the column named for an axis need be in only one."""
    for role, name in hints.columns.items():
        if role in AXES and layout.find(name) is None:
            remarks.note(f"No column is called {name!r}, so that option was not used on this table.")


def _warn_of_unread_columns(
    sheet: Sheet, layout: TableLayout, body: Body, lacks_exposure: bool, remarks: Remarks
) -> None:
    """A column of numbers that was not understood may be a wide table's age or year, or the exposure."""
    if not (layout.is_wide or lacks_exposure or len(layout.header) > 1):
        return
    unread = [
        j
        for j in layout.others
        if j > max(layout.labels.values(), default=-1)
        and breakdown_of(layout.names[j]) != "cohort"
        and not any(j in columns for columns in layout.splits.values())
        and any(map(NUMBER.fullmatch, sheet.labels(j, body.rows[:100]).categories))
    ]
    if not unread:
        return
    named = [f"{j + 1} ({layout.names[j] or 'no heading'})" for j in unread]
    levels = zip(*map(layout.headings, layout.number_columns), strict=False)
    totals = [level for level, cells in enumerate(levels) if all(map(is_total, cells))]
    are_parts = all(
        any(not is_total(h) for k, h in enumerate(layout.headings(j)) if k in totals) for j in unread
    )
    is_harmless = are_parts or not layout.is_wide or set(unread) <= layout.life_table.keys()
    say = remarks.note if is_harmless else remarks.warn
    say(f"Left out {counted(len(unread), 'column')} of numbers: {listed(named, 12)}.")


def _select_rows(
    sheet: Sheet, layout: TableLayout, body: Body, conventions: Conventions, hints: Hints
) -> Body:
    """Keep the rows that the option `only` asks for, and none that the publisher marks as totals."""

    def kept(keep: np.ndarray, reason: str) -> Body:
        if hints.explain:
            explain_rows(sheet, body.rows[~keep], reason)
        return body.subset(keep)

    if hints.explain:
        explain_rows(sheet, body.skipped, "a note, a heading or a sum of the columns")
    for name, wanted in hints.only.items():
        if (column := layout.find(name)) is None:
            if hints.is_exposure or fold(name) == HEADING:
                continue
            raise layout.no_column(sheet.name, name)
        role = next((role for role in body.labels if layout.labels.get(role) == column), None)
        labels = body.labels[role] if role else body.text(sheet, layout, column)
        keep = np.isin(labels.codes, np.flatnonzero(labels.categories.map(fold) == fold(str(wanted))))
        if not keep.any():
            raise DataError(
                f"{sheet.name} has no {wanted!r} under {name}, only {listed(labels.categories, 20)}."
            )
        body = kept(keep, f"{name} is not {wanted}")
    if conventions.total_rows is not None:
        totals = np.isin(body.rows, conventions.total_rows)
        if totals.any() and not totals.all():
            conventions.remarks.note(f"Left out {counted(totals.sum(), 'total row')} over locations.")
            body = kept(~totals, "a total over locations")
    return body


def _unpivot(
    sheet: Sheet, layout: TableLayout, body: Body, conventions: Conventions, hints: Hints
) -> pd.DataFrame:
    """A row for each row of each block. Its index, modulo the number of rows, leads back to the sheet."""
    size, blocks, remarks = len(body.rows), layout.blocks, conventions.remarks
    if size * len(blocks) > MOST_CELLS:
        raise DataError(f"{sheet.name} has more than the limit of {MOST_CELLS:,} cells.")
    if "location_code" in body.labels:
        tell_namesakes_apart(body.labels, remarks)
    if "location" in layout.labels:
        name = layout.names[layout.labels["location"]]
        body.labels["location"] = pad_fips(body.labels["location"], name, conventions.form == "CDC WONDER")
        if conventions.aggregate_rows is not None:
            conventions.aggregates |= set(
                body.labels["location"][np.isin(body.rows, conventions.aggregate_rows)].unique()
            )
    is_iberian = "sex" in layout.labels and fold(layout.names[layout.labels["sex"]]) == "sexo"
    if is_iberian and list(body.labels["sex"].categories) == ["M"]:
        remarks.warn("The sex M was read as male. If it is for mujeres, give --label sex:M=female.")
    if (age := layout.labels.get("age")) is not None:
        check_age_unit(body.labels["age"], layout.names[age], sheet.where(layout.header_row, age))
    labels = {
        role: column if len(blocks) == 1 else column[np.tile(np.arange(size), len(blocks))]
        for role, column in body.labels.items()
    }
    constants = {"location": UNNAMED_LOCATION, "sex": "both", "year": str(FIRST_YEAR)} | conventions.labels
    for axis in set(AXES) - labels.keys():
        headings = [block.labels.get(axis) or constants[axis] for block in blocks]
        given = hints.mapping(axis) if axis == "location" else {}
        labels[axis] = relabel(
            np.repeat(np.arange(len(blocks)), size), [given.get(fold(h), h) for h in headings]
        )
    conventions.part_years |= part_years(labels["year"].categories)
    conventions.provisional_years |= provisional_years(labels["year"].categories)

    def where(axis: str, i: int) -> str:
        if axis in body.labels:
            return sheet.where(body.rows[i % size], layout.labels.get(axis))
        return sheet.where(layout.header_row, min(blocks[i // size].columns.values(), default=None))

    rows = read_axes(labels, where, remarks).assign(
        **read_quantities(sheet, layout, body, conventions, hints)
    )
    for quantity in rows.columns.intersection(["deaths", "rate"]) if rows["suppressed"].any() else ():
        rows[quantity] = rows[quantity].mask(rows["suppressed"])  # No later step or message may see them.
    if "measure" in labels:
        rows = remarks.leave_out(
            rows.assign(measure=labels["measure"]), labels["measure"] == "", "another measure"
        )
    return rows
