"""Life tables from a panel's own counts or rates, with replicates that carry Poisson sampling error."""

import numpy as np

from stmort._core.arithmetic import divided
from stmort.errors import DataError
from stmort.measures.checks.chance import far_below
from stmort.measures.labelled.labels import Key
from stmort.measures.labelled.parts import Part
from stmort.measures.labelled.sums import Summable
from stmort.measures.lifetable.arrays import first_hole, holes
from stmort.measures.lifetable.closure import SMOOTHED_AGES, Choice, Closure, Tails
from stmort.measures.lifetable.sources import Source, fallback_note

OTHER_SEX = {"female": "male", "male": "female"}


class Observed(Source):
    """One population's observed rates. The other sex's deaths also set the age at which smoothing starts."""

    def __init__(self, observed: Summable, key: Key, closure: Choice, *, extinct: bool = False) -> None:
        super().__init__(observed, key)
        ages, self.counts = observed._ages, self.population.deaths
        self.false_zeros = np.empty(0, int)
        rates = _values(self.population.rates)
        if self.counts:
            deaths, exposure = _values(self.counts), _by_table(self.population.exposure)
            unexposed = exposure == 0
            self.false_zeros = np.flatnonzero(_has_false_zeros(deaths, exposure))
            rates[:, self.false_zeros] = np.nan
        else:
            unexposed = np.isnan(rates) & (ages.starts >= 90)[:, None]  # how published rates show it

        self.tables = np.flatnonzero(~np.isnan(rates).all(axis=0))
        if not len(self.tables):
            raise DataError(f"No {self.sex} life table can be made: no age has both deaths and exposure.")
        n_ages = np.flatnonzero((~np.isnan(rates) | unexposed)[:, self.tables].any(axis=1))[-1] + 1
        self.holed = np.empty(0, int)
        if observed._skips_holes:
            by_age = holes(np.isnan(rates[:n_ages]), unexposed[:n_ages], ages[:n_ages])
            has_hole = by_age[:, self.tables].any(axis=0)
            if not has_hole.all():
                self.holed, self.tables = self.tables[has_hole], self.tables[~has_hole]
        used = np.ix_(np.arange(n_ages), self.tables)
        self.closure = Closure(ages[:n_ages], closure, counts=bool(self.counts), extinct=extinct)
        self._refuse_holes(np.isnan(rates[used]), unexposed[used])

        self.known = fewest = None
        if self.counts:
            deaths, exposure = (np.where(np.isnan(rates), 0, c)[used] for c in (deaths, exposure))
            self.known, fewest = (deaths, exposure), deaths
            if self.closure.smooths and OTHER_SEX.get(self.sex) in observed._labels.splits["sex"]:
                other = observed._population(observed._labels.relabel(key, "sex", OTHER_SEX[self.sex]))
                fewest = np.fmin(fewest, _values(other.deaths)[used]) if other.deaths else fewest
        self.rates = rates[used]
        self.tails = self.closure.fit(self.rates, self.known, fewest)
        self.notes = self._notes()

    def estimate(self, places: slice) -> np.ndarray:
        held, tails = self._part(places)
        return self._spread(self.closure.apply(self.rates[:, held], tails)[:, None], held, places)[:, 0]

    def draw(self, rows: slice, places: slice) -> tuple[np.ndarray, int]:
        assert self.counts
        assert self.known
        held, tails = self._part(places)
        deaths, exposure = (c[:, held] for c in self.known)
        drawn = np.moveaxis(self.counts.read(rows, np.arange(places.start, places.stop)), 2, 0)[: len(deaths)]
        drawn = drawn.reshape(*drawn.shape[:2], -1)[..., self.tables[held] - places.start * len(self.years)]
        drawn = np.where(exposure[:, None] > 0, drawn, 0.0)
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
        return ", ".join([self.locations[location], *self.columns.values(), str(self.years[year])])

    def _refuse_holes(self, unknown: np.ndarray, unexposed: np.ndarray) -> None:
        if hole := first_hole(unknown, unexposed, self.closure.given):
            hidden = self.population.suppressed
            cause = "no known deaths and exposure, in it or in a part of it" if self.counts else "no rate"
            if unexposed[hole]:
                cause = "no exposure"
            elif hidden is not None and _by_table(hidden)[hole[0], self.tables[hole[1]]]:
                cause = "every count at that age is suppressed"
            raise DataError(
                f"A life table needs every age, and {self._name(self.tables[hole[1]])} has a hole at age "
                f"{self.closure.given.labels[hole[0]]}: {cause}. Leave it out, start from a later age, or "
                "take the table from a fitted model, which has a rate for every cell."
            )

    def _notes(self) -> tuple[str, ...]:
        closure, total = self.closure, len(self.locations) * len(self.years)
        short = np.isnan(self.rates).any(axis=0) | (
            closure.constant & closure.lacks_last_rate(self.rates, self.known)
        )
        if closure.smooths:  # the protocol already replaces the oldest ages
            short = np.isnan(self.rates[closure.given.starts < SMOOTHED_AGES[0]]).any(axis=0)

        def some(tables: np.ndarray) -> str:
            return f"{len(tables):,} of {total:,} tables (such as {self._name(tables[0])})"

        notes = []
        if len(absent := np.setdiff1d(np.arange(total), [*self.tables, *self.false_zeros, *self.holed])):
            notes.append(f"{some(absent)} have no data, and are left out.")
        if len(self.holed):
            notes.append(f"{some(self.holed)} lack a death rate at some age, and are left out.")
        if len(self.false_zeros):
            notes.append(f"{some(self.false_zeros)} have no deaths where many are due, and are left out.")
        if self.population.suppressed is not None and (suppressed := self.population.suppressed.sum()):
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
    usual = divided(deaths.sum(axis=1), everyone)
    return ~deaths.any(axis=0) & far_below(deaths.sum(axis=0), usual @ exposure)


def _by_table(values: np.ndarray) -> np.ndarray:
    """From (location, age, year) to (age, table)."""
    return values.swapaxes(0, 1).reshape(values.shape[1], -1)


def _values(part: Part) -> np.ndarray:
    return _by_table(part.everywhere()).copy()
