"""The basis of a value: q by single age and year, from draws of death rates or from a plain table."""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from stmort._core.labels import NO_YEAR, UNNAMED_LOCATION, listed
from stmort.errors import DataError, ModelError
from stmort.measures.death_rates import Rates
from stmort.measures.labelled.labels import Key, Labels, Step
from stmort.measures.labelled.parts import Part
from stmort.measures.lifetable.closure import LAST_AGE, OLD_ENOUGH
from stmort.measures.lifetable.columns import Columns
from stmort.measures.lifetable.table import life_table
from stmort.models.forecast import Modelled
from stmort.models.latent.joint_sexes import JointForecast
from stmort.pricing.rows import Rows

log = logging.getLogger("stmort")

Mortality: TypeAlias = Rates | pd.DataFrame | pd.Series
Refuse: TypeAlias = Callable[[np.ndarray, Callable[[int], str]], None]

OLDEST = 120  # as in most actuarial tables, q is 1 at this age
NEGLIGIBLE = 1e-4  # the chance of outliving a table that may be ignored


def as_forecast(rates: Any) -> Rates:
    """The draws, with each sex where they have them."""
    if not isinstance(rates, Rates):
        raise DataError(f"Expected a forecast, as from fit.forecast(to=...), not a {type(rates).__name__}.")
    return rates._together if isinstance(rates, JointForecast) and rates.fit.panel.sex == "both" else rates


def last_fitted(rates: Rates) -> int | None:
    """The last year of the data behind a model's draws."""
    return rates._labels.last_data if isinstance(rates._source or rates, Modelled) else None


def in_single_ages(rates: Rates) -> Rates:
    """The rates themselves, if a life table can follow them a year at a time."""
    ages = rates._ages
    is_open = np.isinf(ages.ends)
    is_single = (ages.widths[~is_open] == 1).all() and (ages.starts[is_open] >= OLD_ENOUGH).all()
    return rates if is_single else rates.single_ages()


