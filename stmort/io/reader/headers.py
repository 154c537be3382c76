"""Finding the header rows among titles and data."""

from collections import Counter
from itertools import pairwise

from stmort._core.decoding import NUMBER
from stmort._core.labels import fold, is_total
from stmort._core.words import mentions
from stmort.errors import DataError
from stmort.io.reader.hints import Hints
from stmort.io.reader.numbers import is_marker
from stmort.io.reader.sheets import Sheet
from stmort.io.reader.vocabulary import AXES, PARSERS, is_label, read_heading, read_name, role_of
from stmort.io.reader.years import read_year

_MOST_HEADER_ROWS = 6
"""On either side of the row that anchors the header."""
_LEAST_SCORE = 2
"""One column's name, or two headings such as years."""
_CELLS_SCORED = 300
"""Enough of a wide row to know it."""
_LONGEST_STEP = 25
"""Between the years of a table's columns. Censuses are ten years apart."""
_MOSTLY = 0.6
"""The share of a row's numbers that must be years, where the row also names an axis."""
_AGE_STEPS = {1, 2, 4, 5, 10}
"""Between the starts of age groups, as in 0, 1, 5, 10."""


def find_header(sheet: Sheet, hints: Hints) -> tuple[range, list[list[str]]]:
    """The header's rows, and their cells. A table without a header has no such rows, and one of empty cells.

    The row above the data with the most words that we know anchors the header. Rows above and below belong
    to it while they hold headings, and nothing under the names of the label columns.
    """
    head = sheet.head
    given = {fold(name) for name in hints.columns.values() if not name.isdecimal() or name in head[0]}
    given |= {label for axis in PARSERS for label in hints.mapping(axis) if not NUMBER.fullmatch(label)}
    scores = [_score(cells, given) for cells in head]
    start = _first_row_of_data(head, scores)
    above = next((i for i in reversed(range(start)) if _last_filled(head[i]) > 0), None)
    if max(scores[:start], default=0) >= _LEAST_SCORE:
        # A title that is cut at its spaces or commas has many words, and more cells than the table.
        anchor = max(range(start), key=lambda i: scores[i] / max(1, len(head[i]) / sheet.width) ** 2)
    elif start == len(head):
        raise no_header(sheet)
    elif above is not None and start - above <= 2 and any(head[start - 1]) and not _has_data(head[above]):
        anchor = above  # A date may stand on a row of its own, between the header and the data.
    else:
        return range(start, start), [[""] * sheet.width]
    axes = {fold(name) for role, name in hints.columns.items() if role in AXES}
    stubs = [j for j, cell in enumerate(head[anchor]) if _names_axis(cell) or fold(cell) in axes] or [0]

    first = last = anchor
    while first and anchor - first < _MOST_HEADER_ROWS and _is_above(head[first - 1], head[anchor], stubs):
        first -= 1
    while last + 1 < start and last - anchor < _MOST_HEADER_ROWS and _is_below(head[last + 1], stubs):
        last += 1
    return range(first, last + 1), head[first : last + 1]


def no_header(sheet: Sheet) -> DataError:
    return DataError(
        f"{sheet.name} has no header row that can be recognised. It needs columns for age, year and "
        "deaths; give their names or positions with --age-column, --year-column and --deaths-column."
    )


def _first_row_of_data(head: list[list[str]], scores: list[int]) -> int:
    """Small counts can pass for a run of ages, so a row is also known as data by its labels."""
    has_data = [sum(map(bool, cells)) > 1 and _has_data(cells) for cells in head]
    ends = [_last_filled(cells) for cells in head]
    usual = Counter(end for end, found in zip(ends, has_data, strict=True) if found).most_common(1)
    end = usual[0][0] if usual else max(ends)
    stubs: list[int] = []
    for i, cells in enumerate(head):
        labelled = any(_is_row_label(cells[j]) for j in stubs if j < len(cells))
        if labelled and any(map(NUMBER.fullmatch, cells)):
            return i
        is_full = has_data[i] and ends[i] >= end
        if is_full and (stubs or (end > 1 and all(has_data[i + 1 : i + 2]) and min(ends[i : i + 2]) >= end)):
            return i
        if scores[i] >= _LEAST_SCORE and ends[i] >= end:
            lead = next(j for j, cell in enumerate(cells) if cell)
            stubs = [j for j, cell in enumerate(cells) if j < lead or _names_axis(cell)] or stubs
    if max(scores) < _LEAST_SCORE and any(has_data):
        return has_data.index(True)
    return len(head)


def _is_row_label(cell: str) -> bool:
    return any(is_label(axis, cell) for axis in PARSERS) and not read_name(cell)


