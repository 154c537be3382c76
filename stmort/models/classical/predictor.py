"""The log rates of the age-period-cohort family, as a function of one location's parameters.

    log m[age, year] = a[age] + sum over i of pattern_i[age] k_i[year] + g[cohort]

Either the patterns are given, or there is one, b, which is estimated. The level a and the cohort effect g are
optional. The parameters lie end to end: a, b, the k_i, and g at its knots.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stmort.engine.status import covariance_root
from stmort.engine.streams import same_every_time
from stmort.models.classical.cohorts import Cohorts


class Estimates(NamedTuple):
    """`level` and `pattern` (location, age, 1), `indices` (location, i, year), `cohort` (location, knot)."""

    level: np.ndarray
    pattern: np.ndarray
    indices: np.ndarray
    cohort: np.ndarray


@dataclass(frozen=True, eq=False)
class Predictor:
    """The fitted cells, by their `age` and `year`, and the few parameters that each depends on.

    A cell's log rate is the sum of its `weights` times the parameters at its `columns`. With an estimated
    pattern, the last two columns are b and k, whose product is added. `constraints @ parameters` is 0.
    """

    age: np.ndarray
    year: np.ndarray
    columns: np.ndarray
    weights: np.ndarray
    constraints: np.ndarray
    a: np.ndarray
    b: np.ndarray
    k: np.ndarray
    g: np.ndarray

    @classmethod
    def build(
        cls,
        n_ages: int,
        n_years: int,
        *,
        patterns: np.ndarray | None = None,
        has_level: bool = True,
        cohorts: Cohorts | None = None,
        cohort_degree: int = 1,
    ) -> "Predictor":
        """With `patterns` (i, age), or None to estimate one. g has no polynomial trend of `cohort_degree`."""
        n_indices, n_knots = 1 if patterns is None else len(patterns), cohorts.n_knots if cohorts else 0
        sizes = [n_ages if has_level else 0, n_ages if patterns is None else 0, n_indices * n_years, n_knots]
        a, b, k, g = np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])
        k = k.reshape(n_indices, n_years)
        age, year = (cohorts.fitted_cells if cohorts else np.ones((n_ages, n_years), bool)).nonzero()

        terms = [(a[age], np.ones(len(age)))] if has_level else []
        constraints = [np.isin(np.arange(sum(sizes)), index).astype(float) for index in k if has_level]
        if cohorts:
            before, share = cohorts.between_knots(age, cohorts.years[year])
            terms += [(g[before], 1 - share), (g[np.minimum(before + 1, n_knots - 1)], share)]
            powers = np.vander(np.linspace(-1, 1, n_knots), cohort_degree + 1).T
            constraints += list(np.pad(powers, ((0, 0), (g[0], 0))))
        if patterns is None:
            terms += [(b[age], np.zeros(len(age))), (k[0, year], np.zeros(len(age)))]
        else:
            terms += [(index[year], pattern[age]) for index, pattern in zip(k, patterns, strict=True)]
        columns, weights = (np.column_stack(part) for part in zip(*terms, strict=True))
        return cls(age, year, columns, weights, np.array(constraints), a, b, k, g)

    @property
    def size(self) -> int:
        """The number of parameters, before the constraints."""
        return self.constraints.shape[1]

    def at(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The cells' log rates, and their derivatives by the parameters at `columns`."""
        values, slopes = x[self.columns], self.weights.copy()
        log_rates = np.sum(values * self.weights, axis=1)
        if self.b.size:
            log_rates += values[:, -2] * values[:, -1]
            slopes[:, -2], slopes[:, -1] = values[:, -1], values[:, -2]
        return log_rates, slopes

    def gradient(self, slopes: np.ndarray, first: np.ndarray) -> np.ndarray:
        """The gradient of a sum over cells, given each cell's `first` derivative by its log rate."""
        return np.bincount(self.columns.ravel(), (slopes * first[:, None]).ravel(), self.size)

    def hessian(self, slopes: np.ndarray, second: np.ndarray, first: np.ndarray | None = None) -> np.ndarray:
        """Its Hessian, given the `second` derivatives too. Without `first`, it is the expected one."""
        products = second[:, None, None] * slopes[:, :, None] * slopes[:, None, :]
        if self.b.size and first is not None:
            products[:, -2, -1] += first
            products[:, -1, -2] += first
        places = self.columns[:, :, None] * self.size + self.columns[:, None, :]
        return np.bincount(places.ravel(), products.ravel(), self.size**2).reshape(self.size, self.size)

    def free_directions(self, x: np.ndarray, age_weights: np.ndarray | float = 1.0) -> np.ndarray:
        """Orthonormal directions from `x` that keep to the constraints, and leave the scale of b alone."""
        constraints = self.constraints
        if self.b.size:
            scale = np.zeros(self.size)
            scale[self.b] = age_weights * x[self.b]
            constraints = np.vstack([constraints, scale])
        return np.linalg.qr(constraints.T, mode="complete").Q[:, len(constraints) :]

    def is_identified(self) -> bool:
        """Whether the cells are more than the free parameters, and determine them at an arbitrary point."""
        x = same_every_time().normal(size=self.size)
        information, free = self.hessian(self.at(x)[1], np.ones(len(self.age))), self.free_directions(x)
        _, flat = covariance_root(free.T @ information @ free, held=np.zeros(free.shape[1], bool))
        return len(self.age) > len(flat) and not flat.any()

    def estimates(self, x: np.ndarray) -> Estimates:
        """The parts of `x` (location, parameter)."""
        return Estimates(x[:, self.a, None], x[:, self.b, None], x[:, self.k], x[:, self.g])
