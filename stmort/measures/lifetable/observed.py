"""Life tables from a panel's own counts or rates, with replicates that carry Poisson sampling error."""

import numpy as np

from stmort._core.arithmetic import divided
from stmort.errors import DataError
from stmort.measures.checks.chance import far_below
from stmort.measures.labelled.labels import Key
from stmort.measures.labelled.parts import Part
from stmort.measures.labelled.sums import Summable
from stmort.measures.lifetable.arrays import PUBLISHED_UNTIL, holes
from stmort.measures.lifetable.closure import SMOOTHED_AGES, Choice, Closure, Tails
from stmort.measures.lifetable.sources import Modelled, Source, fallback_note

OTHER_SEX = {"female": "male", "male": "female"}


def source_of(rates: Summable, key: Key, closure: Choice) -> Source:
    """Where one population's tables get their rates."""
    return (Observed if rates._part(key).observed else Modelled)(rates, key, closure)


class Observed(Source):
    """One population's observed rates. The other sex's deaths also set the age at which smoothing starts."""

    def __init__(self, observed: Summable, key: Key, closure: Choice) -> None:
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
            unexposed = np.isnan(rates) & (ages.starts >= PUBLISHED_UNTIL)[:, None]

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
        self.has_data = np.isin(np.arange(rates.shape[1]), self.tables).reshape(self.has_data.shape)
        used = np.ix_(np.arange(n_ages), self.tables)
        self.closure = Closure(ages[:n_ages], closure, counts=bool(self.counts))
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

    def estimate(self, places: np.ndarray) -> np.ndarray:
        held, tails = self._held(places)
        return self._spread(self.closure.apply(self.rates.take(held, axis=1), tails), places)

    def draw(self, rows: slice, places: np.ndarray) -> np.ndarray:
        assert self.counts and self.known
        held, tails = self._held(places)
        deaths, exposure = (c.take(held, axis=1) for c in self.known)
        drawn = np.moveaxis(self.counts.read(rows, places), 2, 0)[: len(deaths)]
        drawn = np.where(exposure[:, None] > 0, drawn[..., self.has_data[places]], 0.0)
        rates = drawn / np.where(exposure > 0, exposure, np.nan)[:, None]
        tails = self.closure.refit(tails, deaths, exposure, drawn)
        closed = self.closure.apply(rates.reshape(len(rates), -1), tails)
        return self._spread(closed.reshape(len(closed), *drawn.shape[1:]), places)

    def _held(self, places: np.ndarray) -> tuple[np.ndarray, Tails]:
        """The positions of these locations' tables among all that have data, and their tails."""
        place, year = np.nonzero(self.has_data[places])
        held = np.searchsorted(self.tables, places[place] * len(self.years) + year)
        with_tail = np.flatnonzero(np.isin(held, self.tails.tables))
        own = np.searchsorted(self.tails.tables, held[with_tail])
        return held, Tails(with_tail, self.tails.first[own], self.tails.lines.take(own))

    def _spread(self, rates: np.ndarray, places: np.ndarray) -> np.ndarray:
        """From (..., table with data) to (..., location, year)."""
        grid = np.full((*rates.shape[:-1], len(places), len(self.years)), np.nan)
        grid[..., self.has_data[places]] = rates
        return grid

    def _name(self, table: int) -> str:
        location, year = divmod(table, len(self.years))
        return ", ".join([self.locations[location], *self.columns.values(), str(self.years[year])])

    def _refuse_holes(self, unknown: np.ndarray, unexposed: np.ndarray) -> None:
        if (missing := holes(unknown, unexposed, self.closure.given)).any():
            table, age = np.argwhere(missing.T)[0]
            cause = "no known deaths and exposure, in it or in a part of it" if self.counts else "no rate"
            if unexposed[age, table]:
                cause = "no exposure"
            elif self.counts and _by_table(self.population.suppressed)[age, self.tables[table]]:
                cause = "every count at that age is suppressed"
            raise DataError(
                f"A life table needs every age, and {self._name(self.tables[table])} has a hole at age "
                f"{self.closure.given.labels[age]}: {cause}. Leave it out, start from a later age, or "
                "take the table from a fitted model, which has a rate for every cell."
            )

    def _notes(self) -> tuple[str, ...]:
        closure, total = self.closure, self.has_data.size
        lacks_last = closure.constant & closure.lacks_last_rate(self.rates, self.known)
        short = np.isnan(self.rates).any(axis=0) | lacks_last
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
        if suppressed := self.population.suppressed.sum():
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
