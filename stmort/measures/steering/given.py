"""Tables that the user gives, such as a population or a target, matched to draws by their labels."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from stmort._core.age_labels import parse_age, resolve_ages
from stmort._core.labels import LabelError, listed, match_locations, parse_sex
from stmort._core.splits import SPLITS
from stmort.ages import Ages, age_label
from stmort.errors import DataError

OPEN_FROM = 100  # a last group that reaches this age holds everybody older too


def tidy(frame: Any, what: str) -> pd.DataFrame:
    """A copy with names in lower case, and with each sex spelt as draws spell it."""
    if not isinstance(frame, pd.DataFrame) or frame.empty:
        kind = "an empty one" if isinstance(frame, pd.DataFrame) else f"a {type(frame).__name__}"
        raise DataError(f"{what} is a data frame with some rows, not {kind}.")
    rows = frame.rename(columns=lambda name: str(name).strip().lower()).reset_index(drop=True)
    if rows.columns.has_duplicates:
        raise DataError(f"{what} has two columns named {rows.columns[rows.columns.duplicated()][0]}.")
    for axis in rows.columns.intersection(["location", *SPLITS]):
        rows[axis] = rows[axis].astype(object).map(str, na_action="ignore").replace("", np.nan)
    if "sex" in rows:
        try:
            rows["sex"] = rows["sex"].map({sex: parse_sex(sex) for sex in rows["sex"].dropna().unique()})
        except LabelError as error:
            raise DataError(f"{what}: {error}") from None
    return rows


def numbers(rows: pd.DataFrame, name: str, what: str) -> pd.Series:
    """A column as numbers. An empty cell is NaN."""
    if name not in rows:
        raise DataError(f"{what} needs the column {name}. It has {listed(rows.columns, 12)}.")
    values = pd.to_numeric(rows[name], errors="coerce").astype(float)
    if (unread := ~np.isfinite(values) & rows[name].notna() & (rows[name] != "")).any():
        raise DataError(f"{what} has {rows[name][unread].iloc[0]!r} under {name}, which is not a number.")
    return values


def with_ages(rows: pd.DataFrame, what: str) -> tuple[pd.DataFrame, Ages]:
    """The rows with each `age` as the start of its group, and those groups."""
    if "age_start" in rows and "age_end" in rows:
        ends = numbers(rows.replace({"age_end": {np.inf: np.nan}}), "age_end", what).fillna(np.inf)
        bounds = np.column_stack([numbers(rows, "age_start", what), ends])
    elif name := next((name for name in ("age", "age_start") if name in rows), None):
        codes, labels = pd.factorize(rows[name].astype(str).str.removesuffix(".0"), use_na_sentinel=False)
        try:
            bounds = resolve_ages([parse_age(str(label)) for label in labels])[0][codes]
        except LabelError as error:
            raise DataError(f"{what}: {error}") from None
    else:
        raise DataError(f"{what} needs the column age. It has {listed(rows.columns, 12)}.")
    is_group = ~np.isnan(bounds).any(axis=1)  # and not a total
    starts, ends = np.unique(bounds[is_group], axis=0).T
    try:
        return rows.assign(age=bounds[:, 0])[is_group], Ages(starts, ends)
    except DataError as error:
        raise DataError(f"{what}: {error}") from None


def covering(theirs: Ages, ours: Ages, what: str) -> Ages:
    """Those of a table's age groups that hold our ages, no more and no fewer."""
    first, end = ours.starts[0], ours.ends[-1]
    if np.isinf(end) and theirs.ends[-1] >= OPEN_FROM:
        theirs = Ages(theirs.starts, np.r_[theirs.ends[:-1], np.inf])
    inside = (theirs.ends > first) & (theirs.starts < end)
    starts, ends = theirs.starts[inside], theirs.ends[inside]
    for low, high in zip([first, *ends], [*starts, end], strict=True):
        if low < high:
            raise DataError(f"{what} has no age {age_label(low, high)}.")
    if starts[0] < first or ends[-1] > end:
        beyond = theirs[inside].labels[0 if starts[0] < first else -1]
        raise DataError(f"{what} has the age group {beyond}, which reaches beyond the ages of the forecast.")
    return theirs[inside]


def with_our_locations(rows: pd.DataFrame, locations: Sequence[str], what: str) -> pd.DataFrame:
    """The rows under our names for their places. One place on each side needs no name."""
    theirs = list(rows["location"].dropna().unique()) if "location" in rows else []
    if len(locations) == 1 and len(theirs) <= 1 and (not theirs or "all" in (*theirs, *locations)):
        return rows.assign(location=locations[0])
    names = match_locations(locations, theirs)
    if lacking := [name for name in locations if name not in names]:
        like = f"Its locations are like {theirs[0]!r}." if theirs else "It needs the column location."
        raise DataError(f"{what} has no location {listed(lacking)}. {like}")
    return rows.assign(location=rows["location"].map({given: name for name, given in names.items()}))


def grid(rows: pd.DataFrame, value: str, axes: Mapping[str, Any], what: str, whose: str) -> np.ndarray:
    """One column as an array over these labels, of which each must have one row. `age` maps to `Ages`."""
    held = [labels.starts if isinstance(labels, Ages) else labels for labels in axes.values()]
    at = np.array([pd.Index(own).get_indexer(rows[axis]) for axis, own in zip(axes, held, strict=True)])
    used = (at >= 0).all(axis=0) & rows[value].notna().to_numpy()
    values, count = np.zeros(tuple(map(len, held))), np.zeros(tuple(map(len, held)), int)
    values[*at[:, used]] = rows[value].to_numpy()[used]
    np.add.at(count, tuple(at[:, used]), 1)

    def named(axis: str, i: Any) -> str:
        return f"age {axes[axis].labels[i]}" if axis == "age" else str(axes[axis][i])

    def first(cells: np.ndarray) -> str:
        """Whole years, ages or places, if there are any, and otherwise the first cell."""
        for i, axis in reversed(list(enumerate(axes))):
            if (whole := np.moveaxis(cells, i, 0).reshape(len(held[i]), -1).all(axis=1)).any():
                return f"{listed(named(axis, j) for j in np.flatnonzero(whole))} ({whose})"
        more = f", and {cells.sum() - 1:,} more cells" if cells.sum() > 1 else ""
        return f"{', '.join(map(named, axes, np.argwhere(cells)[0]))} ({whose}){more}"

    if (count == 0).any():
        raise DataError(f"{what} has nothing for {first(count == 0)}.")
    if (count > 1).any():
        raise DataError(f"{what} has more than one row for {first(count > 1)}.")
    if (values < 0).any():
        raise DataError(f"{what} is negative for {first(values < 0)}.")
    return values
