"""Finding a table's layout: its header, its columns of labels, its columns of numbers, and the rest."""

import re
from functools import partial

from stmort._core.labels import fold
from stmort._core.splits import FURTHER
from stmort.errors import DataError
from stmort.io.reader.blocks import Block, group_into_blocks, keep_to_given, read_headings
from stmort.io.reader.captions import subject_of, title_variables
from stmort.io.reader.columns import Columns
from stmort.io.reader.conventions import Conventions
from stmort.io.reader.guesses import guess_labels
from stmort.io.reader.headers import find_header, no_header
from stmort.io.reader.hints import Hints
from stmort.io.reader.layout import TableLayout
from stmort.io.reader.roles import ONE_COLUMN_EACH, Roles, choose_label_columns, find_roles, row_of_places
from stmort.io.reader.sheets import Sheet
from stmort.io.reader.vocabulary import (
    GIVEN,
    PARSERS,
    QUANTITIES,
    Name,
    breakdown_of,
    read_heading,
    taken_apart,
)


def find_layout(sheet: Sheet, conventions: Conventions, hints: Hints) -> TableLayout:
    header, cells = find_header(sheet, hints)
    titles = [*sheet.captions(range(header.start)), *sheet.title.splitlines()]
    layout = TableLayout(header, cells, titles, sheet.width)
    columns = Columns(sheet, header.stop, hints)
    variables = conventions.variables or title_variables(titles)

    place_level = row_of_places(layout.stacks, variables)
    roles = find_roles(sheet.name, layout, columns, place_level, conventions, hints)
    layout.labels = choose_label_columns(roles, layout, columns)
    layout.measures = [j for j, name in roles.items() if name.role == "measure" and not name.is_code]

    layout.blocks = _blocks_by_heading(sheet, layout, roles, place_level, hints)
    if not layout.blocks:
        _take_last_column(layout, roles, columns)
    _use_births(layout, roles)
    _check_given_are_read(sheet, layout, roles, hints)

    used = {*layout.labels.values(), *layout.measures, *layout.number_columns}
    ignored = {j for j, name in roles.items() if name.role == "ignored"}
    layout.others = sorted(set(range(sheet.width)) - used - ignored)
    guess_labels(sheet, layout, _unnamed(layout, roles, hints), columns, variables, conventions.remarks)
    if not header and not layout.has("age"):
        raise no_header(sheet)
    for axis in FURTHER:
        layout.splits[axis] = layout.splits.get(axis) or _known_splits(axis, layout, conventions, hints)
    return layout


def _blocks_by_heading(
    sheet: Sheet, layout: TableLayout, roles: Roles, place_level: int | None, hints: Hints
) -> list[Block]:
    across = [axis for axis in PARSERS if axis not in layout.labels]
    readings = {old: new for axis in across for old, new in hints.mapping(axis).items()}
    stacks = {
        j: [readings.get(fold(cell), cell) for cell in stack]
        for j, stack in enumerate(layout.stacks)
        if j not in roles or roles[j].role not in (*ONE_COLUMN_EACH, "measure")
    }
    quantities = [read_heading(cell).quantity for stack in stacks.values() for cell in stack]
    held = {name.role for name in (*roles.values(), *quantities) if name}
    needed = {"exposure", "value"} if hints.is_exposure else {"deaths", "rate", "value"}
    if not held & needed:  # They may be run together, as in `deathsFemale`.
        stacks = {j: list(map(taken_apart, stack)) for j, stack in stacks.items()}

    headings = read_headings(stacks, roles, place_level, hints)
    headings = keep_to_given(headings, layout.names, layout.labels, hints)
    return group_into_blocks(headings, layout.names, layout.labels, partial(sheet.where, layout.header_row))


def _take_last_column(layout: TableLayout, roles: Roles, columns: Columns) -> None:
    """A long table's last column holds its numbers if it has no heading, or one that names a count."""
    after_labels = range(max(layout.labels.values(), default=-1) + 1, layout.width)
    filled = [j for j in after_labels if j not in roles and columns.distinct(j)]
    if not filled or not columns.is_numeric(filled[-1]):
        return
    last, name = filled[-1], layout.names[filled[-1]]
    has_rival = any(columns.is_numeric(j) and not columns.fits("year", j) for j in filled[-2:-1])
    if not has_rival and (not name or subject_of(name) in ("deaths", "population")):
        layout.blocks = [Block({}, {"value": last})]
        layout.titles.append(name)


def _use_births(layout: TableLayout, roles: Roles) -> None:
    """Beside deaths alone, live births are the exposure."""
    births = [j for j, name in roles.items() if name.role == "births"]
    if len(births) == len(layout.blocks) == 1 and layout.blocks[0].columns.keys() & QUANTITIES == {"deaths"}:
        layout.blocks[0].columns["exposure"] = births[0]
        layout.exposure_is_births = True


def _check_given_are_read(sheet: Sheet, layout: TableLayout, roles: Roles, hints: Hints) -> None:
    for role, name in hints.columns.items():
        columns = {j for j, held in roles.items() if held == Name(role, GIVEN)}
        if role in QUANTITIES and columns and layout.blocks and not columns & set(layout.number_columns):
            raise DataError(
                f"{sheet.where(layout.header_row, min(columns))}: --{role}-column {name!r} cannot be used, "
                "as the other numbers are split by sex, age or year in another way. Name their columns too."
            )


def _unnamed(layout: TableLayout, roles: Roles, hints: Hints) -> list[int]:
    """The columns without a role, left of the numbers."""
    first_number = min(layout.number_columns, default=0)
    unnamed = [j for j in layout.others if j not in roles and j < first_number]
    if "group" in hints.deaths_splits:  # A lone column of groups is then no column of places.
        return [j for j in unnamed if fold(layout.names[j]) != "group"]
    return unnamed


def _known_splits(axis: str, layout: TableLayout, conventions: Conventions, hints: Hints) -> list[int]:
    """The columns with a usual name for the group or the cause. A population follows its deaths' groups."""
    known = [j for j in layout.others if re.fullmatch(conventions.splits[axis], fold(layout.names[j]))]
    if not known and axis == "group" and axis in hints.deaths_splits:
        return [j for j in layout.others if breakdown_of(layout.names[j]) == "breakdown"]
    return known
