"""Checking a tidy data frame, column by column."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from stmort._core.age_labels import parse_age, resolve_ages
from stmort._core.grid import Where
from stmort._core.labels import SUPPRESSED, UNNAMED_LOCATION, LabelError, fold, listed, parse_sex
from stmort._core.suppression import RANGE_COLUMNS
from stmort.errors import DataError


def tidy_rows(frame: pd.DataFrame) -> tuple[pd.DataFrame, Where]:
    """The arguments of `to_grid`. Ages are `age_start` with `age_end`, or labels under `age`."""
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

    if splits := [name for name in ("group", "cause") if name in frame]:
        cells = rows.assign(**{name: pd.factorize(frame[name])[0] for name in splits})
        for name in splits:
            if cells.drop_duplicates().drop(columns=name).duplicated().any():
                codes, parsed = labels(name, str)
                rows[name] = pd.Categorical(parsed)[codes]
            else:
                cells.pop(name)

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
    return rows, where
