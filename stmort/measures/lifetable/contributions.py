"""A difference in life expectancy, split by age and by cause (Arriaga 1984)."""

import logging
from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from stmort._core.arithmetic import divided
from stmort._core.splits import ALL
from stmort.errors import DataError
from stmort.measures.checks.answers import is_absurd
from stmort.measures.labelled.parts import Part, combine
from stmort.measures.labelled.values import blank_if_open, long_frame
from stmort.measures.lifetable.periods import Tables
from stmort.measures.lifetable.table import LifeTable

log = logging.getLogger("stmort")

NEAR_FIRST_ORDER = 2.0  # the factor within which Arriaga's ratio must lie of its first-order value


def by_age(alive: np.ndarray, before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Each age group's part of the change from one life expectancy to another. Age is the first axis.

        part(x) = l(x) (e'(x) - e(x)) - l(x + n) (e'(x + n) - e(x + n))

    where l and e are of the table `before`. This is the sum of Arriaga's direct and indirect effects.
    """
    from_here_on = alive * (after - before)
    return -np.diff(from_here_on, axis=0, append=0)


def by_cause(parts: np.ndarray, first_order: np.ndarray, before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Each cause's share of the `parts` by age, from the causes' rates (cause, age, ...) before and after.

        part(x, c) = part(x) (m(x, c) - m'(x, c)) / (m(x) - m'(x))

    Where causes cancel, that ratio is noise over nothing. So it is kept near `first_order`, the years that a
    unit fall in m(x) gives, and the little that is then left over goes to the causes by their rates.
    """
    falls, rates = before - after, before + after
    fall, rate = falls.sum(axis=0), rates.sum(axis=0)
    ratio = np.divide(parts, fall, out=first_order.copy(), where=fall != 0)
    ratio = ratio.clip(first_order / NEAR_FIRST_ORDER, first_order * NEAR_FIRST_ORDER)
    shares = divided(rates, rate, 1 / len(rates))
    return ratio * falls + shares * (parts - ratio * fall)


def contributions(table: LifeTable, reference: LifeTable, level: float) -> pd.DataFrame:
    """The rows of `Rates.contributions`."""
    table._require_whole()
    reference._require_whole()
    own, ages = table._rates._labels, table._rates._ages
    if ages != reference._rates._ages or {len(t.source.closure.given) for t in table._tables} != {len(ages)}:
        raise DataError("A difference is split by age only between tables with data at the same ages.")
    causes, others = (one._rates._whole.get("cause", ()) for one in (table, reference))
    if set(causes) != set(others):
        causes = ()
    n_ages = len(table._tables[0].shown)  # with any group that the closure adds
    keys, cells = table._labelled(age=np.zeros(1)).match(reference._labelled(age=np.zeros(1)))
    theirs = {tables.source.key: tables for tables in reference._tables}
    frames = []
    for tables in table._tables:
        after, other = _inputs(table, tables, causes, n_ages), theirs[keys[tables.source.key]]
        before = _inputs(reference, other, causes, n_ages)
        before = [part.take(cells._replace(rows=np.arange(part.shape[1]))) for part in before]
        shape = len(own.locations), (len(causes) + 1) * (n_ages + 1) + 2, len(own.years)
        split = combine(partial(_split, n_ages), *before, *after, shape=shape)
        ends = np.concatenate(list(split.intervals(level, additive=True)), axis=1)
        absurd = is_absurd(ends[0, :, -2:], ages.starts[0]).any(axis=1, keepdims=True)
        if absurd.any():
            log.warning(
                f"{absurd.sum():,} differences are not split, as a life expectancy in each is absurd."
            )
        nobody = _has_nobody(tables) | cells.of(_has_nobody(other))
        frames.append(_frame(table, tables, causes, np.where(absurd | nobody, np.nan, ends[:, :, :-2])))
    return pd.concat(frames, ignore_index=True)


def _has_nobody(tables: Tables) -> np.ndarray:
    """(location, 1, year). A model has rates even where a group is absent."""
    return (tables.source.population.exposure == 0).all(axis=1, keepdims=True)


def _inputs(table: LifeTable, tables: Tables, causes: Sequence[str], n_ages: int) -> list[Part]:
    """The columns l and e, one after the other, and then each cause's rates."""
    rates, key = table._rates, tables.source.key
    columns = tables.part(lambda whole: np.concatenate([whole.lx[:n_ages], whole.ex[:n_ages]]), 2 * n_ages)
    return [columns, *(rates._part(rates._labels.relabel(key, "cause", cause)) for cause in causes)]


def _split(n_ages: int, places: np.ndarray, *values: np.ndarray) -> np.ndarray:
    """A row for each cause and age, where the last of each is their total; then the two life expectancies."""
    by_row = [np.moveaxis(array, -2, 0) for array in values]
    (first, *rates_before), (second, *rates_after) = by_row[: len(values) // 2], by_row[len(values) // 2 :]
    (alive, before), after = np.split(first, 2), second[n_ages:]
    parts = by_age(alive, before, after)[None]
    if rates_before:
        lived = -np.diff(alive * before, axis=0, append=0)
        first_order = lived * (after + np.concatenate([after[1:], after[-1:]])) / 2
        rates = (
            np.nan_to_num(r).take(np.arange(n_ages), axis=1, mode="clip") for r in (rates_before, rates_after)
        )
        parts = np.concatenate([by_cause(parts[0], first_order, *rates), parts])
    rows = np.concatenate([parts, parts.sum(axis=1, keepdims=True)], axis=1)
    return np.moveaxis(np.concatenate([*rows, before[:1], after[:1]]), 0, -2)


def _frame(table: LifeTable, tables: Tables, causes: Sequence[str], ends: np.ndarray) -> pd.DataFrame:
    values = dict(zip(("contribution", "lower", "upper"), ends, strict=True))
    frame = long_frame(table._labelled(row=np.arange(ends.shape[2])), tables.source.key, values)
    cause, age = np.divmod(frame["row"].to_numpy(int), len(tables.shown) + 1)
    position = frame.columns.get_loc("row")
    columns = {
        "cause": np.array([*causes, ALL])[cause],
        "age": np.array([*tables.shown.labels, ALL])[age],
        "age_start": np.r_[tables.shown.starts, np.nan][age],
        "age_end": np.r_[blank_if_open(tables.shown.ends), np.nan][age],
    }
    if not causes:
        del columns["cause"]
    return pd.concat([frame.iloc[:, :position], pd.DataFrame(columns), frame.iloc[:, position + 1 :]], axis=1)
