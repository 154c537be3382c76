"""Observed life expectancies, to set beside a model's."""

import numpy as np

from stmort.measures import life_expectancy
from stmort.measures.checks.answers import is_absurd
from stmort.models.forecast import Forecast

FIRST_AGE_TO_CLOSE = 85  # a table may lack observations from here to its end


def observed_expectancy(rates: np.ndarray, forecast: Forecast, age: float) -> np.ndarray:
    """From rates (place, age, year) to life expectancies (place, year).

    A year without deaths, or with an age that is missing or suppressed, is NaN, and so is an absurd value.
    """
    panel, schedules = forecast.fit.panel, rates.swapaxes(1, 2)
    unknown = np.isnan(schedules)
    closed = np.logical_and.accumulate(unknown[..., ::-1], axis=-1)[..., ::-1]
    whole = ~(unknown & ~(closed & (panel.ages.starts >= FIRST_AGE_TO_CLOSE))).any(axis=-1)
    whole &= (schedules > 0).any(axis=-1)
    values, closure = np.full(whole.shape, np.nan), forecast._closure
    if whole.any():
        values[whole] = life_expectancy(schedules[whole], panel.ages, age, sex=panel.sex, closure=closure)
    return np.where(is_absurd(values, age), np.nan, values)
