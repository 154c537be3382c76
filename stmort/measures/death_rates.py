"""Labelled draws of death rates, and the measures that are read from them."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from stmort._core.spans import Span
from stmort.errors import DataError, ModelError
from stmort.measures.catalogue import Options, kind_of
from stmort.measures.labelled.labels import Key
from stmort.measures.labelled.sums import Summable
from stmort.measures.labelled.values import Chosen, Measure, blank_if_open
from stmort.measures.lifetable.arrays import Rules
from stmort.measures.lifetable.closure import Choice
from stmort.measures.lifetable.contributions import contributions
from stmort.measures.lifetable.standards import Standard
from stmort.measures.lifetable.table import headline_ages, life_table
from stmort.measures.lifetable.years_lived import A0, Ax
from stmort.measures.modelled import as_rates
from stmort.measures.steering import alignment
from stmort.measures.steering import population as people
from stmort.measures.steering import scenario as scenarios
from stmort.measures.steering.single_ages import in_single_ages
from stmort.measures.weighted import standardised_rate

log = logging.getLogger("stmort")

FRAME_ROWS = 2**17


class Rates(Summable):
    """Joint draws of death rates by sex, group, cause, location, age and year.

    A forecast is one, and `stmort.rates` makes one of a fit or of observed counts. A selection or a sum is
    one again, and every measure takes it. Draws are made and read a chunk at a time.

    Examples
    --------
    >>> import stmort
    >>> observed = stmort.rates(stmort.read_panel("simulated-us")).select(years=2019)
    >>> gap = observed.sum(locations="nation").life_expectancy().compare(sex="male").to_frame()
    """

    @property
    def _kind(self) -> type["Rates"]:
        return Rates

    def rates(self, level: float = 95) -> np.ndarray:
        """One population's death rates as an array.

        Parameters
        ----------
        level : float
            The central interval's level, in percent.

        Returns
        -------
        numpy.ndarray
            The estimate, the lower end and the upper end, stacked: (3, location, age, year).
        """
        return self._ends(self._only_key("An array of rates is given"), level)

    def to_frame(self, level: float = 95) -> pd.DataFrame:
        """The death rates as a table, a row a cell: the rows of `forecast.csv`.

        Parameters
        ----------
        level : float
            The central interval's level, in percent.

        Returns
        -------
        pandas.DataFrame
            `location`, `sex`, any `group` and `cause`, `age_start`, `age_end`, `year`, `rate`, `lower` and
            `upper`. The rate is the median of a model's draws, or the observed one.
        """
        return pd.concat(self.frames(level), ignore_index=True)

    def frames(self, level: float = 95) -> Iterator[pd.DataFrame]:
        """The rows of `to_frame`, some locations at a time, for panels too large to hold as one frame.

        Parameters
        ----------
        level : float
            The central interval's level, in percent.

        Yields
        ------
        pandas.DataFrame
            The rows of the next few locations.
        """
        for key in self._labels.populations():
            first, last, held = 0, 0, []
            for ends in self._intervals(key, level):
                held.append(ends)
                last += ends.shape[1]
                if last == len(self._labels.locations) or sum(part[0].size for part in held) >= FRAME_ROWS:
                    yield self._frame(key, slice(first, last), np.concatenate(held, axis=1))
                    first, held = last, []

    def _frame(self, key: Key, places: slice, ends: np.ndarray) -> pd.DataFrame:
        labels, ages = self._labels, self._ages
        location, age, year = np.indices(ends.shape[1:]).reshape(3, -1)
        return pd.DataFrame(
            {
                "location": pd.array(labels.locations[places], dtype="str").take(location),
                **labels.columns(key),
                "age_start": ages.starts[age],
                "age_end": blank_if_open(ages.ends)[age],
                "year": labels.years[year],
                **dict(zip(("rate", "lower", "upper"), ends.reshape(3, -1), strict=True)),
                **labels.marks,
            }
        )

    def life_expectancy(
        self, age: float | Sequence[float] | None = None, *, cohort: bool = False, closure: Choice = None
    ) -> Measure:
        """Life expectancy, draw by draw. `stmort.life_table` offers other measures and options.

        Parameters
        ----------
        age : float or sequence of float, optional
            One age or several. By default, the first.
        cohort : bool
            Follow those who reach the age in each year, in place of that year's own rates.
        closure : str or function, optional
            How the oldest ages are closed, as in `life_table`.

        Returns
        -------
        Measure
            Its `to_frame` gives estimates and intervals. Causes of death are added up.
        """
        if not cohort:
            return life_table(self, closure=closure).life_expectancy(age)
        if isinstance(age, Sequence | np.ndarray):
            raise ModelError("Cohort life expectancy is given for one age at a time.")
        return life_table(self, cohort=True, from_age=age, closure=closure).life_expectancy()

    def standardised_rate(self, standard: Standard = "who") -> Measure:
        """The death rate over these ages alone, in a standard population.

            rate = sum over x of share(x) m(x)

        Parameters
        ----------
        standard : str or mapping
            `who`, `european`, `us`, or a mapping from the start of each age group to its people.

        Returns
        -------
        Measure
            With the column `rate`, in deaths a person-year, for each cause too.
        """
        return standardised_rate(self, standard)

    def measure(self, name: str, **options: Any) -> Measure:
        """Any measure, over these ages. Observed counts get the textbook's interval, if there is one.

        Parameters
        ----------
        name : str
            `life-expectancy`, `standardised-rate`, `crude-rate`, `standardised-ratio`, `years-of-life-lost`,
            `probability-of-dying` or `life-expectancy-without-cause`.
        **options
            `standard`, as in `standardised_rate`; `interval` for a sum of counts, which is `tiwari`,
            `fay-feuer` or `dobson`; `whole`, the `Rates` that a standardised ratio expects; and `closure`,
            `a0` and `ax`, as in `life_table`.

        Returns
        -------
        Measure
            One figure for each population, location and year.
        """
        return kind_of(name).make(self, Options.of(options))

    def contributions(
        self, other: "Rates | None" = None, *, level: float = 95, closure: Choice = None, **reference: Any
    ) -> pd.DataFrame:
        """Life expectancy less that of a reference, split by age and by cause, by Arriaga's method.

        Parameters
        ----------
        other, **reference
            What to compare with, as in `compare`: other rates, or a part of these such as `years=2010`.
        level : float
            The central interval's level, in percent.
        closure : str or function, optional
            As in `life_table`.

        Returns
        -------
        pandas.DataFrame
            The labels, any `cause`, `age`, and the `contribution` in years, with `lower` and `upper`. Rows
            labelled `all` are the sums of the others. A model's contributions are the means of its draws.
        """
        base = self._reference(other, reference)
        found = contributions(life_table(self, closure=closure), life_table(base, closure=closure), level)
        return found.assign(**self._labels.beside(base._labels).marks)

    def single_ages(
        self, *, closure: Choice = None, a0: A0 = "andreev-kingkade", ax: Ax = "slope"
    ) -> "Rates":
        """Smooth rates by single years of age, up to an open group at 110.

        In every draw, each group keeps its probability of dying, and the open group its life expectancy.
        Ages in that group follow Kannisto's law, and their draws hold the doubt about its shape.

        Parameters
        ----------
        closure, a0, ax
            How the grouped life table is made, as in `life_table`.

        Returns
        -------
        Rates
            Causes of death still add up to all causes. Each group's exposure is shared among its ages.
        """
        return _told(in_single_ages(self._to_steer(), closure, Rules("both", a0, ax)))

    def scenario(
        self,
        changes: pd.DataFrame | None = None,
        *,
        long_term_improvement: float | None = None,
        convergence: int = scenarios.CONVERGENCE,
        taper: tuple[float, float] | None = scenarios.TAPER,
        factor: float | None = None,
        added: float | None = None,
        sex: Chosen = None,
        group: Chosen = None,
        cause: Chosen = None,
        locations: Chosen = None,
        ages: Span | float | None = None,
        years: Span | int | None = None,
    ) -> "Rates":
        """The same draws round a median that you steer. Their tables gain the column `scenario`.

            yearly fall = (1 - w) model's + w long_term_improvement,    w rising from 0 to 1
            rate = factor * rate + added

        Parameters
        ----------
        changes : pandas.DataFrame, optional
            Many factors and shocks at once: a row for each, with `factor` or `added`, and any of `location`,
            `sex`, `group`, `cause`, `age` and `year`. The last two may be ranges, as in `65-84` and `2030+`.
        long_term_improvement : float, optional
            The yearly fall in the median death rates in the long run, such as 0.015.
        convergence : int
            The years after the data in which the model's own pace gives way to that.
        taper : pair of float, or None
            The ages between which the long-term improvement falls to nothing.
        factor : float, optional
            Multiplies the rates.
        added : float, optional
            Deaths a person-year to add. The chosen causes share them in proportion to their rates.
        sex, group, cause, locations, ages, years
            Where those three apply, as in `select`. By default everywhere, in the years after the data.

        Returns
        -------
        Rates
            Causes of death still add up to all causes.
        """
        where = scenarios.Change(None, None, sex, group, cause, locations, ages, years)
        listed = [] if changes is None else scenarios.changes_in(changes)
        if factor is not None or added is not None:
            listed.append(replace(where, factor=factor, added=added))
        elif long_term_improvement is None and (not listed or where.settings()):
            raise ModelError(
                "A scenario needs a long_term_improvement, a factor or an added rate. A table of changes "
                "names its own cells."
            )
        found: Any = self._to_steer()
        if long_term_improvement is not None:
            found = _told(scenarios.improved(found, long_term_improvement, convergence, taper, where))
        return _told(scenarios.changed(found, listed)) if listed else found

    def align(self, target: pd.DataFrame) -> "Rates":
        """Move all locations alike, so that the median of their total follows a national path.

        Ratios between locations stay, and so does their uncertainty. Tables gain the column `scenario`.

        Parameters
        ----------
        target : pandas.DataFrame
            `sex`, `year` and `ex`, with an `age` unless it is the first; or `sex`, `age`, `year` and `rate`.
            It must hold every forecast year, and any earlier years in it are aligned too. Without `sex` or
            `group`, it is for their total.

        Returns
        -------
        Rates
            Locations add up by their exposures, so give `with_population` first.
        """
        return _told(alignment.aligned(self._to_steer(), target))

    def with_population(self, population: Any) -> "Rates":
        """The same draws, with a population for the years after the data. Sums and `deaths` then use it.

        Parameters
        ----------
        population : pandas.DataFrame or str
            Mid-year numbers: `location`, `sex`, any `group`, `age`, `year` and `population`. Or
            `"survivors"`, which carries the last population forward by survival alone, with no births or
            migration.

        Returns
        -------
        Rates
            Finer ages, sexes and groups are added up. A wider age group is shared as in the last year of
            data.
        """
        return _told(people.with_population(self._to_steer(), population))

    def deaths(self, population: Any = None, *, by_age: bool = False, seed: int = 0) -> Measure:
        """Numbers of deaths in the years after the data, if there are any. Intervals include chance.

            deaths ~ Poisson(sum over x of population(x) m(x))

        Parameters
        ----------
        population : pandas.DataFrame or str, optional
            As in `with_population`, unless that has been given already.
        by_age : bool
            Count each age group, in place of all together.
        seed : int
            The seed of the Poisson counts.

        Returns
        -------
        Measure
            With the column `deaths`. Those of causes and groups add up to their totals in every draw.
        """
        rates = self if population is None else self.with_population(population)
        return people.deaths(rates._to_steer(), by_age=by_age, seed=seed)

    def summary(self, level: float = 95) -> pd.DataFrame:
        """Life expectancy at the first age, and at 65 if a group starts there: `life_expectancy.csv`.

        Parameters
        ----------
        level : float
            The central interval's level, in percent.

        Returns
        -------
        pandas.DataFrame
            `location`, `sex`, any `group`, `year`, `age`, `ex`, `lower` and `upper`. An absurd value is left
            empty.
        """
        return self._summary(level)[0].copy()

    @cached_property
    def _summaries(self) -> dict[float, tuple[pd.DataFrame, tuple[str, ...]]]:
        """Kept by level, since the tables, the warnings and the report all need them."""
        return {}

    def _summary(self, level: float) -> tuple[pd.DataFrame, tuple[str, ...]]:
        if level not in self._summaries:
            self._summaries[level] = self.life_expectancy(headline_ages(self._ages))._checked_frame(level)
        return self._summaries[level]

    def __repr__(self) -> str:
        first, last = self._ages.labels[0], self._ages.labels[-1]
        return f"<Rates: {self._labels}, ages {first} to {last}; {self.n_draws:,} draws. See .to_frame()>"


def _told(steered: Any) -> Rates:
    """Log the step that was just taken."""
    step = steered._labels.steps[-1]
    log.info(step.note)
    for warning in step.warnings:
        log.warning(warning)
    return steered


def rates(source: Any, *, draws: int = 1000, seed: int = 0) -> Rates:
    """Death rates with their joint draws, to select from, add up, compare and measure.

    Parameters
    ----------
    source : Panel, Fit or Forecast
        A panel gives its observed rates, and replicates of them that carry Poisson sampling error. A fit
        gives its estimates for its own years.
    draws : int
        How many draws a panel or a fit gives. A forecast has its own.
    seed : int
        Their seed.

    Returns
    -------
    Rates
        Groups and causes come with their totals, which are labelled `all`.

    Examples
    --------
    >>> import stmort
    >>> men = stmort.rates(stmort.read_panel("denmark")).select(sex="male", ages=(0, 74))
    >>> premature = men.standardised_rate("european").to_frame()
    """
    if isinstance(source, pd.DataFrame):
        raise DataError(
            "stmort.rates takes a panel, a fit or a forecast. read_panel makes a panel of a frame."
        )
    found = as_rates(source, draws, seed)
    if isinstance(found, Rates):
        return found
    observed = Rates()
    vars(observed).update(vars(found))
    return observed
