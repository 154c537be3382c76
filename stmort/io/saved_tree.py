"""A fit as a tree of JSON values and a list of arrays, and back. docs/saved-fits.md gives the format."""

import math
from collections.abc import Callable, Mapping
from dataclasses import MISSING, Field, fields
from typing import Any

import jax
import numpy as np
import pandas as pd
from scipy import sparse

from stmort.errors import ModelError
from stmort.io.saved_classes import stored_class, stored_name

ARRAY_KINDS = "biufU"  # truth values, numbers and text: nothing that needs pickle


class Unknown(Exception):
    """A class or field that this version of stmort has not heard of."""


class FunctionNeeded(Exception):
    """A user's function, which a file names but cannot hold."""


class Encoder:
    """`arrays` collects each array once, however often the fit refers to it."""

    def __init__(self) -> None:
        self.arrays: list[Any] = []
        self._places: dict[int, int] = {}
        self._functions: dict[str, Callable[..., Any]] = {}

    def encode(self, value: Any, where: str = "fit") -> Any:
        """`value` as JSON. `where` is its path from the fit, for an error to name."""
        value = value.item() if isinstance(value, np.generic) else value
        if isinstance(value, float) and not math.isfinite(value):
            return {"float": str(value)}
        if isinstance(value, str | int | float | None):
            return value
        if type(value) in (tuple, list):
            items = [self.encode(item, where) for item in value]
            return items if isinstance(value, tuple) else {"list": items}
        if isinstance(value, Mapping):
            return {"dict": [[self.encode(part, where) for part in item] for item in value.items()]}
        if isinstance(value, np.ndarray | jax.Array) and value.dtype.kind in ARRAY_KINDS:
            if self._places.setdefault(id(value), len(self.arrays)) == len(self.arrays):
                self.arrays.append(value)
            return {"array": self._places[id(value)]}
        if isinstance(value, np.ndarray) and value.dtype == object:
            return {"objects": self.encode(tuple(value.ravel()), where), "shape": list(value.shape)}
        if isinstance(value, pd.Series):
            return self.encode(value.to_numpy(), where)
        if isinstance(value, pd.DataFrame):
            columns = [(name, column.to_numpy()) for name, column in value.items()]
            return {"frame": self.encode(tuple(columns), where)}
        if sparse.issparse(value):
            matrix = value.tocoo()
            parts = self.encode((matrix.row, matrix.col, matrix.data), where)
            return {"sparse": parts, "shape": list(matrix.shape)}
        if name := stored_name(type(value)):
            held = {
                f.name: self.encode(getattr(value, f.name), f"{where}.{f.name}") for f in _given(type(value))
            }
            return {"class": name, "fields": held}
        if callable(value) and not isinstance(value, type):
            return {"function": self._name_of(value)}
        raise ModelError(
            f"This fit cannot be saved: {where} is a {type(value).__name__}, and a saved fit holds only "
            "stmort's own classes, plain values and arrays."
        )

    def _name_of(self, function: Callable[..., Any]) -> str:
        name = getattr(function, "__name__", type(function).__name__)
        if self._functions.setdefault(name, function) != function:
            raise ModelError(
                f"This fit cannot be saved: two of its functions are called {name}. Name them apart."
            )
        return name


def decode(node: Any, array: Callable[[int], np.ndarray], functions: Mapping[str, Callable[..., Any]]) -> Any:
    """Undo `Encoder.encode`. A node of no known form is a ValueError."""

    def inner(child: Any) -> Any:
        return decode(child, array, functions)

    match node:
        case str() | int() | float() | None:
            return node
        case list():
            return tuple(map(inner, node))
        case {"float": "nan" | "inf" | "-inf" as word}:
            return float(word)
        case {"list": list(items)}:
            return list(map(inner, items))
        case {"dict": list(items)}:
            return dict(map(inner, items))
        case {"array": int(place)}:
            return array(place)
        case {"objects": list(items), "shape": list(shape)}:
            return np.fromiter(map(inner, items), dtype=object).reshape(shape)
        case {"frame": list(columns)}:
            return pd.DataFrame(dict(map(inner, columns)))
        case {"sparse": [rows, columns, values], "shape": list(shape)}:
            return sparse.csr_array((inner(values), (inner(rows), inner(columns))), shape=tuple(shape))
        case {"function": str(name)}:
            if name not in functions:
                raise FunctionNeeded(name)
            return functions[name]
        case {"class": str(name), "fields": dict(held)}:
            return _rebuilt(name, {key: inner(child) for key, child in held.items()})
    raise ValueError("it holds a value of no known form")


def _given(kind: Any) -> list[Field[Any]]:
    """The fields that are stored. A class works the others out for itself."""
    return [field for field in fields(kind) if field.init]


def _rebuilt(name: str, values: dict[str, Any]) -> Any:
    kind: Any = stored_class(name)
    if kind is None:
        raise Unknown(f"the class {name!r}")
    unknown = values.keys() - {field.name for field in _given(kind)}
    if unknown:
        raise Unknown(f"the field {min(unknown)!r} of {name}")
    for field in _given(kind):
        if "if_not_saved" in field.metadata:  # what older versions did, where that is not the default
            values.setdefault(field.name, field.metadata["if_not_saved"])
        if field.name not in values and field.default is MISSING and field.default_factory is MISSING:
            raise ValueError(f"its {name} has no {field.name}")
    if kind.__dataclass_params__.init:
        return kind(**values)
    rebuilt = object.__new__(kind)  # its own constructor takes a table or a matrix, and not these fields
    vars(rebuilt).update(values)
    return rebuilt
