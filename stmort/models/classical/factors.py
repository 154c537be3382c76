"""Log rates as a level plus products of an age pattern and a time index: what Lee-Carter and Li-Lee share."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from stmort.engine.propagator import Process
from stmort.errors import ModelError
from stmort.models.base import Fit
from stmort.models.classical.crude_rates import ZERO_AS, CrudeRates, distance_to, poisson_loglik, ratio
from stmort.models.classical.gaussian_paths import Error, Part, Walk, gaussian_process, held
from stmort.panel import Panel

if TYPE_CHECKING:
    from stmort.models.classical.lee_carter import LeeCarter
    from stmort.models.classical.li_lee import LiLee

JumpOff = Literal["fitted", "observed"]
MOST_PERSISTENT = 0.98  # keeps an AR(1) index stationary, so that locations never drift apart


def require_choice(what: str, value: str, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise ModelError(f"The {what} is {' or '.join(map(repr, choices))}, not {value!r}.")


def first_component(centred: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each location's first component: a pattern (location, age, 1), an index (location, 1, year)."""
    left, singular, right = np.linalg.svd(centred, full_matrices=False)
    return left[..., :1], singular[:, :1, None] * right[:, :1]


@dataclass(frozen=True, eq=False)
class Factor:
    """A `pattern` (location, age, 1) times an `index` (location, 1, year); one location stands for all.

    The index is a random walk with `drift`, or an AR(1) about zero with `persistence`. These and the `sd` of
    its steps are (location, 1, 1). `years` are the positions of the years that it was estimated on.
    """

    pattern: np.ndarray
    index: np.ndarray
    years: np.ndarray
    sd: np.ndarray
    drift: np.ndarray
    persistence: np.ndarray | None = None

    @classmethod
    def drifting(cls, pattern: np.ndarray, index: np.ndarray, years: np.ndarray) -> "Factor":
        pattern, index = _summing_to_one(pattern, index)
        gaps = np.diff(years)
        drift = (index[..., -1:] - index[..., :1]) / gaps.sum()
        squares = np.sum((np.diff(index) - drift * gaps) ** 2 / gaps, axis=-1, keepdims=True)
        return cls(
            pattern, _every_year(index, years, drift), years, np.sqrt(squares / (len(gaps) - 1)), drift
        )

    @classmethod
    def reverting(cls, pattern: np.ndarray, index: np.ndarray, years: np.ndarray) -> "Factor":
        pattern, index = _summing_to_one(pattern, index)
        drift = np.zeros((len(index), 1, 1))
        index = _every_year(index, years, drift)
        old, new = index[..., years[0] : -1], index[..., years[0] + 1 :]
        slope = ratio(np.sum(old * new, axis=-1, keepdims=True), np.sum(old**2, axis=-1, keepdims=True))
        persistence = np.clip(slope, -MOST_PERSISTENT, MOST_PERSISTENT)
        squares = np.sum((new - persistence * old) ** 2, axis=-1, keepdims=True)
        return cls(pattern, index, years, np.sqrt(squares / (len(years) - 2)), drift, persistence)

    @property
    def n_steps(self) -> float:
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
        gaps = distance_to(np.isin(np.arange(self.index.shape[-1]), self.years))
        past = Error(self.sd, self.pattern * np.sqrt(np.pad(gaps, (0, horizon))))
        if self.persistence is None:
            return [past, Walk(self.sd, self.n_steps, self.pattern)]
        return [past, Walk(self.sd, loading=self.pattern, persistence=self.persistence)]


def _summing_to_one(pattern: np.ndarray, index: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    total = pattern.sum(axis=1, keepdims=True)
    total = np.where(total == 0, 1.0, total)  # only the product matters, so such a pattern keeps its scale
    return pattern / total, index * total


def _every_year(index: np.ndarray, years: np.ndarray, drift: np.ndarray) -> np.ndarray:
    every = np.arange(years[-1] + 1)
    between = np.apply_along_axis(lambda row: np.interp(every, years, row), -1, index)
    return between + drift * np.minimum(every - years[0], 0)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class FactorFit(Fit):
    """`level` plus the `factors`, plus `jump` in future years. The other arrays are variances.

    All are (location, age, 1). `noise` is what the factors leave beyond Poisson sampling, `residual` all that
    they leave, and `start` the error of the rate that the future starts from.
    """

    level: np.ndarray
    factors: tuple[Factor, ...]
    jump: np.ndarray | None
    noise: np.ndarray
    residual: np.ndarray
    start: np.ndarray

    @classmethod
    def of(
        cls,
        model: "LeeCarter | LiLee",
        panel: Panel,
        crude: CrudeRates,
        level: np.ndarray,
        factors: tuple[Factor, ...],
        **fields: Any,
    ) -> "FactorFit":
        """Complete a fit from its level and factors."""
        fitted = level + sum(factor.pattern * factor.index for factor in factors)
        noise, residual = _residual_variances(crude, fitted, n_parameters=1 + len(factors))
        if model.jump_off == "observed":
            jump = (crude.local.log_rates - fitted)[..., -1:]
            start = crude.local.variance[..., -1:] + noise
        else:
            jump, start = None, ratio(residual, crude.local.known.sum(axis=-1, keepdims=True))
        return cls(
            model=model,
            panel=panel,
            loglik=poisson_loglik(panel, fitted),
            notes=crude.notes,
            level=level,
            factors=factors,
            jump=jump,
            noise=noise,
            residual=residual,
            start=start + crude.borrowed,
            **fields,
        )

    def process(self, horizon: int) -> Process:
        n_fitted = self.factors[0].index.shape[-1]
        horizon += len(self.panel.years) - n_fitted  # last years without data are forecast too
        future = np.arange(n_fitted + horizon) >= n_fitted
        centre = self.level + (0.0 if self.jump is None else self.jump * future)
        parts: list[Part] = [Error(np.sqrt(self.start))]
        for factor in self.factors:
            index = factor.expected_index(horizon)
            centre = centre + factor.pattern * index
            # A pattern is a regression slope on its index, and its error grows with distance from the start.
            lever = index if self.jump is None else index - held(factor.index, horizon) * future
            squares = np.sum(factor.index[..., factor.years] ** 2, axis=-1, keepdims=True)
            parts += [Error(np.sqrt(ratio(self.residual, squares)), lever), *factor.uncertainty(horizon)]
        parts.append(Error(np.broadcast_to(np.sqrt(self.noise), centre.shape)))
        return gaussian_process(centre, horizon, parts)


def _residual_variances(
    crude: CrudeRates, fitted: np.ndarray, n_parameters: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each series' variance about the `fitted` log rates: beyond Poisson sampling, and with it."""

    def total(values: np.ndarray) -> np.ndarray:
        return np.sum(values, axis=-1, keepdims=True, where=crude.local.known)

    n_years = total(np.ones_like(fitted))
    inflation = n_years / np.maximum(n_years - n_parameters, 1)
    if not crude.has_counts:
        noise = inflation * ratio(total((crude.local.log_rates - fitted) ** 2), n_years)
        return noise, noise
    expected = crude.exposure * np.exp(fitted)
    excess = inflation * total((crude.deaths - expected) ** 2) - total(expected)
    noise = np.log1p(np.maximum(ratio(excess, total(expected**2)), 0.0))
    return noise, noise + ratio(n_years, total(expected + ZERO_AS))
