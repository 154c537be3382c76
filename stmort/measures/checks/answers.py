"""Checks on an answer: life expectancies that no population could have, and intervals too wide to use."""

import logging

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from stmort._core.labels import NO_YEAR, UNNAMED_LOCATION, listed
from stmort.engine.draws import Draws, interval
from stmort.measures.quantiles import CELLS_AT_ONCE

log = logging.getLogger("stmort")

MEAN_AGE_AT_DEATH = 110  # the most that is believed: no country's life expectancy at birth has reached 90
OLD_AGE = 85  # from here on the limit stops falling, since the oldest groups' rates are rough
INTERVAL_ALLOWANCE = 15  # years by which the upper end of an interval may pass the limit
LEAST_YEARS, LEAST_UNTIL = 2, 65  # a shorter life expectancy, up to this age, comes of wrong units
NEAR_ZERO = 1e-5  # a cause's interval that ends below this rate says that it is absent, which is useful
WILD = 1000  # the ratio of a death rate's upper end to its lower that says nothing useful


def is_absurd(ex: ArrayLike, age: ArrayLike) -> np.ndarray:
    """Whether no population could have these life expectancies at these ages. NaN is not absurd."""
    return is_too_long(ex, age) | ((np.asarray(ex) < LEAST_YEARS) & (np.asarray(age) <= LEAST_UNTIL))


def is_too_long(ex: ArrayLike, age: ArrayLike, allowance: float = 0) -> np.ndarray:
    return np.asarray(ex) > MEAN_AGE_AT_DEATH - np.minimum(np.asarray(age), OLD_AGE) + allowance


def believable(ends: np.ndarray, age: ArrayLike) -> np.ndarray:
    """The median, lower and upper life expectancies, stacked, with NaN as `without_absurd` would leave it."""
    median, lower, upper = np.where(is_absurd(ends[0], age), np.nan, ends)
    return np.stack([median, lower, np.where(is_too_long(upper, age, INTERVAL_ALLOWANCE), np.nan, upper)])


def without_absurd(
    frame: pd.DataFrame,
    columns: tuple[str, ...] = ("ex", "lower", "upper"),
    *,
    absurd: np.ndarray | None = None,
    age: str = "age",
) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """The frame with `columns` empty in each row whose life expectancy is absurd, and warnings that say so.

    Unless `absurd` marks those rows, the column `ex` does, and an absurd `upper` end of its interval is
    emptied too. The warnings are logged.
    """
    unbounded = np.zeros(len(frame), bool)
    if absurd is None:
        absurd = is_absurd(frame["ex"], frame[age])
        if "upper" in frame:
            unbounded = is_too_long(frame["upper"], frame[age], INTERVAL_ALLOWANCE) & ~absurd
    warnings = []
    if absurd.any():
        warnings.append(absurd_warning(frame[absurd], age))
        frame = frame.assign(**{name: frame[name].mask(absurd) for name in columns if name in frame})
    if unbounded.any():
        warnings.append(
            f"The interval of life expectancy has no believable upper end {_where(frame[unbounded], age)}, "
            "so that end is left empty."
        )
        frame = frame.assign(upper=frame["upper"].mask(unbounded))
    for warning in warnings:
        log.warning(warning)
    return frame, tuple(warnings)


def absurd_warning(rows: pd.DataFrame, age: str = "age") -> str:
    """The warning for these rows, which have the columns `location`, `sex`, `year` and `age`."""
    return (
        f"Life expectancy {_where(rows, age)} is beyond that of any human population, so it is left out. "
        "That comes of very few deaths, wrong units, one cause of death, or a trend carried too far."
    )


def _where(rows: pd.DataFrame, age: str) -> str:
    """`at ages 45 to 65 in Cedar (male, 2012-2025)`."""
    ages = [f"{value:g}" for value in dict.fromkeys([rows[age].min(), rows[age].max()])]
    places = [name for name in dict.fromkeys(rows.get("location", ())) if name != UNNAMED_LOCATION]
    details = [sex for sex in rows["sex"].unique() if sex != "both"]
    if "year" in rows and (rows["year"] != NO_YEAR).any():
        details.append("-".join(map(str, dict.fromkeys([rows["year"].min(), rows["year"].max()]))))
    words = f"at age {ages[0]}" if len(ages) == 1 else f"at ages {ages[0]} to {ages[1]}"
    if places:
        words += f" in {listed(places)}"
    return f"{words} ({', '.join(details)})" if details else words


def wild_intervals(draws: Draws, sex: str, level: float, *, of_cause: bool = False) -> tuple[str, ...]:
    """A warning if the interval of any death rate in the last year is too wide to be useful."""
    _, lower, upper = interval(_last_year(draws), level)
    matters = upper > np.log(NEAR_ZERO) if of_cause else True
    wild = np.array(draws.locations)[((upper - lower > np.log(WILD)) & matters).any(axis=1)]
    if not wild.size:
        return ()
    several = len(draws.locations) > 1
    where = (f" in {listed(wild, 4)}" if several else "") + ("" if sex == "both" else f" ({sex})")
    spread = " Such draws also distort the figures for all locations together." if several else ""
    return (
        f"Some intervals{where} are too wide to be useful: that of a death rate in {draws.years[-1]} spans a "
        f"factor of over {WILD:,}.{spread} Try a model that pools sparse data, wider age groups or a nearer "
        "year.",
    )


def _last_year(draws: Draws) -> np.ndarray:
    """The last year's log rates (draw, location, age), without a copy of all the other years."""
    stored, places = range(draws.store.count), range(draws.shape[0])
    step = max(1, CELLS_AT_ONCE // int(np.prod(draws.shape)))
    pieces = [draws.store.read(stored[i : i + step], places)[..., -1].copy() for i in stored[::step]]
    last = np.concatenate(pieces)
    return last if draws.centre is None else np.concatenate([last, 2 * draws.centre[..., -1] - last])
