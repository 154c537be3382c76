"""A first look at a panel, from which terms take their starting values."""

from dataclasses import dataclass

import numpy as np

from stmort._core.censoring import within_range
from stmort.errors import DataError
from stmort.panel import Panel

PSEUDO_DEATHS = 2.0  # how hard a crude rate is pulled towards the broad pattern
WIDEST_RANGE = 1000  # of a suppressed count: its probability is a sum over the range
NOMINAL_EXPOSURE = 1e6  # stands in where a panel holds nothing but rates


@dataclass(frozen=True, eq=False)
class StartingValues:
    """Crude summaries of a panel, from which terms and likelihoods start their parameters.

    Parameters
    ----------
    panel
        The data, for one sex.
    known
        By (location, age, year): whether a cell says anything about its rate.
    log_rates
        Crude log rates, pulled towards the broad pattern so that every cell's is finite.
    levels
        By age: the log rate over all locations and years.
    slope
        The yearly change in log rates.
    spread
        The standard deviation of log rates about `levels` and `slope`.
    noise
        The standard deviation of their part that is new each year.
    """

    panel: Panel
    known: np.ndarray
    log_rates: np.ndarray
    levels: np.ndarray
    slope: float
    spread: float
    noise: float

    @classmethod
    def of(cls, panel: Panel) -> "StartingValues":
        """The starting values for a `panel` of one sex."""
        cells = panel.cells()
        if panel.has_counts:
            known = cells.observed | cells.suppressed
            deaths = _with_suppressed_deaths(panel) if cells.suppressed.any() else cells.deaths
            exposure = cells.exposure
        else:
            known = ~np.isnan(cells.rates)
            deaths, exposure = cells.rates * NOMINAL_EXPOSURE, np.full(known.shape, NOMINAL_EXPOSURE)
        deaths, exposure = np.where(known, deaths, 0.0), np.where(known, exposure, 0.0)
        if not deaths.any():
            raise DataError(
                "The panel holds no deaths with an exposure, and no rates above zero: nothing to fit."
            )

        levels = _levels(panel.ages.midpoints, deaths.sum(axis=(0, 2)), exposure.sum(axis=(0, 2)))
        rates = np.exp(levels)[None, :, None]
        for summed in [(0, 1), (1, 2), (0,), (2,), ()]:  # by year, location, age x year, location x age, cell
            observed, expected = (x.sum(axis=summed, keepdims=True) for x in (deaths, rates * exposure))
            rates = rates * (observed + PSEUDO_DEATHS) / (expected + PSEUDO_DEATHS)
        log_rates = np.log(rates)

        time = np.broadcast_to(panel.years - panel.years.mean(), known.shape)[known]
        residual = (log_rates - levels[None, :, None])[known]
        slope = float(residual @ (time - time.mean()) / max(len(time) * time.var(), 1.0))
        changes = np.diff(log_rates, axis=2)[known[..., 1:] & known[..., :-1]]
        spread = max(float(np.std(residual - slope * time)), 0.02)
        noise = max(float(np.std(changes)) / 2**0.5, 0.005) if changes.size else spread
        return cls(panel, known, log_rates, levels, slope, spread, noise)


def _with_suppressed_deaths(panel: Panel) -> np.ndarray:
    """The deaths, with each suppressed count at its mean under one rate for each age.

    An age whose cells are nearly all suppressed has only an upper limit to its rate. So the EM algorithm
    starts from a typical curve, scaled to the data, and leaves each age on it unless the data say otherwise.
    """
    cells, age = panel.cells(), panel.ages.midpoints
    deaths = np.where(cells.observed, cells.deaths, 0.0)
    exposure = np.where(cells.observed | cells.suppressed, cells.exposure, 0.0)
    bounds = panel.bounds()[:, 0, cells.suppressed]
    bounds = np.minimum(bounds, bounds[0] + WIDEST_RANGE)
    expected = exposure * (0.012 * np.exp(-2.5 * age) + 1e-4 + 3e-5 * np.exp(0.095 * age))[:, None]
    for summed in [(0, 1, 2)] * 4 + [(0, 2)] * 8:
        deaths[cells.suppressed] = within_range(np.log(expected[cells.suppressed]), bounds)[1]
        found, foreseen = (x.sum(axis=summed, keepdims=True) for x in (deaths, expected))
        expected *= (found + PSEUDO_DEATHS) / (foreseen + PSEUDO_DEATHS)
    return deaths


def _levels(ages: np.ndarray, deaths: np.ndarray, exposure: np.ndarray) -> np.ndarray:
    """Crude log rates by age. Ages without data lie on a line between others, or rise by Gompertz's law."""
    if len(restarts := np.flatnonzero(np.diff(ages) <= 0) + 1):  # the ages of several sexes or groups in turn
        parts = zip(*(np.split(values, restarts) for values in (ages, deaths, exposure)), strict=True)
        return np.concatenate([_levels(*part) for part in parts])
    seen = exposure > 0
    levels = np.interp(ages, ages[seen], np.log(np.maximum(deaths[seen], 0.5) / exposure[seen]))
    beyond = np.maximum(ages - max(ages[seen][-1], 10.0), 0.0)
    return np.minimum(levels + 0.09 * beyond, np.maximum(levels, 0.0))
