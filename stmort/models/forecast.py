"""A forecast: the labelled draws of a fit, from its first year on."""

from contextlib import suppress
from dataclasses import dataclass, fields, replace
from typing import Any, Generic, Self

import numpy as np

from stmort._core.display import html_table
from stmort.engine.draws import Draws, few_draws
from stmort.errors import StmortError
from stmort.measures.checks.answers import wild_intervals
from stmort.measures.death_rates import Rates
from stmort.measures.labelled.labels import Key
from stmort.measures.labelled.parts import Part
from stmort.measures.labelled.populations import Population
from stmort.measures.labelled.sums import key_of
from stmort.measures.lifetable.closure import Choice
from stmort.measures.lifetable.regions import carried
from stmort.measures.lifetable.whole_lives import mostly_extrapolated
from stmort.measures.modelled import AnyFit
from stmort.panel import Panel

_HINT = "Read it with .to_frame(), .to_xarray(), .life_expectancy() or stmort.life_table(forecast)."


class Modelled(Rates):
    """What the forecasts of one population and of several have in common."""

    fit: Any

    def _hold_for(self, panel: Panel, years: np.ndarray, populations: dict[Key, Population]) -> None:
        self._hold(panel, years, populations)
        if getattr(self.fit, "release", None) == "0.2" and np.isinf(panel.ages.ends[-1]):
            self._close_by("constant")

    def _close_by(self, closure: Choice) -> Self:
        """Set the closure of every life table that is made from these draws, unless it names its own."""
        if closure is not None:
            vars(self)["_closure"] = closure
        return self

    def _draws_of(self, key: Key) -> Draws:
        return self._part(key).as_draws(self._labels.locations, self._ages, self._labels.years)

    def all_warnings(self, level: float = 95) -> tuple[str, ...]:
        """Whatever may make this forecast wrong.

        Parameters
        ----------
        level : float
            The central interval's level, in percent.

        Returns
        -------
        tuple of str
            The fit's warnings, and then any about life expectancies, too few draws or useless intervals.
        """
        try:
            of_tables = (*self._summary(level)[1], *mostly_extrapolated(self._ages))
        except StmortError:  # the ages make no life table
            of_tables = ()
        labels = self._labels
        wild: list[str] = []
        for key in labels.populations():
            if key in self._populations:  # a sum is no wilder than its parts
                whose, of_cause = ", ".join(labels.columns(key).values()), bool(self.fit.panel.causes)
                wild += wild_intervals(self._draws_of(key), whose, level, of_cause=of_cause)
        return (*self.fit.all_warnings(), *of_tables, *few_draws(self.n_draws, level), *wild)

    def _facts(self) -> dict[str, str]:
        labels, last_fitted = self._labels, self.fit.panel.years[-1]
        places, ages, years = labels.locations, self._ages.labels, labels.years
        return {
            "Model": type(self.fit.model).__name__,
            **{axis.capitalize(): ", ".join(held) for axis, held in labels.splits.items()},
            "Locations": ", ".join(places)
            if len(places) <= 3
            else f"{len(places):,}: {places[0]} to {places[-1]}",
            "Ages": f"{len(ages)} groups: {ages[0]} to {ages[-1]}" if len(ages) > 1 else ages[0],
            "Fitted": f"{years[0]}-{last_fitted}",
            "Forecast": f"{last_fitted + 1}-{years[-1]}" if years[-1] > last_fitted else "no years",
            "Draws": f"{self.n_draws:,}",
        }

    def __repr__(self) -> str:
        lines = [f"  {name:<10} {value}" for name, value in self._facts().items()]
        return "\n".join(["Forecast", *lines, _HINT])

    def _repr_html_(self) -> str:
        return f"<div>{html_table(self._facts().items(), caption='Forecast')}<small>{_HINT}</small></div>"


@dataclass(frozen=True, eq=False, repr=False)
class Forecast(Modelled, Generic[AnyFit]):
    """Joint draws of one population's death rate in every location, age and year, fitted and future.

    Because the draws are joint, anything computed from them has an interval. Intervals hold all the
    uncertainty that the model knows of, except Poisson sampling. It has all the methods of `Rates`.

    Parameters
    ----------
    fit : Fit
        The fit whose `forecast` method made this.
    draws : Draws
        The log rates. `draws.log_rates()` is an array (draw, location, age, year).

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

    def __post_init__(self) -> None:
        panel, draws = self.fit.panel, self.draws
        if set(draws.locations) < set(panel.locations):
            panel = panel.select(locations=draws.locations)
        elif draws.locations != panel.locations:
            panel = replace(panel, locations=draws.locations)
        self._hold_for(
            panel, draws.years, {key_of(panel): modelled(Part.of_draws(draws), panel, draws.years)}
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), tuple(getattr(self, field.name) for field in fields(self))


def own_forecast(rates: Rates) -> Any:
    """The model's own forecast behind some rates, which may have been steered since."""
    return rates._origin or rates


def warnings_of(rates: Rates, level: float) -> tuple[str, ...]:
    """The model's own warnings, and then those of any steering."""
    found = [*own_forecast(rates).all_warnings(level)]
    if rates._labels.steps:
        found += (warning for step in rates._labels.steps for warning in step.warnings)
        with suppress(StmortError):  # the ages make no life table
            found += rates._summary(level)[1]
    return tuple(dict.fromkeys(found))


def modelled(rates: Part, panel: Panel, years: np.ndarray) -> Population:
    """A model's rates for a panel of one population, whose last exposures the future years keep."""
    return Population(rates, carried(panel.cells().exposure, panel.years, years))
