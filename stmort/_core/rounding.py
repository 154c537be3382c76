"""How a publisher rounded its figures, as the figures themselves show."""

import numpy as np

BASES = (100, 10, 5, 3)
"""Some offices round populations to hundreds or tens, and every count at random to a multiple of 5 or 3."""
ENOUGH_VALUES = 12
"""Fewer may all be multiples of 3 by chance."""
MOST_DECIMALS = 8


def last_digit(values: np.ndarray) -> float:
    """The largest step that all positive values are multiples of, or 0 if they are not rounded."""
    distinct = np.unique(values[values > 0])
    bases = BASES if len(distinct) >= ENOUGH_VALUES else ()
    for step in (*bases, *10.0 ** -np.arange(MOST_DECIMALS + 1)):
        if np.allclose(distinct / step, np.round(distinct / step), rtol=0, atol=1e-5):
            return float(step)
    return 0.0


def rounding_slack(values: np.ndarray, terms: np.ndarray | float) -> np.ndarray:
    """How far a sum of so many of these counts may be from its total by rounding alone."""
    known = values[np.isfinite(values)]
    bases = BASES if known.size >= ENOUGH_VALUES else ()
    base = next((base for base in bases if not (known % base).any()), 0)
    return 0.5 + (2 * base + 0.5) * np.sqrt(terms)
