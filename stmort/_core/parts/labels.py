"""From the columns that name a row's group, or its cause, to one label."""

import re
from collections.abc import Sequence
from itertools import permutations

import numpy as np
import pandas as pd

from stmort._core.labels import is_total, mentions_all_causes
from stmort._core.parts.nested import covers_every_code
from stmort._core.splits import ALL
from stmort._core.words import any_of, fold, plain
from stmort.errors import DataError

CROSS = " / "
"""Stands between the labels of crossed columns."""
_EVERY_DEATH = re.compile(r"(all|any|total|overall)[ _-]?(causes?|deaths?|mortality)?")


def is_total_of_column(label: str) -> bool:
    opens_with_total = re.match(rf"{any_of('total')}( -|,)", plain(label))
    return is_total(label) or mentions_all_causes(label) or bool(opens_with_total)


def names_a_part(label: str) -> bool:
    """Whether a label stands for some of the deaths, and not for all."""
    is_whole = is_total_of_column(label) or _EVERY_DEATH.fullmatch(fold(label)) or covers_every_code(label)
    return bool(label) and not is_whole


def cross(columns: Sequence[pd.Categorical], axis: str) -> pd.Categorical:
    """Each row's labels as one. The total of all is `ALL`, and a subtotal beside its parts is empty.

    Labels that differ only in case or spaces are one, as it was first spelt.
    """
    codes = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        codes = pd.factorize(codes * len(column.categories) + column.codes)[0]
    first_rows = np.unique(codes, return_index=True)[1]
    spellings = list(zip(*(np.asarray(column[first_rows]) for column in columns), strict=True))
    keys = [tuple(fold(part) if names_a_part(part) else None for part in own) for own in spellings]
    names: dict[tuple[str | None, ...], str] = {}
    for key, own in zip(keys, spellings, strict=True):
        name = names.setdefault(key, CROSS.join(own))
        if not any(key) and fold(name) != fold(CROSS.join(own)):
            raise DataError(
                f"Both {name!r} and {CROSS.join(own)!r} look like the total of the {axis}s. Rename the one "
                f"that is not, with --label '{axis}:OLD=NEW'."
            )
    subtotals = [key for key in names if any(key) and not all(key)]
    for key in subtotals:
        if any(other != key and _lies_within(other, key) for other in names):
            names[key] = ""
    for one, other in permutations([key for key in subtotals if names[key]], 2):
        if all(a is None or b is None or a == b for a, b in zip(one, other, strict=True)):
            raise DataError(
                f"The {axis}s {names[one]!r} and {names[other]!r} overlap. Choose one of the columns with "
                f"--{axis}-column, and the total of the other with --only."
            )
    recoded, labels = pd.factorize(np.array([names[key] if any(key) else ALL for key in keys], object))
    return pd.Categorical.from_codes(recoded[codes], pd.Index(labels, object))


def _lies_within(key: tuple[str | None, ...], wider: tuple[str | None, ...]) -> bool:
    return all(theirs in (None, ours) for ours, theirs in zip(key, wider, strict=True))
