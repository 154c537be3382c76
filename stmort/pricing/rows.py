"""Checking a user's table, column by column, so that each error names its row."""

import difflib
import logging
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from stmort._core.labels import LabelError, fold, listed, parse_sex
from stmort.errors import DataError

log = logging.getLogger("stmort")

NEARLY_THE_SAME = 0.8  # two names this alike differ by a slip


class Rows:
    """A frame whose columns are known in lower case. `title` names it in a sentence, as in "the members"."""

    def __init__(self, frame: pd.DataFrame, title: str) -> None:
        if not isinstance(frame, pd.DataFrame):
            raise DataError(f"Give {title} as a data frame, as from pandas.read_csv, not {frame!r:.60}.")
        self.frame = frame.set_axis([fold(str(name)).replace(" ", "_") for name in frame.columns], axis=1)
        self.title = title
        if frame.empty:
            raise DataError(f"There are no rows in {title}.")

    def __contains__(self, name: str) -> bool:
        return name in self.frame

    def __len__(self) -> int:
        return len(self.frame)

    def require(self, *names: str) -> None:
        if lacking := [name for name in names if name not in self]:
            raise DataError(
                f"There is no column {' or '.join(lacking)} in {self.title}, only {listed(self.frame, 12)}."
            )
        if twice := [name for name in names if list(self.frame).count(name) > 1]:
            raise DataError(f"The column {twice[0]} comes twice in {self.title}.")

    def report_unused(self, known: Sequence[str]) -> None:
        """A misspelt column would change the result without a word."""
        unused = [name for name in self.frame if name not in known]
        for name in unused:
            absent = [other for other in known if other not in self]
            if meant := difflib.get_close_matches(name, absent, 1, NEARLY_THE_SAME):
                log.warning(f"The column {name} of {self.title} is not used. Did you mean {meant[0]}?")
        if unused:
            log.info(f"Columns of {self.title} that are not used: {listed(unused, 12)}.")

    def refuse(self, wrong: np.ndarray, fault: Callable[[int], str]) -> None:
        """Raise for the first row that is `wrong`. `fault` says what is wrong with the row at a position."""
        if wrong.any():
            first, others = int(wrong.argmax()), int(wrong.sum()) - 1
            more = f" (and {others:,} more)" if others else ""
            where = f"{self.frame.index.name or 'row'} {self.frame.index[first]}{more}"
            raise DataError(f"In {self.title}, {where}: {fault(first)}")

    def _is_empty(self, name: str) -> np.ndarray:
        return (self.frame[name].isna() | self.frame[name].isin([""])).to_numpy(bool)

    def numbers(self, name: str, default: float | None = None, *, whole: bool = False) -> np.ndarray:
        """Numbers that are not negative. With a `default`, the column or any cell of it may be missing."""
        if default is not None and name not in self:
            return np.full(len(self), default)
        self.require(name)
        column, empty = self.frame[name], self._is_empty(name)
        values = pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan)
        self.refuse(
            ~np.isfinite(values) & ~empty, lambda i: f"the {name} '{column.iloc[i]}' is not a number."
        )
        self.refuse(empty & (default is None), lambda i: f"the {name} is empty.")
        self.refuse(values < 0, lambda i: f"the {name} is negative, {values[i]:g}.")
        self.refuse(whole & (values % 1 > 0), lambda i: f"the {name} must be whole, not {values[i]:g}.")
        return values if default is None else np.where(empty, default, values)

    def labels(self, name: str, *, optional: bool = False) -> np.ndarray:
        """Text. An `optional` column, or any cell of it, may be missing, which gives empty text."""
        if optional and name not in self:
            return np.full(len(self), "", object)
        self.require(name)
        empty = self._is_empty(name)
        self.refuse(empty & (not optional), lambda i: f"the {name} is empty.")
        return np.where(empty, "", self.frame[name].astype(str).to_numpy(object))

    def sexes(self, name: str, *, optional: bool = False) -> np.ndarray:
        codes, texts = pd.factorize(self.labels(name, optional=optional))
        parsed = []
        for code, text in enumerate(texts):
            try:
                parsed.append(text and parse_sex(text))
            except LabelError as error:
                self.refuse(codes == code, lambda i, fault=str(error): fault)  # type: ignore[misc]
        return np.array(parsed, object)[codes]
