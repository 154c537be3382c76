"""Small tables with named columns and a row a population, and lists of numbers given as options."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import click
import numpy as np
import pyarrow as pa

from stmort._core.labels import fold, listed
from stmort.errors import DataError
from stmort.io.reader.containers import list_members, only_member, open_sheet
from stmort.io.reader.hints import Hints
from stmort.io.reader.numbers import parse_numbers
from stmort.io.reader.sheets import Sheet
from stmort.measures.lifetable.closure import CLOSURES
from stmort.measures.lifetable.regions import Regions

_NOT_DATA = ("# ", "```")
_UNIT = re.compile(r"[(\[].*[)\]]|%|years|-")
"""A cell in a row of units, under the header."""


def ages_option(ctx: click.Context, param: click.Parameter, value: str | None) -> list[float] | None:
    try:
        return None if value is None else [float(age.strip().removesuffix("+")) for age in value.split(",")]
    except ValueError:
        raise click.BadParameter(f"{value!r} is not a list of ages, such as 0,65.") from None


def _regions(ctx: click.Context, param: click.Parameter, source: str | None) -> Regions | None:
    if source is None or source == "all":
        return source and "all locations"
    listing = Listing.read(Path(source), ("location", "region"))
    members: dict[str, list[str]] = {}
    for location, region in zip(listing.labels("location"), listing.labels("region"), strict=True):
        members.setdefault(region, []).append(location)
    return members


regions_option = click.option(
    "--regions",
    metavar="all|FILE",
    callback=_regions,
    help="Add up all locations, or by the columns location,region.",
)


closure_option = click.option(
    "--closure", type=click.Choice(CLOSURES), help="How life tables end. [default: by the data]"
)


@dataclass(frozen=True)
class Listing:
    """The `rows` of a sheet under a header, which may have titles above it.

    `names` are in lower case, with underscores for spaces.
    """

    sheet: Sheet
    names: list[str]
    rows: np.ndarray

    @classmethod
    def read(cls, path: Path, required: Iterable[str], likely: Iterable[str] = ()) -> "Listing":
        """The header is the row with most of the `required` and the `likely` names."""
        sheet = open_sheet(*only_member(list_members(path), path), Hints())
        cells = sheet.cells(np.arange(len(sheet)))
        filled = [row for row, line in enumerate(cells) if any(line) and not line[0].startswith(_NOT_DATA)]
        required = list(required)
        header = max(filled or [0], key=lambda row: len({*required, *likely} & set(_names(cells[row]))))
        names, rows = _names(cells[header]), [row for row in filled if row > header]
        if rows and all(_UNIT.fullmatch(cell) for cell in cells[rows[0]] if cell):
            rows = rows[1:]
        for name in required:
            if names.count(name) != 1:
                raise DataError(
                    f"{sheet.name} needs one column named {name}. Its columns are {listed(names, 12)}."
                )
        if not rows:
            raise DataError(f"{sheet.name} has no rows under its header.")
        for row in rows:
            if any(cells[row][len(names) :]) or len(cells[row]) < len(names):
                raise DataError(
                    f"{sheet.where(row)} has {len(cells[row])} cells, and the header {len(names)}."
                )
        return cls(sheet, names, np.array(rows))

    def only(self, keep: np.ndarray) -> "Listing":
        return Listing(self.sheet, self.names, self.rows[keep])

    def filled(self, name: str) -> "Listing":
        """The rows that have something in this column."""
        return self.only(self.text(name) != "")

    def text(self, name: str) -> np.ndarray:
        return np.asarray(self.sheet.labels(self.names.index(name), self.rows))

    def labels(self, name: str) -> np.ndarray:
        """A column of text, with no cell empty."""
        text = self.text(name)
        self._refuse_gaps(text == "", name)
        return text

    def numbers(self, name: str, decimal: str | None = None) -> np.ndarray:
        """A column of numbers, with no cell empty. All or none of them may have a percent sign."""
        cells = self.labels(name)
        if all(cell.endswith("%") for cell in cells):
            cells = np.array([cell[:-1] for cell in cells])
        values, _ = parse_numbers(
            pa.chunked_array([cells], pa.string()),
            lambda i: self.sheet.where(self.rows[i], self.names.index(name)),
            Hints(decimal=decimal, dash="missing"),
            delimiter=self.sheet.delimiter,
        )
        self._refuse_gaps(~np.isfinite(values), name)
        return values

    def _refuse_gaps(self, missing: np.ndarray, name: str) -> None:
        if missing.any():
            raise DataError(f"{self.sheet.where(self.rows[missing][0])} has no {name}.")


def _names(cells: list[str]) -> list[str]:
    return [fold(name).replace(" ", "_") for name in cells]
