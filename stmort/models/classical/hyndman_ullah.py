"""Hyndman and Ullah's (2007) functional model, and Hyndman, Booth and Yasmeen's (2013) coherent form."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from stmort.engine.status import Status
from stmort.models.classical.base import require_choice, require_whole
from stmort.models.classical.crude_rates import CrudeRates
from stmort.models.classical.damped_trend import DampedFactor
from stmort.models.classical.factors import Factor, FactorFit, FactorModel, components
from stmort.models.classical.smoothing import smooth_over_age
from stmort.panel import Panel


@dataclass(frozen=True, kw_only=True)
class HyndmanUllah(FactorModel):
    """Lee-Carter with rates smoothed over age, several components, and damped trends.

        smoothed log m[age, year] = a[age] + sum over j of b_j[age] k_j[year]

    The b_j are principal components. Each k_j goes on by exponential smoothing with a damped trend.

    In the `coherent`, or product-ratio, form this is the model of the locations' mean log rates. Each
    location's departure from that mean has its own level and components, whose indices are AR(1) about zero,
    so that locations do not drift apart.

    Parameters
    ----------
    order
        The number of components. Fewer are used if there are not that many ages, or years less one.
    coherent
        False to fit each location on its own, and True for the product-ratio form.
    trend
        "damped", under which improvement slows to a stop, or "drift" for random walks with drift.
    jump_off
        Whether forecasts start from the last year's "fitted" or "observed" rates.
    shocks
        Years to leave out of the fit, such as those of a pandemic.
    small_counts
        "shrink" draws small counts towards smooth reference rates, and treats suppressed ones as censored.
        "fill" takes a zero as half a death, and a suppressed count as the middle of its range.

    Examples
    --------
    >>> panel = stmort.read_panel("simulated-us").select(sex="female")
    >>> forecast = stmort.HyndmanUllah(coherent=True).fit(panel).forecast(to=2030)
    """

    order: int = 6
    coherent: bool = False
    trend: Literal["damped", "drift"] = field(default="damped", metadata={"if_not_saved": "damped"})
    _title = "Hyndman-Ullah"
    _fewest_years = 8  # a damped trend has five parameters and a variance

    def __post_init__(self) -> None:
        super().__post_init__()
        require_whole("number of components", self.order, 1)
        require_choice("trend", self.trend, ("damped", "drift"))

    def fit(self, panel: Panel) -> FactorFit:
        """Fit the model.

        Parameters
        ----------
        panel
            Deaths and exposures, or rates, for one sex. Rates alone are not smoothed.

        Returns
        -------
        Fit
            Its `parameters` are a, b, k and the settings of k's series, by location and component. In the
            coherent form, those of the mean are named `common_b` and so on.
        """
        crude = self._crude_rates(panel)
        years, order = crude.years, min(self.order, len(panel.ages), len(crude.years) - 1)
        log_rates, freedom = _smoothed(crude, panel)
        level = log_rates.mean(axis=-1, keepdims=True)
        change = log_rates - level

        trend = change.mean(axis=0, keepdims=True) if self.coherent else change
        trends: list[Factor] | list[DampedFactor]
        if self.trend == "drift":
            trends = [Factor.drifting(*component, years) for component in components(trend, order)]
        else:
            trends = DampedFactor.each(components(trend, order), years)
        ratios = []
        if self.coherent:
            ratios = [Factor.reverting(*component, years) for component in components(change - trend, order)]
            common = {f"common_{name}": value[0] for name, value in _stacked(trends).items()}
            parameters = common | _stacked(ratios)
        else:
            parameters = _stacked(trends)
        return FactorFit.of(
            self,
            panel,
            crude,
            level,
            (*trends, *ratios),
            n_parameters=(1 + order) * freedom[:, None, None] / len(panel.ages),
            status=Status(),
            solver="svd",
            parameters={"a": level[..., 0], **parameters},
        )


def _smoothed(crude: CrudeRates, panel: Panel) -> tuple[np.ndarray, np.ndarray]:
    """The log rates of the years with data, and each location's degrees of freedom over age."""
    log_rates = crude.local.log_rates[..., crude.years]
    if not crude.has_counts:
        return log_rates, np.full(len(log_rates), float(len(panel.ages)))
    local, national = crude.local.inverse_weight, crude.national.inverse_weight
    variance = np.where(local > 0, local, national)  # a series with no data has the national rates
    return smooth_over_age(log_rates, variance[..., crude.years], panel.ages)


def _stacked(factors: list[Factor] | list[DampedFactor]) -> dict[str, np.ndarray]:
    """The factors' estimates, with the component as the second axis."""
    each = [factor.estimates() for factor in factors]
    return {name: np.stack([estimates[name] for estimates in each], axis=1) for name in each[0]}
