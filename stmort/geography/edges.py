"""Pairs of labels, from a file, a frame, a libpysal graph or a plain list."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from stmort._core.decoding import find_delimiter, read_bytes, split_cells, to_utf8
from stmort._core.labels import clean, fold
from stmort.errors import DataError
from stmort.geography.atlas import ATLASES

_HEADERS = ({"location", "focal", "from"}, {"neighbour", "neighbor", "to"})


def read_edges(source: Any) -> list[tuple[str, str]]:
    """Each pair of neighbours. A location that is named without any is paired with itself."""
    if isinstance(source, str | os.PathLike):
        return _from_rows(_read_rows(Path(source)), Path(source).name)
    if isinstance(source, pd.DataFrame):
        rows = source.to_numpy(dtype=object, na_value="").tolist()
        return _from_rows([list(map(str, row)) for row in (source.columns, *rows)], "The frame")
    lists = getattr(source, "neighbors", source)  # libpysal's Graph and W both have such a mapping.
    try:
        if isinstance(lists, Mapping):
            return [(str(a), str(b)) for a, others in lists.items() for b in (a, *_as_list(others))]
        return [(str(a), str(b)) for a, b in map(_as_list, source)]
    except (TypeError, ValueError):
        raise DataError(
            f"Cannot take neighbours from this {type(source).__name__}. Give {', '.join(ATLASES)}, a file, "
            "polygons, a libpysal Graph or W, or pairs of labels."
        ) from None


def _as_list(labels: Any) -> Iterable[Any]:
    return [labels] if isinstance(labels, str) else labels


def _read_rows(path: Path) -> list[list[str]]:
    if not path.exists():
        raise DataError(
            f"There is no file of neighbours {path}. The bundled ones are {' and '.join(ATLASES)}."
        )
    data = read_bytes(path)
    if data.startswith((b"PK\3\4", b"PAR1")):
        raise DataError(f"{path.name} is not text. Save the list of neighbours as CSV.")
    data, _ = to_utf8(data, path.name)
    delimiter, _ = find_delimiter(data)
    lines = data.decode().splitlines()
    rows = [line.split() if delimiter == " " else split_cells(line, delimiter) for line in lines]
    return [list(map(clean, row)) for row in rows]


def _from_rows(rows: list[list[str]], name: str) -> list[tuple[str, str]]:
    """The columns `location` and `neighbour`, or the only two."""
    for i, row in enumerate(rows[:50]):
        found = [j for names in _HEADERS for j, cell in enumerate(row) if fold(cell) in names]
        if len(found) == 2:
            rows = [[row[j] if j < len(row) else "" for j in found] for row in rows[i + 1 :]]
            break
    filled = [[cell for cell in row if cell] for row in rows]
    if any(len(row) > 2 for row in filled):
        raise DataError(f"{name} is not a list of neighbours: it needs the columns location and neighbour.")
    return [(row[0], row[-1]) for row in filled if row]
