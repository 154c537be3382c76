"""Checking a tidy data frame, column by column."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from stmort._core.age_labels import parse_age, resolve_ages
from stmort._core.grid import Where
from stmort._core.labels import SUPPRESSED, UNNAMED_LOCATION, LabelError, fold, listed, parse_sex
from stmort._core.parts.labels import cross
from stmort._core.suppression import RANGE_COLUMNS
from stmort.errors import DataError


def tidy_rows(
    frame: pd.DataFrame, named: Mapping[str, str | Sequence[str] | None]
) -> tuple[pd.DataFrame, Where]:
    """The arguments of `to_grid`. Ages are `age_start` with `age_end`, or labels under `age`.

    `named` has the columns of the cause and of the group, where the user has named them.
    """
    needs = {"year": ["year"], "age": ["age_start", "age"], "deaths or rate": ["deaths", "rate"]}
    if lacking := [name for name, columns in needs.items() if not any(c in frame for c in columns)]:
        raise DataError(
            f"The frame has no {' and no '.join(lacking)} column, only {listed(frame.columns, 12)}. "
            "read_panel takes frames with other names and layouts."
        )

    def where(i: int) -> str:
        return f"row {frame.index[i]}"

    def labels(name: str, parser: Callable[[str], Any]) -> tuple[np.ndarray, list[Any]]:
        codes, values = pd.factorize(frame[name])
        if (codes < 0).any():
            raise DataError(f"{where(codes.argmin())}: the {name} is empty.")
        parsed = []
        for code, value in enumerate(values):
            try:
                parsed.append(parser(str(value)))
            except LabelError as error:
                raise DataError(f"{where(int(np.argmax(codes == code)))}: {error}") from None
        return codes, parsed

    def numbers(name: str, column: pd.Series) -> np.ndarray:
        values = pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan)
        if (unread := np.isnan(values) & (column.notna() & (column != "")).to_numpy(bool)).any():
            i = int(unread.argmax())
            raise DataError(f"{where(i)}: {column.iloc[i]!r} under {name} is not a number.")
        return values

    rows = pd.DataFrame({"year": numbers("year", frame["year"]), "location": UNNAMED_LOCATION, "sex": "both"})
    for name, parser in (("location", str), ("sex", parse_sex)):
        if name in frame:
            codes, parsed = labels(name, parser)
            rows[name] = pd.Categorical(parsed)[codes]
    if "age_start" in frame and "age_end" in frame:
        rows["age_start"] = numbers("age_start", frame["age_start"])
        rows["age_end"] = np.nan_to_num(numbers("age_end", frame["age_end"]), nan=np.inf, posinf=np.inf)
    else:
        codes, parsed = labels("age" if "age" in frame else "age_start", parse_age)
        rows["age_start"], rows["age_end"] = resolve_ages(parsed)[0][codes].T

    for axis, given in named.items():
        names = [given] if isinstance(given, str) else list(given or frame.columns.intersection([axis]))
        if lacking := [name for name in names if name not in frame]:
            raise DataError(f"The frame has no column {lacking[0]!r}, only {listed(frame.columns, 12)}.")
        is_one_cause = axis == "cause" and names and not given and frame[axis].nunique(dropna=False) == 1
        if names and (
            given or (is_one_cause and frame[axis].notna().all()) or _splits(rows, frame, axis, named)
        ):
            columns = [labels(name, str) for name in names]
            rows[axis] = cross([pd.Categorical(parsed)[codes] for codes, parsed in columns], axis)

    suppressed = (
        frame["suppressed"].isin([True]).to_numpy() if "suppressed" in frame else np.zeros(len(frame), bool)
    )
    if "deaths" in frame and frame["deaths"].dtype.kind not in "iuf":
        suppressed = suppressed | np.array(
            [fold(str(value)) == fold(SUPPRESSED) for value in frame["deaths"]], bool
        )
    rows["suppressed"] = suppressed
    for name in frame.columns.intersection(["deaths", "exposure", "rate", *RANGE_COLUMNS]):
        rows[name] = numbers(name, frame[name].mask(suppressed) if name == "deaths" else frame[name])
    if "rate" in rows and "exposure" in rows and ("deaths" not in rows or rows["deaths"].isna().all()):
        rows["deaths"] = rows["rate"] * rows["exposure"].abs()
    if (subtotals := (rows.filter(named) == "").any(axis=1)).any():
        rows, frame = rows[~subtotals], frame[~subtotals.to_numpy()]
    return rows, where


def _splits(
    rows: pd.DataFrame, frame: pd.DataFrame, axis: str, named: Mapping[str, str | Sequence[str] | None]
) -> bool:
    """Whether the column of this name tells apart rows of one cell, beyond the columns that are named."""
    given = [name for names in named.values() if names for name in np.ravel(names)]
    cells = rows.assign(**{f"_{name}": pd.factorize(frame[name])[0] for name in (*given, axis)})
    return bool(cells.drop_duplicates().drop(columns=f"_{axis}").duplicated().any())
