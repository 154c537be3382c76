"""A fit of `Pooled`: its shocks, the trend without them, and its weight on "no change"."""

from dataclasses import dataclass, replace

import numpy as np

from stmort.engine.propagator import Process
from stmort.models.latent.fit import LatentFit
from stmort.models.latent.national import last_year_with_data
from stmort.terms import Field, Shocks

NO_CHANGE_FADE = 0.9  # of the weight, each year: the backtests that support it look seven years ahead


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class PooledFit(LatentFit):
    """A `LatentFit` whose forecast leans towards no change in its first years."""

    @property
    def shocks(self) -> tuple[int, ...]:
        return next(term.shocks for term in self.formula.terms if isinstance(term, Field))

    def log_rates_without_shocks(self, horizon: int) -> np.ndarray | None:
        if not self.shocks:
            return None
        trend = self._trend(horizon)
        return trend + self._towards_no_change(trend)

    def process(self, horizon: int) -> Process:
        process = super().process(horizon)
        assert process.centre is not None
        centre = process.centre + self._towards_no_change(
            self._trend(horizon) if self.shocks else process.centre
        )
        return replace(process, state=process.state._replace(centre=centre), centre=centre)

    def _trend(self, horizon: int) -> np.ndarray:
        """The log rates less the shocks. A term's estimate is its covariance times the score."""
        values = replace(self, parameters=self.parameters | {"field.shock_sd": 0.0})._term_values(horizon)
        return np.sum(
            [values[term.name] for term in self.formula.terms if not isinstance(term, Shocks)], axis=0
        )

    def _towards_no_change(self, trend: np.ndarray) -> np.ndarray:
        """What to add to log rates, so that a share of each future year's change in `trend` is taken back."""
        n_fitted = last_year_with_data(self.panel) - int(self.panel.years[0]) + 1
        changes = np.diff(trend[..., n_fitted - 1 :])
        weights = self.model.no_change * NO_CHANGE_FADE ** np.arange(changes.shape[-1])
        return np.pad(-np.cumsum(weights * changes, axis=-1), ((0, 0), (0, 0), (n_fitted, 0)))
