"""Where tables get their rates: one sex's closed schedules, as a best estimate and as joint draws."""

import logging
import math
from abc import ABC, abstractmethod

import numpy as np

from stmort.engine.draws import Draws
from stmort.measures.lifetable.arrays import TABLES_AT_ONCE
from stmort.measures.lifetable.closure import Choice, Closure
from stmort.measures.lifetable.old_age import USUAL_SLOPE
from stmort.measures.quantiles import quick_interval

log = logging.getLogger("stmort")

DRAWS_AT_ONCE = 100


class Source(ABC):
    """Closed rates, on `closure.ages`. A table for which there are no data is NaN throughout."""

    sex: str
    locations: tuple[str, ...]
    years: np.ndarray
    closure: Closure
    n_draws: int
    notes: tuple[str, ...] = ()
    modelled = False
    """Whether a measure's best estimate is the median of its draws, and not its value at `estimate`."""

    @abstractmethod
    def estimate(self, places: slice) -> np.ndarray:
        """Rates (age, location, year)."""

    @abstractmethod
    def draw(self, rows: slice, places: slice) -> tuple[np.ndarray, int]:
        """Rates (age, draw, location, year) for a run of draws, and how many tables fell back."""

    def complete_years(self) -> np.ndarray:
        """Whether every location has a table, for each year."""
        return np.ones(len(self.years), dtype=bool)

    def report_fallbacks(self, count: int) -> None:
        """Say how many of all the tables drawn could not be closed with the law, if any."""
        if count:
            total = self.n_draws * len(self.locations) * len(self.years)
            log.warning(fallback_note(self.closure, f"{count:,} of {total:,} tables drawn"))

    def batches(self, size: int = DRAWS_AT_ONCE) -> list[slice]:
        return _runs(self.n_draws, size)

    def chunks(self, draws: int = DRAWS_AT_ONCE) -> list[slice]:
        """Runs of locations, each small enough to work on for so many draws."""
        return _runs(len(self.locations), math.ceil(TABLES_AT_ONCE / (draws * len(self.years))))


class Modelled(Source):
    """A forecast's draws. They are never smoothed again: a law only supplies ages beyond them."""

    modelled = True

    def __init__(self, draws: Draws, sex: str, closure: Choice) -> None:
        self.draws, self.sex, self.closure = draws, sex, Closure(draws.ages, closure)
        self.locations, self.years, self.n_draws = draws.locations, draws.years, draws.n_draws

    def estimate(self, places: slice) -> np.ndarray:
        median = quick_interval(self.draws.log_rates(locations=places), 95)[:1]
        rates, fell_back = self._close(median)
        if fell_back:
            log.warning(fallback_note(self.closure, f"{fell_back:,} of {rates[0].size:,} tables"))
        return rates[:, 0]

    def draw(self, rows: slice, places: slice) -> tuple[np.ndarray, int]:
        return self._close(self.draws.log_rates(rows, places))

    def _close(self, log_rates: np.ndarray) -> tuple[np.ndarray, int]:
        rates = np.exp(log_rates, out=log_rates).transpose(2, 0, 1, 3).copy()
        closed, tails = self.closure.close(rates.reshape(len(rates), -1))
        return closed.reshape(-1, *rates.shape[1:]), len(self.closure.fell_back(tails))


def fallback_note(closure: Closure, tables: str) -> str:
    return (
        f"{closure.law.name} could not be fitted to {tables}. They fall back on log death rates that rise "
        f"by {USUAL_SLOPE:g} a year of age, at the level of their own oldest ages."
    )


def _runs(count: int, size: int) -> list[slice]:
    return [slice(first, min(first + size, count)) for first in range(0, count, size)]
