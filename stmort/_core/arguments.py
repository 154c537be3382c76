"""Clear errors for arguments of the wrong type."""

from typing import Any

import numpy as np

from stmort.errors import ModelError


def check_number(value: Any, what: str) -> None:
    """Raise unless `value` is one real number. `what` opens the message, as in "The level"."""
    if isinstance(value, list | tuple) or np.ndim(value) or np.asarray(value).dtype.kind not in "iuf":
        raise ModelError(f"{what} must be one number, not {value!r}.")


def as_numbers(values: Any, what: str) -> np.ndarray:
    """One number or several, as a flat array."""
    try:
        numbers = np.atleast_1d(np.asarray(values, dtype=float))
    except (TypeError, ValueError):
        numbers = np.empty(0)
    if numbers.ndim > 1 or not numbers.size:
        raise ModelError(f"{what} must be a number or a list of numbers, not {values!r}.")
    return numbers
