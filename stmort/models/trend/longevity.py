"""Life expectancy and annuity values with the tail that solvency rules ask for."""

import logging
import math
from collections.abc import Callable

import numpy as np
import pandas as pd

from stmort._core.labels import listed
from stmort.engine.draws import few_draws, interval
from stmort.measures.checks.answers import is_absurd, without_absurd
from stmort.measures.lifetable.closure import LAST_AGE
from stmort.measures.lifetable.table import life_table
from stmort.models.forecast import Forecast

log = logging.getLogger("stmort")

TAIL_LEVEL = 99  # the central interval whose upper end is the 99.5% quantile
LONGEST_LIFE = 125  # a path on which people die older than this, on average, is not believed


def longevity_table(
    paths: Callable[[int], Forecast], years: range, *, age: float, interest: float, level: float
) -> pd.DataFrame:
    """The rows of `longevity.csv` for one location, where `paths(to)` draws it up to the year `to`."""
    frames, last = [], years[-1]
    # Where a path's mortality stops rising with age, lives run to thousands of years and would ruin the mean.
    most_years = math.ceil(LONGEST_LIFE - age)
    for basis in ("period", "cohort"):
        forecast = paths(last)
        table = life_table(forecast, cohort=basis == "cohort", from_age=age)
        first = years[0] - forecast.draws.years[0]
        for measure, rate in ((table.life_expectancy(), 0.0), (table.annuity(interest=interest), interest)):
            largest = np.sum((1.0 + rate) ** -np.arange(most_years))
            values = measure.draws()[:, 0, 0, first : first + len(years)]
            median, lower, upper = interval(values, level)
            rows = {
                "location": forecast.draws.locations[0],
                "sex": forecast.fit.panel.sex,
                "year": np.array(years),
                "age": float(age),
                "basis": basis,
                "measure": measure.name,
                "mean": np.minimum(values, largest).mean(axis=0),
                "median": median,
                "lower": lower,
                "upper": upper,
                "q995": interval(values, TAIL_LEVEL)[2],
            }
            frames.append(pd.DataFrame(rows))
        # The last cohort needs rates until it reaches the end of the table.
        last += math.ceil(max(LAST_AGE, forecast.draws.ages.midpoints[-1]) - age)
    frame = pd.concat(frames, ignore_index=True)
    expectancy = frame["median"].where(frame["measure"] == "ex")
    absurd = is_absurd(expectancy.groupby([frame["basis"], frame["year"]]).transform("first"), age)
    return without_absurd(frame, ("mean", "median", "lower", "upper", "q995"), absurd=absurd)[0]


def warn_of_few_draws(count: int, level: float) -> None:
    """Warn if the table's furthest quantile would rest on too few paths."""
    for warning in few_draws(count, max(level, TAIL_LEVEL)):
        log.warning(f"{warning} Longevity's 99.5% quantile is the upper end of a {TAIL_LEVEL}% interval.")


def warn_of_wild_tails(table: pd.DataFrame, *, reverting: bool) -> None:
    """Warn if, in a `longevity_table`, the 99.5% quantile of life expectancy is one that cannot be."""
    wild = table[(table["measure"] == "ex") & (table["age"] + table["q995"] > LONGEST_LIFE)]
    if wild.empty:
        return
    first_years = wild.groupby("basis", sort=False)["year"].min()
    which = ", ".join(f"{basis} values from {year}" for basis, year in first_years.items())
    advice = "" if reverting else " To narrow it, use --slopes reverting, or slopes='reverting'."
    log.warning(
        f"The upper tail of life expectancy and of the annuity is not to be believed: {which}, for "
        f"{listed(wild['location'].unique())} ({wild['sex'].iloc[0]}). On more than 1 path in 200, the "
        f"average life lasts past the age {LONGEST_LIFE}.{advice}"
    )
