"""One population's deaths and exposures, in the form that the checks on data share."""

from typing import NamedTuple

import numpy as np

from stmort._core.arithmetic import divided
from stmort._core.labels import listed
from stmort.panel import Panel

NOMINAL_PEOPLE = 1e4  # in each year of age, to weight rates that come without exposures
WIDEST_GROUP = 10  # years of age that an open or a wide group counts for among those people


class Totals(NamedTuple):
    """Arrays (location, year): the deaths at all ages, and those expected at the usual rates by age."""

    fewest: np.ndarray
    most: np.ndarray
    expected: np.ndarray

    def together(self, places: np.ndarray | slice = slice(None)) -> "Totals":
        """The sum over those of some places that are there in every year."""
        present = self.expected[places] > 0
        throughout = (present == present.any(axis=0)).all(axis=1)
        return Totals(*(values[places][throughout].sum(axis=0, keepdims=True) for values in self))


class Counts(NamedTuple):
    """Arrays (location, age, year), zero where unknown. A suppressed count is `fewest` to `most` deaths."""

    fewest: np.ndarray
    most: np.ndarray
    exposure: np.ndarray

    @classmethod
    def of(cls, panel: Panel) -> "Counts":
        cells = panel.cells()
        if panel.has_counts:
            known = cells.observed | cells.suppressed
            fewest, most = panel.bounds()[:, 0]
            return cls(*(np.where(known, values, 0) for values in (fewest, most, cells.exposure)))
        alive = np.exp(-((panel.ages.midpoints / 80) ** 5))  # roughly, in a modern life table
        people = NOMINAL_PEOPLE * alive * np.minimum(panel.ages.widths, WIDEST_GROUP)
        exposure = ~np.isnan(cells.rates) * people[:, None]
        deaths = np.nan_to_num(cells.rates) * exposure
        return cls(deaths, deaths, exposure)

    def over_ages(self) -> Totals:
        usual = divided(self.fewest.sum(axis=(0, 2)), self.exposure.sum(axis=(0, 2)))
        expected = np.einsum("lat,a->lt", self.exposure, usual)
        return Totals(self.fewest.sum(axis=1), self.most.sum(axis=1), expected)

    def name(self, marked: np.ndarray, panel: Panel) -> str:
        """Some (location, year) in few words: whole places, then whole years, then the rest."""
        marked_or_empty = marked | ~self.exposure.any(axis=1)
        places = marked_or_empty.all(axis=1) & marked.any(axis=1)
        if places.all():
            return "these data"
        years = marked_or_empty.all(axis=0) & marked[~places].any(axis=0)
        others = np.argwhere(marked & ~places[:, None] & ~years)
        names = [*np.array(panel.locations)[places], *panel.years[years]]
        return listed([*names, *(f"{panel.locations[i]} in {panel.years[t]}" for i, t in others)])
