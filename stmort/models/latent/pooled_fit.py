"""A fit of `Pooled`: its shocks, the trend without them, and its weight on "no change"."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stmort.engine.propagator import Process
from stmort.models.latent.fit import LatentFit
from stmort.models.latent.national import last_year_with_data
from stmort.terms import Field, Shocks

NO_CHANGE_FADE = 0.9  # of the weight, each year: the backtests that support it look seven years ahead
NO_CHANGE_AGES, NO_CHANGE_SHARES = (25, 80), (1.0, 0.3)  # progress stalls most often among the young


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class PooledFit(LatentFit):
    """A `LatentFit` whose forecast leans towards no change in its first years."""

    @property
    def shocks(self) -> tuple[int, ...]:
        return next(term.shocks for term in self.formula.terms if isinstance(term, Field))

    def log_rates_without_shocks(self, horizon: int) -> np.ndarray | None:
        if not self.shocks:
            return None
        # A term's estimate is its covariance times the score, so this leaves the field less its shocks.
        values = replace(self, parameters=self.parameters | {"field.shock_sd": 0.0})._term_values(horizon)
        ordinary = [values[term.name] for term in self.formula.terms if not isinstance(term, Shocks)]
        return np.sum(ordinary, axis=0) + self._towards_no_change(horizon)

    def process(self, horizon: int) -> Process:
        process = super().process(horizon)
        centre = np.asarray(process.centre) + self._towards_no_change(horizon)
        return replace(process, state=process.state._replace(centre=centre), centre=centre)

    def _long_run_pace(self) -> np.ndarray:
        """The yearly change in each age's log rate that never fades."""
        effects: dict[str, Any] = self._problem.effects()(self._values).effects
        lines = np.asarray(effects["trend"].mean[0] + effects["slopes"].times(self.score[None])[0, 0])
        return lines[:, 1] - lines[:, 0]

    def _towards_no_change(self, horizon: int) -> np.ndarray:
        """What to add to log rates (age, year), to take back part of the long-run pace in the first years."""
        years = np.arange(self.panel.years[0], self.panel.years[-1] + horizon + 1)
        ahead = np.maximum(years - last_year_with_data(self.panel), 0)
        weights = self.model.no_change * np.interp(
            self.panel.ages.midpoints, NO_CHANGE_AGES, NO_CHANGE_SHARES
        )
        summed_fades = (1 - NO_CHANGE_FADE**ahead) / (1 - NO_CHANGE_FADE)
        return -np.outer(weights * self._long_run_pace(), summed_fades)
