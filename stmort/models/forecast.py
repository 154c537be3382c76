"""A forecast: joint draws of death rates, and what can be read from them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Generic

import numpy as np
import pandas as pd

from stmort._core.display import html_table
from stmort.engine.draws import Draws
from stmort.errors import ModelError, StmortError
from stmort.measures.checks.answers import wild_intervals
from stmort.measures.lifetable.measure import Measure
from stmort.measures.lifetable.table import headline_ages, life_table
from stmort.measures.modelled import AnyFit, Drawn
from stmort.measures.quantiles import log_rate_intervals

if TYPE_CHECKING:
    import xarray

FRAME_ROWS = 2**17
_ENDS = ("rate", "lower", "upper")
_HINT = "Read it with .to_frame(), .to_xarray(), .life_expectancy() or stmort.life_table(forecast)."


@dataclass(frozen=True, eq=False, repr=False)
class Forecast(Drawn, Generic[AnyFit]):
    """Joint draws of the death rate in every location, age and year, fitted and future.

    Because the draws are joint, anything computed from them has an interval. Intervals hold all the
    uncertainty that the model knows of, except Poisson sampling.

    Parameters
    ----------
    fit : Fit
        The fit whose `forecast` method made this.
    draws : Draws
        The labelled log rates. `draws.log_rates()` is an array (draw, location, age, year).

    Examples
    --------
    >>> import stmort
    >>> women = stmort.read_panel("denmark").select(sex="female")
    >>> forecast = stmort.LeeCarter().fit(women).forecast(to=2030)
    >>> rates = forecast.to_frame(level=80)
    >>> at_65 = forecast.life_expectancy(65).to_frame()
    """

    fit: AnyFit
    draws: Draws

    def rates(self, level: float = 95) -> np.ndarray:
        """The death rates as an array.

        Parameters
        ----------
        level : float
            The central interval's level, in percent.

        Returns
        -------
        numpy.ndarray
            The median, the lower end and the upper end, stacked: (3, location, age, year).
        """
        return np.concatenate([rates for _, rates in self._intervals(level)], axis=1)

    def to_frame(self, level: float = 95) -> pd.DataFrame:
        """The death rates as a table, a row a cell: the rows of `forecast.csv`.

        Parameters
        ----------
        level : float
            The central interval's level, in percent.

        Returns
        -------
        pandas.DataFrame
            `location`, `sex`, `age_start`, `age_end`, `year`, the median `rate`, `lower` and `upper`.
        """
        return self._frame(slice(None), self.rates(level))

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
        first, held = 0, []
        for places, rates in self._intervals(level):
            held.append(rates)
            if places.stop == self.draws.shape[0] or sum(part[0].size for part in held) >= FRAME_ROWS:
                yield self._frame(slice(first, places.stop), np.concatenate(held, axis=1))
                first, held = places.stop, []

    def to_xarray(self, level: float = 95, *, draws: bool = False) -> "xarray.Dataset":
        """The death rates as labelled arrays.

        Parameters
        ----------
        level : float
            The central interval's level, in percent.
        draws : bool
            Whether to add every drawn rate, as `draws`.

        Returns
        -------
        xarray.Dataset
            `rate`, `lower` and `upper` over (location, age, year). `age` is the start of each group.
        """
        import xarray

        drawn, dims = self.draws, ("location", "age", "year")
        values: dict[str, tuple[tuple[str, ...], np.ndarray]] = {
            name: (dims, rates) for name, rates in zip(_ENDS, self.rates(level), strict=True)
        }
        if draws:
            values["draws"] = (("draw", *dims), np.exp(drawn.log_rates()))
        labels = dict(zip(dims, (list(drawn.locations), drawn.ages.starts, drawn.years), strict=True))
        coords = labels | {"age_end": ("age", drawn.ages.ends), "sex": self.fit.panel.sex}
        return xarray.Dataset(values, coords=coords, attrs={"level": level})

    def life_expectancy(self, age: float | Sequence[float] | None = None, *, cohort: bool = False) -> Measure:
        """Life expectancy, draw by draw. `stmort.life_table` offers other measures and options.

        Parameters
        ----------
        age : float or sequence of float, optional
            One age or several. By default, the first.
        cohort : bool
            Follow those who reach the age in each year, in place of that year's own rates.

        Returns
        -------
        Measure
            Its `to_frame` gives medians and intervals.
        """
        if not cohort:
            return life_table(self).life_expectancy(age)
        if isinstance(age, Sequence | np.ndarray):
            raise ModelError("Cohort life expectancy is given for one age at a time.")
        return life_table(self, cohort=True, from_age=age).life_expectancy()

    def summary(self, level: float = 95) -> pd.DataFrame:
        """Life expectancy at the first age, and at 65 if a group starts there: `life_expectancy.csv`.

        Parameters
        ----------
        level : float
            The central interval's level, in percent.

        Returns
        -------
        pandas.DataFrame
            `location`, `sex`, `year`, `age`, `ex`, `lower` and `upper`. An absurd value is left empty.
        """
        return self._summary(level)[0].copy()

    def all_warnings(self, level: float = 95) -> tuple[str, ...]:
        """Whatever may make this forecast wrong.

        Parameters
        ----------
        level : float
            The central interval's level, in percent.

        Returns
        -------
        tuple of str
            The fit's warnings, and then any about absurd life expectancies or useless intervals.
        """
        try:
            absurd = self._summary(level)[1]
        except StmortError:  # the ages make no life table
            absurd = ()
        return (*self.fit.all_warnings(), *absurd, *wild_intervals(self.draws, self.fit.panel.sex, level))

    @cached_property
    def _summaries(self) -> dict[float, tuple[pd.DataFrame, tuple[str, ...]]]:
        """Kept by level, since the tables, the warnings and the report all need them."""
        return {}

    def _summary(self, level: float) -> tuple[pd.DataFrame, tuple[str, ...]]:
        if level not in self._summaries:
            measure = self.life_expectancy(headline_ages(self.draws.ages))
            self._summaries[level] = measure._checked_frame(level)
        return self._summaries[level]

    def _intervals(self, level: float) -> Iterator[tuple[slice, np.ndarray]]:
        for places, log_rates in log_rate_intervals(self.draws, level):
            yield places, np.exp(log_rates)

    def _frame(self, places: slice, rates: np.ndarray) -> pd.DataFrame:
        ages = self.draws.ages
        location, age, year = np.indices(rates.shape[1:]).reshape(3, -1)
        return pd.DataFrame(
            {
                "location": pd.array(self.draws.locations[places], dtype="str").take(location),
                "sex": self.fit.panel.sex,
                "age_start": ages.starts[age],
                "age_end": np.where(np.isinf(ages.ends), np.nan, ages.ends)[age],
                "year": self.draws.years[year],
                **dict(zip(_ENDS, rates.reshape(3, -1), strict=True)),
            }
        )

    def _facts(self) -> dict[str, str]:
        draws, last_fitted = self.draws, self.fit.panel.years[-1]
        places, labels = draws.locations, draws.ages.labels
        return {
            "Model": type(self.fit.model).__name__,
            "Sex": self.fit.panel.sex,
            "Locations": ", ".join(places)
            if len(places) <= 3
            else f"{len(places):,}: {places[0]} to {places[-1]}",
            "Ages": f"{len(labels)} groups: {labels[0]} to {labels[-1]}" if len(labels) > 1 else labels[0],
            "Fitted": f"{draws.years[0]}-{last_fitted}",
            "Forecast": f"{last_fitted + 1}-{draws.years[-1]}"
            if draws.years[-1] > last_fitted
            else "no years",
            "Draws": f"{draws.n_draws:,}",
        }

    def __repr__(self) -> str:
        lines = [f"  {name:<10} {value}" for name, value in self._facts().items()]
        return "\n".join(["Forecast", *lines, _HINT])

    def _repr_html_(self) -> str:
        return f"<div>{html_table(self._facts().items(), caption='Forecast')}<small>{_HINT}</small></div>"
