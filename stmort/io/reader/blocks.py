"""The columns of numbers, grouped by what their headings say. A long table is a wide one with one block."""

import re
from collections import Counter
from collections.abc import Callable, Collection
from dataclasses import dataclass, field

from stmort._core.labels import LabelError, fold, listed
from stmort._core.words import mentions, plain, words
from stmort.errors import DataError
from stmort.io.reader.hints import Hints
from stmort.io.reader.vocabulary import (
    AXES,
    GIVEN,
    PARSERS,
    QUANTITIES,
    Heading,
    Name,
    read_heading,
    read_name,
    role_of,
)

HEADING = "heading"
"""The name by which the option `only` chooses columns of a wide table."""
_STATISTIC = re.compile(r"%|\b(per ?cent\w*|share|lower|upper|ci|error|mean|median|as at|growth|change)\b")


@dataclass
class Block:
    """Columns of numbers that share their headings' `labels`, by quantity. `value` is an unnamed quantity."""

    labels: dict[str, str]
    columns: dict[str, int] = field(default_factory=dict)


def read_headings(
    stacks: dict[int, list[str]], roles: dict[int, Name], place_level: int | None, hints: Hints
) -> dict[int, Heading]:
    """Each column's headings, joined. One in an upper row spans the empty cells to its right.

    `place_level` is the header row, if any, whose cells are locations.
    """
    headings, spanning = {}, dict[int, str]()
    wanted = {fold(name): fold(str(value)) for name, value in hints.only.items()}.get(HEADING)
    for j, stack in stacks.items():
        holds_numbers = j not in roles or roles[j].role in (*QUANTITIES, "value")
        if not any(stack):
            if j in roles and holds_numbers:  # An option named it by its position.
                headings[j] = Heading({}, roles[j])
            continue
        lowest = max(level for level, cell in enumerate(stack) if cell)
        spanning |= {level: cell for level, cell in enumerate(stack) if cell}
        cells = {level: spanning.get(level, "") for level in range(lowest + 1)}
        is_wanted = not wanted or hints.is_exposure or wanted in fold(" ".join(cells.values()))
        if not (holds_numbers and is_wanted):
            continue
        place = cells.pop(place_level, "") if place_level is not None else ""
        parts = [
            read_heading(cell)
            for cell in cells.values()
            if role_of(cell) not in AXES and plain(cell) not in words("breakdown")
        ]
        quantity = next((part.quantity for part in parts if part.quantity), None)
        labels = {axis: label for part in parts for axis, label in part.labels.items()}
        labels |= {"location": place} if place else {}
        rest = " ".join(part.rest for part in parts if part.rest)
        if j in roles and (roles[j].rank == GIVEN or not labels):
            headings[j] = Heading(labels, roles[j])
        elif labels or (quantity and not rest):
            headings[j] = Heading(labels, quantity, rest)
    return headings


def keep_to_given(
    headings: dict[int, Heading], names: list[str], in_rows: Collection[str], hints: Hints
) -> dict[int, Heading]:
    """Columns that were given a quantity are its only ones, and keep the sex, age or year above them.

    Where they hold the table's main quantity, the columns of other sexes, ages and years go too.
    """
    given: dict[str, list[int]] = {}
    for j, heading in headings.items():
        if heading.quantity and heading.quantity.rank == GIVEN:
            given.setdefault(heading.quantity.role, []).append(j)
    mains = ("exposure",) if hints.is_exposure else ("deaths", "rate")
    main = [j for role in mains for j in given.get(role, ())]

    initials = Counter(
        axis for j, heading in headings.items() if len(names[j]) < 3 for axis in heading.labels
    )

    def own_labels(j: int) -> dict[str, str]:
        """A `W` is a sex beside an `M`, but alone it is only a name."""
        labels = {axis: label for axis, label in headings[j].labels.items() if axis not in in_rows}
        return {axis: label for axis, label in labels.items() if len(names[j]) > 2 or initials[axis] > 1}

    def cell(labels: dict[str, str]) -> set[str]:
        return {fold(label) for axis, label in labels.items() if axis in AXES}

    chosen = {j: headings[j]._replace(labels=own_labels(j)) for columns in given.values() for j in columns}
    cells = [cell(chosen[j].labels) for j in main]
    rest = {
        j: heading
        for j, heading in headings.items()
        if j not in chosen and not (heading.quantity and heading.quantity.role in given)
    }
    if main:
        rest = {j: h for j, h in rest.items() if h.quantity and cell(h.labels) in (*cells, set())}
        rest = {} if hints.probabilities and not hints.is_exposure else rest
    if not main or any(len(columns) > 1 for columns in given.values()):
        return dict(sorted((rest | chosen).items()))
    shared = {axis: label for axis, label in chosen[main[0]].labels.items() if axis in AXES}
    has_own = {h.quantity.role for h in rest.values() if h.quantity and cell(h.labels)}
    rest = {
        j: h for j, h in rest.items() if cell(h.labels) or (h.quantity and h.quantity.role not in has_own)
    }
    return {j: heading._replace(labels=shared) for j, heading in sorted((rest | chosen).items())}


