"""Finding the header rows among titles and data."""

from itertools import pairwise

from stmort._core.decoding import NUMBER
from stmort._core.labels import fold, parse_year
from stmort.errors import DataError
from stmort.io.reader.hints import Hints
from stmort.io.reader.numbers import is_marker
from stmort.io.reader.sheets import Sheet
from stmort.io.reader.vocabulary import AXES, is_label, read_heading, read_name

_DEEPEST_HEADER = 60
_MOST_HEADER_ROWS = 6


def find_header(sheet: Sheet, hints: Hints) -> tuple[range, list[list[str]]]:
    """The header's rows, and their cells.

    The row with the most words that we know anchors the header. Rows above and below belong to it while they
    hold headings, and nothing under the names of the label columns.
    """
    head = sheet.cells(range(min(len(sheet), _DEEPEST_HEADER)))
    given = {fold(name) for name in hints.columns.values()}
    scores = [_score(cells, given) for cells in head]
    if max(scores) < 2:
        raise DataError(
            f"{sheet.name} has no header row that can be recognised. It needs columns for age, year and "
            "deaths; name them with --age-column, --year-column and --deaths-column."
        )
    # A title that is cut at its spaces or commas has many words, and more cells than the table.
    anchor = max(range(len(head)), key=lambda i: scores[i] / max(1, len(head[i]) / sheet.width) ** 2)
    stubs = [j for j, cell in enumerate(head[anchor]) if _names_axis(cell) or fold(cell) in given] or [0]

    first = last = anchor
    while first and anchor - first < _MOST_HEADER_ROWS and _is_above(head[first - 1], head[anchor], stubs):
        first -= 1
    while last + 1 < len(head) and last - anchor < _MOST_HEADER_ROWS and _is_below(head[last + 1], stubs):
        last += 1
    return range(first, last + 1), head[first : last + 1]


def _score(cells: list[str], given: set[str]) -> int:
    filled = [cell for cell in cells if cell]
    if len(filled) < 2 or _has_data(filled):
        return 0
    return sum(2 if fold(cell) in given or read_name(cell) else _is_heading(cell) for cell in filled[:300])


def _is_heading(cell: str) -> bool:
    heading = read_heading(cell)
    return bool(heading.labels or heading.quantity)


def _names_axis(cell: str) -> bool:
    name = read_name(cell)
    return name is not None and name.role in (*AXES, "age_end")


def _has_data(cells: list[str]) -> bool:
    """Whether a row holds numbers that are not a run of years or ages."""
    numbers = list(dict.fromkeys(cell for cell in cells if NUMBER.fullmatch(cell)))
    if not numbers:
        return any(is_marker(cell) and not read_name(cell) for cell in cells[1:] if cell)
    years = [cell for cell in numbers if is_label("year", cell)]
    if years == numbers or (len(years) > len(numbers) * 0.6 and any(map(_names_axis, cells))):
        steps = [b - a for a, b in pairwise(map(parse_year, years))]
        return not (all(0 < step <= 25 for step in steps) or all(-25 <= step < 0 for step in steps))
    if not all(cell.isdecimal() and is_label("age", cell) for cell in numbers):
        return True
    steps = [b - a for a, b in pairwise(map(int, numbers))]
    return not set(steps) <= {1, 2, 4, 5, 10} or (
        len(numbers) < 3 and not any(map(_names_axis, cells)) and numbers != ["0"]
    )


def _is_above(cells: list[str], anchor: list[str], stubs: list[int]) -> bool:
    """A heading that spans columns of numbers, as against a title or a line like `Sex: male`."""
    filled = [j for j, cell in enumerate(cells) if cell]
    spanning = [j for j in filled if j > max(stubs) or not _names_axis(cells[j])]
    if not spanning or _has_data(cells) or len(cells) > len(anchor) or set(spanning) & set(stubs):
        return False
    if cells[0].endswith(":"):
        return False
    return any(_is_heading(cells[j]) or read_name(cells[j]) for j in spanning) or len(spanning) > 1


def _is_below(cells: list[str], stubs: list[int]) -> bool:
    """More headings, the names of the label columns, or units."""
    under = [cells[j] for j in stubs if j < len(cells)]
    return any(cells) and not _has_data(cells) and all(not cell or read_name(cell) for cell in under)
