"""Which of a table's columns hold labels, and which hold numbers."""

from dataclasses import dataclass, field

from stmort._core.labels import fold, listed
from stmort.errors import DataError
from stmort.io.reader.blocks import Block


@dataclass
class TableLayout:
    """The roles of a table's columns.

    Attributes
    ----------
    header, header_cells, titles
        The header's rows, their cells, and the lines above them.
    width
        The number of columns.
    stacks, names
        Each column's own headings, from the top down; and the same, joined.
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
    width: int
    labels: dict[str, int] = field(default_factory=dict)
    measures: list[int] = field(default_factory=list)
    blocks: list[Block] = field(default_factory=list)
    others: list[int] = field(default_factory=list)
    splits: dict[str, list[int]] = field(default_factory=dict)
    exposure_is_births: bool = False
    life_table: dict[int, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        rows = self.header_cells
        self.stacks = [[row[j] if j < len(row) else "" for row in rows] for j in range(self.width)]
        self.names = [" ".join(filter(None, stack)) for stack in self.stacks]

    @property
    def is_wide(self) -> bool:
        """Whether headings give the sex, age, year or place of the numbers under them."""
        return any(block.labels for block in self.blocks)

    @property
    def header_row(self) -> int:
        return max(self.header.stop - 1, 0)

    @property
    def number_columns(self) -> list[int]:
        return sorted(column for block in self.blocks for column in block.columns.values())

    def has(self, axis: str) -> bool:
        return axis in self.labels or any(axis in block.labels for block in self.blocks)

    def assign(self, axis: str, column: int) -> None:
        """Give an axis to one of the `others`."""
        self.labels[axis] = column
        self.others.remove(column)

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
        is_position = name.isdecimal() and 0 < int(name[:9]) <= self.width
        position = int(name) - 1 if is_position else None
        if position is not None and not self.names[position]:
            return position
        for column, heading in enumerate(map(fold, self.names)):
            if fold(name) in (heading, heading.partition("\\")[0]):  # As in `geo\time`.
                return column
        return next(iter(self.under(name)), None) if position is None else position

    def under(self, name: str) -> list[int]:
        """Every column that has this among its headings."""
        if not any(fold(name) in map(fold, cells) for cells in self.header_cells):
            return []
        return [j for j in range(self.width) if fold(name) in map(fold, self.headings(j))]

    def no_column(self, table: str, name: str) -> DataError:
        return DataError(
            f"{table} has no column {name!r}, only {listed(map(self.name, range(self.width)), 20)}."
        )
