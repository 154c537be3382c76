"""`life_table`: period and cohort tables from counts, rates, probabilities, a fit or a forecast."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from stmort.ages import Ages
from stmort.errors import ModelError
from stmort.measures.checks.answers import is_absurd, is_too_long, without_absurd
from stmort.measures.checks.data import check_panel, warn_about
from stmort.measures.lifetable.arrays import Rules
from stmort.measures.lifetable.closure import Choice, choice_for
from stmort.measures.lifetable.columns import Columns, age_index
from stmort.measures.lifetable.frames import ends_in_certain_death, panel_from
from stmort.measures.lifetable.measure import Measure, describe, long_frame
from stmort.measures.lifetable.observed import Observed
from stmort.measures.lifetable.periods import Tables
from stmort.measures.lifetable.regions import Regions, aggregate, exposure_through, members_of
from stmort.measures.lifetable.sources import Modelled, Source
from stmort.measures.lifetable.standards import Standard, standard_weights
from stmort.measures.lifetable.years_lived import A0, Ax
from stmort.measures.modelled import as_forecast
from stmort.panel import Panel

log = logging.getLogger("stmort")

RADIX = 100_000
COLUMNS = {"mx": 1, "qx": 1, "ax": 1, "lx": RADIX, "dx": RADIX, "Lx": RADIX, "Tx": RADIX, "ex": 1}
At = float | Sequence[float] | np.ndarray | None


@dataclass(frozen=True, eq=False, repr=False)
class LifeTable:
    """Life tables for every sex, location and year, as `life_table` makes them.

    Each method takes ages at which a group starts. A life expectancy that no human population could have is
    left empty, with a warning.

    Parameters
    ----------
    notes : tuple of str
        Warnings about the data, how the tables were closed, and what was left out or fell back.
    """

    _tables: Sequence[Tables]
    notes: tuple[str, ...]

    def to_frame(self, ages: Sequence[float] | np.ndarray | None = None) -> pd.DataFrame:
        """The tables of observed rates, or of a model's median rates, with 100,000 alive at the first age.

        Parameters
        ----------
        ages : sequence of float, optional
            Abridge the tables, to groups that start at these ages.

        Returns
        -------
        pandas.DataFrame
            `location`, `sex`, `year`, `age_start`, `age_end`, `mx`, `qx`, `ax`, `lx`, `dx`, `Lx`, `Tx`, `ex`.
        """
        frames = []
        for tables in self._tables:
            starts = tables.shown.starts if ages is None else np.asarray(ages, dtype=float)

            def stacked(whole: Columns, starts: np.ndarray = starts) -> np.ndarray:
                cut = whole.abridge(starts)
                return np.concatenate([getattr(cut, name) * scale for name, scale in COLUMNS.items()])

            values = dict(zip(COLUMNS, np.split(tables.estimate(stacked), len(COLUMNS)), strict=True))
            closure = tables.source.closure
            ends = np.r_[
                starts[1:], closure.stop if closure.extinct and starts[-1] < closure.stop else np.nan
            ]
            frames.append(long_frame(tables, {"age_start": starts, "age_end": ends}, values))
        return _checked(pd.concat(frames, ignore_index=True))

    def life_expectancy(self, age: At = None) -> Measure:
        """The mean remaining years of life.

            e(x) = T(x) / l(x)

        Parameters
        ----------
        age : float or sequence of float, optional
            One age or several. By default, the first.

        Returns
        -------
        Measure
            With the column `ex`.
        """
        at = self._at(age)
        return Measure("ex", self._tables, lambda c: c.ex[age_index(c.ages, at)], {"age": at})

    def survival(self, start: float, end: float) -> Measure:
        """The probability of surviving from one age to another.

            p = l(end) / l(start)

        Parameters
        ----------
        start, end : float
            The younger age and the older.

        Returns
        -------
        Measure
            With the column `survival`.
        """
        rows = {"age": self._at(start), "to_age": self._at(end)}
        return Measure("survival", self._tables, lambda c: c.survival(start, end)[None], rows)

    def disparity(self, age: At = None) -> Measure:
        """Lifespan disparity, e-dagger: the mean life expectancy that is lost at a death.

            disparity(x) = sum over y >= x of d(y) e(y + a(y)) / l(x)

        Parameters
        ----------
        age : float or sequence of float, optional
            Count the deaths from this age on. By default, the first.

        Returns
        -------
        Measure
            With the column `disparity`, in years.
        """
        at = self._at(age)
        return Measure("disparity", self._tables, lambda c: c.disparity()[age_index(c.ages, at)], {"age": at})

    def annuity(self, age: At = None, *, interest: float, timing: str = "due") -> Measure:
        """The present value of 1 a year for life. Paid in advance, it is:

            annuity(x) = sum over k >= 0 of l(x + k) / l(x) / (1 + interest)^k

        Parameters
        ----------
        age : float or sequence of float, optional
            The age at which payments start. By default, the first.
        interest : float
            The yearly rate as a fraction, such as 0.02.
        timing : str
            `due` (yearly in advance), `immediate` (yearly in arrears) or `continuous`.

        Returns
        -------
        Measure
            With the column `annuity`.
        """
        at = self._at(age)
        return Measure(
            "annuity", self._tables, lambda c: c.annuity(interest, timing)[age_index(c.ages, at)], {"age": at}
        )

    def standardised_rate(self, standard: Standard = "who") -> Measure:
        """The death rate from the first age on, in a standard population.

            rate = sum over x of share(x) m(x)

        Parameters
        ----------
        standard : str or mapping
            `who`, `european`, `us`, or a mapping from the start of each age group to its people.

        Returns
        -------
        Measure
            With the column `rate`, in deaths a person-year.
        """
        return Measure(
            "rate",
            self._tables,
            lambda c: np.tensordot(standard_weights(standard, c.ages), c.mx, 1)[None],
            {"age": self._at(None)},
        )

    def _at(self, age: At) -> np.ndarray:
        ages = self._tables[0].ages
        return ages.starts[[0] if age is None else age_index(ages, age)]

    def __repr__(self) -> str:
        labels = self._tables[0].shown.labels
        return "\n".join(
            [f"LifeTable: {describe(self._tables)}, ages {labels[0]} to {labels[-1]}", *self.notes]
        )


def life_table(
    source: Any,
    *,
    cohort: bool = False,
    from_age: float | None = None,
    regions: Regions | None = None,
    exposure: Any = None,
    a0: A0 = "andreev-kingkade",
    ax: Ax = "slope",
    closure: Choice = None,
    draws: int = 1000,
    seed: int = 0,
) -> LifeTable:
    """Life tables by the Human Mortality Database's protocol (version 6), unless told otherwise.

    Parameters
    ----------
    source : Panel, Fit, Forecast or pandas.DataFrame
        A frame has `age` and either `deaths` and `exposure`, `mx` or `qx`. It may also have `age_end`,
        `year`, `sex` and `location`.
    cohort : bool
        Follow those who reach the first age in each year, in place of each year's own rates.
    from_age : float, optional
        The age at which the tables start, if not the source's first.
    regions : str or mapping, optional
        Add locations up first: a name for them all, or a mapping from each name to its locations.
    exposure : array, optional
        The weights (location, age, year) with which a model's rates add up to regions. By default they are
        the panel's exposures, and future years keep the last of them.
    a0 : str or float
        The mean age of infants at death: `andreev-kingkade`, `coale-demeny` or a number.
    ax : str or sequence of float
        The mean years lived in a group by those who die in it: `slope`, `midpoint`, `constant` (a constant
        hazard), or a number for each group (NaN for `slope`).
    closure : str or function, optional
        `kannisto`, `gompertz`, `weibull`, `constant`, `learnt`, or a function from ages to death rates, which
        is scaled to each table. By default, Kannisto's law for counts in single ages, Gompertz's for other
        data that stop at a closed group, `learnt` for counts and their models with a group open from 50-90,
        and otherwise `constant`: the open group's own rate.
    draws : int
        How many draws give the intervals of a panel or a fit. A forecast has its own.
    seed : int
        Their seed.

    Returns
    -------
    LifeTable
        A table for each sex, location and year.

    Examples
    --------
    >>> import stmort
    >>> men = stmort.read_panel("denmark").select(sex="male", years=2012)
    >>> stmort.life_table(men).life_expectancy(65).to_frame()["ex"].round().item()
    17.0
    """
    if draws < 2 or seed < 0:
        raise ModelError(f"Intervals need at least 2 draws and a seed of 0 or more, not {draws} and {seed}.")
    if exposure is not None and (regions is None or isinstance(source, Panel | pd.DataFrame)):
        raise ModelError("`exposure` only weights a model's rates when they are added up to `regions`.")
    rules = Rules("both", a0, ax)
    extinct = False
    if isinstance(source, pd.DataFrame):
        if closure is None and ends_in_certain_death(source):
            closure, extinct = "constant", True
        source = panel_from(source, rules, closure)
    sources: list[Source]
    doubts: tuple[str, ...] = ()
    if isinstance(source, Panel):
        warn_about(source)
        doubts = check_panel(source)
        members, panels = None if regions is None else members_of(regions, source.locations), source.by_sex()
        others = (
            panels[::-1] if {panel.sex for panel in panels} == {"female", "male"} else [None] * len(panels)
        )
        sources = [
            Observed(*pair, members, choice_for(source, closure), draws, seed, extinct=extinct)
            for pair in zip(panels, others, strict=True)
        ]
    else:
        forecast = as_forecast(source, draws, seed)
        panel, drawn = forecast.fit.panel, forecast.draws
        if regions is not None:
            weights = exposure_through(panel, drawn.years, exposure)
            drawn = aggregate(drawn, weights, members_of(regions, drawn.locations))
        sources = [Modelled(drawn, panel.sex, choice_for(panel, closure))]

    tables = [Tables(s, replace(rules, sex=s.sex).check(s.closure.given), from_age, cohort) for s in sources]
    closures = list(dict.fromkeys(str(s.closure) for s in sources))
    warnings = [note for s in sources for note in s.notes]
    for note in closures:
        log.info(note)
    for note in warnings:
        log.warning(note)
    return LifeTable(tables, (*doubts, *closures, *warnings))


def _checked(frame: pd.DataFrame) -> pd.DataFrame:
    """Empty `Tx` and `ex` throughout a table that is absurd at its first age, and wherever `ex` is too long.

    A short `ex` at a later age stays: in a small population it only means that the few who got there died.
    """
    ex, age = frame["ex"].to_numpy(), frame["age_start"].to_numpy()
    first = age == age.min(initial=np.inf)
    absurd = is_absurd(ex[first], age[first])[np.cumsum(first) - 1] | is_too_long(ex, age)
    checked, _ = without_absurd(frame, ("Tx", "ex"), absurd=absurd, age="age_start")
    # In the open group, `ax` is the life expectancy, and `Lx` is `Tx`.
    checked.loc[absurd & checked["age_end"].isna(), ["ax", "Lx"]] = np.nan
    return checked


def headline_ages(ages: Ages) -> list[float]:
    """The ages in `life_expectancy.csv`: the first, and 65 where a later group starts there."""
    return [float(ages.starts[0]), *([65.0] if 65 in ages.starts[1:] else [])]
