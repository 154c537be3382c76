"""Columns of labels as categories, so that each distinct label is looked at once."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd


def relabel(codes: np.ndarray, names: Sequence[str]) -> pd.Categorical:
    """The labels `names[codes]`, where names may repeat."""
    recoded, distinct = pd.factorize(np.array(names, object))
    if len(distinct) < len(names):
        codes = recoded.astype(np.int32)[codes]
    return pd.Categorical.from_codes(codes, pd.Index(distinct, object), validate=False)


def where_label(labels: pd.Categorical, test: Callable[[str], object]) -> np.ndarray:
    """Which rows have a label that passes the test."""
    return by_code(np.array([bool(test(label)) for label in labels.categories], bool), labels.codes)


def by_code(passes: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """`passes[codes]`, at no cost in the usual case that none does."""
    return passes[codes] if passes.any() else np.zeros(len(codes), bool)


def compact(labels: pd.Categorical) -> pd.Categorical:
    """Without the categories that no row has."""
    used = np.bincount(labels.codes, minlength=len(labels.categories)) > 0
    return labels if used.all() else relabel((np.cumsum(used) - 1)[labels.codes], labels.categories[used])


def last_written(blank: np.ndarray) -> np.ndarray:
    """For each row, the last one up to it that is not blank, or else the first."""
    return np.maximum.accumulate(np.where(blank, 0, np.arange(len(blank))))


def is_ever_repeated(codes: np.ndarray, blank: np.ndarray) -> bool:
    """Whether a label is written twice running, as it never is if labels stand only where they change."""
    return bool(((codes[1:] == codes[:-1]) & ~blank[1:] & ~blank[:-1]).any())
