"""A fit of `Pooled`, which can show its trend without its shocks, and add future ones."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from stmort.engine.draws import Draws
from stmort.models.latent.fit import LatentFit
from stmort.models.latent.future_crises import with_future_crises
from stmort.models.latent.joint_sexes import JointFit, JointForecast
from stmort.models.latent.local_shocks import LocalShocks
from stmort.terms import Shocks


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class PooledFit(LatentFit):
    """A `LatentFit` that knows which of its terms are shocks."""

    if TYPE_CHECKING:  # It cannot see that a panel holds both sexes, for which `Pooled` gives a `JointFit`.

        def by_sex(self) -> list[JointFit]: ...

        def forecast(
            self, to: int, *, draws: int | None = None, seed: int = 0, device: str | None = None
        ) -> JointForecast: ...

    def __post_init__(self) -> None:
        if not self.panel.causes:  # The model's own weight rules, so that it can be changed with no new fit.
            object.__setattr__(self, "no_change", self.model.no_change)

    def log_rates_without_shocks(self, horizon: int) -> np.ndarray | None:
        if not self.shocks:
            return None
        # A term's estimate is its covariance times the score, so this leaves the field less its shocks.
        calm = replace(self, parameters=self.parameters | {"field.shock_sd": 0.0}, score=self._centre_score)
        values = calm._term_values(horizon)
        ordinary = [term.name for term in self.formula.terms if not isinstance(term, Shocks | LocalShocks)]
        return self._as_forecast(np.sum([values[name] for name in ordinary], axis=0), horizon)

    def _draw(self, horizon: int, n_draws: int | None, seed: int) -> Draws:
        draws = super()._draw(horizon, n_draws, seed)
        return with_future_crises(draws, self.panel, seed) if self.model.future_crises else draws
