"""Wide tables that other software takes: q by age and year, and a smooth scale of improvement."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from stmort._core.arguments import check_number
from stmort.ages import Ages
from stmort.errors import DataError, ModelError
from stmort.measures.death_rates import Rates
from stmort.models.classical.smoothing import roughness
from stmort.pricing.basis import Basis, as_forecast, last_fitted

SMOOTHING = 15.0  # years: long enough to remove a winter's epidemic, and short enough to keep a cohort's gain


def q_table(forecast: Rates) -> pd.DataFrame:
    """The median probability of dying within a year, by single age to 120 and by year: `q.csv`.

    Ages past 110 keep the q of 110, and q is 1 at 120. `annuity`, `insurance` and `value` take this table.

    Parameters
    ----------
    forecast : Rates
        A forecast, or a scheme's rates. Select its years first, for fewer columns.

    Returns
    -------
    pandas.DataFrame
        `location`, `sex`, any `group`, `age`, and a column for each year.
    """
    return wide_tables(forecast, {"q": lambda q, ages, years: q})["q"]


def improvement_scale(forecast: Rates, smoothing: float = SMOOTHING) -> pd.DataFrame:
    """The yearly fall in the median q, smoothed over age and year: `improvement.csv`.

        q(x, t) = q(x, t - 1) (1 - improvement(x, t))

    Use it with the q of the first year that is forecast. Smoothing keeps each age's whole fall from that year
    to the last, and lets nothing from the past, such as a pandemic, into the future.

    Parameters
    ----------
    forecast : Rates
        As in `q_table`.
    smoothing : float
        Waves this many years long, in age or in time, are halved, and shorter ones all but removed, by
        Whittaker's method. 0 smooths nothing.

    Returns
    -------
    pandas.DataFrame
        As `q_table`, from the second year on. 0.015 is a fall of 1.5%.
    """
    return wide_tables(forecast, {"improvement": scale_of(forecast, smoothing)})["improvement"]


Cells = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]
"""From q (age, year), its ages and its years, to a table's cells, which may lack the first years."""


def wide_tables(forecast: Rates, kinds: dict[str, Cells]) -> dict[str, pd.DataFrame]:
    """Several tables from one reading of the draws."""
    basis = Basis.of(forecast, int(as_forecast(forecast)._labels.years[0]))
    labels, found = basis.labels, {name: list[pd.DataFrame]() for name in kinds}
    ages = np.arange(labels.ages[0], basis.oldest + 1)
    for key in labels.populations():
        for location, q in zip(labels.locations, basis.parts[key].everywhere(), strict=True):
            q = np.pad(q, [(0, len(ages) - len(q)), (0, 0)], "edge")
            q[-1] = 1
            named = pd.DataFrame({**labels.marks, "location": location, **labels.columns(key), "age": ages})
            for name, cells_of in kinds.items():
                cells = cells_of(q, ages, labels.years)
                years = labels.years[len(labels.years) - cells.shape[1] :].tolist()
                found[name].append(named.join(pd.DataFrame(cells, columns=years)))
    basis.finish()
    return {name: pd.concat(frames, ignore_index=True) for name, frames in found.items()}


def scale_of(forecast: Rates, smoothing: float) -> Cells:
    last = last_fitted(as_forecast(forecast))
    check_number(smoothing, "The smoothing")
    if not 0 <= smoothing <= 1000:
        raise ModelError(f"The smoothing is a number of years, such as {SMOOTHING:g}, not {smoothing:g}.")

    def cells(q: np.ndarray, ages: np.ndarray, years: np.ndarray) -> np.ndarray:
        falls = smooth_improvement(q[:-1], Ages(ages[:-1], ages[1:]), years, last, smoothing)
        return np.pad(falls, [(0, 1), (0, 0)])

    return cells


def smooth_improvement(
    values: np.ndarray, ages: Ages, years: np.ndarray, last_fitted: int | None, smoothing: float = SMOOTHING
) -> np.ndarray:
    """The smoothed share by which rates or probabilities (age, year) fall, for each year but the first."""
    if len(years) < 2 or not (values > 0).all():
        raise DataError("A scale of improvement needs a model's rates, for two years or more.")
    penalty = (smoothing / (2 * np.pi)) ** 4
    changes = np.linalg.solve(np.eye(len(ages)) + penalty * roughness(ages), np.diff(np.log(values))).T

    def over_years(count: int) -> np.ndarray:
        bends = np.diff(np.eye(count), 2, axis=0)
        return np.eye(count) + penalty * bends.T @ bends

    # The future is smoothed by itself. The past is then smoothed so as to join it.
    future = years[1:] > (years[-1] if last_fitted is None else last_fitted + 1)
    changes[future] = np.linalg.solve(over_years(future.sum()), changes[future])
    of_past = over_years(len(future))[~future]
    joined = changes[~future] - of_past[:, future] @ changes[future]
    changes[~future] = np.linalg.solve(of_past[:, ~future], joined)
    return -np.expm1(changes.T)
