"""Clear errors for arguments of the wrong type, and the released order of some."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np

from stmort.errors import ModelError

Function = TypeVar("Function", bound=Callable[..., Any])


def check_number(value: Any, what: str) -> None:
    """Raise unless `value` is one real number. `what` opens the message, as in "The level"."""
    if isinstance(value, list | tuple) or np.ndim(value) or np.asarray(value).dtype.kind not in "iuf":
        raise ModelError(f"{what} must be one number, not {value!r}.")


def check_level(level: float) -> None:
    check_number(level, "The level")
    if not 1 <= level < 100:
        raise ModelError(f"The level is a percentage from 1 to below 100, such as 95, not {level:g}.")


def as_numbers(values: Any, what: str) -> np.ndarray:
    """One number or several, as a flat array."""
    try:
        numbers = np.atleast_1d(np.asarray(values, dtype=float))
    except (TypeError, ValueError):
        numbers = np.empty(0)
    if numbers.ndim > 1 or not numbers.size:
        raise ModelError(f"{what} must be a number or a list of numbers, not {values!r}.")
    return numbers


def in_either_order(*kinds: type) -> Callable[[Function], Function]:
    """Let a function that takes the data first take them second too, as it did when it was released.

    The data are known by their `kinds`.
    """

    def decorate(function: Function) -> Function:
        first, second, *_ = inspect.signature(function).parameters

        @wraps(function)
        def reordered(*args: Any, **named: Any) -> Any:
            data_are_second = isinstance(args[1], kinds) if len(args) > 1 else first in named
            if args and data_are_second and second not in named:
                return function(*args[1:], **{second: args[0]}, **named)
            return function(*args, **named)

        return cast(Function, reordered)

    return decorate
