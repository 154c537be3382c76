"""Which columns hold labels and which hold numbers: by their names, if any, and by their cells."""

import re
from dataclasses import dataclass, field
from itertools import dropwhile

from stmort._core.labels import fold, is_total, listed, mentions_all_causes
from stmort._core.words import any_of, mentions, plain
from stmort.errors import DataError
from stmort.io.reader.blocks import Block, group_into_blocks, keep_to_given, read_headings
from stmort.io.reader.captions import subject_of, title_variables
from stmort.io.reader.columns import Columns
from stmort.io.reader.conventions import Conventions
from stmort.io.reader.headers import find_header, no_header
from stmort.io.reader.hints import FURTHER, Hints
from stmort.io.reader.life_tables import columns_to_read, life_table_letters
from stmort.io.reader.sheets import Sheet
from stmort.io.reader.vocabulary import (
    AXES,
    GIVEN,
    PARSERS,
    QUANTITIES,
    Name,
    breakdown_of,
    read_heading,
    read_name,
    taken_apart,
)

_GROUPS = ("group", "subgroup", "population group")
"""Such a column may hold ages or sexes. If it does not, its groups stand in for locations."""
_ONE_COLUMN_EACH = (*AXES, "age_end", "month", "notes", "suppressed")
_REFERENCE_YEAR = re.compile(r"\w+ (of|de|di) (refer|rifer|regist|occur|ocurr|ocorr|defun|deces|decesso)")
"""As in `Período de referência dos dados`."""


@dataclass
class TableLayout:
    """The roles of a table's columns.

    Attributes
    ----------
    header, header_cells, titles
        The header's rows, their cells, and the lines above them.
    names
        Each column's headings, joined.
    labels
        The column of each axis, and of `age_end`, `month`, `notes`, `suppressed` and `location_code`.
    measures
        The columns that say what each row's number is.
    blocks
        The columns of numbers.
    others
        The columns that have no role, but may split a cell into several rows.
    splits
        Those of them that hold the `cause` or the `group`, if they split cells or an option names them.
    exposure_is_births
        Whether live births stand in for the population.
    life_table
        The letter of each column that is a life table's own.
    """

    header: range
    header_cells: list[list[str]]
    titles: list[str]
    names: list[str]
    labels: dict[str, int] = field(default_factory=dict)
    measures: list[int] = field(default_factory=list)
    blocks: list[Block] = field(default_factory=list)
    others: list[int] = field(default_factory=list)
    splits: dict[str, list[int]] = field(default_factory=dict)
    exposure_is_births: bool = False
    life_table: dict[int, str] = field(default_factory=dict)

    @property
    def header_row(self) -> int:
        return max(self.header.stop - 1, 0)

    @property
    def number_columns(self) -> list[int]:
        return sorted(column for block in self.blocks for column in block.columns.values())

    def has(self, axis: str) -> bool:
        return axis in self.labels or any(axis in block.labels for block in self.blocks)

    def headings(self, column: int) -> list[str]:
        """A column's headings. One in an upper row spans the empty cells to its right."""
        rows = [row + [""] * (column + 1 - len(row)) for row in self.header_cells]
        lowest = max((level for level, row in enumerate(rows) if row[column]), default=-1)
        return [next(filter(None, row[column::-1]), "") for row in rows[: lowest + 1]]

    def name(self, column: int) -> str:
        """What an option can call a column: its heading, or else its position."""
        return self.names[column] or str(column + 1)

    def find(self, name: str) -> int | None:
        """A column by its heading, or by its position, counted from 1."""
        position = int(name) - 1 if name.isdecimal() and 0 < int(name[:9]) <= len(self.names) else None
        if position is not None and not self.names[position]:
            return position
        spellings = ((fold(held), fold(held).partition("\\")[0]) for held in self.names)  # As in `geo\time`.
        found = next((j for j, own in enumerate(spellings) if fold(name) in own), position)
        return next(iter(self.under(name)), None) if found is None else found

    def under(self, name: str) -> list[int]:
        """Every column that has this among its headings."""
        if not any(fold(name) in map(fold, cells) for cells in self.header_cells):
            return []
        return [j for j in range(len(self.names)) if fold(name) in map(fold, self.headings(j))]

    def no_column(self, table: str, name: str) -> DataError:
        return DataError(
            f"{table} has no column {name!r}, only {listed(map(self.name, range(len(self.names))), 20)}."
        )


