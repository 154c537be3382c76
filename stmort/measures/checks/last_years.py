"""A sudden fall in mortality at the end of the data, as when deaths are still being registered.

A year's *level* is its deaths over those expected at the panel's usual rates by age. It is compared with the
lowest level of the years before, so that the end of a war or a pandemic is no fall.
"""

import numpy as np

from stmort.measures.checks.chance import far_below

LATE_YEARS = 3  # how many of the last years may be incomplete
YEARS_BEFORE = 6  # enough to see past a pandemic
PANDEMIC = (2020, 2021, 2022)  # these years alone say nothing of the usual level

# On the log scale, a fall must exceed so many standard deviations of the yearly changes, kept within bounds.
# Since 1955, 16 countries of the Human Mortality Database have had no such fall.
DEVIATIONS, LEAST_FALL, SURE_FALL = 4, -np.log(0.92), -np.log(0.82)
LEAST_LOCAL_FALL = -np.log(0.88)  # among many places, some always have an odd year
CHANGES = (3, 15)  # the fewest and the most yearly changes from which their spread is taken
MEDIAN_TO_SD = 1.48  # of a normal variable's absolute value


def late_falls(series: np.ndarray, years: np.ndarray, *, counted: bool) -> np.ndarray:
    """Each level (place, year) in a fall, as a share of the lowest before it. Elsewhere NaN.

    `series` (3, place, year) are the fewest deaths, the most, and those expected. Unless the deaths were
    `counted`, only a series itself shows its noise.
    """
    bounds = LEAST_FALL if series.shape[1] == 1 else LEAST_LOCAL_FALL, SURE_FALL if counted else np.inf
    return np.array([_of_one_place(place, years, *bounds) for place in series.swapaxes(0, 1)])


def _of_one_place(series: np.ndarray, years: np.ndarray, least: float, sure: float) -> np.ndarray:
    fewest, most, expected = series
    shares, known = np.full(len(years), np.nan), np.flatnonzero(expected > 0)
    for first in range(max(len(known) - LATE_YEARS, 1), len(known)):
        before, late = known[:first], known[first:]
        levels = fewest[before] / expected[before]
        due = levels[-YEARS_BEFORE:].min() * expected[late]
        if not (most[late] < np.exp(-least) * due).all() or np.isin(years[before], PANDEMIC).all():
            continue
        limit = np.exp(-_telling_fall(levels, least, sure))
        weight = first / (first + 1)  # the years before are noisy too
        if ((most[late] < limit * due) & far_below(weight * most[late], weight * due)).all():
            shares[late] = most[late] / due
            break
    return shares


def _telling_fall(levels: np.ndarray, least: float, sure: float) -> float:
    changes = np.diff(np.log(levels[levels > 0]))[-CHANGES[1] :]
    if len(changes) < CHANGES[0]:
        return sure
    return float(np.clip(DEVIATIONS * MEDIAN_TO_SD * np.median(np.abs(changes)), least, sure))
