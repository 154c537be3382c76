"""Li and Lee's (2005) augmented common factor model, whose locations do not drift apart."""

from dataclasses import dataclass

import numpy as np

from stmort.engine.status import Status
from stmort.models.classical.crude_rates import Classical
from stmort.models.classical.factors import (
    MOST_PERSISTENT,
    Factor,
    FactorFit,
    JumpOff,
    first_component,
    require_choice,
)
from stmort.panel import Panel


@dataclass(frozen=True, kw_only=True)
class LiLee(Classical):
    """log m[location, age, year] = a[location, age] + B[age] K[year] + b[location, age] k[location, year].

    B K is Lee-Carter for all locations together, and K a random walk with drift. Each location's b k is the
    first component of what that leaves, and k an AR(1) about zero. Forecasts start from the last year's
    "fitted" or "observed" rates, as `jump_off` says.
    """

    jump_off: JumpOff = "fitted"
    _title = "Li-Lee"
    _fewest_years = 4

    def __post_init__(self) -> None:
        require_choice("jump-off", self.jump_off, ("fitted", "observed"))

    def fit(self, panel: Panel) -> FactorFit:
        """Fit to a panel of one sex."""
        crude = self._crude_rates(panel)
        years = crude.years
        national, local = crude.national.log_rates[..., years], crude.local.log_rates[..., years]
        common = Factor.drifting(*first_component(national - national.mean(axis=-1, keepdims=True)), years)
        level = local.mean(axis=-1, keepdims=True)
        own = Factor.reverting(
            *first_component(local - level - common.pattern * common.index[..., years]), years
        )

        shared = {f"common_{name}": value[0] for name, value in common.estimates().items()}
        capped = np.flatnonzero(np.abs(own.estimates()["persistence"]) == MOST_PERSISTENT)
        return FactorFit.of(
            self,
            panel,
            crude,
            level,
            (common, own),
            status=Status(at_bound=tuple(f"persistence[{place}]" for place in capped)),
            solver="svd",
            parameters={"a": level[..., 0], **shared, **own.estimates()},
            std_errors={"common_drift": common.sd.item() / np.sqrt(common.n_steps)},
        )