@dataclass(frozen=True, eq=False)
class Basis:
    """Probabilities of dying. `parts` may hold a sex that `labels` do not show, for a second life.

    Ages past the last of the labels keep its q until `oldest`, where q is 1. A table that `is_cut_short` gave
    no such end. One that `is_static` has the same q in every year.
    """

    labels: Labels
    parts: Mapping[Key, Part]
    oldest: int
    is_static: bool = False
    is_cut_short: bool = False
    afterwards: Sequence[Callable[[], None]] = ()
    """What logs any warnings that come to light only as the draws are read."""

    @classmethod
    def of(cls, mortality: Mortality, year: int | None) -> "Basis":
        """From 1 January of `year`: by default the first that is forecast."""
        if year is not None and not isinstance(year, int | np.integer):
            raise ModelError(f"The year of a valuation is a whole number, not {year!r}.")
        if isinstance(mortality, pd.Series):
            mortality = pd.DataFrame({"age": mortality.index, "qx": mortality.to_numpy()})
        if isinstance(mortality, pd.DataFrame):
            return _of_table(mortality, year)
        rates = as_forecast(mortality)
        if year is None:
            if (last := last_fitted(rates)) is None:
                raise DataError(
                    "These rates are no forecast, so name the year in which to start. For one year's rates "
                    "held for ever, pass that year's life_table(...).to_frame()."
                )
            year = last + 1
        _require_year(year, rates._labels.years)
        later = in_single_ages(rates.select(years=(year, None)))
        sexes = [*rates._labels.splits["sex"], *(sex for sex in later._offered("sex") if sex != "both")]
        table = life_table(later.select(sex=sexes))
        table._require_whole()
        ages = table._tables[0].ages.starts.astype(int)
        q = table._measure("q", lambda tables: tables.part(_dying, len(ages)), age=ages)
        labels = replace(q._labels, splits={**q._labels.splits, "sex": rates._labels.splits["sex"]})
        return cls(labels, q._parts, max(OLDEST, ages[-1]), afterwards=q._afterwards)

    @property
    def year(self) -> int:
        return int(self.labels.years[0])

    @property
    def n_draws(self) -> int:
        return next(iter(self.parts.values())).n_draws

    @property
    def sexes(self) -> list[str]:
        return list(dict.fromkeys(self.labels.named(key)["sex"] for key in self.parts))

    def finish(self) -> None:
        for report in self.afterwards:
            report()

    def sex_for(self, sex: str) -> str | None:
        """The table that serves a sex: its own, or else the only one, if that is for both."""
        return sex if sex in self.sexes else "both" if self.sexes == ["both"] else None

    def n_years(self, youngest: int) -> int:
        """Until the last of those now at this age has died."""
        return self.oldest + 1 - youngest

    def survival(self, key: Key, place: int, rows: slice, ages: np.ndarray, n_years: int) -> np.ndarray:
        """The chance (life, t, draw) that lives now at these whole ages are alive after t years, from 0."""
        q = self.parts[key].read(rows, np.array([place]))[:, 0].transpose(1, 2, 0).copy()
        if np.isnan(q).any():
            _, year, _ = np.argwhere(np.isnan(q))[0]
            whose = ", ".join([self.labels.locations[place], *key])
            raise DataError(f"There is no life table for {whose} in {self.labels.years[year]}.")
        ahead = np.arange(n_years)
        reached = ages[:, None] + ahead
        dying = q[np.minimum(reached - self.labels.ages[0], len(q) - 1), np.minimum(ahead, q.shape[1] - 1)]
        dying[reached >= self.oldest] = 1
        alive = np.ones((len(ages), n_years + 1, q.shape[-1]))
        np.cumprod(1 - dying, axis=1, out=alive[:, 1:])
        return alive

    def require_cover(self, ages: np.ndarray, until: np.ndarray, who: str, refuse: Refuse) -> None:
        """Refuse lives that cannot be followed from `ages` to the ages `until`. NaN marks no life."""
        first, last = self.labels.ages[0], self.oldest - self.is_cut_short
        require_ages(ages, first, last, who, refuse)
        followed_to = np.minimum(until - 1, min(self.labels.ages[-1], LAST_AGE))
        needed = np.nan_to_num(self.year + followed_to - np.floor(ages))
        if not self.is_static:
            refuse(
                (needed > self.labels.years[-1]) & (needed == needed.max()),
                lambda i: (
                    f"{who} is {ages[i]:g} in {self.year}, and reaches {followed_to[i]:g} in {needed[i]:g}, "
                    f"but the rates end in {self.labels.years[-1]}. Forecast to {needed[i]:g} or later."
                ),
            )
        if self.is_cut_short:
            outliving = self._outliving()[np.nan_to_num(ages - first).astype(int)]
            refuse(
                (until > self.oldest) & (outliving > NEGLIGIBLE) & ~np.isnan(ages),
                lambda i: (
                    f"{who} is {ages[i]:g}, with a chance of up to {outliving[i]:.2g} of outliving the "
                    f"table, which stops at age {last}. Carry it on to an age at which q is 1."
                ),
            )

    def _outliving(self) -> np.ndarray:
        """From each age, the greatest chance in any population of living past the table's last."""
        ages, n_years = self.labels.ages, self.n_years(self.labels.ages[0])
        curves = [self.survival(key, 0, slice(0, 1), ages, n_years) for key in self.parts]
        return np.max(curves, axis=0)[np.arange(len(ages)), self.oldest - ages, 0]


def require_ages(ages: np.ndarray, first: float, last: float, who: str, refuse: Refuse) -> None:
    refuse(ages < first, lambda i: f"{who} is {ages[i]:g}, and the rates start at age {first:g}.")
    refuse(ages > last, lambda i: f"{who} is {ages[i]:g}, and the table ends at age {last:g}.")