def find_layout(sheet: Sheet, conventions: Conventions, hints: Hints) -> TableLayout:
    header, rows = find_header(sheet, hints)
    stacks = [[row[j] if j < len(row) else "" for row in rows] for j in range(sheet.width)]
    titles = [*sheet.captions(range(header.start)), *sheet.title.splitlines()]
    layout = TableLayout(header, rows, titles, [" ".join(filter(None, stack)) for stack in stacks])
    columns = Columns(sheet, header.stop, hints)
    variables = conventions.variables or title_variables(titles)

    place_level = _place_level(stacks, variables)
    roles = _name_columns(sheet, layout, stacks, place_level, conventions, hints)
    roles = _without_empty_names(roles, columns)
    for role in _ONE_COLUMN_EACH:
        if candidates := [j for j, name in roles.items() if name.role == role]:
            layout.labels[role] = _choose(role, candidates, roles, layout, columns)
    _find_location_code(layout, roles)
    layout.measures = [j for j, name in roles.items() if name.role == "measure" and not name.is_code]

    given = {
        old: new for axis in PARSERS if axis not in layout.labels for old, new in hints.mapping(axis).items()
    }
    free = {
        j: [given.get(fold(cell), cell) for cell in stack]
        for j, stack in enumerate(stacks)
        if j not in roles or roles[j].role not in (*_ONE_COLUMN_EACH, "measure")
    }
    quantities = [read_heading(cell).quantity for stack in free.values() for cell in stack]
    held = {name.role for name in (*roles.values(), *quantities) if name}
    if not held & ({"exposure", "value"} if hints.is_exposure else {"deaths", "rate", "value"}):
        free = {j: list(map(taken_apart, stack)) for j, stack in free.items()}
    headings = read_headings(free, roles, place_level, hints)
    layout.blocks = group_into_blocks(
        keep_to_given(headings, layout.names, layout.labels, hints),
        layout.names,
        layout.labels,
        lambda j: sheet.where(layout.header_row, j),
    )
    if not layout.blocks:
        _find_lone_numbers(layout, [j for j in range(sheet.width) if j not in roles], columns)
    _use_births(layout, roles)
    _check_given_are_read(sheet, layout, roles, hints)
    used = {*layout.labels.values(), *layout.measures, *layout.number_columns}
    layout.others = [
        j for j in range(sheet.width) if j not in used and roles.get(j, Name("")).role != "ignored"
    ]
    unnamed = [j for j in layout.others if j not in roles and j < min(layout.number_columns, default=0)]
    if "group" in hints.deaths_splits:  # A lone column of groups is then no column of places.
        unnamed = [j for j in unnamed if fold(layout.names[j]) != "group"]
    _infer_labels(sheet, layout, unnamed, columns, variables, conventions)
    if not header and not layout.has("age"):
        raise no_header(sheet)
    for axis in FURTHER:
        known = [j for j in layout.others if re.fullmatch(conventions.splits[axis], fold(layout.names[j]))]
        if axis == "group" and axis in hints.deaths_splits and not known:
            known = [j for j in layout.others if breakdown_of(layout.names[j]) == "breakdown"]
        layout.splits[axis] = layout.splits.get(axis) or known
    return layout


def _role(cell: str) -> str | None:
    name = read_name(cell)
    return name.role if name else None


def _place_level(stacks: list[list[str]], variables: list[str]) -> int | None:
    """The header row whose cells are locations, as the cell above or before them says, or else the title."""
    for j, stack in enumerate(stacks[:-1]):
        for level, cell in enumerate(stack[:-1]):
            if _role(cell) != "location":
                continue
            below = [other[level + 1] for other in stacks[j:]]
            if stack[level + 1] and not _role(stack[level + 1]) and j and len(set(below) - {""}) > 1:
                return level + 1
            if _role(stack[-1]) in PARSERS and any(other[level] for other in stacks[j + 1 :]):
                return level
    cells = [cell for stack in stacks for cell in stack if cell]
    if "location" not in map(_role, variables) or "location" in map(_role, cells):
        return None
    for level in range(len(stacks[0])):
        row = [stack[level] for stack in stacks if stack[level]]
        places = list(dropwhile(lambda cell: _role(cell) in PARSERS, row))
        unknown = {cell for cell in places if not read_name(cell) and not is_total(cell)}
        if len(unknown) > 1 and not any(
            read_name(c) or read_heading(c).labels.keys() - {"total"} for c in places
        ):
            return level
    return None


