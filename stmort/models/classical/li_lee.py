"""Li and Lee's (2005) augmented common factor model, whose locations do not drift apart."""

from dataclasses import dataclass

import numpy as np

from stmort.engine.status import Status
from stmort.models.classical.factors import MOST_PERSISTENT, Factor, FactorFit, FactorModel, components
from stmort.panel import Panel


@dataclass(frozen=True, kw_only=True)
class LiLee(FactorModel):
    """Li and Lee's coherent model: a common trend, and local departures from it that fade.

        log m[location, age, year] = a[location, age] + B[age] K[year] + b[location, age] k[location, year]

    B K is Lee-Carter for all locations together, and K a random walk with drift. Each location's b k is the
    first component of what that leaves, and k an AR(1) about zero.

    Parameters
    ----------
    jump_off
        Whether forecasts start from the last year's "fitted" or "observed" rates.
    shocks
        Years to leave out of the fit, such as those of a pandemic.
    small_counts
        "shrink" draws small counts towards smooth reference rates, and treats suppressed ones as censored.
        "fill" takes a zero as half a death, and a suppressed count as the middle of its range.
    """

    _title = "Li-Lee"
    _fewest_years = 4

    def fit(self, panel: Panel) -> FactorFit:
        """Fit the model.

        Parameters
        ----------
        panel
            Deaths and exposures, or rates, for one sex.

        Returns
        -------
        Fit
            Its `parameters` are a, b and k by location, and B and K as `common_b` and `common_k`.
        """
        crude = self._crude_rates(panel)
        years = crude.years
        national, local = crude.national.log_rates[..., years], crude.local.log_rates[..., years]
        common = Factor.drifting(*components(national - national.mean(axis=-1, keepdims=True))[0], years)
        level = local.mean(axis=-1, keepdims=True)
        departures = local - level - common.pattern * common.index[..., years]
        own = Factor.reverting(*components(departures)[0], years)

        shared = {f"common_{name}": value[0] for name, value in common.estimates().items()}
        capped = np.flatnonzero(np.abs(own.estimates()["persistence"]) == MOST_PERSISTENT)
        return FactorFit.of(
            self,
            panel,
            crude,
            level,
            (common, own),
            n_parameters=3,
            status=Status(at_bound=tuple(f"persistence[{place}]" for place in capped)),
            solver="svd",
            parameters={"a": level[..., 0], **shared, **own.estimates()},
            std_errors={"common_drift": common.sd.item() / np.sqrt(common.n_steps)},
        )
