"""The log rates that the classical forecasters work on, with rules for zeros, hidden counts and holes."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from stmort.errors import DataError, ModelError
from stmort.panel import Panel

ZERO_AS = 0.5  # deaths that stand for a zero under a logarithm


@dataclass(frozen=True, eq=False)
class Series:
    """Log rates over (location, age, year), their Poisson variances, and which are data, not filling."""

    log_rates: np.ndarray
    variance: np.ndarray
    known: np.ndarray


@dataclass(frozen=True, eq=False)
class CrudeRates:
    """A panel up to its last year with data. `national` is all locations together, as one location.

    `deaths` and `exposure` are 0 in missing cells. Bare rates have unit exposures and no Poisson variance.
    `borrowed` (location, age, 1) is the variance of the level of a series that has no data of its own.
    """

    local: Series
    national: Series
    deaths: np.ndarray
    exposure: np.ndarray
    borrowed: np.ndarray
    has_counts: bool
    notes: tuple[str, ...]

    @property
    def years(self) -> np.ndarray:
        """The positions of the years that have data."""
        return np.flatnonzero(self.national.known.any(axis=(0, 1)))


def ratio(top: np.ndarray, bottom: np.ndarray, otherwise: float = 0.0) -> np.ndarray:
    """`top / bottom` where the bottom is positive."""
    out = np.full(np.broadcast_shapes(top.shape, bottom.shape), otherwise)
    return np.divide(top, bottom, out=out, where=bottom > 0)


def distance_to(known: np.ndarray) -> np.ndarray:
    """How many years each cell is from the nearest known one of its series; 0 in a series with none."""
    years = np.arange(known.shape[-1])
    before = np.maximum.accumulate(np.where(known, years, -np.inf), axis=-1)
    after = np.minimum.accumulate(np.where(known, years, np.inf)[..., ::-1], axis=-1)[..., ::-1]
    return np.where(known.any(axis=-1, keepdims=True), np.minimum(years - before, after - years), 0.0)


class Classical:
    """What the classical forecasters ask of a panel."""

    _title: ClassVar[str]
    _fewest_years: ClassVar[int] = 3

    def check(self, panel: Panel, to: int | None = None) -> None:
        """Raise if too few years have data. A backtest calls this before it fits any model."""
        n_years = int(_known(panel).any(axis=(0, 1)).sum())
        if n_years < self._fewest_years:
            raise ModelError(
                f"{self._title} needs at least {self._fewest_years} years with data, and {panel.years[0]} to "
                f"{panel.years[-1]} has {n_years}. Fit more years."
            )

    def _crude_rates(self, panel: Panel) -> CrudeRates:
        self.check(panel)
        known = _known(panel)
        empty = [panel.ages.labels[a] for a in np.flatnonzero(~known.any(axis=(0, 2)))]
        if empty:
            raise DataError(
                f"No location has data at age {', '.join(empty)} in {panel.years[0]} to {panel.years[-1]}, "
                f"and {self._title} has no curve to carry across ages. Select the ages that have data."
            )
        return crude_rates(panel, known)


def _known(panel: Panel) -> np.ndarray:
    cells = panel.cells()
    return cells.observed | cells.suppressed if panel.has_counts else ~np.isnan(cells.rates)


def crude_rates(panel: Panel, known: np.ndarray) -> CrudeRates:
    """The rates of the `known` cells. A hole follows the national series, at its location's offset."""
    n_missing, end = int((~known).sum()), np.flatnonzero(known.any(axis=(0, 1)))[-1] + 1
    deaths, exposure, notes = _counts(panel, known) if panel.has_counts else _rates(panel, known)
    deaths, exposure, known = deaths[..., :end], exposure[..., :end], known[..., :end]
    unit_variance = float(panel.has_counts)

    national = _national(deaths, exposure, known, unit_variance)
    positive = np.where(deaths > 0, deaths, ZERO_AS)
    log_rates = np.log(ratio(positive, exposure, 1.0))
    offsets = _interpolate(log_rates - national.log_rates, known)
    variance = _interpolate(unit_variance / np.maximum(positive, ZERO_AS), known)
    local = Series(np.where(known, log_rates, national.log_rates + offsets), variance, known)

    seen = np.asarray(known.any(axis=-1, keepdims=True))
    between = np.mean(offsets.mean(axis=-1, keepdims=True) ** 2, axis=0, keepdims=True, where=seen)
    if n_missing:
        notes.append(f"Missing cells, filled from the years and locations around them: {n_missing:,}.")
    if not seen.all():
        place, age = np.argwhere(~seen[..., 0])[0]
        notes.append(
            f"Series with no data, which take the national rates: {(~seen).sum():,}, such as "
            f"{panel.locations[place]} at age {panel.ages.labels[age]}."
        )
    borrowed = np.where(seen, 0.0, between)
    return CrudeRates(local, national, deaths, exposure, borrowed, panel.has_counts, tuple(notes))


