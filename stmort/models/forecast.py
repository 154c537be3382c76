"""A forecast: joint draws of death rates, and what can be read from them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from html import escape
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from stmort.engine.draws import Draws
from stmort.errors import ModelError
from stmort.measures.lifetable.measure import Measure
from stmort.measures.lifetable.table import headline_ages, life_table
from stmort.measures.quantiles import log_rate_intervals

if TYPE_CHECKING:
    import xarray

    from stmort.models.base import Fit

FRAME_ROWS = 2**17
_ENDS = ("rate", "lower", "upper")
_HINT = "Read it with .to_frame(), .to_xarray(), .life_expectancy() or stmort.life_table(forecast)."


@dataclass(frozen=True, eq=False, repr=False)
class Forecast:
    """Joint draws of every location, age and year, fitted and future."""

    fit: "Fit"
    draws: Draws

    def rates(self, level: float = 95) -> np.ndarray:
        """The median, lower and upper death rates, stacked: (3, location, age, year)."""
        return np.concatenate([rates for _, rates in self._intervals(level)], axis=1)

    def to_frame(self, level: float = 95) -> pd.DataFrame:
        """A row a cell: the median `rate`, and an interval for all uncertainty but Poisson sampling."""
        return self._frame(slice(None), self.rates(level))

    def frames(self, level: float = 95) -> Iterator[pd.DataFrame]:
        """The rows of `to_frame`, some locations at a time, for panels too large to hold as one frame."""
        first, held = 0, []
        for places, rates in self._intervals(level):
            held.append(rates)
            if places.stop == self.draws.shape[0] or sum(part[0].size for part in held) >= FRAME_ROWS:
                yield self._frame(slice(first, places.stop), np.concatenate(held, axis=1))
                first, held = places.stop, []

    def to_xarray(self, level: float = 95, *, draws: bool = False) -> "xarray.Dataset":
        """`rate`, `lower` and `upper` over (location, age, year), and on request every drawn rate.

        `age` is the start of each group.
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
        """Life expectancy at one age or several, by default the first. `stmort.life_table` offers more.

        With `cohort`, each year's value is for those who reach the age in that year.
        """
        if not cohort:
            return life_table(self).life_expectancy(age)
        if isinstance(age, Sequence | np.ndarray):
            raise ModelError("Cohort life expectancy is given for one age at a time.")
        return life_table(self, cohort=True, from_age=age).life_expectancy()

    def summary(self, level: float = 95) -> pd.DataFrame:
        """The rows of `life_expectancy.csv`: at the first age, and at 65 if a group starts there."""
        return self.life_expectancy(headline_ages(self.draws.ages)).to_frame(level)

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
        left = 'style="text-align:left"'
        rows = "".join(
            f"<tr><th {left}>{name}</th><td {left}>{escape(value)}</td></tr>"
            for name, value in self._facts().items()
        )
        return f"<div><strong>Forecast</strong><table>{rows}</table><small>{_HINT}</small></div>"
