"""One population's death rates with its exposure, and how populations add up.

Locations, sexes and groups split people, so their deaths and their exposures both add. Causes split deaths,
so their rates add, and they share one exposure.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from stmort.engine.streams import generator, stream
from stmort.errors import DataError
from stmort.measures.labelled.parts import DRAWS_AT_ONCE, Cells, Part, combine, regional_sums, scaled, total
from stmort.measures.lifetable.suppressed import fill_suppressed
from stmort.panel import Panel


@dataclass(frozen=True, eq=False)
class Population:
    """Arrays and parts over (location, age, year). NaN marks what is not known."""

    rates: Part
    exposure: np.ndarray
    deaths: Part | None = None
    """The counts and their replicates, if the rates were observed."""
    suppressed: np.ndarray = field(default_factory=lambda: np.empty(0, int))
    """With `deaths`: how many suppressed counts each cell holds, at their modelled means."""

    @classmethod
    def counted(cls, deaths: Part, exposure: np.ndarray, suppressed: np.ndarray) -> "Population":
        return cls(scaled(deaths, 1 / np.where(exposure > 0, exposure, np.nan)), exposure, deaths, suppressed)

    @classmethod
    def observed(cls, panel: Panel, n_draws: int, seed: int) -> "Population":
        """A panel's own rates. Its deaths have replicates, each gamma with the count as mean and variance."""
        cells = panel.cells()
        if not panel.has_counts:
            return cls(Part.of_values(cells.rates), cells.exposure)
        deaths = np.where(cells.exposure == 0, np.nan_to_num(cells.deaths), fill_suppressed(panel))
        population = repr((panel.splits, panel.ages.labels, panel.years[0]))

        def replicates(rows: slice, place: int) -> np.ndarray:
            """Each location and block of draws has its own stream, so nothing else changes its numbers."""
            own = stream(seed, population, panel.locations[place], deaths[place], cells.exposure[place])
            firsts = range(rows.start - rows.start % DRAWS_AT_ONCE, rows.stop, DRAWS_AT_ONCE)
            blocks = [
                generator(own, first).standard_gamma(
                    np.nan_to_num(deaths[place]), (min(DRAWS_AT_ONCE, rows.stop - first), *deaths.shape[1:])
                )
                for first in firsts
            ]
            return np.concatenate(blocks)[rows.start - firsts[0] :]

        def read(rows: slice, places: np.ndarray) -> np.ndarray:
            drawn = np.stack([replicates(rows, place) for place in places], axis=1)
            drawn[:, np.isnan(deaths[places])] = np.nan
            return drawn

        counts = Part(deaths.shape, n_draws, read, deaths.__getitem__)
        return cls.counted(counts, cells.exposure, cells.suppressed.astype(int))

    def take(self, cells: Cells) -> "Population":
        rates, exposure = self.rates.take(cells), cells.of(self.exposure)
        if self.deaths:
            return Population(rates, exposure, self.deaths.take(cells), cells.of(self.suppressed))
        return Population(rates, exposure)

    def pooled(self, span: int) -> "Population":
        """Each run of `span` years as one."""

        def rolling(values: np.ndarray) -> np.ndarray:
            return sliding_window_view(values, span, axis=-1).sum(axis=-1)

        exposure = rolling(self.exposure)
        if self.deaths:
            deaths = combine(lambda _, values: rolling(values), self.deaths, shape=exposure.shape)
            return Population.counted(deaths, exposure, rolling(self.suppressed))
        shares = np.moveaxis(_shares(np.moveaxis(sliding_window_view(self.exposure, span, -1), -1, 0)), 0, -1)

        def mean(places: np.ndarray, rates: np.ndarray) -> np.ndarray:
            return np.einsum("...latk,latk->...lat", sliding_window_view(rates, span, -1), shares[places])

        return Population(combine(mean, self.rates, shape=exposure.shape), exposure)

    def in_regions(self, members: Sequence[np.ndarray]) -> "Population":
        """Each region is the positions of its locations."""

        def summed(values: np.ndarray) -> np.ndarray:
            return np.stack([values[own].sum(axis=0) for own in members])

        if self.deaths:
            ones = [np.ones(self.exposure[own].shape) for own in members]
            deaths = regional_sums(self.deaths, members, ones)
            return Population.counted(deaths, summed(self.exposure), summed(self.suppressed))
        weights = [_shares(self.exposure[own]) for own in members]
        rates = regional_sums(self.rates, members, weights)
        return Population(rates.kept() if rates.n_draws else rates, summed(self.exposure))


def add_up(axis: str, populations: Sequence[Population]) -> Population:
    """The total of some sexes, groups or causes."""
    exposures = np.stack([one.exposure for one in populations])
    exposure = exposures[0] if axis == "cause" else exposures.sum(axis=0)
    if counts := [one.deaths for one in populations if one.deaths]:
        suppressed = np.sum([one.suppressed for one in populations if one.deaths], axis=0)
        return Population.counted(total(counts), exposure, suppressed)
    rates = [one.rates for one in populations]
    if axis != "cause":
        if np.isnan(exposure).all():
            raise DataError(f"Rates add up over {axis} by their exposures, and these data hold none.")
        rates = list(map(scaled, rates, _shares(exposures)))
    return Population(total(rates), exposure)


def _shares(exposures: np.ndarray) -> np.ndarray:
    """Shares of the sum over the first axis. Where there is none: another year's, another age's, or equal."""
    whole = exposures.sum(axis=0)
    shares = exposures / np.where(whole > 0, whole, np.nan)
    for axis in (-1, -2):
        if np.isnan(shares).any():
            along = np.moveaxis(shares, axis, 0)
            filled = pd.DataFrame(along.reshape(len(along), -1)).ffill().bfill().to_numpy()
            shares = np.moveaxis(filled.reshape(along.shape), 0, axis)
    return np.nan_to_num(shares, nan=1 / len(exposures))