def _name_columns(
    sheet: Sheet,
    layout: TableLayout,
    stacks: list[list[str]],
    place_level: int | None,
    conventions: Conventions,
    hints: Hints,
) -> dict[int, Name]:
    roles = {}
    for j, stack in enumerate(stacks):
        names = [name for name in map(read_name, reversed(stack)) if name]
        # `Year` written over a run of years names that run, and not the first column of it.
        spans = any(set(read_heading(cell).labels) - {"total"} for cell in stack if not read_name(cell))
        spans |= j > 0 and any(
            _role(c) in AXES and c in _beside(stacks, j, k) for k, c in enumerate(stack[:-1])
        )
        if place_level is not None:
            names = [name for name in names if name.role != "location"]
        if names and not (spans and names[0].role in AXES):
            roles[j] = names[0]
    given = [(role, [column]) for column, role in conventions.roles.items()]
    headings = {j: [cell for cell in stack if cell] for j, stack in enumerate(stacks)}
    layout.life_table = life_table_letters(headings)
    if layout.life_table:
        roles |= dict.fromkeys(layout.life_table, Name("life_table"))
        given += columns_to_read(layout.life_table, headings, hints).items()
    for role, name in hints.columns.items():
        column = layout.find(name)
        if column is None and hints.requires_column(role):
            raise layout.no_column(sheet.name, name)
        if column is not None and not hints.is_for_other_table(role):
            is_shared = role in QUANTITIES and column in layout.under(name)
            given.append((role, layout.under(name) if is_shared else [column]))
    for axis, texts in hints.split_columns.items():
        parts = (text.split(",") if layout.find(text) is None else [text] for text in texts)
        found = {name: layout.find(name.strip()) for part in parts for name in part}
        layout.splits[axis] = list(dict.fromkeys(j for j in found.values() if j is not None))
        given.append((axis, layout.splits[axis]))
        taken = {j for role, columns in given if role != axis for j in columns}
        if shared := [j for j in layout.splits[axis] if j in taken]:
            raise DataError(
                f"The column {layout.name(shared[0])!r} cannot hold the {axis} and something else."
            )
        if not hints.is_exposure and (lacking := [name for name in found if found[name] is None]):
            raise layout.no_column(sheet.name, lacking[0])
    for role, columns in given:
        if role not in ("ignored", "measure"):
            roles = {j: held for j, held in roles.items() if held.role != role}
        roles |= dict.fromkeys(columns, Name(role, GIVEN))
    return roles


def _check_given_are_read(sheet: Sheet, layout: TableLayout, roles: dict[int, Name], hints: Hints) -> None:
    for role, name in hints.columns.items():
        columns = {j for j, held in roles.items() if held == Name(role, GIVEN)}
        if role in QUANTITIES and columns and layout.blocks and not columns & set(layout.number_columns):
            raise DataError(
                f"{sheet.where(layout.header_row, min(columns))}: --{role}-column {name!r} cannot be used, "
                "as the other numbers are split by sex, age or year in another way. Name their columns too."
            )


def _beside(stacks: list[list[str]], column: int, level: int) -> list[str]:
    return [stack[level] for stack in (*stacks[column - 1 : column], *stacks[column + 1 : column + 2])]


def _without_empty_names(roles: dict[int, Name], columns: Columns) -> dict[int, Name]:
    """A name that might mean something else needs cells that bear it out, and a spare one needs any cells."""
    spare = [j for j, name in roles.items() if name.role == "value"][1:]
    empty = [j for j in spare if not columns.distinct(j)]
    doubtful = [j for j, name in roles.items() if name.is_doubtful and not _holds_plain_years(j, columns)]
    return roles | dict.fromkeys([*empty, *doubtful], Name("ignored"))


