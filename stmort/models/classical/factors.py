"""Log rates as a level plus factors, each an age pattern times a time index: Lee-Carter and its relatives."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, Literal, Protocol

import numpy as np

from stmort._core.arithmetic import divided
from stmort.models.classical.base import Classical, ClassicalFit, require_choice
from stmort.models.classical.crude_rates import CrudeRates, distance_to, poisson_loglik
from stmort.models.classical.gaussian_paths import Error, Part, Paths, Walk
from stmort.models.classical.small_counts import PRIOR_DEATHS
from stmort.panel import Panel

JumpOff = Literal["fitted", "observed"]
MOST_PERSISTENT = 0.98  # keeps an AR(1) index stationary, so that locations never drift apart


@dataclass(frozen=True, kw_only=True)
class FactorModel(Classical):
    """A model whose forecasts start from the last year's "fitted" or "observed" rates, as `jump_off` says."""

    jump_off: JumpOff = "fitted"

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("jump-off", self.jump_off, ("fitted", "observed"))


class Effect(Protocol):
    """A fitted part of the log rates, which knows how it goes on."""

    def expected(self, horizon: int) -> np.ndarray:
        """Its mean (location, age, year), over the fitted years and `horizon` more."""

    def uncertainty(self, horizon: int) -> list[Part]:
        """The error of its index, in the years without data."""


def components(centred: np.ndarray, count: int = 1) -> list[tuple[np.ndarray, np.ndarray]]:
    """Each location's first components: patterns (location, age, 1), indices (location, 1, year)."""
    left, singular, right = np.linalg.svd(centred, full_matrices=False)
    indices = singular[..., None] * right
    return [(left[..., i, None], indices[:, None, i]) for i in range(min(count, singular.shape[-1]))]


