"""Life expectancy and annuity values with the tail that solvency rules ask for."""

import math
from collections.abc import Callable

import numpy as np
import pandas as pd

from stmort.engine.draws import interval
from stmort.measures.checks.answers import is_absurd, without_absurd
from stmort.measures.lifetable.closure import LAST_AGE
from stmort.measures.lifetable.table import life_table
from stmort.models.forecast import Forecast

TAIL_LEVEL = 99  # the central interval whose upper end is the 99.5% quantile


def longevity_table(
    paths: Callable[[int], Forecast], years: range, *, age: float, interest: float, level: float
) -> pd.DataFrame:
    """The rows of `longevity.csv` for one location, where `paths(to)` draws it up to the year `to`."""
    frames, last = [], years[-1]
    for basis in ("period", "cohort"):
        forecast = paths(last)
        table = life_table(forecast, cohort=basis == "cohort", from_age=age)
        first = years[0] - forecast.draws.years[0]
        for measure in (table.life_expectancy(), table.annuity(interest=interest)):
            values = measure.draws()[:, 0, 0, first : first + len(years)]
            median, lower, upper = interval(values, level)
            rows = {
                "location": forecast.draws.locations[0],
                "sex": forecast.fit.panel.sex,
                "year": np.array(years),
                "age": float(age),
                "basis": basis,
                "measure": measure.name,
                "mean": values.mean(axis=0),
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
