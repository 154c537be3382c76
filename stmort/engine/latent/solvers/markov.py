"""The Markov solver: exact for one location, in time that grows linearly with the years.

With one location the field is one more separable term, and I + W^1/2 K W^1/2 is the matrix that
`semiseparable` factorises, whatever the weights. Cohorts and the like enter by Woodbury's identity.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from stmort.engine.latent.effects import National, Projected, Separable
from stmort.engine.latent.prior import Gradient, Prior
from stmort.engine.latent.solvers.base import (
    Curvature,
    Solver,
    System,
    Update,
    add_effects,
    data_precision_between,
)
from stmort.engine.latent.solvers.semiseparable import Factorisation
from stmort_kernels.backend import Array

LEAST_WEIGHT = 1e-7  # of a cell with no data, as the algebra divides by it: that of an error with sd 3,000
USUAL_STATE = 7  # sums of the past that the default model's terms need at each age


def _smooth(factorisation: Factorisation, rhs: Array) -> Array:
    """S times a stack, for the separable terms alone."""
    scale = factorisation.scale[..., None]
    whitened = np.ascontiguousarray(rhs[:, 0].T) / scale
    return np.ascontiguousarray(((whitened - factorisation.solve(whitened)) / scale).T)[:, None]


class MarkovSystem(NamedTuple):
    prior: Prior
    weight: Array
    factorisation: Factorisation
    update: Update | None  # for the projected effects

    @classmethod
    def of(cls, prior: Prior, weight: Array) -> "MarkovSystem":
        import scipy.linalg

        field, weight = prior.field, np.maximum(weight, LEAST_WEIGHT)
        separable = [effect for effect in prior.national.values() if isinstance(effect, Separable)]
        ages = np.array([field.age / field.location.diagonal[0], *(effect.age for effect in separable)])
        years = np.array([field.year, *(effect.year for effect in separable)])
        factorisation = Factorisation.of(ages, years, np.sqrt(weight[0].T))
        projected = [effect for effect in prior.national.values() if isinstance(effect, Projected)]
        if not projected:
            return cls(prior, weight, factorisation, None)
        design = np.concatenate([np.moveaxis(effect.design, 2, 0) for effect in projected])[:, None]
        covariance = scipy.linalg.block_diag(*(effect.covariance for effect in projected))
        update, _ = add_effects(lambda rhs: _smooth(factorisation, rhs), weight, design, covariance)
        return cls(prior, weight, factorisation, update)

    @property
    def location_root(self) -> Array:
        return self.prior.field.location.diagonal[None] ** -0.5

    def apply(self, rhs: Array) -> Array:
        smoothed = _smooth(self.factorisation, rhs)
        return smoothed if self.update is None else smoothed + self.update.apply(rhs)

    def data_precision_between(self, arrays: Sequence[Array]) -> Array:
        return data_precision_between(self, arrays)

    def curvature(self, with_variances: bool = True) -> Curvature:
        diagonal, in_ages, in_years = self.factorisation.gradient(list(self.prior.year_changes))
        precision = self.prior.field.location.diagonal
        in_location = -np.vdot(in_ages[0], self.factorisation.ages[0]) / precision
        in_national = self._in_national(list(map(Separable, in_ages[1:], in_years[1:])))
        gradient = Gradient(in_location, in_ages[0] / precision[0], in_years[0], in_national, None)
        curvature = Curvature(self.factorisation.logdet, (1 - diagonal.T[None]) / self.weight, gradient)
        return curvature if self.update is None else self.update.amend(curvature)

    def _in_national(self, in_separable: list[Separable]) -> dict[str, National]:
        gradient: dict[str, National] = {}
        first = 0
        for name, effect in self.prior.national.items():
            if isinstance(effect, Separable):
                gradient[name] = in_separable.pop(0)
                continue
            assert self.update is not None
            product = self.update.pair[1][first : first + len(effect.covariance), 0]  # P Z, before the update
            in_design = 2 * np.tensordot(product, effect.covariance, (0, 0))
            gradient[name] = Projected(in_design, np.tensordot(product, effect.design, 2))
            first += len(effect.covariance)
        return gradient


@dataclass(frozen=True)
class Markov(Solver):
    name: ClassVar[str] = "markov"

    def system(self, prior: Prior, initial_weight: Array) -> System:
        return MarkovSystem.of(prior, initial_weight)

    def curvature(self, prior: Prior, system: System, weight: Array, probe_signs: Array | None) -> Curvature:
        # A negative weight, from a likelihood that is not concave, has no root: it must not pass for zero.
        return MarkovSystem.of(prior, np.where(weight < -LEAST_WEIGHT, np.nan, weight)).curvature()

    def largest_matrix(self, shape: tuple[int, ...]) -> int:
        return USUAL_STATE * shape[1]


@dataclass(frozen=True)
class MarkovSurrogate(Markov):
    """The exact mode, with the log-determinant at the initial weights, which spares a factorisation."""

    is_surrogate: ClassVar[bool] = True