def _dying(columns: Columns) -> np.ndarray:
    """The life table's q, but in the open group that of one year at its rate, as at the ages before."""
    return np.concatenate([columns.qx[:-1], np.minimum(1 / (columns.ax[-1:] + 0.5), 1)])


def _require_year(year: int, years: np.ndarray) -> None:
    if year not in years:
        advice = " Forecast further." if year > years[-1] else ""
        raise DataError(f"The valuation is in {year}, and the rates are for {years[0]}-{years[-1]}.{advice}")


def _of_table(frame: pd.DataFrame, year: int | None) -> Basis:
    """A long table with `qx`, or a wide one with a column a year."""
    rows = Rows(frame, "the table of q")
    headed = [name for name in rows.frame if name.isdecimal()]
    if headed and "qx" not in rows and "q" not in rows:
        labels = [name for name in rows.frame if name not in headed]
        rows = Rows(rows.frame.melt(labels, headed, "year", "qx", ignore_index=False), rows.title)
    for name in ("location", "group", "cause", "scenario"):
        if name in rows and len(held := rows.frame[name].unique()) > 1:
            raise DataError(f"The table of q has several of {name}: {listed(held)}. Keep the rows of one.")
    q = rows.numbers("q" if "q" in rows and "qx" not in rows else "qx")
    rows.refuse(q > 1, lambda i: f"q is a probability, and cannot be {q[i]:g}. Is it per 1,000?")
    cells = pd.MultiIndex.from_arrays(
        [
            rows.sexes("sex") if "sex" in rows else np.full(len(rows), "both"),
            rows.numbers("age_start" if "age_start" in rows else "age", whole=True).astype(int),
            rows.numbers("year", whole=True).astype(int) if "year" in rows else np.full(len(rows), NO_YEAR),
        ]
    )
    rows.refuse(cells.duplicated(), lambda i: f"there is already a q for {_cell(*cells[i])}.")
    sexes, ages, years = list(cells.levels[0]), *(np.arange(min(v), max(v) + 1) for v in cells.levels[1:])
    whole = pd.Series(q, cells).reindex(pd.MultiIndex.from_product([sexes, ages, years]))
    grid = whole.to_numpy().reshape(len(sexes), len(ages), len(years))
    grid = np.where(np.isnan(grid) & np.logical_or.accumulate(grid == 1, axis=1), 1, grid)
    if np.isnan(grid).any():
        raise DataError(
            f"The table has no q for {_cell(*whole.index[np.isnan(grid).argmax()])}. It needs each age."
        )
    is_static, is_cut_short = len(years) == 1, bool((grid[:, -1] < 1).any())
    if not is_cut_short and ages[-1] < OLD_ENOUGH:
        log.warning(f"The table has q = 1 at age {ages[-1]}, so nobody is paid beyond it.")
    if is_static:
        years = years if year is None else np.array([year])
    elif year is None:
        raise DataError(f"The table of q is for {years[0]}-{years[-1]}, so name the year of the valuation.")
    else:
        _require_year(year, years)
        grid, years = grid[..., years >= year], years[years >= year]
    place = str(rows.frame["location"].iloc[0]) if "location" in rows else UNNAMED_LOCATION
    parts: dict[Key, Part] = {(sex,): Part.of_values(own[None]) for sex, own in zip(sexes, grid, strict=True)}
    marks = rows.frame["scenario"].dropna().unique() if "scenario" in rows else ()
    steps = tuple(Step("table", f"The table of q is a scenario: {mark}.", str(mark)) for mark in marks)
    found = Labels({"sex": tuple(sexes)}, (place,), {"age": ages}, years, steps=steps)
    return Basis(found, parts, int(ages[-1]) + is_cut_short, is_static, is_cut_short)


def _cell(sex: str, age: int, year: int) -> str:
    return ("" if sex == "both" else f"{sex}, ") + f"age {age}" + ("" if year == NO_YEAR else f", {year}")
