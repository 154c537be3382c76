"""The role of each column, as its heading, its publisher or an option gives it."""

from itertools import dropwhile

from stmort._core.labels import fold, is_total
from stmort.errors import DataError
from stmort.io.reader.columns import Columns
from stmort.io.reader.conventions import Conventions
from stmort.io.reader.hints import Hints
from stmort.io.reader.layout import TableLayout
from stmort.io.reader.life_tables import columns_to_read, life_table_letters
from stmort.io.reader.vocabulary import (
    AXES,
    GIVEN,
    PARSERS,
    QUANTITIES,
    Name,
    read_heading,
    read_name,
    role_of,
)

ONE_COLUMN_EACH = (*AXES, "age_end", "month", "notes", "suppressed")

Roles = dict[int, Name]
Stacks = list[list[str]]
"""Each column's headings, from the top down."""
Given = list[tuple[str, list[int]]]
"""Roles with their columns. A later one overrides an earlier."""


def row_of_places(stacks: Stacks, variables: list[str]) -> int | None:
    """The header row whose cells are locations, as the cell above or before them says, or else the title."""
    for column, stack in enumerate(stacks[:-1]):
        for level, cell in enumerate(stack[:-1]):
            if role_of(cell) != "location":
                continue
            beneath, row_beneath = stack[level + 1], {other[level + 1] for other in stacks[column:]}
            if column and beneath and not role_of(beneath) and len(row_beneath - {""}) > 1:
                return level + 1
            if role_of(stack[-1]) in PARSERS and any(other[level] for other in stacks[column + 1 :]):
                return level

    has_place_column = any(role_of(cell) == "location" for stack in stacks for cell in stack)
    if has_place_column or "location" not in map(role_of, variables):
        return None
    rows = ([cell for cell in cells if cell] for cells in zip(*stacks, strict=True))
    return next((level for level, row in enumerate(rows) if _may_be_places(row)), None)


def _may_be_places(row: list[str]) -> bool:
    """Whether a header row has, after the names of any axes, several words and none that we know."""
    cells = list(dropwhile(lambda cell: role_of(cell) in PARSERS, row))
    if any(read_name(cell) or _has_label(cell) for cell in cells):
        return False
    return len({cell for cell in cells if not is_total(cell)}) > 1


def _has_label(heading: str) -> bool:
    return bool(read_heading(heading).labels.keys() - {"total"})


def find_roles(
    table: str,
    layout: TableLayout,
    columns: Columns,
    place_level: int | None,
    conventions: Conventions,
    hints: Hints,
) -> Roles:
    """Headings come first. The publisher, a life table's symbols and the options override them in turn.

    This also enters the layout's `life_table`, and the `splits` that options name.
    """
    roles = _by_heading(layout.stacks, has_row_of_places=place_level is not None)
    given: Given = [(role, [column]) for column, role in conventions.roles.items()]
    headings = {j: [cell for cell in stack if cell] for j, stack in enumerate(layout.stacks)}
    layout.life_table = life_table_letters(headings)
    if layout.life_table:
        roles |= dict.fromkeys(layout.life_table, Name("life_table"))
        given += columns_to_read(layout.life_table, headings, hints).items()
    given += _by_option(table, layout, hints)
    for axis, names in hints.split_columns.items():
        taken = {j for role, own in given if role != axis for j in own}
        layout.splits[axis] = _split_columns(table, layout, axis, names, taken, hints)
        given.append((axis, layout.splits[axis]))

    for role, own in given:
        if role not in ("ignored", "measure"):  # which any number of columns may be
            roles = {j: name for j, name in roles.items() if name.role != role}
        roles |= dict.fromkeys(own, Name(role, GIVEN))
    return roles | dict.fromkeys(_belied_by_cells(roles, columns), Name("ignored"))


def _by_heading(stacks: Stacks, *, has_row_of_places: bool) -> Roles:
    """The lowest heading that we know names its column."""
    roles = {}
    for column, stack in enumerate(stacks):
        names = [name for name in map(read_name, reversed(stack)) if name]
        if has_row_of_places:
            names = [name for name in names if name.role != "location"]
        if names and not (names[0].role in AXES and _heads_a_run(stacks, column)):
            roles[column] = names[0]
    return roles


