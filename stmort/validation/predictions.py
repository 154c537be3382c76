"""Whatever a model's `forecast` returns, as draws of log rates for the test years."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from stmort.engine.draws import Draws
from stmort.errors import ModelError
from stmort.models.forecast import Forecast
from stmort.panel import Panel

KEYS = ["location", "age_start", "year"]


def log_rates_by_location(forecast: Any, test: Panel) -> Iterator[np.ndarray]:
    """Each of the test panel's locations in turn, as (draw, age, year)."""
    if isinstance(forecast, Forecast):
        return _from_draws(forecast.draws, test)
    if hasattr(forecast, "to_frame"):
        forecast = forecast.to_frame()
    rates = _from_frame(forecast, test) if isinstance(forecast, pd.DataFrame) else _from_array(forecast, test)
    return (_logarithm(rates[:, place], test, place) for place in range(len(test.locations)))


def _from_draws(draws: Draws, test: Panel) -> Iterator[np.ndarray]:
    if draws.locations != test.locations or draws.ages != test.ages or draws.years[-1] != test.years[-1]:
        raise ModelError(
            f"The forecast covers {len(draws.locations)} locations and the ages {draws.ages.labels[0]} to "
            f"{draws.ages.labels[-1]} up to {draws.years[-1]}, which are not the cells of the test. "
            "Select the cells that every model forecasts."
        )
    for place in range(len(test.locations)):  # one at a time, since a total reads many forecasts at once
        yield draws.log_rates(locations=slice(place, place + 1))[:, 0, :, -len(test.years) :]


def _from_frame(frame: pd.DataFrame, test: Panel) -> np.ndarray:
    absent = [column for column in [*KEYS, "rate"] if column not in frame]
    if absent:
        raise ModelError(f"The forecast's data frame has no column {', '.join(absent)}.")
    rates = frame.astype({"location": str, "age_start": float}).set_index(KEYS)["rate"]
    if rates.index.has_duplicates:
        raise ModelError(f"The forecast gives the cell {rates.index[rates.index.duplicated()][0]} twice.")
    cells = pd.MultiIndex.from_product([test.locations, test.ages.starts, test.years])
    return rates.reindex(cells).to_numpy(float).reshape(1, *cells.levshape)


def _from_array(forecast: Any, test: Panel) -> np.ndarray:
    rates, shape = np.asarray(forecast), test.deaths.shape[-3:]
    has_the_cells = rates.ndim in (3, 4) and rates.shape[-3:-1] == shape[:2] and rates.shape[-1] >= shape[2]
    if not (has_the_cells and rates.size):
        found = f"the shape {rates.shape}" if rates.ndim else f"a {type(forecast).__name__}"
        raise ModelError(
            f"forecast(to={test.years[-1]}) must give a Forecast, a data frame, or an array of rates over "
            f"(location, age, year) = {shape}, with or without a first axis of draws. It gave {found}."
        )
    return rates.reshape(-1, *rates.shape[-3:])[..., -shape[2] :]


def _logarithm(rates: np.ndarray, test: Panel, place: int) -> np.ndarray:
    rates = np.asarray(rates, dtype=float)
    unusable = ~((rates > 0) & (rates < np.inf))
    if unusable.any():
        draw, age, year = np.argwhere(unusable)[0]
        found = "missing" if np.isnan(value := rates[draw, age, year]) else f"{value:g}"
        raise ModelError(
            f"The forecast rate for {test.locations[place]}, age {test.ages.labels[age]}, "
            f"{test.years[year]} is {found}. Every cell needs a positive, finite rate."
        )
    return np.log(rates)
