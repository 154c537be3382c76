"""Life tables from a panel's own counts or rates, with replicates that carry Poisson sampling error."""

from collections.abc import Mapping

import numpy as np

from stmort.errors import DataError
from stmort.measures.checks.data import far_below
from stmort.measures.lifetable.arrays import first_hole
from stmort.measures.lifetable.closure import SMOOTHED_AGES, Choice, Closure, Tails
from stmort.measures.lifetable.sources import Source, fallback_note
from stmort.measures.lifetable.suppressed import fill_suppressed
from stmort.panel import Panel


class Counts:
    """One sex's deaths and exposures (age, region, year). A region is a set of the panel's locations.

    Suppressed counts are modelled, and what is missing for one location is missing for its region.
    """

    def __init__(self, panel: Panel, regions: Mapping[str, np.ndarray] | None) -> None:
        exposure = panel.cells().exposure
        self.local_deaths = np.where(
            exposure == 0, np.nan_to_num(panel.cells().deaths), fill_suppressed(panel)
        )
        self.members = list(np.arange(len(exposure))[:, None] if regions is None else regions.values())
        self.deaths, self.exposure = (
            np.stack([values[members].sum(axis=0) for members in self.members], axis=1)
            for values in (self.local_deaths, exposure)
        )

    def replicate(self, rows: slice, places: slice, seed: tuple[int, ...]) -> np.ndarray:
        """Deaths (age, draw, region, year), each gamma with the count as its mean and its variance.

        Every location has its own random numbers, so a region's draws are the sums of its locations'.
        """

        def local(i: int) -> np.ndarray:
            deaths = np.nan_to_num(self.local_deaths[i])
            generator = np.random.default_rng([*seed, i, rows.start])
            return generator.standard_gamma(deaths, (rows.stop - rows.start, *deaths.shape))

        return np.moveaxis(np.stack([sum(map(local, members)) for members in self.members[places]], 1), 2, 0)


