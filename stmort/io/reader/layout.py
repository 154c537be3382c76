"""Which columns hold labels and which hold numbers. A long table is a wide one with a single block."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from stmort._core.decoding import NUMBER
from stmort._core.labels import LabelError, fold, is_total, listed
from stmort.errors import DataError
from stmort.io.reader.headers import find_header
from stmort.io.reader.hints import Hints
from stmort.io.reader.sheets import Sheet
from stmort.io.reader.vocabulary import (
    AXES,
    PARSERS,
    QUANTITIES,
    Heading,
    Name,
    is_label,
    read_heading,
    read_name,
)

_SAMPLE = 2000
_GROUPS = ("group", "subgroup", "population group")
"""Such a column may hold ages or sexes. If it does not, its groups stand in for locations."""


@dataclass
class Block:
    """Columns of numbers that share their headings' `labels`, by quantity. `value` is an unnamed quantity."""

    labels: dict[str, str]
    columns: dict[str, int] = field(default_factory=dict)


@dataclass
class Layout:
    """`labels` maps the axes, `age_end`, `month`, `notes` and `suppressed` to columns.

    `measures` say what each row's number is. `others` have no role, but may split a cell into several rows.
    """

    header: range
    names: list[str]
    labels: dict[str, int]
    measures: list[int]
    blocks: list[Block]
    others: list[int]

    @property
    def number_columns(self) -> list[int]:
        return sorted(column for block in self.blocks for column in block.columns.values())

    def has(self, axis: str) -> bool:
        return axis in self.labels or any(axis in block.labels for block in self.blocks)

    def find(self, name: str) -> int | None:
        return next((j for j, held in enumerate(self.names) if fold(held) == fold(name)), None)


def find_layout(sheet: Sheet, hints: Hints) -> Layout:
    header, rows = find_header(sheet, hints)
    stacks = [[row[j] if j < len(row) else "" for row in rows] for j in range(sheet.width)]
    layout = Layout(header, [" ".join(filter(None, stack)) for stack in stacks], {}, [], [], [])
    roles = _name_columns(sheet, layout, stacks, hints)
    for role in (*AXES, "age_end", "month", "notes", "suppressed"):
        if columns := [j for j, name in roles.items() if name.role == role]:
            layout.labels[role] = _choose(sheet, layout, role, columns, roles)
    layout.measures = [j for j, name in roles.items() if name.role == "measure" and not name.is_code]

    free = [j for j in range(sheet.width) if j not in roles or roles[j].role in (*QUANTITIES, "value")]
    headings = _read_headings({j: stacks[j] for j in free}, roles)
    layout.blocks = _group(sheet, layout, headings)
    used = {*layout.labels.values(), *layout.measures, *layout.number_columns}
    layout.others = [j for j in range(sheet.width) if j not in used]
    _infer_labels(sheet, layout, [j for j in layout.others if j not in roles])
    return layout


def _name_columns(sheet: Sheet, layout: Layout, stacks: list[list[str]], hints: Hints) -> dict[int, Name]:
    roles = {}
    for j, stack in enumerate(stacks):
        names = [name for name in map(read_name, reversed(stack)) if name]
        # `Year` written over a run of years names that run, and not the first column of it.
        spans = any(set(read_heading(cell).labels) - {"total"} for cell in stack if not read_name(cell))
        if names and not (spans and names[0].role in AXES):
            roles[j] = names[0]
    if any(name.role == "life_table" for name in roles.values()):  # Its dx and ex are not counts.
        roles |= {j: Name("life_table") for j in roles if fold(layout.names[j]) in ("dx", "ndx", "ex", "e")}
    for role, name in hints.columns.items():
        if (column := layout.find(name)) is not None:
            roles = {j: held for j, held in roles.items() if held.role != role} | {column: Name(role, -1)}
        elif hints.requires_column(role):
            raise DataError(
                f"{sheet.name} has no column {name!r}, only {listed(filter(None, layout.names), 20)}."
            )
    return roles


def _sample(sheet: Sheet, layout: Layout, column: int) -> list[str]:
    rows = np.arange(layout.header.stop, min(len(sheet), layout.header.stop + _SAMPLE))
    return [label for label in sheet.labels(column, rows).categories if label]


def _choose(sheet: Sheet, layout: Layout, role: str, columns: list[int], roles: dict[int, Name]) -> int:
    """The surest name wins, and words beat codes. Among places the finest wins, and a county is its code."""
    columns = sorted(columns, key=lambda j: (roles[j].rank, roles[j].is_code))
    if role != "location" or len(columns) == 1 or roles[columns[0]].rank < 1:
        return columns[0]
    rows = np.arange(layout.header.stop, len(sheet))
    rows = rows[np.asarray(sheet.labels(max(columns), rows) != "")]  # Footnotes fill only the first columns.

    def fineness(j: int) -> tuple[int, bool, bool]:
        name = fold(layout.names[j])
        is_county = "county" in name
        count = len(set(sheet.labels(j, rows).categories) - {""})
        return count, is_county, (roles[j].is_code or "fips" in name) == is_county

    return max(columns, key=fineness)