def _holds_plain_years(column: int, columns: Columns) -> bool:
    cells = columns.distinct(column)
    return columns.fits("year", column) and (len(cells) > 1 or cells[0].isdecimal())


def _choose(
    role: str, candidates: list[int], roles: dict[int, Name], layout: TableLayout, columns: Columns
) -> int:
    """The surest name wins, and words beat codes. Among places the finest wins, and a county is its code."""
    candidates = sorted(candidates, key=lambda j: (roles[j].rank, roles[j].is_code))
    if len(candidates) == 1:
        return candidates[0]
    if role in PARSERS:
        readable = [j for j in candidates if columns.fits(role, j)] or candidates
        if roles[readable[0]].is_code and role == "age":  # A code such as 1 need not be the age.
            return candidates[0]
        tied = [j for j in readable if roles[j] == roles[readable[0]]]
        if role == "age" and len(tied) > 1:
            return max(tied, key=lambda j: (columns.count(j), -columns.share_numeric(j)))
        return tied[0]
    if role != "location" or roles[candidates[0]].rank < 1:
        return candidates[0]

    def fineness(j: int) -> tuple[int, bool, bool, bool]:
        name = fold(layout.names[j])
        is_county = "county" in name
        is_code = roles[j].is_code or "fips" in name
        return (
            columns.count(j),
            is_county,
            is_code == is_county,
            name.endswith("name") and "region" not in name,
        )

    return max(candidates, key=fineness)


def _find_location_code(layout: TableLayout, roles: dict[int, Name]) -> None:
    """A code beside the names tells apart two places that share a name."""
    chosen = layout.labels.get("location")
    if chosen is not None and roles[chosen] == Name("location"):
        codes = [j for j, name in roles.items() if name.role == "location" and name.is_code]
        if codes:
            layout.labels["location_code"] = min(codes, key=lambda j: roles[j].rank)


def _find_lone_numbers(layout: TableLayout, free: list[int], columns: Columns) -> None:
    """A long table's last column holds its numbers if it has no heading, or one that names a count."""
    filled = [j for j in free if j > max(layout.labels.values(), default=-1) and columns.distinct(j)]
    if not filled or not columns.is_numeric(last := filled[-1]):
        return
    if any(columns.is_numeric(j) and not columns.fits("year", j) for j in filled[-2:-1]):
        return
    subject = subject_of(layout.names[last])
    if not layout.names[last] or subject in ("deaths", "population"):
        layout.blocks = [Block({}, {"value": last})]
        layout.titles.append(layout.names[last])


def _use_births(layout: TableLayout, roles: dict[int, Name]) -> None:
    births = [j for j, name in roles.items() if name.role == "births"]
    if len(births) == len(layout.blocks) == 1 and layout.blocks[0].columns.keys() & QUANTITIES == {"deaths"}:
        layout.blocks[0].columns["exposure"] = births[0]
        layout.exposure_is_births = True