def _heads_a_run(stacks: Stacks, column: int) -> bool:
    """`Year` written over a run of years names that run, and not the first column of it."""
    stack = stacks[column]
    if any(_has_label(cell) for cell in stack if not read_name(cell)):
        return True
    beside = [stacks[column - 1], *stacks[column + 1 : column + 2]] if column else []
    return any(
        role_of(cell) in AXES and other[level] == cell
        for level, cell in enumerate(stack[:-1])
        for other in beside
    )


def _by_option(table: str, layout: TableLayout, hints: Hints) -> Given:
    """A quantity takes every column under the heading that is named, and any other role takes one."""
    given = []
    for role, name in hints.columns.items():
        column = layout.find(name)
        if column is None and hints.requires_column(role):
            raise layout.no_column(table, name)
        if column is not None and not hints.is_for_other_table(role):
            under = layout.under(name) if role in QUANTITIES else []
            given.append((role, under if column in under else [column]))
    return given


def _split_columns(
    table: str, layout: TableLayout, axis: str, texts: tuple[str, ...], taken: set[int], hints: Hints
) -> list[int]:
    """The columns named for the group or the cause. A text is a list, unless a column has just that name."""
    names = [name for text in texts for name in (text.split(",") if layout.find(text) is None else [text])]
    found = {name: layout.find(name.strip()) for name in names}
    columns = list(dict.fromkeys(column for column in found.values() if column is not None))
    if shared := [column for column in columns if column in taken]:
        raise DataError(f"The column {layout.name(shared[0])!r} cannot hold the {axis} and something else.")
    lacking = [name for name, column in found.items() if column is None]
    if lacking and not hints.is_exposure:
        raise layout.no_column(table, lacking[0])
    return columns


def _belied_by_cells(roles: Roles, columns: Columns) -> list[int]:
    """A second column of values that is empty, and a `date` that does not hold years."""

    def holds_years(column: int) -> bool:
        cells = columns.distinct(column)
        return columns.fits("year", column) and (len(cells) > 1 or cells[0].isdecimal())

    spare = [j for j, name in roles.items() if name.role == "value"][1:]
    dates = [j for j, name in roles.items() if name.is_doubtful]
    return [j for j in spare if not columns.distinct(j)] + [j for j in dates if not holds_years(j)]


def choose_label_columns(roles: Roles, layout: TableLayout, columns: Columns) -> dict[str, int]:
    """One column for each role that takes one. The surest name wins, and words beat codes."""
    chosen = {}
    for role in ONE_COLUMN_EACH:
        rivals = [j for j, name in roles.items() if name.role == role]
        rivals.sort(key=lambda j: (roles[j].rank, roles[j].is_code))
        if len(rivals) > 1 and role in PARSERS:
            chosen[role] = _most_readable(role, rivals, roles, columns)
        elif len(rivals) > 1 and role == "location" and roles[rivals[0]].rank > 0:
            chosen[role] = _finest_places(rivals, roles, layout, columns)
        elif rivals:
            chosen[role] = rivals[0]

    # A code beside the names tells apart two places that share a name.
    codes = [j for j, name in roles.items() if name.role == "location" and name.is_code]
    if codes and roles[chosen["location"]] == Name("location"):
        chosen["location_code"] = min(codes, key=lambda j: roles[j].rank)
    return chosen


def _most_readable(axis: str, rivals: list[int], roles: Roles, columns: Columns) -> int:
    """The first whose cells can be read. Of several columns of ages, the finest, and then the most worded."""
    readable = [j for j in rivals if columns.fits(axis, j)] or rivals
    surest = roles[readable[0]]
    tied = [j for j in readable if roles[j] == surest]
    if axis == "age" and surest.is_code:  # A code such as 1 need not be the age.
        return rivals[0]
    if axis == "age" and len(tied) > 1:
        return max(tied, key=lambda j: (columns.count(j), -columns.share_numeric(j)))
    return tied[0]


def _finest_places(rivals: list[int], roles: Roles, layout: TableLayout, columns: Columns) -> int:
    """The column with most places. A county goes by its code, and any other place by its name."""

    def fineness(column: int) -> tuple[int, bool, bool, bool]:
        heading = fold(layout.names[column])
        is_county = "county" in heading
        is_code = roles[column].is_code or "fips" in heading
        is_own_name = heading.endswith("name") and "region" not in heading
        return columns.count(column), is_county, is_code == is_county, is_own_name

    return max(rivals, key=fineness)