def poisson_loglik(panel: Panel, log_rates: np.ndarray) -> float:
    """The log-likelihood of the known counts under `log_rates`. A panel of rates has none: NaN."""
    from scipy.special import gammaln

    cells = panel.cells()
    if not cells.observed.any():
        return math.nan
    seen = cells.observed[..., : log_rates.shape[-1]].nonzero()
    deaths, log_mean = cells.deaths[seen], log_rates[seen] + np.log(cells.exposure[seen])
    return float(np.sum(deaths * log_mean - np.exp(log_mean) - gammaln(deaths + 1)))


def _counts(panel: Panel, known: np.ndarray) -> tuple[np.ndarray, np.ndarray, list[str]]:
    cells, middle = panel.cells(), math.ceil(sum(panel.suppressed_range) / 2)
    deaths = np.where(cells.suppressed, middle, np.where(known, cells.deaths, 0.0))
    hidden = int(cells.suppressed.sum())
    notes = [f"Suppressed cells, each taken as {middle} deaths: {hidden:,}."] if hidden else []
    return deaths, np.where(known, cells.exposure, 0.0), notes


def _rates(panel: Panel, known: np.ndarray) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """Without exposures, the smallest rate at an age stands for one death."""
    rates = np.where(known, panel.cells().rates, 0.0)
    smallest = np.min(rates, axis=(0, 2), keepdims=True, where=rates > 0, initial=np.inf)
    if np.isinf(smallest).any():
        raise DataError(
            f"Every rate at age {panel.ages.labels[int(smallest.argmax())]} is zero, which has no logarithm. "
            "Give exposures, or select other ages."
        )
    zero = known & (rates == 0)
    notes = [f"Zero rates, each taken as half the smallest at its age: {zero.sum():,}."] if zero.any() else []
    return np.where(zero, ZERO_AS * smallest, rates), known.astype(float), notes


def _national(deaths: np.ndarray, exposure: np.ndarray, known: np.ndarray, unit_variance: float) -> Series:
    """Total deaths over total exposure, corrected in years when some locations are missing."""

    def over_locations(values: np.ndarray) -> np.ndarray:
        return values.sum(axis=0, keepdims=True)

    def over_years(values: np.ndarray) -> np.ndarray:
        return values.sum(axis=-1, keepdims=True)

    total, seen = over_locations(deaths), np.asarray(known.any(axis=0, keepdims=True))
    total = np.where(total > 0, total, ZERO_AS)
    rates = of_present = ratio(total, over_locations(exposure), 1.0)

    # Without this, a year that lacks a location of high mortality would pass for a national fall.
    size = ratio(over_years(exposure), over_years(known))
    stabiliser = unit_variance * ZERO_AS
    for _ in range(2):  # the second pass measures the locations against corrected rates
        relative = ratio(over_years(deaths) + stabiliser, over_years(rates * exposure) + stabiliser)
        present = ratio(over_locations(size * relative * known), over_locations(size * known), 1.0)
        rates = of_present * over_locations(size * relative) / over_locations(size) / present

    variance = unit_variance / np.maximum(total, ZERO_AS)
    return Series(_interpolate(np.log(rates), seen), _interpolate(variance, seen), seen)


def _interpolate(values: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Straight lines across each series' holes, level beyond its ends, and 0 for a series with no data."""
    filled, years = np.where(known, values, 0.0), np.arange(known.shape[-1])
    for place, age in np.argwhere(known.any(axis=-1) & ~known.all(axis=-1)):
        seen = known[place, age]
        filled[place, age] = np.interp(years, years[seen], values[place, age, seen])
    return filled
