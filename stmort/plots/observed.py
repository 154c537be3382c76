"""Observed life expectancies, to set beside a model's."""

from collections.abc import Sequence

import numpy as np

from stmort.measures import life_expectancy
from stmort.measures.checks.answers import is_absurd
from stmort.models.forecast import Forecast

FIRST_AGE_TO_CLOSE = 85  # a table may lack observations from here to its end


def observed_expectancy(rates: np.ndarray, forecast: Forecast, ages: Sequence[float]) -> np.ndarray:
    """From rates (place, age, year) to life expectancies (place, one of `ages`, year).

    A year without deaths, or with an age that is missing or suppressed, is NaN, and so is an absurd value.
    """
    panel = forecast.fit.panel
    schedules = rates.swapaxes(1, 2)
    unknown = np.isnan(schedules)
    closed = np.logical_and.accumulate(unknown[..., ::-1], axis=-1)[..., ::-1]
    whole = ~(unknown & ~(closed & (panel.ages.starts >= FIRST_AGE_TO_CLOSE))).any(axis=-1)
    whole &= (schedules > 0).any(axis=-1)
    values = np.full((*whole.shape, len(ages)), np.nan)
    if whole.any():
        values[whole] = life_expectancy(
            schedules[whole], panel.ages, ages, sex=panel.sex, closure=forecast._closure
        )
    values[is_absurd(values, ages)] = np.nan
    return values.swapaxes(1, 2)
