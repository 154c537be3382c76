"""JSON-stat, versions 1 and 2 (https://json-stat.org/format/).

pyjstat reads it too, but builds the whole cube before its size can be checked, and takes a string for an
address to fetch. The form is from that package's sample files.
"""

import json
from typing import Any

import numpy as np
import pyarrow as pa

from stmort._core.labels import fold, listed
from stmort.errors import DataError
from stmort.io.reader.formats.cubes import Dimension, cube_size, from_cube, reference_period
from stmort.io.reader.numbers import CONFIDENTIAL, DASHES, is_confidential
from stmort.io.reader.sheets import Sheet

_ROLES = {"time": "year", "geo": "location", "metric": "measure"}
_MISSING = ".."
_MULTIPLIERS = {3: "thousands", 6: "millions"}


def from_json_stat(text: bytes, name: str, wanted: str | None) -> Sheet:
    """`wanted` chooses among the data sets of a bundle."""
    try:
        dataset = _choose(json.loads(text), name, wanted)
        about = dataset["dimension"] | dataset  # Version 1 keeps the ids and roles among the dimensions.
        roles = {key: _ROLES.get(role) for role, keys in (about.get("role") or {}).items() for key in keys}
        dimensions = [_dimension(key, dataset["dimension"][key], roles.get(key)) for key in about["id"]]
        size, values = cube_size(dimensions, name), dataset["value"]
        markers = _markers(dataset.get("status") or {}, size)
        if isinstance(values, dict):
            cells = np.array(sorted({*map(int, values), *markers}), int)
            values = [values.get(str(cell)) for cell in cells]
        elif len(values) == size:
            cells = np.arange(size)
        else:
            raise ValueError(f"it has {len(values):,} values for {size:,} cells")
        texts = [
            markers.get(cell, _MISSING) if value is None else str(value)
            for cell, value in zip(cells.tolist(), values, strict=True)
        ]
        titles = [str(dataset.get("label", "")), *(["Eurostat"] if dataset.get("source") == "ESTAT" else [])]
        return from_cube(
            name, "JSON-stat", titles, _notes(dataset), dimensions, pa.array(texts, pa.string()), cells
        )
    except DataError:
        raise
    except (
        ValueError,
        KeyError,
        TypeError,
        AttributeError,
        IndexError,
        OverflowError,
        RecursionError,
    ) as error:
        raise DataError(f"{name} is damaged JSON-stat: {error}") from error


def _choose(content: Any, name: str, wanted: str | None) -> dict[str, Any]:
    if "dimension" in content and "value" in content:
        return content
    bundle = {
        key: value for key, value in content.items() if isinstance(value, dict) and "dimension" in value
    }
    if not bundle:
        raise DataError(f"{name} is JSON, but holds no JSON-stat data set. Download it as JSON-stat or CSV.")
    chosen = [key for key in bundle if len(bundle) == 1 or fold(key) == fold(wanted or "")]
    if not chosen:
        raise DataError(f"{name} has several data sets: {listed(bundle, 20)}. Choose one with --sheet.")
    return bundle[chosen[0]]


def _markers(status: Any, size: int) -> dict[int, str]:
    """What stands in the cells whose status says more than that they are missing: nil, or confidential."""
    if isinstance(status, str) or (isinstance(status, list) and len(status) == 1):
        status = [status if isinstance(status, str) else status[0]] * size
    flags = status.items() if isinstance(status, dict) else enumerate(status)
    return {
        int(cell): flag if flag in DASHES else CONFIDENTIAL
        for cell, flag in flags
        if flag and (flag in DASHES or is_confidential(flag))
    }


def _dimension(key: str, about: dict[str, Any], role: str | None) -> Dimension:
    category = about["category"]
    labels = category.get("label") or {}
    index = category.get("index") or list(labels)
    codes = sorted(index, key=index.__getitem__) if isinstance(index, dict) else index
    names = [str(labels.get(code, code)) for code in codes]
    for k, code in enumerate(codes):
        unit = (category.get("unit") or {}).get(code) or {}
        if (power := unit.get("multiplier") or 0) in _MULTIPLIERS:
            names[k] += f" ({_MULTIPLIERS[power]})"
        if unit_name := unit.get("label") or unit.get("base"):
            names[k] += f" ({unit_name})"
    totals = [str(labels.get(code, code)) for code in category.get("child") or ()]
    return Dimension(str(about.get("label") or key), names, list(map(str, codes)), role, totals)


def _notes(dataset: dict[str, Any]) -> list[str]:
    """The notes on the data set, its dimensions and their categories, and PxWeb's reference period."""
    notes, periods = [dataset.get("note")], {}
    for about in dataset["dimension"].values():
        if isinstance(about, dict) and (category := about.get("category")):
            notes += [about.get("note"), *(category.get("note") or {}).values()]
            for code, period in ((about.get("extension") or {}).get("refperiod") or {}).items():
                periods[str((category.get("label") or {}).get(code, code))] = str(period)
    lists = (note if isinstance(note, list) else [note] for note in notes if note)
    return [*reference_period(periods), *(str(line) for lines in lists for line in lines)]
