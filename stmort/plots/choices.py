"""Checking what a plot is asked to show."""

from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np

from stmort._core.labels import listed, nearest
from stmort.ages import Ages
from stmort.errors import DataError

Choice = TypeVar("Choice")


def require(value: Any, kind: Any, what: str) -> None:
    if not isinstance(value, kind):
        raise DataError(f"This plot takes {what}, not a {type(value).__name__}.")


def one_of(what: str, given: Choice | None, offered: Sequence[Choice]) -> Choice:
    """`given` if it is offered. It may be left out where there is no choice."""
    offered = list(dict.fromkeys(offered))
    if given is None and len(offered) == 1:
        return offered[0]
    if given is None:
        raise DataError(f"Say which {what} to plot, with {what}=: there are {listed(offered)}.")
    if given not in offered:
        near = nearest(str(given), map(str, offered)) if isinstance(given, str) else None
        hint = f"Did you mean {near!r}?" if near else f"There are {listed(offered)}."
        raise DataError(f"There is no {what} {given!r}. {hint}")
    return given


def year_place(year: int | None, years: np.ndarray) -> int:
    """Where a year is among `years`. By default, the last."""
    if year is not None and year not in years.tolist():
        raise DataError(f"There is no year {year!r}: the years run from {years[0]} to {years[-1]}.")
    return len(years) - 1 if year is None else int(year - years[0])


def age_place(age: float | str, ages: Ages) -> int:
    """The group that holds an age, or that has a label such as `65-74`."""
    if isinstance(age, str):
        return ages.labels.index(one_of("age group", age, ages.labels))
    holds = (ages.starts <= age) & (age < ages.ends)
    if holds.any():
        return int(holds.argmax())
    raise DataError(f"No group holds the age {age:g}: they run from {ages.labels[0]} to {ages.labels[-1]}.")
