"""R's `.rds` and `.rda`: data frames, matrices of ages by years, and the objects of StMoMo and demography.

The rdata package parses them without R, and evaluates nothing. The fields of `StMoMoData` and `demogdata` are
from memory of those packages' manuals.
"""

import re
import warnings
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from stmort._core.decoding import check_size
from stmort._core.labels import UNNAMED_LOCATION, fold, listed
from stmort.errors import DataError
from stmort.io.reader.sheets import Sheet, check_shape, from_frame
from stmort.io.reader.vocabulary import is_label

_START = re.compile(rb"(RD[XAB][23]\n)?(X\n\0\0\0[\2\3]|A\r?\n[23]\r?\n\d+\r?\n)")
_BYTES_A_NUMBER = 8


def is_r_data(data: bytes) -> bool:
    return _START.match(data) is not None


def from_r_data(data: bytes, name: str, wanted: str | None) -> Sheet:
    """`data` is already unpacked. `wanted` chooses among the objects of an `.rda`."""
    is_workspace = data.startswith(b"RD")
    content = _parse(data, name, is_workspace)
    objects = {str(key): value for key, value in content.items()} if is_workspace else {"": content}
    usable = [key for key, value in objects.items() if _kind(value)]
    chosen = [key for key in usable if len(usable) == 1 or fold(key) == fold(wanted or "")]
    if not usable:
        raise DataError(f"{name} holds no data frame, labelled matrix, StMoMoData or demogdata object.")
    if not chosen:
        raise DataError(f"{name} has several objects: {listed(usable, 20)}. Choose one with --sheet.")
    value, kind = objects[chosen[0]], _kind(objects[chosen[0]])
    try:
        frame = {"StMoMo": _from_stmomo, "demography": _from_demography, "matrix": _from_matrix}.get(
            kind or "", _as_is
        )(value)
    except DataError as error:
        raise DataError(f"{name}: {error}") from None
    except (KeyError, ValueError, TypeError, AttributeError, IndexError) as error:
        raise DataError(f"{name} holds a {kind} object whose parts do not fit together: {error}") from error
    return replace(from_frame(frame, name), title=re.sub(r"[\W_]", " ", chosen[0]), form=f"R, {kind}")


def _parse(data: bytes, name: str, is_workspace: bool) -> Any:
    try:
        import rdata
    except ImportError:
        raise DataError(f"{name} is an R file. To read those, install stmort[formats].") from None
    sizes: list[float] = []

    def expand(constructor: Any, state: Any) -> Any:
        """R stores a sequence such as 1:n by its length, which can be anything."""
        sizes.append(abs(float(state.value[0])) * _BYTES_A_NUMBER)
        check_size(int(sum(sizes)), f"{name}, unpacked,")
        return constructor(state)

    known = rdata.parser.DEFAULT_ALTREP_MAP
    constructors = {
        key: partial(expand, own) if key.startswith(b"compact") else own for key, own in known.items()
    }
    try:
        with warnings.catch_warnings(action="ignore"):  # about classes, which we know by their fields
            extension = ".rda" if is_workspace else ".rds"
            parsed = rdata.parser.parse_data(data, altrep_constructor_dict=constructors, extension=extension)
            return rdata.conversion.convert(parsed)
    except DataError:
        raise
    except Exception as error:  # rdata lets many kinds of error through.
        raise DataError(
            f"{name} is a damaged R file, or holds objects that cannot be read: {error}"
        ) from error


def _kind(value: Any) -> str | None:
    if isinstance(value, pd.DataFrame):
        return "data frame"
    if isinstance(value, dict) and {"Dxt", "Ext", "ages", "years"} <= value.keys():
        return "StMoMo"
    if isinstance(value, dict) and {"rate", "pop", "age", "year"} <= value.keys():
        return "demography"
    return "matrix" if len(getattr(value, "coords", ())) == getattr(value, "ndim", 0) == 2 else None


def _as_is(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.rename(columns=str)


def _from_matrix(matrix: Any) -> pd.DataFrame:
    frame = matrix.to_pandas().rename(columns=str).rename_axis(index=None, columns=None)
    return frame.reset_index(names="year" if is_label("year", str(frame.index[0])) else "age")


def _text(value: dict[str, Any], key: str, default: str) -> str:
    return str(np.ravel(value[key])[0]) if value.get(key) is not None else default


def _cells(ages: Any, years: Any, **matrices: Any) -> pd.DataFrame:
    """Matrices of ages by years as rows. An open group is marked only in the names of a matrix's rows."""
    ages, years = [f"{age:g}" for age in np.ravel(ages)], np.ravel(years).astype(int)
    check_shape(len(ages) * len(years), len(matrices) + 4, "The object")
    for matrix in matrices.values():
        if np.shape(matrix) != (len(ages), len(years)):
            raise ValueError(f"{len(ages)} ages and {len(years)} years, but a matrix of {np.shape(matrix)}")
        if getattr(matrix, "dims", None) and str(matrix[matrix.dims[0]].values[-1]).endswith("+"):
            ages[-1] = f"{ages[-1].removesuffix('+')}+"
    values: dict[str, Any] = {
        key: np.ma.filled(
            np.ma.asarray(getattr(m, "data", m) if hasattr(m, "dims") else m, float), np.nan
        ).ravel()
        for key, m in matrices.items()
    }
    return pd.DataFrame({"age": np.repeat(ages, len(years)), "year": np.tile(years, len(ages)), **values})


def _from_stmomo(value: dict[str, Any]) -> pd.DataFrame:
    """Initial exposures are the lives at the start of a year, of whom those who die live about half of it."""
    cells = _cells(value["ages"], value["years"], deaths=value["Dxt"], exposure=value["Ext"])
    if _text(value, "type", "central") == "initial":
        cells["exposure"] -= cells["deaths"] / 2
    series = _text(value, "series", "both")
    return cells.assign(
        location=_text(value, "label", UNNAMED_LOCATION), sex=series if is_label("sex", series) else "both"
    )


def _from_demography(value: dict[str, Any]) -> pd.DataFrame:
    """Its series are sexes, or else groups, which stand in for locations."""
    if (kind := _text(value, "type", "mortality")) != "mortality":
        raise DataError(f"the demogdata object is of {kind}, and not of mortality.")
    are_sexes = all(is_label("sex", str(series)) for series in value["rate"])
    frames = [
        _cells(value["age"], value["year"], rate=rates, exposure=value["pop"][series]).assign(
            location=_text(value, "label", UNNAMED_LOCATION) if are_sexes else str(series),
            sex=str(series) if are_sexes else "both",
        )
        for series, rates in value["rate"].items()
    ]
    return pd.concat(frames, ignore_index=True)
