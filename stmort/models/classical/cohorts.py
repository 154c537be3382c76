"""Cohort effects on age groups of any width: a value at each knot, and straight lines between them."""

import math
from dataclasses import dataclass

import numpy as np

from stmort.ages import Ages
from stmort.models.classical.factors import autoregression
from stmort.models.classical.gaussian_paths import Correlated, Part


def widest_group(ages: Ages) -> float:
    """The width of the widest closed age group, and at least a year."""
    return float(np.max(ages.widths, where=np.isfinite(ages.widths), initial=1.0))


@dataclass(frozen=True, eq=False)
class Cohorts:
    """The cohorts that are fitted. A cell's cohort is the position of its year less its middle age.

    `n_knots` knots run evenly from the cohort `first` to `last`. They are about as far apart as the widest
    age group, so with single ages every cohort has its own. `years` are the positions of the fitted years.
    """

    middles: np.ndarray
    years: np.ndarray
    first: float
    last: float
    n_knots: int

    @classmethod
    def build(cls, ages: Ages, years: np.ndarray, clip: int) -> "Cohorts":
        """All cohorts but the first and last `clip`. An open group counts as wide as the one before it."""
        widths = np.where(np.isinf(ages.widths), np.r_[1.0, ages.widths[:-1]], ages.widths)
        middles = ages.starts + widths / 2
        first, last = years[0] - middles[-1] + clip, years[-1] - middles[0] - clip
        return cls(middles, years, first, last, math.floor((last - first) / widest_group(ages)) + 1)

    @property
    def step(self) -> float:
        """The years from one knot to the next."""
        return (self.last - self.first) / (self.n_knots - 1)

    @property
    def fitted_cells(self) -> np.ndarray:
        """Which cells of (age, fitted year) belong to a fitted cohort."""
        born = self.years - self.middles[:, None]
        return (born >= self.first) & (born <= self.last)

    def birth_years(self, first_year: int) -> np.ndarray:
        """The knots as calendar years: with single ages, the year less the age."""
        return first_year + 0.5 + self.first + self.step * np.arange(self.n_knots)

    def between_knots(self, age: np.ndarray, year: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For cells by position: the knot at or before each, and its share of the way to the next."""
        position = np.maximum((year - self.middles[age] - self.first) / self.step, 0.0)
        before = np.floor(position).astype(int)
        return before, position - before


@dataclass(frozen=True, eq=False)
class CohortEffect:
    """The `values` (location, knot) of the fitted cohorts, and the series that carries them to later ones.

    With a `drift`, the changes from knot to knot are an AR(1) about it: ARIMA(1, 1, 0). Without, the values
    are an AR(1) about zero. `drift`, `persistence` and `sd` are (location, 1).
    """

    cohorts: Cohorts
    values: np.ndarray
    drift: np.ndarray | None
    persistence: np.ndarray
    sd: np.ndarray

    @classmethod
    def fitted(cls, cohorts: Cohorts, values: np.ndarray, *, drifts: bool) -> "CohortEffect":
        """Estimate the series by least squares."""
        drift = np.diff(values).mean(axis=-1, keepdims=True) if drifts else None
        series = values if drift is None else np.diff(values) - drift
        persistence, squares = autoregression(series)
        degrees_of_freedom = series.shape[-1] - (3 if drifts else 2)
        return cls(cohorts, values, drift, persistence, np.sqrt(squares / degrees_of_freedom))

    def estimates(self) -> dict[str, np.ndarray]:
        """The parameters under their usual names, with the location first."""
        motion = {"persistence": self.persistence, "sd": self.sd}
        if self.drift is not None:
            motion["drift"] = self.drift
        return {"g": self.values} | {f"cohort_{name}": value.ravel() for name, value in motion.items()}

    def expected(self, horizon: int) -> np.ndarray:
        before, share, n_later = self._cells(horizon)
        fading, last = self.persistence ** np.arange(1, n_later + 1), self.values[:, -1:]
        if self.drift is None:
            later = last * fading
        else:
            last_change = last - self.values[:, -2:-1]
            later = last + np.cumsum(self.drift + (last_change - self.drift) * fading, axis=1)
        values = np.concatenate([self.values, later], axis=1)
        return (1 - share) * values[:, before] + share * values[:, before + 1]

    def uncertainty(self, horizon: int) -> list[Part]:
        """The later cohorts' steps, and the error of the drift."""
        before, share, n_later = self._cells(horizon)
        later = np.arange(n_later)
        root = np.tril(self.persistence[..., None] ** np.abs(later[:, None] - later))
        if self.drift is not None:
            drift_error = root.sum(axis=-1, keepdims=True) / np.sqrt(self.cohorts.n_knots - 1)
            root = np.cumsum(np.concatenate([root, drift_error], axis=-1), axis=1)
        knots = self.cohorts.n_knots + later[:, None, None]
        layout = np.maximum(1 - np.abs(before + share - knots), 0.0)
        return [Correlated(self.sd[..., None] * root, layout)]

    def _cells(self, horizon: int) -> tuple[np.ndarray, np.ndarray, int]:
        """Where each (age, year) lies between knots, and how many knots that takes after the fitted ones."""
        age, year = np.indices((len(self.cohorts.middles), self.cohorts.years[-1] + 1 + horizon))
        before, share = self.cohorts.between_knots(age, year)
        return before, share, max(int(before.max()) + 2 - self.cohorts.n_knots, 1)
