"""From one source's rates to its period or cohort tables, and from those to draws of any quantity."""

import math
from collections.abc import Callable

import numpy as np

from stmort._core.progress import progress
from stmort.engine.threads import in_threads, thread_count
from stmort.errors import DataError
from stmort.measures.lifetable.arrays import Rules
from stmort.measures.lifetable.columns import Columns, age_index
from stmort.measures.lifetable.sources import Source

Quantity = Callable[[Columns], np.ndarray]
"""From tables (age, ...) to a few values for each: (value, ...)."""


class Tables:
    """One sex's tables from the age `start`. A cohort's `years` are those in which it reaches that age."""

    def __init__(self, source: Source, rules: Rules, start: float | None, cohort: bool) -> None:
        self.source, self.rules, self.cohort = source, rules, cohort
        closure = source.closure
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
            whole = self.rules.columns(self._diagonals(closure.stationary(rates)), closure.ages)
        else:
            whole = self.rules.period(rates, closure)
        return Columns(self.ages, whole.mx[self.first :], whole.ax[self.first :])

    def estimate(self, quantity: Quantity) -> np.ndarray:
        """The quantity (value, location, year) at the source's best estimate of the rates."""
        chunks = self.source.chunks()
        return np.concatenate([quantity(self.columns(self.source.estimate(c))) for c in chunks], axis=1)

    def draws(
        self, quantity: Quantity, reduce: Callable[[np.ndarray], np.ndarray] = np.asarray
    ) -> np.ndarray:
        """The quantity (draw, value, location, year). `reduce` shrinks the first axis of a few locations."""
        source = self.source

        def work(places: slice) -> tuple[np.ndarray, int]:
            values, fell_back = [], 0
            for rows in source.batches():
                rates, count = source.draw(rows, places)
                values.append(quantity(self.columns(rates)).swapaxes(0, 1))
                fell_back += count
            return reduce(np.concatenate(values)), fell_back

        parts, fell_back, chunks = [], 0, source.chunks()
        with progress("Life tables", len(chunks), "chunk") as advance:
            for part, count in in_threads(work, chunks, thread_count()):
                parts.append(part)
                fell_back += count
                advance(1)
        source.report_fallbacks(fell_back)
        return np.concatenate(parts, axis=2)

    def _diagonals(self, rates: np.ndarray) -> np.ndarray:
        """Each group's mean rate over the years that a cohort spends in it.

        A cohort meets the open group in the year in which it reaches its midpoint. Ages that the closure
        supplies keep the last year's rates once the years run out.
        """
        ages, entries = self.source.closure.ages, np.arange(len(self.years))
        lows = np.r_[ages.starts[:-1], ages.midpoints[-1]] - self.ages.starts[0]
        highs = np.r_[ages.ends[:-1] - self.ages.starts[0], lows[-1] + 1]
        followed = np.empty((*rates.shape[:-1], len(entries)))
        for i, (low, high) in enumerate(zip(lows, highs, strict=True)):
            met = entries + np.arange(math.floor(low), math.ceil(high))[:, None]
            followed[i] = rates[i].take(met, axis=-1, mode="clip").mean(axis=-2)
        followed[:, np.isnan(followed).any(axis=0)] = np.nan
        return followed
