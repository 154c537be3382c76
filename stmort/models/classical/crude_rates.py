"""The log rates that the classical forecasters work on, with rules for small counts and for holes."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from stmort._core.arithmetic import divided
from stmort._core.suppression import range_in_words
from stmort.errors import DataError
from stmort.models.classical.small_counts import PRIOR_DEATHS, ZERO_AS, Counts, reference_rates
from stmort.panel import Panel

SmallCounts = Literal["shrink", "fill"]
FEW_DEATHS = 20.0  # with fewer expected, the log of a count is biased by more than 1 / 40
REFERENCE_ERROR = 0.2  # the sd that is allowed for a true log rate about its reference


@dataclass(frozen=True, eq=False)
class Series:
    """Log rates over (location, age, year), and which are `known` from data, not filled in.

    `noise` is the variance of each from Poisson sampling. `own_weight` is below one where a small count was
    shrunk: the rest of the weight went to the reference rate.
    """

    log_rates: np.ndarray
    noise: np.ndarray
    own_weight: np.ndarray
    known: np.ndarray

    @property
    def variance(self) -> np.ndarray:
        """The variance about the true log rates."""
        return self.noise + ((1 - self.own_weight) * REFERENCE_ERROR) ** 2

    @property
    def inverse_weight(self) -> np.ndarray:
        """One over the deaths behind each log rate, prior deaths included."""
        return self.noise / self.own_weight


@dataclass(frozen=True, eq=False)
class CrudeRates:
    """A panel up to its last year with data. `national` is all locations together, as one location.

    In `counts`, a suppressed cell holds its expected deaths. Bare rates have unit exposures and no Poisson
    variance. If it `shrinks`, small counts lean on the `reference` rates. `borrowed` (location, age, 1) is
    the variance of the level of a series that has no data of its own.
    """

    local: Series
    national: Series
    counts: Counts
    reference: np.ndarray
    shrinks: bool
    borrowed: np.ndarray
    has_counts: bool
    notes: tuple[str, ...]

    @property
    def prior_deaths(self) -> float:
        """The weight of the reference rate in a cell with a small count."""
        return PRIOR_DEATHS if self.shrinks else ZERO_AS

    @property
    def year_noise(self) -> np.ndarray:
        """The Poisson variance of the log of each location's total deaths in a year: (location, 1, year)."""
        deaths, exposure = (values.sum(axis=1, keepdims=True) for values in self.counts[:2])
        return self.has_counts * (exposure > 0) / (deaths + PRIOR_DEATHS)

    @property
    def years(self) -> np.ndarray:
        """The positions of the years that have data."""
        return np.flatnonzero(self.national.known.any(axis=(0, 1)))


def distance_to(known: np.ndarray) -> np.ndarray:
    """How many years each cell is from the nearest known one of its series; 0 in a series with none."""
    years = np.arange(known.shape[-1])
    before = np.maximum.accumulate(np.where(known, years, -np.inf), axis=-1)
    after = np.minimum.accumulate(np.where(known, years, np.inf)[..., ::-1], axis=-1)[..., ::-1]
    return np.where(known.any(axis=-1, keepdims=True), np.minimum(years - before, after - years), 0.0)


def known_cells(panel: Panel) -> np.ndarray:
    """The cells that hold a count, a suppressed count or, in a panel of rates, a rate."""
    cells = panel.cells()
    return cells.observed | cells.suppressed if panel.has_counts else ~np.isnan(cells.rates)


def crude_rates(panel: Panel, known: np.ndarray, small_counts: SmallCounts) -> CrudeRates:
    """The rates of the `known` cells. A hole follows the national series, at its location's offset."""
    end = np.flatnonzero(known.any(axis=(0, 1)))[-1] + 1
    counts, notes = _counts(panel, known[..., :end], small_counts)
    known, unit_variance = known[..., :end], float(panel.has_counts)

    total = counts.deaths.sum(axis=-1, keepdims=True)
    lived = counts.exposure.sum(axis=-1, keepdims=True)
    reference = np.broadcast_to(divided(np.where(total > 0, total, ZERO_AS), lived, 1.0), known.shape)
    has_small = np.any(known & (counts.suppressed | (counts.deaths < FEW_DEATHS)))
    shrinks = bool(panel.has_counts and small_counts == "shrink" and has_small)
    if shrinks:
        reference = reference_rates(counts, panel.ages)
        counts = counts._replace(deaths=counts.completed(reference))
    expected = counts.exposure * reference if shrinks else None

    national = _national(counts, expected, known, unit_variance)
    deaths, noise, own_weight = _under_logarithm(counts.deaths, expected)
    log_rates = np.log(divided(deaths, counts.exposure, 1.0))
    offsets = _interpolate(log_rates - national.log_rates, known)
    local = Series(
        np.where(known, log_rates, national.log_rates + offsets),
        _interpolate(unit_variance * noise, known),
        1 - _interpolate(1 - own_weight, known),
        known,
    )

    seen = np.asarray(known.any(axis=-1, keepdims=True))
    between = np.mean(offsets.mean(axis=-1, keepdims=True) ** 2, axis=0, keepdims=True, where=seen)
    if n_missing := int((~known_cells(panel)).sum()):
        notes.append(f"Missing cells, filled from the years and locations around them: {n_missing:,}.")
    if not seen.all():
        place, age = np.argwhere(~seen[..., 0])[0]
        notes.append(
            f"Series with no data, which take the national rates: {(~seen).sum():,}, such as "
            f"{panel.locations[place]} at age {panel.ages.labels[age]}."
        )
    borrowed = np.where(seen, 0.0, between)
    return CrudeRates(local, national, counts, reference, shrinks, borrowed, panel.has_counts, tuple(notes))


