"""An array of numbers with labelled dimensions, as a long table."""

from collections.abc import Sequence
from math import prod
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from stmort.io.reader.sheets import Sheet, check_shape
from stmort.io.reader.vocabulary import read_name


class Dimension(NamedTuple):
    """`role` is the one that the file declares, if any. `codes` go with the `labels`, or are none.

    `totals` are the labels that the file declares to be groups of others.
    """

    name: str
    labels: Sequence[str]
    codes: Sequence[str] = ()
    role: str | None = None
    totals: Sequence[str] = ()


def cube_size(dimensions: Sequence[Dimension], name: str) -> int:
    """The number of cells, which is refused if it is past the limit of a table."""
    size = prod(len(dimension.labels) for dimension in dimensions)
    check_shape(size, len(dimensions) + 2, name)
    return size


def from_cube(
    name: str,
    form: str,
    titles: list[str],
    notes: list[str],
    dimensions: Sequence[Dimension],
    values: pa.Array,
    cells: np.ndarray,
) -> Sheet:
    """A row for each of the `values`, whose `cells` count through the cube, last dimension fastest."""
    indices = np.unravel_index(cells, [len(dimension.labels) for dimension in dimensions])
    columns: list[tuple[str, pa.Array]] = []
    aggregates: list[str] = []
    for dimension, index in zip(dimensions, indices, strict=True):
        known = read_name(dimension.name)
        role = dimension.role or (known.role if known else None)
        aggregates += dimension.totals if role == "location" else ()
        has_codes = role == "location" and len(dimension.codes) > 0
        heading = "location" if has_codes else dimension.name if known and known.role == role else role
        columns.append((heading or dimension.name, pa.array(dimension.labels, pa.string()).take(index)))
        if has_codes:
            columns.append(("location code", pa.array(dimension.codes, pa.string()).take(index)))
    columns.append(("value", values))
    text = {
        str(j): pa.chunked_array([pa.array([heading]), cells]) for j, (heading, cells) in enumerate(columns)
    }
    return Sheet(name, pa.table(text), title="\n".join(titles), form=form, notes=notes, aggregates=aggregates)


def reference_period(periods: dict[str, str]) -> list[str]:
    """A note of the period that a cube's population refers to, from the period of each of its contents."""
    own = {when for what, when in periods.items() if (name := read_name(what)) and name.role == "exposure"}
    stated = own or set(periods.values())
    return [f"Reference period: {period}" for period in stated if len(stated) == 1]
