"""From one source's rates to its period or cohort tables, and from those to draws of any quantity."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from stmort.ages import Ages
from stmort.engine.algebra import on_draws_device
from stmort.errors import DataError
from stmort.measures.labelled.parts import Part
from stmort.measures.lifetable.arrays import Rules
from stmort.measures.lifetable.columns import Columns, age_index
from stmort.measures.lifetable.sources import Source

Quantity = Callable[[Columns], np.ndarray]
"""From tables (age, ...) to a few values for each: (value, ...)."""


class Tables:
    """One population's tables from the age `start`. A cohort's `years` are those in which it gets there."""

    def __init__(self, source: Source, rules: Rules, start: float | None, cohort: bool) -> None:
        closure = source.closure
        self.source, self.rules, self.cohort = source, rules.for_sex(source.sex, closure.given), cohort
        shown = closure.given if closure.extinct else closure.shown
        self.first = 0 if start is None else int(age_index(shown, start)[0])
        self.ages, self.shown = closure.ages[self.first :], shown[self.first :]
        self.years = source.years
        if cohort:
            span = max(math.ceil(closure.stop - self.ages.starts[0]), 1)
            if span > len(source.years):
                raise DataError(
                    f"Following a cohort from age {self.ages.starts[0]:g} to {closure.stop:g} takes {span} "
                    f"years of rates, and there are {len(source.years)}. Start from a later age, or forecast "
                    f"to {source.years[0] + span - 1} or later."
                )
            self.years = source.years[: len(source.years) - span + 1]

    def columns(self, rates: np.ndarray) -> Columns:
        """Tables from the source's rates (age, ..., year)."""
        closure = self.source.closure
        if self.cohort:
            met = diagonals(closure.stationary(rates), closure.ages, self.ages.starts[0], len(self.years))
            whole = self.rules.columns(met, closure.ages)
        else:
            whole = self.rules.period(rates, closure)
        return Columns(self.ages, whole.mx[self.first :], whole.ax[self.first :])

    def estimate(self, quantity: Quantity, places: np.ndarray) -> np.ndarray:
        """The quantity (location, value, year) at the source's best estimate of the rates."""
        return quantity(self.columns(self.source.estimate(places))).swapaxes(0, 1)

    def expectancy(self, at: np.ndarray) -> Part:
        """The draws of life expectancy at these ages. Period tables are made on the draws' own device."""
        rows, device = age_index(self.ages, at), self.source.population.rates.device
        return self.part(lambda columns: columns.ex[rows], len(at), "cpu" if self.cohort else device)

    def part(self, quantity: Quantity, n_values: int, device: str = "cpu") -> Part:
        """The quantity's draws."""
        source, of_rates = self.source, on_draws_device(device, lambda rates: quantity(self.columns(rates)))

        def read(rows: slice, places: np.ndarray) -> np.ndarray:
            if not source.n_draws:
                return np.repeat(self.estimate(quantity, places)[None], rows.stop - rows.start, axis=0)
            return of_rates(source.draw(rows, places)).transpose(1, 2, 0, 3)

        observed = partial(self.estimate, quantity) if source.population.rates.observed else None
        shape = len(source.locations), n_values, len(self.years)
        return Part(shape, source.n_draws, read, observed, device=device)


def diagonals(rates: np.ndarray, ages: Ages, start: float, n_cohorts: int) -> np.ndarray:
    """Each group's mean rate (age, ..., cohort) over the years that a cohort spends in it, from age `start`.

    A cohort meets an open group in the year in which it reaches its midpoint. Ages that a closure supplies
    keep the last year's rates once the years run out.
    """
    is_open = np.isinf(ages.ends)
    lows = np.where(is_open, ages.midpoints, ages.starts) - start
    highs = np.where(is_open, lows + 1, ages.ends - start)
    followed = np.empty((*rates.shape[:-1], n_cohorts))
    for i, (low, high) in enumerate(zip(lows, highs, strict=True)):
        met = np.arange(n_cohorts) + np.arange(math.floor(low), math.ceil(high))[:, None]
        followed[i] = rates[i].take(met, axis=-1, mode="clip").mean(axis=-2)
    followed[:, np.isnan(followed).any(axis=0)] = np.nan
    return followed