class Observed(Source):
    """A panel of one sex. The `other` sex's deaths also set the age at which smoothing starts."""

    def __init__(
        self,
        panel: Panel,
        other: Panel | None,
        regions: Mapping[str, np.ndarray] | None,
        closure: Choice,
        n_draws: int,
        seed: int,
        *,
        extinct: bool = False,
    ) -> None:
        self.sex, self.years, self.locations = panel.sex, panel.years, tuple(regions or panel.locations)
        self.counts = Counts(panel, regions) if panel.has_counts else None
        self.n_draws = n_draws if self.counts else 0
        self.seed = (seed, ("both", "female", "male").index(self.sex))
        self.false_zeros = np.empty(0, int)
        if self.counts:
            deaths, exposure = (_by_table(c) for c in (self.counts.deaths, self.counts.exposure))
            unexposed = exposure == 0
            rates = np.divide(deaths, exposure, out=np.full(deaths.shape, np.nan), where=exposure > 0)
            self.false_zeros = np.flatnonzero(_has_false_zeros(deaths, exposure))
            rates[:, self.false_zeros] = np.nan
        elif regions is None:
            rates = _by_table(np.moveaxis(panel.cells().rates, 1, 0))
            unexposed = np.isnan(rates) & (panel.ages.starts >= 90)[:, None]  # how published rates show it
        else:
            raise DataError(
                "Locations add up to regions by their exposures, and this panel holds only rates."
            )

        self.tables = np.flatnonzero(~np.isnan(rates).all(axis=0))
        if not len(self.tables):
            raise DataError(f"No {self.sex} life table can be made: no age has both deaths and exposure.")
        n_ages = np.flatnonzero((~np.isnan(rates) | unexposed)[:, self.tables].any(axis=1))[-1] + 1
        used = np.ix_(np.arange(n_ages), self.tables)
        self.closure = Closure(panel.ages[:n_ages], closure, counts=bool(self.counts), extinct=extinct)
        self._refuse_holes(np.isnan(rates[used]), unexposed[used], panel)

        self.known = fewest = None
        if self.counts:
            deaths, exposure = (np.where(np.isnan(rates), 0, c)[used] for c in (deaths, exposure))
            self.known, fewest = (deaths, exposure), deaths
            if other is not None and other.has_counts and self.closure.smooths:
                fewest = np.fmin(fewest, _by_table(Counts(other, regions).deaths)[used])
        self.rates = rates[used]
        self.tails = self.closure.fit(self.rates, self.known, fewest)
        self.notes = self._notes(panel)

    def estimate(self, places: slice) -> np.ndarray:
        held, tails = self._part(places)
        return self._spread(self.closure.apply(self.rates[:, held], tails)[:, None], held, places)[:, 0]

    def draw(self, rows: slice, places: slice) -> tuple[np.ndarray, int]:
        assert self.counts
        assert self.known
        held, tails = self._part(places)
        deaths, exposure = (c[:, held] for c in self.known)
        drawn = self.counts.replicate(rows, places, self.seed)[: len(deaths)]
        drawn = drawn.reshape(*drawn.shape[:2], -1)[..., self.tables[held] - places.start * len(self.years)]
        drawn *= exposure[:, None] > 0
        rates = drawn / np.where(exposure > 0, exposure, np.nan)[:, None]
        tails = self.closure.refit(tails, deaths, exposure, drawn)
        closed = self.closure.apply(rates.reshape(len(rates), -1), tails)
        return self._spread(closed.reshape(len(closed), *drawn.shape[1:]), held, places), 0

    def complete_years(self) -> np.ndarray:
        return np.bincount(self.tables % len(self.years), minlength=len(self.years)) == len(self.locations)

    def _part(self, places: slice) -> tuple[slice, Tails]:
        """Which of the tables that have data belong to these locations, and their tails."""
        start, stop = np.searchsorted(self.tables, np.array([places.start, places.stop]) * len(self.years))
        inside = np.arange(*np.searchsorted(self.tails.tables, [start, stop]))
        tails = Tails(
            self.tails.tables[inside] - start, self.tails.first[inside], self.tails.lines.take(inside)
        )
        return slice(start, stop), tails

    def _spread(self, rates: np.ndarray, held: slice, places: slice) -> np.ndarray:
        """From (age, draw, table with data) to (age, draw, location, year)."""
        grid = np.full((*rates.shape[:2], (places.stop - places.start) * len(self.years)), np.nan)
        grid[..., self.tables[held] - places.start * len(self.years)] = rates
        return grid.reshape(*rates.shape[:2], -1, len(self.years))

    def _name(self, table: int) -> str:
        location, year = divmod(table, len(self.years))
        return f"{self.locations[location]}, {self.sex}, {self.years[year]}"

    def _refuse_holes(self, unknown: np.ndarray, unexposed: np.ndarray, panel: Panel) -> None:
        if hole := first_hole(unknown, unexposed, self.closure.given):
            cause = "no known deaths and exposure" if self.counts else "no rate"
            if unexposed[hole]:
                cause = "no exposure"
            elif panel.suppressed[:, :, hole[0]].any() and not (panel.deaths[:, :, hole[0]] > 0).any():
                cause = "every count at that age is suppressed"
            if self.locations != panel.locations and not unexposed[hole]:
                cause += " in one of its locations"
            raise DataError(
                f"A life table needs every age, and {self._name(self.tables[hole[1]])} has a hole at age "
                f"{panel.ages.labels[hole[0]]}: {cause}. Leave it out, start from a later age, or take the "
                "table from a fitted model, which has a rate for every cell."
            )

    def _notes(self, panel: Panel) -> tuple[str, ...]:
        closure, total = self.closure, len(self.locations) * len(self.years)
        short = np.isnan(self.rates).any(axis=0) | (
            closure.constant & closure.lacks_last_rate(self.rates, self.known)
        )
        if closure.smooths:  # the protocol already replaces the oldest ages
            short = np.isnan(self.rates[closure.given.starts < SMOOTHED_AGES[0]]).any(axis=0)

        def some(tables: np.ndarray) -> str:
            return f"{len(tables):,} of {total:,} tables (such as {self._name(tables[0])})"

        notes = []
        if len(absent := np.setdiff1d(np.arange(total), [*self.tables, *self.false_zeros])):
            notes.append(f"{some(absent)} have no data, and are left out.")
        if len(self.false_zeros):
            notes.append(f"{some(self.false_zeros)} have no deaths where many are due, and are left out.")
        if suppressed := int(panel.cells().suppressed.sum()):
            notes.append(f"{suppressed:,} suppressed cells ({self.sex}) take modelled rates.")
        if short.any():
            notes.append(
                f"{some(self.tables[short])} lack deaths or exposure at their oldest ages, where they fall "
                f"back on {closure.law.name}."
            )
        if len(failed := closure.fell_back(self.tails)):
            notes.append(fallback_note(closure, some(self.tables[failed])))
        return tuple(notes)


def _has_false_zeros(deaths: np.ndarray, exposure: np.ndarray) -> np.ndarray:
    """Whether each table has no deaths, though at the rates of all tables together that is beyond chance."""
    exposure, deaths = np.where(np.isnan(deaths), 0, np.nan_to_num(exposure)), np.nan_to_num(deaths)
    everyone = exposure.sum(axis=1)
    usual = np.divide(deaths.sum(axis=1), everyone, out=np.zeros(len(everyone)), where=everyone > 0)
    return ~deaths.any(axis=0) & far_below(deaths.sum(axis=0), usual @ exposure)


def _by_table(values: np.ndarray) -> np.ndarray:
    return values.reshape(len(values), -1)
