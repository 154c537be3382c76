"""Where tables get their rates: one population's closed schedules, as a best estimate and as joint draws."""

import logging
from abc import ABC, abstractmethod

import numpy as np

from stmort.measures.labelled.labels import Key
from stmort.measures.labelled.sums import Summable
from stmort.measures.lifetable.closure import Choice, Closure
from stmort.measures.lifetable.old_age import USUAL_SLOPE
from stmort.measures.quantiles import quick_interval

log = logging.getLogger("stmort")


class Source(ABC):
    """Closed rates, on `closure.ages`. A table for which there are no data is NaN throughout."""

    closure: Closure
    notes: tuple[str, ...] = ()

    def __init__(self, rates: Summable, key: Key) -> None:
        self.key, self.population, labels = key, rates._population(key), rates._labels
        self.columns, self.locations, self.years = labels.columns(key), labels.locations, labels.years
        self.sex, self.n_draws = self.columns["sex"], self.population.rates.n_draws
        self.has_data = np.ones((len(self.locations), len(self.years)), bool)
        self.fell_back: dict[tuple[int, int], int] = {}
        """For each chunk of draws, how many of its tables could not be closed with the law."""

    @abstractmethod
    def estimate(self, places: np.ndarray) -> np.ndarray:
        """Rates (age, location, year)."""

    @abstractmethod
    def draw(self, rows: slice, places: np.ndarray) -> np.ndarray:
        """Rates (age, draw, location, year) for a run of draws."""

    def report_fallbacks(self) -> None:
        if count := sum(self.fell_back.values()):
            total = self.n_draws * self.has_data.size
            log.warning(fallback_note(self.closure, f"{count:,} of {total:,} tables drawn"))
        self.fell_back.clear()


class Modelled(Source):
    """A forecast's draws. They are never smoothed again: a law only supplies ages beyond them."""

    def __init__(self, rates: Summable, key: Key, closure: Choice) -> None:
        super().__init__(rates, key)
        self.closure = Closure(rates._ages, closure)

    def estimate(self, places: np.ndarray) -> np.ndarray:
        drawn = self.population.rates.every_draw(places)
        rates, fell_back = self._close(np.exp(quick_interval(np.log(drawn), 95)[:1]))
        if fell_back:
            log.warning(fallback_note(self.closure, f"{fell_back:,} of {rates[0].size:,} tables"))
        return rates[:, 0]

    def draw(self, rows: slice, places: np.ndarray) -> np.ndarray:
        rates, self.fell_back[rows.start, places[0]] = self._close(self.population.rates.read(rows, places))
        return rates

    def _close(self, drawn: np.ndarray) -> tuple[np.ndarray, int]:
        rates = drawn.transpose(2, 0, 1, 3).copy()
        closed, tails = self.closure.close(rates.reshape(len(rates), -1))
        return closed.reshape(-1, *rates.shape[1:]), len(self.closure.fell_back(tails))


def fallback_note(closure: Closure, tables: str) -> str:
    return (
        f"{closure.law.name} could not be fitted to {tables}. They fall back on log death rates that rise "
        f"by {USUAL_SLOPE:g} a year of age, at the level of their own oldest ages."
    )
