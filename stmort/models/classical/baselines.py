"""Two forecasts that any model should beat: no change, and each age's national drift."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from stmort._core.arithmetic import divided
from stmort.engine.status import Status
from stmort.models.classical.base import Classical, ClassicalFit
from stmort.models.classical.crude_rates import CrudeRates, Series, distance_to, poisson_loglik
from stmort.models.classical.gaussian_paths import Error, Part, Paths, Walk, held
from stmort.models.classical.small_counts import PRIOR_DEATHS
from stmort.panel import Panel

RECENT_YEARS = 5  # the years that set a cell's ratio to the nation
LONGEST_LAG = 5  # changes over up to this many years measure a walk's steps
USUAL_CHANGE = 0.05  # of a log rate over such lags: series with less noise than this weigh about the same


@dataclass(frozen=True, kw_only=True)
class Baseline(Classical, ABC):
    """Fitted log rates, which are carried on by the national drift or left where they are."""

    _drifts: ClassVar[bool]

    @abstractmethod
    def _fitted(self, panel: Panel, crude: CrudeRates) -> tuple[np.ndarray, np.ndarray]:
        """The fitted log rates, and their sampling variance."""

    def fit(self, panel: Panel) -> "BaselineFit":
        """Fit the model.

        Parameters
        ----------
        panel
            Deaths and exposures, or rates, for one sex.

        Returns
        -------
        Fit
            Its `parameters` are the national drift and the sds of the random walks behind the intervals.
        """
        crude = self._crude_rates(panel)
        fitted, variance = self._fitted(panel, crude)
        national, local, first = crude.national, crude.local, crude.years[0]
        n_steps = float(crude.years[-1] - first)
        drift = (national.log_rates[..., -1:] - national.log_rates[..., first, None]) / n_steps
        detrended = national.log_rates - drift * np.arange(fitted.shape[-1])
        common, by_age = _step_variances(replace(national, log_rates=detrended), n_steps)
        gaps, noise = local.log_rates - national.log_rates, local.noise - national.noise
        local_common, local_by_age = _step_variances(replace(local, log_rates=gaps, noise=noise), np.inf)

        unseen = _by_age(common + by_age) * distance_to(national.known)
        unseen = unseen + _by_age(local_common + local_by_age) * distance_to(local.known)
        return BaselineFit(
            model=self,
            panel=panel,
            status=Status(),
            loglik=poisson_loglik(panel, crude, fitted),
            parameters={
                "national_drift": drift.ravel(),
                "national_sd": np.sqrt(common),
                "national_age_sd": np.sqrt(by_age),
                "local_sd": np.sqrt(local_common),
                "local_age_sd": np.sqrt(local_by_age),
            },
            notes=crude.notes,
            fitted=fitted,
            variance=variance + unseen + crude.borrowed,
            n_steps=n_steps,
            drifts=self._drifts,
            year_noise=crude.year_noise if crude.shrinks else None,
        )


@dataclass(frozen=True, kw_only=True)
class NoChange(Baseline):
    """Every cell stays at its last observed rate.

    The intervals allow for the national trend that this ignores, as being as likely to reverse as to go on.

    Parameters
    ----------
    shocks
        Years to leave out of the fit, such as those of a pandemic.
    small_counts
        "shrink" draws small counts towards smooth reference rates, and treats suppressed ones as censored.
        "fill" takes a zero as half a death, and a suppressed count as the middle of its range.
    """

    _title = "No change"
    _drifts = False

    def _fitted(self, panel: Panel, crude: CrudeRates) -> tuple[np.ndarray, np.ndarray]:
        return crude.local.log_rates, crude.local.variance


@dataclass(frozen=True, kw_only=True)
class NationalDrift(Baseline):
    """Every location follows its age group's national trend, at its recent ratio to the nation.

        log m[location, age, year] = national[age, year] + log ratio[location, age]

    Each national age group is a random walk with drift. The ratio is (observed + 5) / (expected + 5) deaths
    over the last five years, or the plain ratio of rates where there are no counts.

    Parameters
    ----------
    shocks
        Years to leave out of the fit, such as those of a pandemic.
    small_counts
        "shrink" draws small counts towards smooth reference rates, and treats suppressed ones as censored.
        "fill" takes a zero as half a death, and a suppressed count as the middle of its range.
    """

    _title = "National drift"
    _drifts = True

    def _fitted(self, panel: Panel, crude: CrudeRates) -> tuple[np.ndarray, np.ndarray]:
        national, local = crude.national, crude.local
        deaths, exposure = crude.counts.deaths, crude.counts.exposure
        recent = self._recent_years(panel, deaths.shape[-1])
        observed, expected = deaths @ recent, (exposure * np.exp(national.log_rates)) @ recent

        prior = PRIOR_DEATHS * crude.has_counts
        by_ratio = national.log_rates + np.log(divided(observed + prior, expected + prior, 1.0))
        fitted = np.where(expected > 0, by_ratio, local.log_rates)
        sampling = national.variance + crude.has_counts / (observed + PRIOR_DEATHS) * (len(observed) > 1)
        return fitted, np.where(expected > 0, sampling, local.variance)

    def _recent_years(self, panel: Panel, n_years: int) -> np.ndarray:
        """A matrix whose column t sums the last `RECENT_YEARS` up to t, not counting shock years."""
        ordinary = np.cumsum(~np.isin(panel.years[:n_years], self.shocks))
        return np.triu(ordinary - ordinary[:, None] < RECENT_YEARS).astype(float)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class BaselineFit(ClassicalFit):
    """`fitted` log rates with their `variance`, carried on by `drift` or left where they are.

    `parameters` holds the national drift, and the standard deviations of four random walks about the
    forecast: national and local, each with a part common to all ages and a part by age.
    """

    fitted: np.ndarray
    variance: np.ndarray
    n_steps: float
    drifts: bool

    def _paths(self, horizon: int) -> Paths:
        n_locations, _, n_fitted = self.fitted.shape
        horizon += len(self.panel.years) - n_fitted  # last years without data are forecast too
        ahead = np.maximum(np.arange(n_fitted + horizon) - (n_fitted - 1.0), 0).reshape(1, 1, -1)
        trend = _by_age(self.parameters["national_drift"]) * ahead
        each_series = np.ones((*self.fitted.shape[:2], 1))
        parts: list[Part] = [Error(each_series, np.sqrt(held(self.variance, horizon)))]
        for scale, count in [("national", 1), ("local", n_locations)]:
            for part in ("sd", "age_sd"):
                sd = _by_age(self.parameters[f"{scale}_{part}"])
                parts.append(Walk(np.repeat(sd, count, axis=0), self.n_steps))
        if not self.drifts:
            parts.append(Error(np.ones((1, 1, 1)), trend))
        return Paths(held(self.fitted, horizon) + self.drifts * trend, horizon, parts)


def _by_age(values: np.ndarray | float) -> np.ndarray:
    return np.reshape(values, (1, -1, 1))


def _step_variances(series: Series, n_steps: float) -> tuple[float, np.ndarray]:
    """The variance of a year's step, as a part common to all ages and a part by age, from moments.

    A change over h years has variance h q plus its Poisson noise, or h (1 - h / n) q once a drift has been
    taken out of `n_steps`. Products of different ages' changes hold the common part alone.
    """
    own, shared = np.zeros((2, series.known.shape[1])), np.zeros(2)
    for lag in range(1, LONGEST_LAG + 1):
        span = lag * max(1 - lag / n_steps, 0.0)
        change = series.log_rates[..., lag:] - series.log_rates[..., :-lag]
        noise = np.maximum(series.noise[..., lag:] + series.noise[..., :-lag], 0.0)
        # Weights follow a series' usual noise, not that of the years in hand, which would bias them.
        usual = 2 * np.maximum(series.inverse_weight, 0.0).mean(axis=-1, keepdims=True)
        weight = (series.known[..., lag:] & series.known[..., :-lag]) * (span > 0) / (usual + USUAL_CHANGE**2)
        own += [np.sum(weight**2 * term, axis=(0, 2)) for term in (change**2 - noise, span)]
        pairs = [np.sum(term.sum(axis=1) ** 2) - np.sum(term**2) for term in (weight * change, weight)]
        shared += [pairs[0], pairs[1] * span]
    common = max(divided(shared[:1], shared[1:]).item(), 0.0)
    return common, np.maximum(divided(*own) - common, 0.0)