def _read_headings(stacks: dict[int, list[str]], roles: dict[int, Name]) -> dict[int, Heading]:
    """Each column's headings, joined. One in an upper row spans the empty cells to its right."""
    headings, spanning = {}, dict[int, str]()
    for j, stack in stacks.items():
        if not any(stack):
            continue
        lowest = max(level for level, cell in enumerate(stack) if cell)
        spanning |= {level: cell for level, cell in enumerate(stack) if cell}
        cells = [spanning.get(level, "") for level in range(lowest + 1)]
        parts = [
            read_heading(cell) for cell in cells if not ((name := read_name(cell)) and name.role in AXES)
        ]
        quantity = next((part.quantity for part in parts if part.quantity), None)
        labels = {axis: label for part in parts for axis, label in part.labels.items()}
        rest = " ".join(part.rest for part in parts if part.rest)
        if j in roles and (roles[j].rank < 0 or not labels):
            headings[j] = Heading({}, roles[j])
        elif labels or (quantity and not rest):
            headings[j] = Heading(labels, quantity, rest)
    return headings


def _group(sheet: Sheet, layout: Layout, headings: dict[int, Heading]) -> list[Block]:
    headings = {
        j: heading for j, heading in headings.items() if not heading.labels.keys() & layout.labels.keys()
    }
    across = [axis for axis in PARSERS if any(axis in heading.labels for heading in headings.values())]
    plain = {
        j: h for j, h in headings.items() if not h.labels.keys() - {"total"} and h.quantity and not h.rest
    }
    wide = {j: h for j, h in headings.items() if j not in plain and h.labels and (across or not h.rest)}
    if any(not heading.rest for heading in wide.values()):  # Then `Male` is data, and `Male lower CI` is not.
        wide = {j: heading for j, heading in wide.items() if not heading.rest}
    if any(h.quantity and h.quantity.role != "exposure" for h in plain.values()) and not any(
        h.quantity for h in wide.values()
    ):
        wide, across = {}, []
    places = len({heading.rest for heading in wide.values()}) > 1 and "location" not in layout.labels

    blocks: dict[tuple[str, ...], Block] = {}
    ranks: dict[int, int] = {}
    has_deaths = any(h.quantity and h.quantity.role == "deaths" for h in headings.values())
    for j, (labels, quantity, rest) in sorted((wide | plain).items()):
        if "total" not in labels and not all(axis in labels for axis in across):
            if j in plain:
                continue
            lacking = next(axis for axis in across if axis not in labels)
            raise DataError(
                f"{sheet.where(layout.header[-1], j)}: the heading {layout.names[j]!r} has no {lacking}."
            )
        labels = {axis: labels.get(axis, "Total") for axis in across} | ({"location": rest} if places else {})
        block = blocks.setdefault(tuple(map(fold, labels.values())), Block(labels))
        role, ranks[j] = (quantity.role, quantity.rank) if quantity else ("value", 0)
        rival = block.columns.setdefault(role, j)
        if rival != j and ranks[rival] == ranks[j] and not (role == "rate" and has_deaths):
            raise DataError(
                f"{sheet.where(layout.header[-1])}: columns {rival + 1} ({layout.names[rival]}) and {j + 1} "
                f"({layout.names[j]}) seem to hold the same thing. Remove or rename one."
            )
        block.columns[role] = min(rival, j, key=ranks.__getitem__)
    _check_gaps(sheet, layout, wide.keys(), headings.keys())
    return list(blocks.values())


def _check_gaps(sheet: Sheet, layout: Layout, wide: Iterable[int], understood: Iterable[int]) -> None:
    """A heading among the ages or years that reads as neither would lose its column."""
    axes = {axis for j in wide for axis in read_heading(layout.names[j]).labels} & {"age", "year"}
    for j in sorted(set(range(min(wide, default=sheet.width), sheet.width)) - set(understood)):
        for axis in axes:
            if any(map(str.isdigit, layout.names[j])) and not read_name(layout.names[j]):
                try:
                    PARSERS[axis](layout.names[j])
                except LabelError as error:
                    raise DataError(f"{sheet.where(layout.header[-1], j)}: {error}") from None


def _infer_labels(sheet: Sheet, layout: Layout, columns: list[int]) -> None:
    """Give a missing axis to a column, left of the numbers, whose name says nothing but whose cells do."""
    for j in columns:
        if all(map(layout.has, AXES)) or j > min(layout.number_columns, default=0):
            return
        cells = [cell for cell in _sample(sheet, layout, j) if not is_total(cell)]
        numeric = all(map(NUMBER.fullmatch, cells))
        unnamed = not layout.names[j]
        fits = [axis for axis in PARSERS if 2 * sum(is_label(axis, cell) for cell in cells) > len(cells)]
        if fits[:1] == ["age"] and numeric and not (unnamed and any(block.labels for block in layout.blocks)):
            continue  # Perhaps the row numbers that R and pandas write.
        if fits[:1] == ["year"] and not unnamed:
            continue  # Perhaps a year of birth.
        is_place = fold(layout.names[j]) in _GROUPS or (unnamed and not numeric)
        axis = fits[0] if fits else "location" if cells and is_place else None
        if axis and not layout.has(axis):
            layout.labels[axis] = j
            layout.others.remove(j)
