"""A fit of women and men together, and its forecast of each sex, of both, and of the gap between them."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from stmort.engine.devices import on_device
from stmort.engine.draws import Draws, interval
from stmort.engine.propagator import Process, propagate
from stmort.errors import ConvergenceError
from stmort.measures.checks.answers import is_absurd
from stmort.measures.checks.data import check_panel
from stmort.models.base import Fit, check_horizon
from stmort.models.forecast import Forecast
from stmort.models.latent.fit import LatentFit
from stmort.models.stacking import SEXES
from stmort.panel import Panel

log = logging.getLogger("stmort")


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class JointFit(Fit):
    """What `Pooled` fits to a panel of women and men. As a `Fit`, it describes both sexes together:

        m = w m(female) + (1 - w) m(male)

    where w is women's share of the exposure in that place, age and year. Future years keep the last share.
    `by_sex` gives the same fit for each sex alone. All three have the same `parameters`.

    Parameters
    ----------
    model, panel, status, loglik, parameters, std_errors, solver, device, notes, warnings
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

    @classmethod
    def of(cls, stacked: LatentFit, sexes: Panel) -> Self:
        """The fit of both `sexes` together, from the engine's `stacked` one."""
        common = {part.name: getattr(stacked, part.name) for part in fields(Fit)}
        if len(sexes.sexes) > len(SEXES):
            sexes = sexes._take("sex", [sexes.sexes.index(sex) for sex in SEXES], sexes=SEXES)
        common["panel"] = sexes.select(sex="both")
        return cls(**common, sexes=sexes, stacked=stacked)

    @property
    def shocks(self) -> tuple[int, ...]:
        return self.stacked.shocks

    def by_sex(self) -> list[Self]:
        """This fit for women and for men.

        Returns
        -------
        list of JointFit
            Women's, then men's. With the same seed, their forecasts' draws belong together.
        """
        return [replace(self, panel=self.sexes.select(sex=sex)) for sex in SEXES]

    def all_warnings(self) -> tuple[str, ...]:
        """The checks on each sex's data, since both shape every result, and then the model's own warnings."""
        return tuple(dict.fromkeys([*check_panel(self.sexes), *self._own_warnings()]))

    def log_rates_without_shocks(self, horizon: int) -> np.ndarray | None:
        stacked = self.stacked.log_rates_without_shocks(horizon)
        return None if stacked is None else self._unstack(stacked)

    def process(self, horizon: int) -> Process:
        def batches(state: None, count: int, seed: int) -> Iterator[np.ndarray]:
            return self._batches(self._draw_stacked(horizon, count, seed), count, seed)

        return Process(batches, None, on_host=True)

    def forecast(
        self, to: int, *, draws: int | None = None, seed: int = 0, device: str | None = None
    ) -> "JointForecast":
        if not self.converged:
            raise ConvergenceError(f"This fit cannot forecast. {self.status}")
        horizon = check_horizon(self.panel, to)
        for warning in self.all_warnings():
            log.warning(warning)
        with on_device(device):
            return self._forecast_from(self._draw_stacked(horizon, draws, seed))

    def to_dict(self) -> dict[str, Any]:
        likelihood = type(self.stacked.formula.likelihood).__name__
        return super().to_dict() | {
            "likelihood": likelihood,
            "std_errors_from": self.stacked.std_errors_from,
            "monte_carlo_error": self.stacked.monte_carlo_error,
            "fitted_with": list(SEXES),
        }

    def _draw_stacked(self, horizon: int, draws: int | None, seed: int) -> Draws:
        panel = self.stacked.panel
        years = np.arange(panel.years[0], panel.years[-1] + horizon + 1)
        seed = self.stacked._stream(seed)
        return propagate(
            self.stacked.process(horizon), panel.locations, panel.ages, years, n_draws=draws, seed=seed
        )

    def _forecast_from(self, stacked: Draws) -> "JointForecast":
        process = Process(self._batches, stacked, on_host=True)
        drawn = propagate(process, stacked.locations, self.panel.ages, stacked.years, n_draws=stacked.n_draws)
        return JointForecast(self, drawn, stacked)

    def _batches(self, stacked: Draws, count: int, seed: int) -> Iterator[np.ndarray]:
        return (self._unstack(log_rates) for _, log_rates in stacked.by_draw())

    def _unstack(self, log_rates: np.ndarray) -> np.ndarray:
        """This fit's sex, from log rates (..., location, stacked age, year)."""
        women, men = np.split(log_rates, 2, axis=-2)
        if self.panel.sex != "both":
            return women if self.panel.sex == "female" else men
        n_future = log_rates.shape[-1] - len(self.panel.years)
        share = np.pad(self._share_of_women, ((0, 0), (0, 0), (0, n_future)), mode="edge")
        return np.log(share * np.exp(women) + (1 - share) * np.exp(men))

    @cached_property
    def _share_of_women(self) -> np.ndarray:
        """Where it is unknown, that of another year, or else of another age, or else a half."""
        women, men = self.sexes.exposure
        share = np.divide(women, women + men, out=np.full(women.shape, np.nan), where=women + men > 0)
        for axis in (2, 1):
            along = np.moveaxis(share, axis, 0)
            filled = pd.DataFrame(along.reshape(len(along), -1)).ffill().bfill().to_numpy()
            share = np.moveaxis(filled.reshape(along.shape), 0, axis)
        return np.nan_to_num(share, nan=0.5)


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

    def by_sex(self) -> list["JointForecast"]:
        """The forecasts for women and for men.

        Returns
        -------
        list of JointForecast
            Women's, then men's. The k-th draw of each is part of the k-th draw of both sexes together.
        """
        return list(self._by_sex)

    @cached_property
    def _by_sex(self) -> tuple["JointForecast", ...]:
        return tuple(fit._forecast_from(self.stacked) for fit in self.fit.by_sex())

    def sex_gap(self, age: float | Sequence[float] | None = None, level: float = 95) -> pd.DataFrame:
        """Women's life expectancy less men's, draw by draw.

        Parameters
        ----------
        age
            One age or several. By default, the first.
        level
            The central interval's level, in percent.

        Returns
        -------
        pandas.DataFrame
            `location`, `year`, `age`, the median `gap` in years, `lower` and `upper`. A row is left empty
            where either sex's life expectancy is absurd.
        """
        ages = np.atleast_1d(np.asarray(self.draws.ages.starts[0] if age is None else age, dtype=float))
        women, men = (forecast.life_expectancy(ages.tolist()).draws() for forecast in self.by_sex())
        ends = interval(women - men, level)  # (3, location, age, year)
        for expectancy in (women, men):
            ends[:, is_absurd(np.median(expectancy, axis=0), ages[:, None])] = np.nan
        labels = {"location": self.draws.locations, "year": self.draws.years, "age": ages}
        rows = pd.MultiIndex.from_product(list(map(list, labels.values())), names=list(labels))
        values = ends.transpose(1, 3, 2, 0).reshape(-1, 3)
        return pd.DataFrame(values, rows, ["gap", "lower", "upper"]).reset_index()
