"""`life_table`: period and cohort tables from counts, rates, probabilities, a fit or a forecast."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from stmort._core.splits import ALL
from stmort.ages import Ages
from stmort.errors import DataError, ModelError
from stmort.measures.checks.answers import is_absurd, is_too_long, without_absurd
from stmort.measures.checks.data import check_panel
from stmort.measures.labelled.labels import Labels
from stmort.measures.labelled.parts import Part
from stmort.measures.labelled.sums import Summable
from stmort.measures.labelled.values import Measure, long_frame
from stmort.measures.lifetable.arrays import Rules
from stmort.measures.lifetable.closure import EXTINCT, STATIONARY, Choice
from stmort.measures.lifetable.columns import Columns, age_index
from stmort.measures.lifetable.frames import ends_in_certain_death, panel_from
from stmort.measures.lifetable.observed import source_of
from stmort.measures.lifetable.periods import Quantity, Tables
from stmort.measures.lifetable.regions import Regions
from stmort.measures.lifetable.standards import Standard
from stmort.measures.lifetable.whole_lives import mostly_extrapolated, why_not_whole
from stmort.measures.lifetable.years_lived import A0, Ax
from stmort.measures.modelled import as_rates
from stmort.measures.weighted import cohort_standardised_rate, standardised_rate
from stmort.panel import Panel

log = logging.getLogger("stmort")

RADIX = 100_000
COLUMNS = {"mx": 1, "qx": 1, "ax": 1, "lx": RADIX, "dx": RADIX, "Lx": RADIX, "Tx": RADIX, "ex": 1}
At = float | Sequence[float] | np.ndarray | None


@dataclass(frozen=True, eq=False, repr=False)
class LifeTable:
    """Life tables for every population, location and year, as `life_table` makes them.

    Each method takes ages at which a group starts. A life expectancy that no human population could have is
    left empty, with a warning. One cause of death, or ages that stop before 80, give none at all.

    Parameters
    ----------
    notes : tuple of str
        Warnings about the data, how the tables were closed, and what was left out or fell back.
    """

    _tables: Sequence[Tables]
    notes: tuple[str, ...]
    _rates: Summable = field(kw_only=True)
    _not_whole: str = field(kw_only=True)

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
        frame = pd.concat([self._frame_of(tables, ages) for tables in self._tables], ignore_index=True)
        if not self._not_whole:
            return _checked(frame)
        log.warning(f"Tx and ex are left empty. {self._not_whole}")
        frame.loc[frame["age_end"].isna(), ["ax", "Lx"]] = np.nan
        has_data = frame["age_start"] <= self._tables[0].source.closure.given.starts[-1]
        return frame[has_data].assign(Tx=np.nan, ex=np.nan).reset_index(drop=True)

    def _frame_of(self, tables: Tables, ages: At) -> pd.DataFrame:
        source, closure = tables.source, tables.source.closure
        starts = tables.shown.starts if ages is None else np.asarray(ages, dtype=float)

        def stacked(whole: Columns) -> np.ndarray:
            cut = whole.abridge(starts)
            return np.concatenate([getattr(cut, name) * scale for name, scale in COLUMNS.items()])

        found = np.concatenate([tables.estimate(stacked, at) for at in source.population.rates.chunks()])
        values = dict(zip(COLUMNS, np.split(found, len(COLUMNS), axis=1), strict=True))
        end = closure.stop if closure.extinct and starts[-1] < closure.stop else np.nan
        labels = self._labelled(age_start=starts, age_end=np.r_[starts[1:], end])
        return long_frame(labels, source.key, values)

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
        return self._over_the_rest_of_life("ex", None, age)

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
        if self._not_whole and end > (stop := self._tables[0].source.closure.stop):
            raise DataError(f"These data give survival up to age {stop:g}, and not to {end:g}.")
        return self._measure("survival", lambda t: t.part(lambda c: c.survival(start, end)[None], 1), **rows)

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
        return self._over_the_rest_of_life("disparity", Columns.disparity, age)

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
        return self._over_the_rest_of_life("annuity", lambda c: c.annuity(interest, timing), age)

    def standardised_rate(self, standard: Standard = "who") -> Measure:
        """The death rate over the data's own ages, in a standard population. No closure enters it.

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
        first = self._tables[0]
        rates = self._rates.select(ages=(first.ages.starts[0], None))
        if first.cohort:
            return cohort_standardised_rate(rates, standard, len(first.years))
        return standardised_rate(rates, standard)

    def _over_the_rest_of_life(self, name: str, column: Quantity | None, age: At) -> Measure:
        """`column` at the ages `age`, or for None life expectancy itself."""
        self._require_whole()
        at = self._at(age)

        def part_of(tables: Tables) -> Part:
            rows, expectancy = age_index(tables.ages, at), tables.expectancy(at)
            part = tables.part(lambda columns: column(columns)[rows], len(at)) if column else expectancy
            return replace(part, rests_on=(expectancy,))

        return self._measure(name, part_of, age=at)

    def _measure(self, name: str, part_of: Callable[[Tables], Part], **rows: np.ndarray) -> Measure:
        """A quantity of each population's tables, whose values have the labels `rows`."""
        parts = {tables.source.key: part_of(tables) for tables in self._tables}
        return Measure(name, self._labelled(**rows), parts, [t.source.report_fallbacks for t in self._tables])

    def _require_whole(self) -> None:
        if self._not_whole:
            raise DataError(self._not_whole)

    def _labelled(self, **rows: np.ndarray) -> Labels:
        first, labels = self._tables[0], _of_all_causes(self._rates)._labels
        cohort_age = int(first.ages.starts[0]) if first.cohort else None
        return replace(labels, rows=rows, years=first.years, cohort_age=cohort_age)

    def _at(self, age: At) -> np.ndarray:
        ages = self._tables[0].ages
        return ages.starts[[0] if age is None else age_index(ages, age)]

    def __repr__(self) -> str:
        first = self._tables[0]
        kind, ages = "cohort" if first.cohort else "period", first.shown.labels
        title = f"LifeTable: {kind}, {self._labelled()}, ages {ages[0]} to {ages[-1]}"
        return "\n".join([title, *self.notes])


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
    source : Panel, Fit, Forecast, Rates or pandas.DataFrame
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
        A table for each sex, group, location and year. Causes of death are added up.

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
    if isinstance(source, pd.DataFrame):
        if closure is None and ends_in_certain_death(source):
            closure = EXTINCT
        source = panel_from(source, rules, closure)
    doubts = check_panel(source) if isinstance(source, Panel) else ()
    rates = as_rates(source, draws, seed)
    if regions is not None:
        rates = (rates if exposure is None else rates._weighted_by(exposure)).sum(locations=regions)
    shown, choice = _of_all_causes(rates), rates._closure if closure is None else closure
    sources = [source_of(shown, key, choice) for key in shown._labels.populations()]
    tables = [Tables(s, rules, from_age, cohort) for s in sources]
    given = min((s.closure.given for s in sources), key=lambda ages: ages.ends[-1])
    causes = shown._labels.splits.get("cause", ())
    not_whole = why_not_whole(causes, given, law_chosen=choice not in (None, STATIONARY))
    closures = list(dict.fromkeys(str(s.closure) for s in sources))
    warnings = [note for s in sources for note in s.notes]
    if not (not_whole or closure == EXTINCT):
        warnings += mostly_extrapolated(given)
    for note in closures:
        log.info(note)
    for note in warnings:
        log.warning(note)
    return LifeTable(tables, (*doubts, *closures, *warnings), _rates=rates, _not_whole=not_whole)


def _of_all_causes(rates: Summable) -> Summable:
    """The causes' total, where it is among them."""
    return Summable.select(rates, cause=ALL) if ALL in rates._labels.splits.get("cause", ()) else rates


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
