"""The few features of a schedule from which every law takes its starting values."""

from typing import NamedTuple

import numpy as np

from stmort._core.arithmetic import divided
from stmort._core.censoring import at_their_middles
from stmort.models.curves.schedules import Schedules


class Landmarks(NamedTuple):
    """Rough features, one entry a schedule. Where the data lack an age, they follow from the adult line."""

    a: np.ndarray
    b: np.ndarray
    """Adult mortality is near `a exp(b x)`."""
    infant: np.ndarray
    """The rate in the first year."""
    floor: np.ndarray
    """The rate in later childhood, or else a part of the youngest rate."""
    hump: np.ndarray
    """What young adults add to the floor and the adult line."""
    oldest: float
    """The end of the last group, or the age 110 for an open one."""

    def adult(self, age: float) -> np.ndarray:
        return self.a * np.exp(self.b * age)


def landmarks(schedules: Schedules) -> Landmarks:
    ages, exposure, deaths = schedules.ages.midpoints, schedules.exposure, at_their_middles(schedules.bounds)
    if schedules.likelihood == "least-squares":  # each known rate counts alike, and need not be a count
        exposure = divided(100 * exposure, deaths)
        deaths = 100.0 * schedules.observed

    def rate(low: float, high: float, otherwise: np.ndarray) -> np.ndarray:
        within = (ages >= low) & (ages < high)
        years = exposure[:, within].sum(axis=1)
        return np.divide(deaths[:, within].sum(axis=1) + 0.5, years, out=otherwise.copy(), where=years > 0)

    # A line through the log rates of the older ages, whose slope stays near 0.1 if they say little.
    older = ages >= min(45, np.median(ages))
    weights = np.where(older & (exposure > 0), np.sqrt(deaths), 0.0)
    logs = np.log(np.divide(deaths, exposure, out=np.ones_like(deaths), where=weights > 0))
    centred = ages - divided(weights @ ages, weights.sum(axis=1))[:, None]
    products, squares = np.sum(weights * centred * logs, axis=1), np.sum(weights * centred**2, axis=1)
    b = np.clip((products + 10) / (squares + 100), 0.03, 0.2)
    expected = np.sum(older * exposure * np.exp(b[:, None] * ages), axis=1)
    a = divided(np.sum(older * deaths, axis=1) + 0.5, expected, otherwise=3e-5)

    floor = rate(5, 15, a * np.exp(b * ages[0]) / 5)
    youth = rate(18, 28, floor)
    hump = np.maximum(youth - floor - a * np.exp(b * 23), youth / 5)
    last = schedules.ages.ends[-1]
    oldest = max(110, ages[-1]) if np.isinf(last) else last
    return Landmarks(a, b, np.minimum(rate(0, 1, 30 * floor), 0.5), floor, hump, float(oldest))