def group_into_blocks(
    headings: dict[int, Heading], names: list[str], in_rows: Collection[str], where: Callable[[int], str]
) -> list[Block]:
    """`in_rows` are the axes that have a column of their own, and `where` names a column's heading."""
    headings = {j: heading for j, heading in headings.items() if not heading.labels.keys() & set(in_rows)}
    across = [axis for axis in (*PARSERS, "location") if any(axis in h.labels for h in headings.values())]
    unlabelled = {
        j: h for j, h in headings.items() if not h.labels.keys() - {"total"} and h.quantity and not h.rest
    }
    headings = {j: h for j, h in headings.items() if across or "unknown" not in h.labels}
    wide = _data_among(
        {j: h for j, h in headings.items() if j not in unlabelled and h.labels and (across or not h.rest)}
    )
    names_deaths_or_rates = any(h.quantity and h.quantity.role != "exposure" for h in unlabelled.values())
    if names_deaths_or_rates and not any(h.quantity for h in wide.values()):
        wide, across = {}, []
    places = _rests_are_places(wide, {*in_rows, *across}, where)

    blocks: dict[tuple[str, ...], Block] = {}
    ranks: dict[int, int] = {}
    has_deaths = any(h.quantity and h.quantity.role == "deaths" for h in headings.values())
    for j, (labels, quantity, rest) in sorted((wide | unlabelled).items()):
        margin = "Unknown" if "unknown" in labels else "Total" if "total" in labels else None
        if margin is None and not all(axis in labels for axis in across):
            if j in unlabelled:
                continue
            lacking = next(axis for axis in across if axis not in labels)
            raise DataError(
                f"{where(j)}: the heading {names[j]!r} has no {lacking}. "
                f"Say what it stands for with --label '{lacking}:{names[j]}=...'."
            )
        labels = {axis: labels.get(axis, margin or "") for axis in across} | (
            {"location": rest} if places else {}
        )
        block = blocks.setdefault(tuple(map(fold, labels.values())), Block(labels))
        role, ranks[j] = (quantity.role, quantity.rank) if quantity else ("value", 0)
        rival = block.columns.setdefault(role, j)
        if rival != j and ranks[rival] == ranks[j] and not (role == "rate" and has_deaths):
            choice = f"--only '{HEADING}=...'" if across else f"--{role.replace('value', 'deaths')}-column"
            choice += ", or by its position" if ranks[j] == GIVEN else ""
            raise DataError(
                f"{where(j)}: columns {rival + 1} ({names[rival]}) and {j + 1} ({names[j]}) seem to hold the "
                f"same thing. Choose one with {choice}."
            )
        block.columns[role] = min(rival, j, key=ranks.__getitem__)
    _check_gaps(names, wide.keys(), headings.keys(), where)
    return list(blocks.values())


def _data_among(wide: dict[int, Heading]) -> dict[int, Heading]:
    """Beside `Male` or `Number 2020`, headings such as `Male lower CI` and `Per cent 2020` are not data."""
    bare = {j: heading for j, heading in wide.items() if not heading.rest}
    if bare:
        return bare
    counts = {j: h for j, h in wide.items() if role_of(h.rest) == "value"}
    return counts or wide


def _rests_are_places(wide: dict[int, Heading], axes: set[str], where: Callable[[int], str]) -> bool:
    """Whether the words left over in headings, as in `Oslo 2020` and `Bergen 2020`, tell locations apart."""
    rests = {heading.rest: j for j, heading in wide.items()}
    if len(rests) < 2 or "location" in axes:
        return False
    for rest, j in rests.items():
        if _STATISTIC.search(fold(rest)) or mentions(rest, "cause", "births"):
            raise DataError(
                f"{where(j)}: the columns hold different things ({listed(rests, 4)}). "
                f"Choose one with --only '{HEADING}=...'."
            )
    return True


def _check_gaps(
    names: list[str], wide: Collection[int], understood: Collection[int], where: Callable[[int], str]
) -> None:
    """A heading among the ages or years that reads as neither would lose its column."""
    axes = {axis for j in wide for axis in read_heading(names[j]).labels} & {"age", "year"}
    for j in range(min(wide, default=len(names)), len(names)):
        if j in understood or not any(map(str.isdigit, names[j])) or read_name(names[j]):
            continue
        for axis in sorted(axes - read_heading(names[j]).labels.keys()):
            try:
                PARSERS[axis](names[j])
            except LabelError as error:
                raise DataError(f"{where(j)}: {error} {how_to_map(axis, names[j])}") from None


def how_to_map(axis: str, label: str) -> str:
    """The option that settles a label which cannot be read."""
    return f"Say what it stands for with --label '{axis}:{label[:60]}=...', where `unknown` leaves it out."
