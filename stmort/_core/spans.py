"""Ranges of ages or years, with both ends included."""

from typing import Any

import numpy as np

from stmort.errors import DataError

Span = tuple[float | None, float | None]


def as_span(span: Any) -> Span:
    """A range as its two ends, from a pair or from one number."""
    ends: Any = (span, span) if np.isscalar(span) else span
    try:
        first, last = (None if end is None else float(end) for end in ends)
    except (TypeError, ValueError):
        raise DataError(f"A range is a pair of numbers (first, last), or one number, not {span!r}.") from None
    return first, last


def within(values: np.ndarray, span: Any, what: str, held: str) -> np.ndarray:
    """The positions of the values that lie in a range, of which there must be some."""
    first, last = as_span(span)
    low, high = values[0] if first is None else first, values[-1] if last is None else last
    keep = np.flatnonzero((values >= low) & (values <= high))
    if not keep.size:
        raise DataError(f"No {what} from {low:g} to {high:g}: the data run from {held}.")
    return keep
