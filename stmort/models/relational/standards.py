"""A standard schedule, given as a table or a fitted law, and its rates in any age groups that it covers."""

from dataclasses import dataclass

import numpy as np

from stmort.ages import Ages, age_label
from stmort.errors import DataError
from stmort.models.curves.scoring import curves
from stmort.models.laws.fitting import LawFit
from stmort.models.laws.law import Law
from stmort.models.laws.quadrature import GroupRates
from stmort.panel import Panel

OLD_AGE = 90.0  # a law fitted up to here may be followed to any later age
LAST_AGE = 100.0  # from here on, a table's last rate stands for those that it lacks


def _uncovered(group: str, cause: str) -> DataError:
    return DataError(f"The standard does not cover the age {group}: {cause}.")


@dataclass(frozen=True, eq=False)
class LawStandard:
    """A law with the parameter `values`, fitted to the ages from `youngest` to `oldest`."""

    law: str | Law
    values: np.ndarray
    youngest: float
    oldest: float
    sex: str
    year: int

    @classmethod
    def each_of(cls, fit: LawFit) -> tuple["LawStandard", ...]:
        labels = fit._schedules.labels
        one_location(tuple(labels["location"].unique()))
        rows = zip(fit._estimates.values, *fit._schedules.reach, labels["sex"], labels["year"], strict=True)
        return tuple(
            cls(fit.law._stored(), values, float(youngest), float(oldest), sex, int(year))
            for values, youngest, oldest, sex, year in rows
        )

    def check(self, ages: Ages) -> None:
        if np.isnan(self.values).any():
            raise DataError(f"The standard's law has no fit for {self.sex}, {self.year}: see its flags.")
        too_old = (ages.midpoints > self.oldest) & (self.oldest < OLD_AGE)
        outside = (ages.starts < self.youngest) | too_old
        if outside.any():
            cause = f"its law was fitted from {self.youngest:g} to {self.oldest:g}. Select fewer ages"
            raise _uncovered(ages.labels[outside.argmax()], cause)

    def rates(self, ages: Ages) -> np.ndarray:
        self.check(ages)
        rates = np.asarray(curves(GroupRates(Law.named(self.law), ages), len(ages), self.values[None])[0][0])
        possible = np.isfinite(rates) & (rates > 0)
        if not possible.all():
            raise _uncovered(ages.labels[possible.argmin()], "its law has no possible rate there")
        return rates

    def edges_after(self, age: float) -> np.ndarray:
        """The edges of the groups with which the standard goes on from an age."""
        return np.append(np.arange(np.floor(age) + 1, 111), np.inf) if self.oldest >= OLD_AGE else np.zeros(0)


@dataclass(frozen=True, eq=False)
class TableStandard:
    """A panel of one sex, location and year."""

    panel: Panel

    def _table(self) -> tuple[np.ndarray, np.ndarray]:
        """The edges of groups that leave no gap, and their rates, which are NaN if unknown or zero."""
        ages, given = self.panel.ages, self.panel.rates.ravel()
        edges = np.union1d(ages.starts, [*ages.ends, *([np.inf] if ages.ends[-1] >= LAST_AGE else [])])
        rates = np.full(len(edges) - 1, np.nan)
        rates[np.searchsorted(edges, ages.starts)] = np.where(given > 0, given, np.nan)
        known = np.where(np.isnan(rates) & (edges[:-1] >= LAST_AGE), 0, np.arange(len(rates)))
        return edges, rates[np.maximum.accumulate(known)]

    def rates(self, ages: Ages) -> np.ndarray:
        """Finer groups are merged by their person-years in the standard's own life table."""
        edges, fine = self._table()
        ends = np.concatenate([ages.starts, ages.ends])
        cuts = np.union1d(edges, ends[(ends >= LAST_AGE) & (ends < edges[-1])])
        fine, labels = fine[np.searchsorted(edges, cuts[:-1], side="right") - 1], self.panel.ages.labels
        found = np.empty(len(ages))
        for i, (start, end) in enumerate(zip(ages.starts, ages.ends, strict=True)):
            if start < cuts[0] or end > cuts[-1]:
                raise _uncovered(
                    ages.labels[i], f"it runs from {labels[0]} to {labels[-1]}. Select fewer ages"
                )
            if start not in cuts or end not in cuts:
                cause = "that would split one of its groups. Fit a law to it, and use that as the standard"
                raise _uncovered(ages.labels[i], cause)
            first, last = np.searchsorted(cuts, [start, end])
            parts = fine[first:last]
            if np.isnan(parts).any():
                j = first + np.isnan(parts).argmax()
                cause = "its rate there is zero or unknown. Fit a law to it, and use that as the standard"
                raise _uncovered(age_label(cuts[j], cuts[j + 1]), cause)
            deaths = -np.diff(np.exp(-np.cumsum([0, *(parts * np.diff(cuts[first : last + 1]))])))
            found[i] = deaths.sum() / np.sum(deaths / parts)
        return found

    def edges_after(self, age: float) -> np.ndarray:
        edges, rates = self._table()
        later = edges[1:] > age
        return edges[1:][later][np.logical_and.accumulate(~np.isnan(rates[later]))]


Standard = LawStandard | TableStandard


def one_location(locations: tuple[str, ...]) -> None:
    if len(locations) > 1:
        raise DataError(
            f"A standard is one population, and this one holds {len(locations):,} locations. "
            f"Select one, such as {locations[0]!r}."
        )
