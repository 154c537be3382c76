"""Shock years, and the path that the trend would have taken without them, for plots and reports."""

from collections.abc import Iterable

import numpy as np

from stmort.measures import life_expectancy
from stmort.models.forecast import Forecast


def runs(years: Iterable[int]) -> list[tuple[int, int]]:
    """The first and last year of each unbroken run."""
    years = set(map(int, years))
    firsts = sorted(year for year in years if year - 1 not in years)
    return list(zip(firsts, sorted(year for year in years if year + 1 not in years), strict=True))


def rates_without_shocks(forecast: Forecast) -> np.ndarray | None:
    """Median death rates (location, age, year) of the fit's locations, or None if the model gives none."""
    fit = forecast.fit
    if not fit.shocks:
        return None
    log_rates = fit.log_rates_without_shocks(int(forecast.draws.years[-1] - fit.panel.years[-1]))
    return None if log_rates is None else np.exp(log_rates)


def years_lost(forecast: Forecast, rates: np.ndarray, without: np.ndarray, age: float) -> np.ndarray:
    """Life expectancy by year at the rates (age, year) `without` shocks, less that at `rates`."""
    ages, sex = forecast.draws.ages, forecast.fit.panel.sex
    calm, shocked = life_expectancy([without, rates], ages, age, axis=1, sex=sex, closure=forecast._closure)
    return calm - shocked


def since_first_shock(forecast: Forecast, path: np.ndarray) -> np.ndarray:
    """A path over the forecast's years, with NaN where it would only repeat the median."""
    return np.where(forecast.draws.years >= min(forecast.fit.shocks) - 1, path, np.nan)
