"""A fit of women and men together, and its forecast of each sex, of both, and of the gap between them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, Self

import pandas as pd

from stmort.engine.draws import Draws
from stmort.measures.death_rates import Rates
from stmort.measures.labelled.sums import Summable
from stmort.measures.lifetable.regions import Regions
from stmort.models.base import Fit
from stmort.models.forecast import Forecast
from stmort.models.latent.fit import LatentFit
from stmort.models.split_fit import PartFit, SplitFit, SplitForecast
from stmort.models.stacking import SEXES, StackedAges
from stmort.panel import Panel


def unstacked(fit: LatentFit, panel: Panel) -> Fit:
    """The engine's fit as a user has it: under the panel's own labels, if it was of several stacked parts."""
    ages = fit.panel.ages
    if not isinstance(ages, StackedAges):
        return fit
    return JointFit.of(fit, panel) if ages.axis == "sex" else SplitFit.of(fit.model, panel, [fit])


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class JointFit(PartFit):
    """What `Pooled` fits to a panel of women and men. As a `Fit`, it describes both sexes together:

        m = w m(female) + (1 - w) m(male)

    where w is women's share of the exposure in that place, age and year. Future years keep the last share.
    `by_sex` gives the same fit for each sex alone. All three have the same `parameters`.

    Parameters
    ----------
    model, panel, status, loglik, parameters, std_errors, solver, device, notes, warnings, release
        As in any `Fit`.
    sexes
        The data of women and men. `panel` holds their sum, or in the results of `by_sex` one of them.
    stacked
        The fit as the engine made it, with women's age groups followed by men's.

    Examples
    --------
    >>> fit = stmort.Pooled().fit(stmort.read_panel("denmark").select(ages=(60, 89), years=(1990, None)))
    >>> forecast = fit.forecast(to=2040)
    >>> women, men = forecast.by_sex()
    >>> gap = forecast.sex_gap(age=65)
    """

    sexes: Panel
    stacked: LatentFit
    whole: SplitFit = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "whole", SplitFit.of(self.model, self.sexes, [self.stacked]))

    @classmethod
    def of(cls, stacked: LatentFit, sexes: Panel) -> Self:  # type: ignore[override]
        """The fit of both `sexes` together, from the engine's `stacked` one."""
        common = {part.name: getattr(stacked, part.name) for part in fields(Fit)}
        if len(sexes.sexes) > len(SEXES):
            sexes = sexes._take("sex", [sexes.sexes.index(sex) for sex in SEXES], sexes=SEXES)
        common["panel"] = sexes.select(sex="both")
        return cls(**common, sexes=sexes, stacked=stacked)

    def by_sex(self) -> list[Self]:
        """This fit for women and for men.

        Returns
        -------
        list of JointFit
            Women's, then men's. With the same seed, their forecasts' draws belong together.
        """
        return [replace(self, panel=self.sexes.select(sex=sex)) for sex in SEXES]

    def forecast(
        self, to: int, *, draws: int | None = None, seed: int = 0, device: str | None = None
    ) -> "JointForecast":
        (stacked,) = self.whole._draw_members(to, draws, seed, device)
        return self._forecast_from(stacked)

    def _forecast_from(self, stacked: Draws, together: SplitForecast | None = None) -> "JointForecast":
        together = together or SplitForecast(self.whole, [stacked])
        forecast = JointForecast(self, together._draws_of(tuple(self._which.values())), stacked)
        vars(forecast)["_together"] = together
        return forecast

    def _estimates(self) -> dict[str, Any]:
        return self.stacked._estimates() | super()._estimates() | {"fitted_with": list(SEXES)}


@dataclass(frozen=True, eq=False, repr=False)
class JointForecast(Forecast[Any]):
    """The forecast of a `JointFit`, whose draws of women and men belong together.

    Parameters
    ----------
    fit, draws
        As in any `Forecast`.
    stacked
        The draws of both, with women's age groups followed by men's.
    """

    stacked: Draws

    @cached_property
    def _together(self) -> SplitForecast:
        return SplitForecast(self.fit.whole, [self.stacked])

    def select(self, *, sex: Any = None, **others: Any) -> Any:
        """As for any `Rates`, but either sex can be chosen too.

        Parameters
        ----------
        sex, **others
            As in `Rates.select`.
        """
        return super().select(**others) if sex is None else self._together.select(sex=sex, **others)

    def _to_steer(self) -> Any:
        """Each sex is steered, so that both together are still their sum."""
        rates = Summable.select(self._together, sex=self.fit.panel.sex)._to_steer()
        vars(rates).update(_origin=self, _closure=self._closure)
        return rates

    def __reduce__(self) -> tuple[Any, ...]:
        return self.fit._forecast_from, (self.stacked,)

    def by_sex(self) -> list["JointForecast"]:
        """The forecasts for women and for men.

        Returns
        -------
        list of JointForecast
            Women's, then men's. The k-th draw of each is part of the k-th draw of both sexes together.
        """
        return [forecast._close_by(self._closure) for forecast in self._by_sex]

    @cached_property
    def _by_sex(self) -> tuple["JointForecast", ...]:
        return tuple(fit._forecast_from(self.stacked, self._together) for fit in self.fit.by_sex())

    def sex_gap(
        self, age: float | Sequence[float] | None = None, level: float = 95, *, regions: Regions | None = None
    ) -> pd.DataFrame:
        """Women's life expectancy less men's, draw by draw.

        Parameters
        ----------
        age
            One age or several. By default, the first.
        level
            The central interval's level, in percent.
        regions
            Add locations up first, as in `life_table`.

        Returns
        -------
        pandas.DataFrame
            `location`, `year`, `age`, the median `gap` in years, `lower` and `upper`. A row is left empty
            where either sex's life expectancy is absurd.
        """
        return sex_gap(self, age, level, regions)


def sex_gap(both: Rates, age: Any, level: float, regions: Regions | None) -> pd.DataFrame:
    """`JointForecast.sex_gap`, for any rates from which either sex can be chosen."""
    sexes = both.select(sex=list(SEXES)).sum(locations=regions)
    expectancy = sexes.life_expectancy(age, closure=both._closure)
    gap = expectancy.select(sex="female").compare(expectancy.select(sex="male")).to_frame(level)
    return gap.drop(columns="sex").rename(columns={"difference": "gap"})