def autoregression(series: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The least-squares persistence of an AR(1) about zero, along the last axis, and its sum of squares."""
    old, new = series[..., :-1], series[..., 1:]
    slope = divided(np.sum(old * new, axis=-1, keepdims=True), np.sum(old**2, axis=-1, keepdims=True))
    persistence = np.clip(slope, -MOST_PERSISTENT, MOST_PERSISTENT)
    return persistence, np.sum((new - persistence * old) ** 2, axis=-1, keepdims=True)


def drift_and_spread(series: np.ndarray, years: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A random walk's drift (..., 1), and its steps about that, whose sum of squares is a step's variance.

    `series` is given for `years`, along its last axis. A gap is one long step.
    """
    gaps = np.diff(years)
    drift = (series[..., -1:] - series[..., :1]) / gaps.sum()
    return drift, (np.diff(series) - drift * gaps) / np.sqrt(gaps * (len(gaps) - 1))


def gap_error(sd: np.ndarray, pattern: np.ndarray, years: np.ndarray, horizon: int) -> Error:
    """The error of an index in past years without data, as far as a walk with this `sd` could have gone."""
    gaps = distance_to(np.isin(np.arange(years[-1] + 1), years))
    return Error(sd, pattern * np.sqrt(np.pad(gaps, (0, horizon))))


@dataclass(frozen=True, eq=False)
class Component(ABC):
    """A `pattern` (location, age, 1) times an `index` (location, 1, year); one location stands for all.

    `years` are the positions of the years that both were estimated on.
    """

    pattern: np.ndarray
    index: np.ndarray
    years: np.ndarray

    @abstractmethod
    def expected_index(self, horizon: int) -> np.ndarray:
        """The index in the fitted years, and its mean in `horizon` more."""

    def expected(self, horizon: int) -> np.ndarray:
        return self.pattern * self.expected_index(horizon)

    def pattern_error(self, horizon: int, residual: np.ndarray, from_last_year: bool) -> Error:
        """The pattern is a regression slope on the index, in series with this `residual` variance.

        So its error grows with the index's distance from where the forecast starts.
        """
        index, last = self.expected_index(horizon), self.years[-1]
        squares = np.sum(index[..., self.years] ** 2, axis=-1, keepdims=True)
        if from_last_year:
            index = index - index[..., last, None] * (np.arange(index.shape[-1]) > last)
        return Error(np.sqrt(divided(residual, squares)), index)


@dataclass(frozen=True, eq=False)
class Factor(Component):
    """A component whose index is a random walk with `drift`, or an AR(1) about zero with `persistence`.

    These and the `sd` of its steps are (location, 1, 1).
    """

    sd: np.ndarray
    drift: np.ndarray
    persistence: np.ndarray | None = None

    @classmethod
    def drifting(cls, pattern: np.ndarray, index: np.ndarray, years: np.ndarray) -> "Factor":
        """A factor whose index, given for `years`, goes on as a random walk with drift."""
        pattern, index = _summing_to_one(pattern, index)
        drift, spread = drift_and_spread(index, years)
        sd = np.linalg.norm(spread, axis=-1, keepdims=True)
        return cls(pattern, every_year(index, years, drift), years, sd, drift)

    @classmethod
    def reverting(cls, pattern: np.ndarray, index: np.ndarray, years: np.ndarray) -> "Factor":
        """A factor whose index, given for `years`, returns to zero as an AR(1)."""
        pattern, index = _summing_to_one(pattern, index)
        drift = np.zeros((len(index), 1, 1))
        index = every_year(index, years, drift)
        persistence, squares = autoregression(index[..., years[0] :])
        return cls(pattern, index, years, np.sqrt(squares / (len(years) - 2)), drift, persistence)

    @property
    def n_steps(self) -> float:
        """The years from the first with data to the last."""
        return float(self.years[-1] - self.years[0])

    def estimates(self) -> dict[str, np.ndarray]:
        """The factor's parameters under their usual names, with the location first."""
        motion = {"drift": self.drift} if self.persistence is None else {"persistence": self.persistence}
        scalars = {name: value.ravel() for name, value in {**motion, "sd": self.sd}.items()}
        return {"b": self.pattern[..., 0], "k": self.index[:, 0], **scalars}

    def expected_index(self, horizon: int) -> np.ndarray:
        ahead, last = np.arange(1, horizon + 1), self.index[..., -1:]
        future = last + self.drift * ahead if self.persistence is None else last * self.persistence**ahead
        return np.concatenate([self.index, future], axis=-1)

    def uncertainty(self, horizon: int) -> list[Part]:
        """The index in future years, and in past years without data."""
        past = gap_error(self.sd, self.pattern, self.years, horizon)
        if self.persistence is None:
            return [past, Walk(self.sd, self.n_steps, self.pattern)]
        return [past, Walk(self.sd, loading=self.pattern, persistence=self.persistence)]


def _summing_to_one(pattern: np.ndarray, index: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    total = pattern.sum(axis=1, keepdims=True)
    total = np.where(total == 0, 1.0, total)  # only the product matters, so such a pattern keeps its scale
    return pattern / total, index * total


def every_year(index: np.ndarray, years: np.ndarray, drift: np.ndarray) -> np.ndarray:
    """An index given for `years`, in straight lines across the gaps, and carried back by its `drift`."""
    every = np.arange(years[-1] + 1)
    between = np.apply_along_axis(lambda row: np.interp(every, years, row), -1, index)
    return between + drift * np.minimum(every - years[0], 0)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class FactorFit(ClassicalFit):
    """`level` plus the `factors`, plus `jump` in future years. The other arrays are variances.

    All are (location, age, 1). `noise` is what the factors leave beyond Poisson sampling, `residual` all that
    they leave, and `start` the error of the rate that the future starts from.
    """

    level: np.ndarray
    factors: tuple[Effect, ...]
    jump: np.ndarray | None
    noise: np.ndarray
    residual: np.ndarray
    start: np.ndarray

    @classmethod
    def of(
        cls,
        model: FactorModel,
        panel: Panel,
        crude: CrudeRates,
        level: np.ndarray,
        factors: tuple[Effect, ...],
        *,
        n_parameters: float | np.ndarray,
        notes: tuple[str, ...] = (),
        **fields: Any,
    ) -> "FactorFit":
        """Complete a fit from its level and factors, which spent `n_parameters` on each location's age."""
        fitted = level + sum(factor.expected(0) for factor in factors)
        noise, residual = _residual_variances(crude, fitted, n_parameters)
        if model.jump_off == "observed":
            jump = (crude.local.log_rates - fitted)[..., -1:]
            start = crude.local.variance[..., -1:] + noise
        else:
            jump, start = None, divided(residual, crude.local.known.sum(axis=-1, keepdims=True))
        return cls(
            model=model,
            panel=panel,
            loglik=poisson_loglik(panel, crude, fitted),
            notes=(*crude.notes, *notes),
            level=level,
            factors=factors,
            jump=jump,
            noise=noise,
            residual=residual,
            start=start + crude.borrowed,
            year_noise=crude.year_noise if model.small_counts == "shrink" else None,
            **fields,
        )

    def _paths(self, horizon: int) -> Paths:
        n_fitted = self.factors[0].expected(0).shape[-1]
        horizon += len(self.panel.years) - n_fitted  # last years without data are forecast too
        future = np.arange(n_fitted + horizon) >= n_fitted
        centre = self.level + (0.0 if self.jump is None else self.jump * future)
        parts: list[Part] = [Error(np.sqrt(self.start))]
        for factor in self.factors:
            centre = centre + factor.expected(horizon)
            if isinstance(factor, Component):
                parts.append(factor.pattern_error(horizon, self.residual, self.jump is not None))
            parts += factor.uncertainty(horizon)
        parts.append(Error(np.broadcast_to(np.sqrt(self.noise), centre.shape)))
        return Paths(centre, horizon, parts)


def _residual_variances(
    crude: CrudeRates, fitted: np.ndarray, n_parameters: float | np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each series' variance about the `fitted` log rates: beyond Poisson sampling, and with it."""

    def total(values: np.ndarray) -> np.ndarray:
        return np.sum(values, axis=-1, keepdims=True, where=crude.local.known)

    n_years = total(np.ones_like(fitted))
    inflation = n_years / np.maximum(n_years - n_parameters, 1)
    if not crude.has_counts:
        noise = inflation * divided(total((crude.local.log_rates - fitted) ** 2), n_years)
        return noise, noise
    expected = crude.counts.exposure * np.exp(fitted)
    excess = inflation * (crude.counts.deaths - expected) ** 2 - expected
    excess[crude.counts.suppressed] = 0.0  # a suppressed count shows no scatter
    # A small series' excess is mostly chance, so the prior deaths draw it towards none.
    shrinkage = PRIOR_DEATHS if crude.shrinks else 0.0
    noise = np.log1p(np.maximum(divided(total(excess), total((expected + shrinkage) ** 2)), 0.0))
    return noise, noise + divided(n_years, total(expected + crude.prior_deaths))
