"""Keeping a forecast's adult ages in order."""

import numpy as np

from stmort.ages import Ages

RISING_FROM = 35  # the age from which death rates rise with age, past the accident hump
LEAST_SLOPE = 0.02  # of log rates over age, a fifth of Gompertz's usual one


def in_order(log_rates: np.ndarray, ages: Ages, jump_off: int) -> np.ndarray:
    """Adult ages whose rates rise with age in the year at position `jump_off` go on doing so.

    Each step between ages keeps `LEAST_SLOPE`, or its own slope if that was less. Rates that break this move
    as little as they can: to the mean of the nearest rising curves above and below.
    """
    ordered = np.array(log_rates)
    adults = np.flatnonzero(ages.starts >= RISING_FROM)
    for run in np.split(adults, np.flatnonzero(np.diff(ages.starts[adults]) <= 0) + 1):  # each stacked part
        steps = np.diff(log_rates[:, run, jump_off], axis=1)
        least = np.minimum(steps, LEAST_SLOPE * np.diff(ages.midpoints[run]))
        least = np.where(steps > 0, least, -np.ptp(log_rates))
        floor = np.cumsum(np.pad(least, ((0, 0), (1, 0))), axis=1)[:, : len(run), None]
        above_floor = log_rates[:, run, jump_off + 1 :] - floor
        upper = np.maximum.accumulate(above_floor, axis=1)
        lower = np.minimum.accumulate(above_floor[:, ::-1], axis=1)[:, ::-1]
        ordered[:, run, jump_off + 1 :] += (upper + lower) / 2 - above_floor
    return ordered