def _last_filled(cells: list[str]) -> int:
    return max((j for j, cell in enumerate(cells) if cell), default=-1)


def _score(cells: list[str], given: set[str]) -> int:
    filled = [cell for cell in cells if cell]
    if len(filled) < 2 or _has_data(filled) or (len(set(filled)) == 1 and _names_axis(filled[0])):
        return 0
    return sum(
        2 if fold(cell) in given or read_name(cell) else _is_heading(cell) for cell in filled[:_CELLS_SCORED]
    )


def _is_heading(cell: str) -> bool:
    heading = read_heading(cell)
    return bool(heading.labels or heading.quantity)


def _names_axis(cell: str) -> bool:
    return role_of(cell) in (*AXES, "age_end")


def _has_data(cells: list[str]) -> bool:
    """Whether a row holds markers, or numbers that are not a run of years or ages."""
    numbers = list(dict.fromkeys(cell for cell in cells if NUMBER.fullmatch(cell)))
    has_marker = any(is_marker(cell) and not read_name(cell) for cell in cells[1:] if cell)
    if not numbers or (has_marker and len(numbers) == 1):
        return has_marker
    years = [cell for cell in numbers if is_label("year", cell)]
    stubs = [cell for cell in cells[: cells.index(numbers[0])] if cell and not is_total(cell)]
    if len(numbers) == 1 and years and any(is_label("age", cell) for cell in stubs):
        return True  # After an age, 2055 is a count.
    if years == numbers or (len(years) > _MOSTLY * len(numbers) and any(map(_names_axis, cells))):
        return not _is_run_of_years(years)
    return not _is_run_of_ages(cells, numbers)


def _is_run_of_years(cells: list[str]) -> bool:
    """Whether they all rise, or all fall, in small steps."""
    steps = [b - a for a, b in pairwise(dict.fromkeys(read_year(cell).year for cell in cells))]
    return any(all(0 < sign * step <= _LONGEST_STEP for step in steps) for sign in (1, -1))


def _is_run_of_ages(cells: list[str], numbers: list[str]) -> bool:
    """Whether a row's distinct `numbers` are spaced as ages are. One or two need a word that says so."""
    if not all(cell.isdecimal() and is_label("age", cell) for cell in numbers):
        return False
    last = max(j for j, cell in enumerate(cells) if cell in numbers)
    words = [cell for cell in cells if cell and cell not in numbers and not is_total(cell)]
    ends_in_an_age = any(is_label("age", cell) for cell in cells[last:] if cell in words)
    is_heading = ends_in_an_age or any(map(_names_axis, words))
    if numbers == ["0"]:  # A row of zeros, unless it heads the columns of age 0.
        is_labelled = any(_is_row_label(cell) for cell in cells[:last] if cell != "0")
        return is_heading or not (is_labelled or (cells.count("0") > 1 and words))
    steps = {b - a for a, b in pairwise(map(int, numbers))}
    return steps <= _AGE_STEPS and (is_heading or len(numbers) > 2)


def _is_above(cells: list[str], anchor: list[str], stubs: list[int]) -> bool:
    """A heading that spans columns of numbers, as against a title or a line like `Sex: male`."""
    filled = [j for j, cell in enumerate(cells) if cell]
    spanning = [j for j in filled if j > max(stubs) or not _names_axis(cells[j])]
    right = [j for j in filled if j > max(stubs)]
    if len(right) > 1 and right[1] > right[0] + 1 and all(read_heading(cells[j]).labels for j in right):
        spanning = right  # Labels with gaps between them are no title, whatever stands in the corner.
    elif len(right) > 1 and all(_is_corner(cells[j]) for j in filled if j not in right):
        spanning = right
    if not spanning or _has_data(cells) or len(cells) > len(anchor) or set(spanning) & set(stubs):
        return False
    if cells[0].endswith(":"):
        return False
    return (
        any(_is_heading(cells[j]) or read_name(cells[j]) for j in spanning)
        or len(spanning) > 1
        or not cells[0]
    )


def _is_corner(cell: str) -> bool:
    """Whether a cell such as `Exact age` heads the ages, and is not the start of a title."""
    return (
        mentions(cell, "age") and len(cell.split()) < 4 and not mentions(cell, "by", "deaths", "population")
    )


def _is_below(cells: list[str], stubs: list[int]) -> bool:
    """More headings, the names of the label columns, or units."""
    under = [cells[j] for j in stubs if j < len(cells)]
    return any(cells) and not _has_data(cells) and all(not cell or read_name(cell) for cell in under)