def _infer_labels(
    sheet: Sheet,
    layout: TableLayout,
    unnamed: list[int],
    columns: Columns,
    variables: list[str],
    conventions: Conventions,
) -> None:
    """Give a missing axis to a column, left of the numbers, whose name says nothing but whose cells do."""
    if all(map(layout.has, AXES)):
        return

    def assign(role: str, column: int) -> None:
        layout.labels[role] = column
        layout.others.remove(column)

    unnamed = [j for j in unnamed if columns.distinct(j) and not breakdown_of(layout.names[j])]
    codes = {j + 1: j for j in unnamed if j + 1 in unnamed and columns.is_code_of(j, j + 1)}
    for name, code in list(codes.items()):
        if columns.axis(code) and not columns.axis(name) and not columns.is_numeric(code):
            codes[code] = (
                codes.pop(name) + 1
            )  # The names are in a language that we lack, and the codes serve.
    unnamed = [j for j in unnamed if j not in codes.values()]
    layout.others = [j for j in layout.others if j not in codes.values()]

    is_wide = any(block.labels for block in layout.blocks)
    for j in sorted(unnamed, key=columns.share_numeric):
        axis, heading = columns.axis(j), layout.names[j]
        if axis == "age" and columns.is_numeric(j) and (heading or not is_wide):
            continue  # Perhaps the row numbers that R and pandas write.
        if axis == "year" and heading and not _REFERENCE_YEAR.match(plain(heading)):
            continue  # Perhaps a year of birth.
        if axis and not layout.has(axis):
            assign(axis, j)
        elif not heading and {_role(cell) for cell in columns.distinct(j)} & set(QUANTITIES):
            layout.measures.append(j)
            layout.others.remove(j)

    left = [j for j in unnamed if j in layout.others and not columns.axis(j)]
    nameless = [j for j in left if not layout.names[j] and not columns.is_numeric(j)]
    across = {plain(cell) for cells in layout.header_cells for cell in cells}
    variables = [v for v in variables if _role(v) not in (*PARSERS, "measure") and plain(v) not in across]
    for j in nameless:
        layout.names[j] = _variable_of_total(columns.distinct(j), variables)
    if len(variables) == len(nameless) and not _has_unnamed_variable_across(layout):
        for j, variable in zip(nameless, variables, strict=True):
            if breakdown_of(variable) or _role(variable):
                layout.names[j] = layout.names[j] or variable
    places = [j for j in left if _role(layout.names[j]) == "location" or fold(layout.names[j]) in _GROUPS]
    places += [j for j in left if _lists_places(layout.names[j], j, columns)]
    guesses = sorted((j for j in nameless if not layout.names[j]), key=lambda j: not columns.parts(j)[1:])
    if variables and not mentions(" ".join([*layout.titles, *variables]), "place"):
        guesses = [j for j in guesses if columns.parts(j)]  # A lone total is that of another variable.
    if layout.has("location") or not (places or guesses):
        return
    place = (places or guesses)[0]
    if not places:
        _check_guess(sheet, layout, place, columns, conventions)
    assign("location", place)
    if place in codes:
        layout.labels["location_code"] = codes[place]


def _variable_of_total(labels: list[str], variables: list[str]) -> str:
    """The variable that a column's total names, as `Citizenship - total` and `All causes` do, if any."""
    total = any_of("total")
    for label in map(plain, labels):
        name = re.sub(rf"[ ,:-]+{total}$|^{total}[ ,:-]+", "", label)
        if is_total(label) and breakdown_of(label):
            return name
        if name != label and name in variables and not mentions(name, "place"):
            return name
    return "cause" if any(map(mentions_all_causes, labels)) else ""


def _has_unnamed_variable_across(layout: TableLayout) -> bool:
    """Whether a header row has a total beside words that we do not know, as `Total` beside `Citizens`."""
    first = min(layout.number_columns, default=0)
    for cells in layout.header_cells[:-1]:
        headings = [read_heading(cell) for cell in cells[first:] if cell]
        if any("total" in h.labels for h in headings) and any(h.rest and not h.labels for h in headings):
            return True
    return False


def _lists_places(name: str, column: int, columns: Columns) -> bool:
    """Whether a name such as `Provincia de defunción` stands over several labels that are not numbers."""
    is_named = (
        mentions(name, "place") and not mentions(name, "births", "cohort") and "birth" not in fold(name)
    )
    return is_named and len(columns.parts(column)) > 2 and not columns.is_numeric(column)


def _check_guess(
    sheet: Sheet, layout: TableLayout, column: int, columns: Columns, conventions: Conventions
) -> None:
    """A column of words without a heading is taken for the locations, unless the title speaks against it."""
    held = listed(columns.distinct(column), 3)
    title = " ".join(layout.titles)
    if len(columns.parts(column)) == 2 and mentions(title, "sex") and not layout.has("sex"):
        raise DataError(
            f"{sheet.where(layout.header.stop, column)}: the title speaks of sex, but {held} cannot be read "
            f"as sexes. Map them with --label 'sex:...=female', or give --location-column {column + 1}."
        )
    if not mentions(title, "place"):
        conventions.remarks.note(f"Column {column + 1} has no heading, and was read as locations: {held}.")
