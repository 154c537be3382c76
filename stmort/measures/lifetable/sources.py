"""Where tables get their rates: one population's closed schedules, as a best estimate and as joint draws."""

import logging
from abc import ABC, abstractmethod

import numpy as np

from stmort.measures.labelled.labels import Key
from stmort.measures.labelled.parts import DRAWS_AT_ONCE, runs
from stmort.measures.labelled.sums import Summable
from stmort.measures.lifetable.closure import Choice, Closure
from stmort.measures.lifetable.old_age import USUAL_SLOPE
from stmort.measures.quantiles import quick_interval

log = logging.getLogger("stmort")


class Source(ABC):
    """Closed rates, on `closure.ages`. A table for which there are no data is NaN throughout."""

    closure: Closure
    notes: tuple[str, ...] = ()
    modelled = False
    """Whether a measure's best estimate is the median of its draws, and not its value at `estimate`."""

    def __init__(self, rates: Summable, key: Key) -> None:
        self.key, self.population, labels = key, rates._population(key), rates._labels
        self.columns, self.locations, self.years = labels.columns(key), labels.locations, labels.years
        self.sex, self.n_draws = self.columns["sex"], self.population.rates.n_draws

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
        return runs(self.n_draws, size)

    def chunks(self, draws: int = DRAWS_AT_ONCE) -> list[slice]:
        """Runs of locations, each small enough to work on for so many draws."""
        return [slice(places[0], places[-1] + 1) for places in self.population.rates.chunks(draws)]


class Modelled(Source):
    """A forecast's draws. They are never smoothed again: a law only supplies ages beyond them."""

    modelled = True

    def __init__(self, rates: Summable, key: Key, closure: Choice) -> None:
        super().__init__(rates, key)
        self.closure = Closure(rates._ages, closure)

    def estimate(self, places: slice) -> np.ndarray:
        drawn = self.population.rates.every_draw(np.arange(places.start, places.stop))
        rates, fell_back = self._close(np.exp(quick_interval(np.log(drawn), 95)[:1]))
        if fell_back:
            log.warning(fallback_note(self.closure, f"{fell_back:,} of {rates[0].size:,} tables"))
        return rates[:, 0]

    def draw(self, rows: slice, places: slice) -> tuple[np.ndarray, int]:
        return self._close(self.population.rates.read(rows, np.arange(places.start, places.stop)))

    def _close(self, drawn: np.ndarray) -> tuple[np.ndarray, int]:
        rates = drawn.transpose(2, 0, 1, 3).copy()
        closed, tails = self.closure.close(rates.reshape(len(rates), -1))
        return closed.reshape(-1, *rates.shape[1:]), len(self.closure.fell_back(tails))


def fallback_note(closure: Closure, tables: str) -> str:
    return (
        f"{closure.law.name} could not be fitted to {tables}. They fall back on log death rates that rise "
        f"by {USUAL_SLOPE:g} a year of age, at the level of their own oldest ages."
    )
