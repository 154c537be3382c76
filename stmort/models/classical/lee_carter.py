"""Lee and Carter's (1992) model, fitted to each location on its own."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from stmort.engine.status import Status
from stmort.errors import ModelError
from stmort.models.classical.base import require_choice
from stmort.models.classical.factors import Factor, FactorFit, FactorModel, components
from stmort.models.classical.poisson import fit_by_likelihood
from stmort.models.classical.predictor import Predictor
from stmort.panel import Panel


@dataclass(frozen=True, kw_only=True)
class LeeCarter(FactorModel):
    """Lee and Carter's model: in each location, one time index moves all ages.

        log m[age, year] = a[age] + b[age] k[year]

    b sums to one and k to zero, and k goes on as a random walk with drift.

    Parameters
    ----------
    method
        "svd" for least squares on log rates, or "poisson" for maximum likelihood on counts.
    jump_off
        Whether forecasts start from the last year's "fitted" or "observed" rates.
    shocks
        Years to leave out of the fit, such as those of a pandemic.
    small_counts
        "shrink" draws small counts towards smooth reference rates, and treats suppressed ones as censored.
        "fill" takes a zero as half a death, and a suppressed count as the middle of its range.

    Examples
    --------
    >>> panel = stmort.read_panel("denmark").select(sex="female", ages=(60, 89))
    >>> forecast = stmort.LeeCarter(method="poisson").fit(panel).forecast(to=2030)
    """

    method: Literal["svd", "poisson"] = "svd"
    _title = "Lee-Carter"

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("Lee-Carter method", self.method, ("svd", "poisson"))

    def fit(self, panel: Panel) -> FactorFit:
        """Fit the model.

        Parameters
        ----------
        panel
            Deaths and exposures, or rates, for one sex.

        Returns
        -------
        Fit
            Its `parameters` are a, b, k, and the `drift` and `sd` of k's steps, each by location.
        """
        if self.method == "poisson" and not panel.has_counts:
            raise ModelError(
                "Poisson Lee-Carter needs deaths and exposures, and these data hold only rates. "
                "Give exposures, or fit Lee-Carter by SVD."
            )
        crude = self._crude_rates(panel)
        if self.method == "poisson":
            predictor = Predictor.build(len(panel.ages), len(crude.years))
            estimates, status, _ = fit_by_likelihood(predictor, crude, panel.locations, self._title)
            level, pattern, index = estimates.level, estimates.pattern, estimates.indices
        else:
            log_rates = crude.local.log_rates[..., crude.years]
            level, status = log_rates.mean(axis=-1, keepdims=True), Status()
            pattern, index = components(log_rates - level)[0]
        factor = Factor.drifting(pattern, index, crude.years)
        return FactorFit.of(
            self,
            panel,
            crude,
            level,
            (factor,),
            n_parameters=2,
            status=status,
            solver=self.method,
            parameters={"a": level[..., 0], **factor.estimates()},
            std_errors={"drift": factor.sd.ravel() / np.sqrt(factor.n_steps)},
        )
