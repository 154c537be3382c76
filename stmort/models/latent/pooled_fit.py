"""A fit of `Pooled`, which can show its trend without its shocks."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from stmort.models.latent.fit import LatentFit
from stmort.models.latent.joint_sexes import JointFit, JointForecast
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
        ordinary = [values[term.name] for term in self.formula.terms if not isinstance(term, Shocks)]
        return np.sum(ordinary, axis=0) + self._towards_no_change(horizon)