def poisson_loglik(panel: Panel, crude: CrudeRates, log_rates: np.ndarray) -> float:
    """The log-likelihood of the printed counts of the fitted years. A panel of rates has none: NaN."""
    from scipy.special import gammaln

    cells = panel.cells()
    if not cells.observed.any():
        return math.nan
    seen = (cells.observed[..., : log_rates.shape[-1]] & crude.local.known).nonzero()
    deaths, log_mean = cells.deaths[seen], log_rates[seen] + np.log(cells.exposure[seen])
    return float(np.sum(deaths * log_mean - np.exp(log_mean) - gammaln(deaths + 1)))


def _counts(panel: Panel, known: np.ndarray, small_counts: SmallCounts) -> tuple[Counts, list[str]]:
    """The `known` cells, which may stop short of the panel's last year."""
    deaths, exposure, rates, _, suppressed = (part[..., : known.shape[-1]] for part in panel.cells())
    bounds, suppressed = panel.bounds()[:, 0, ..., : known.shape[-1]], suppressed & known
    if not panel.has_counts:
        rates, notes = _positive_rates(panel, np.where(known, rates, 0.0), known)
        return Counts(rates, known.astype(float), suppressed, bounds), notes

    middles = bounds[0] + np.ceil(np.round(bounds[1] - bounds[0]) / 2)
    deaths = np.where(suppressed, middles, np.where(known, deaths, 0.0))
    rule = f"censored to {range_in_words(bounds[:, suppressed])}"
    if small_counts == "fill":
        taken = np.unique(middles[suppressed])
        rule = "each taken as " + (f"{taken[0]:g} deaths" if len(taken) == 1 else "the middle of its range")
    notes = [f"Suppressed cells, {rule}: {suppressed.sum():,}."] if suppressed.any() else []
    censored = suppressed & (small_counts == "shrink")
    return Counts(deaths, np.where(known, exposure, 0.0), censored, bounds), notes


def _positive_rates(panel: Panel, rates: np.ndarray, known: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """Without exposures, the smallest rate at an age stands for one death."""
    smallest = np.min(rates, axis=(0, 2), keepdims=True, where=rates > 0, initial=np.inf)
    if np.isinf(smallest).any():
        raise DataError(
            f"Every rate at age {panel.ages.labels[int(smallest.argmax())]} is zero, which has no logarithm. "
            "Give exposures, or select other ages."
        )
    zero = known & (rates == 0)
    notes = [f"Zero rates, each taken as half the smallest at its age: {zero.sum():,}."] if zero.any() else []
    return np.where(zero, ZERO_AS * smallest, rates), notes


def _under_logarithm(
    deaths: np.ndarray, expected: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Positive counts to take the logarithm of, with that logarithm's Poisson noise and its own weight.

    Where few deaths are `expected`, the count is its posterior mean under a gamma prior of `PRIOR_DEATHS`.
    With no `expected`, a zero is half a death.
    """
    positive = np.where(deaths > 0, deaths, ZERO_AS)
    variance = 1 / np.maximum(positive, ZERO_AS)
    if expected is None:
        return positive, variance, np.ones_like(variance)
    has_small = np.any((expected > 0) & (deaths < FEW_DEATHS), axis=-1, keepdims=True)
    small = (expected > 0) & has_small & ((expected < FEW_DEATHS) | (deaths < PRIOR_DEATHS))
    own_weight = expected / (expected + PRIOR_DEATHS)
    return (
        np.where(small, own_weight * (deaths + PRIOR_DEATHS), positive),
        np.where(small, own_weight / (expected + PRIOR_DEATHS), variance),
        np.where(small, own_weight, 1.0),
    )


def _national(counts: Counts, expected: np.ndarray | None, known: np.ndarray, unit_variance: float) -> Series:
    """Total deaths over total exposure, corrected in years when some locations are missing."""

    def over_locations(values: np.ndarray) -> np.ndarray:
        return values.sum(axis=0, keepdims=True)

    def over_years(values: np.ndarray) -> np.ndarray:
        return values.sum(axis=-1, keepdims=True)

    deaths, exposure, seen = counts.deaths, counts.exposure, np.asarray(known.any(axis=0, keepdims=True))
    expected = None if expected is None else over_locations(expected)
    total, noise, own_weight = _under_logarithm(over_locations(deaths), expected)
    rates = of_present = divided(total, over_locations(exposure), 1.0)

    # Without this, a year that lacks a location of high mortality would pass for a national fall.
    size = divided(over_years(exposure), over_years(known))
    stabiliser = unit_variance * ZERO_AS
    for _ in range(2):  # the second pass measures the locations against corrected rates
        relative = divided(over_years(deaths) + stabiliser, over_years(rates * exposure) + stabiliser)
        present = divided(over_locations(size * relative * known), over_locations(size * known), 1.0)
        rates = of_present * over_locations(size * relative) / over_locations(size) / present

    parts = (np.log(rates), unit_variance * noise, own_weight)
    log_rates, noise, own_weight = (_interpolate(part, seen) for part in parts)
    return Series(log_rates, noise, own_weight, seen)


def _interpolate(values: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Straight lines across each series' holes, level beyond its ends, and 0 for a series with no data."""
    filled, years = np.where(known, values, 0.0), np.arange(known.shape[-1])
    for place, age in np.argwhere(known.any(axis=-1) & ~known.all(axis=-1)):
        seen = known[place, age]
        filled[place, age] = np.interp(years, years[seen], values[place, age, seen])
    return filled
