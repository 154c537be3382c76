"""The labels that split a population, or its deaths, beyond place, age and year."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from stmort._core.labels import nearest
from stmort.errors import DataError

ALL = "all"
SPLITS = {"sex": "both", "group": ALL, "cause": ALL}
"""Each split, in the order of a table's columns, with the label of its total."""
FURTHER = ("cause", "group")
"""The axes that only some panels have, in the order of their arrays."""
SAME_EXPOSURE = 1e-6  # the relative difference, between causes, that is only rounding


def positions(axis: str, wanted: str | Sequence[str], held: Sequence[str]) -> list[int]:
    """Where the `wanted` labels stand among those `held`."""
    places = {label: i for i, label in enumerate(held)}
    labels = [wanted] if isinstance(wanted, str) else list(map(str, wanted))
    for label in labels:
        if label not in places:
            near = nearest(label, held)
            usual = f"Its labels are like {held[0]!r}." if held else f"It is not split by {axis}."
            hint = f"Did you mean {near!r}?" if near else usual
            raise DataError(f"The panel has no {axis} {label!r}. {hint}")
    return [places[label] for label in labels]


def label_columns(labels: Mapping[str, Sequence[str]], index: Mapping[str, np.ndarray]) -> dict[str, Any]:
    """A table's first columns, from each row's position along each axis."""
    axes = [axis for axis in ("location", *SPLITS) if axis in index]
    return {axis: pd.array(labels[axis], dtype="str").take(index[axis]) for axis in axes}
