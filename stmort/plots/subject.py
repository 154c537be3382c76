"""The one population and location that a plot shows."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from stmort.engine.draws import interval
from stmort.errors import DataError
from stmort.measures.death_rates import Rates
from stmort.measures.labelled.values import Labelled
from stmort.models.forecast import Forecast
from stmort.plots.choices import one_of, require
from stmort.plots.shocks import rates_without_shocks
from stmort.plots.words import population_name


def require_one(splits: Mapping[str, Sequence[str]], *but: str) -> None:
    """Refuse several sexes, groups or causes, apart from the splits `but`."""
    several = {axis: labels[0] for axis, labels in splits.items() if len(labels) > 1 and axis not in but}
    if several:
        choice = ", ".join(f"{axis}={label!r}" for axis, label in several.items())
        raise DataError(f"This plot shows one {' and '.join(several)}. Choose with .select({choice}).")


@dataclass(frozen=True, eq=False)
class Subject:
    """`rates` are one location's. Only a whole `forecast` knows its data and its shocks."""

    rates: Rates
    name: str
    forecast: Forecast | None
    place: int

    @classmethod
    def of(cls, source: Any, location: str | None) -> Self:
        require(source, Rates, "a forecast, as fit.forecast(to=year) gives, or other Rates")
        labels = source._labels
        require_one(labels.splits)
        location = one_of("location", location, labels.locations)
        name = population_name(location, *next(labels.populations()))
        name += ", scenario" * bool(labels.marks)
        forecast = source if isinstance(source, Forecast) else None
        return cls(Rates.select(source, locations=location), name, forecast, labels.locations.index(location))

    @property
    def years(self) -> np.ndarray:
        return self.rates._labels.years

    @property
    def middle(self) -> str:
        """What the estimate is."""
        return "Observed" if self.rates._part(self.rates._only_key("")).observed else "Median"

    @property
    def observed(self) -> np.ndarray | None:
        """The rates (age, year) to which the model was fitted."""
        return None if self.forecast is None else self.forecast.fit.panel.cells().rates[self.place]

    @property
    def without_shocks(self) -> np.ndarray | None:
        """The rates (age, year) that the trend would have given."""
        rates = None if self.forecast is None else rates_without_shocks(self.forecast)
        return None if rates is None else rates[self.place]


def summariser(values: Labelled) -> Callable[[float], np.ndarray]:
    """What takes a level to one location's estimate and interval (3, age, year). The draws are made once."""
    key = values._only_key("")
    part = values._part(key)
    draws = values._every_draw(key)[:, 0] if part.n_draws else np.full((1, *part.shape[1:]), np.nan)
    observed = part.observed(np.zeros(1, int))[0] if part.observed else None

    def ends(level: float) -> np.ndarray:
        found = interval(draws, level)
        return found if observed is None else np.stack([observed, *found[1:]])

    return ends
