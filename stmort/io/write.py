"""Writers: CSV that a spreadsheet cannot run, and strict JSON."""

import json
import os
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from stmort._core.labels import protect

_ROWS_A_BLOCK = 2**17


def write_csv(frame: pd.DataFrame, target: str | os.PathLike[str] | IO[Any], *, header: bool = True) -> None:
    """Write UTF-8 CSV to a path or a stream. With `header=False`, add rows to what is there.

    Numbers keep every digit, NaN is an empty cell, and truth values are `true` and `false`. Text that a
    spreadsheet would take for a formula gets an apostrophe in front, which our readers remove.
    """
    if isinstance(target, str | os.PathLike):
        with open(target, "wb" if header else "ab") as stream:
            return write_csv(frame, stream, header=header)
    if header:
        _emit((",".join(_quote(name) for name in frame.columns) + "\n").encode(), target)
    for start in range(0, len(frame), _ROWS_A_BLOCK):
        columns = [_as_text(column) for _, column in frame.iloc[start : start + _ROWS_A_BLOCK].items()]
        lines = pc.binary_join_element_wise(*columns, ",", null_handling="replace")
        block = pc.binary_join(pa.ListArray.from_arrays([0, len(lines)], lines), "\n")
        _emit(block[0].as_buffer().to_pybytes() + b"\n", target)
    return None


def _emit(data: bytes, stream: IO[Any]) -> None:
    if hasattr(stream, "buffer"):  # Bytes go past a console's own code page, which may lack some letters.
        stream.flush()
        stream.buffer.write(data)
        stream.buffer.flush()
    else:
        stream.write(data.decode() if hasattr(stream, "encoding") else data)


def _as_text(column: pd.Series) -> pa.Array:
    if column.dtype.kind in "biuf":
        return pa.array(column.to_numpy(), from_pandas=True).cast(pa.string())
    codes, values = pd.factorize(column)
    return pa.array(map(_quote, values), pa.string()).take(pa.array(codes, mask=codes < 0))


def _quote(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    text = protect(value) if isinstance(value, str) else str(value).removesuffix(".0")
    return '"{}"'.format(text.replace('"', '""')) if any(mark in text for mark in '",;\t\r\n') else text


def write_json(content: Any, path: str | os.PathLike[str]) -> None:
    """Write JSON that any parser accepts: a NaN is an error here, not a surprise there."""
    text = json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False)
    Path(path).write_text(text + "\n", encoding="utf-8")
