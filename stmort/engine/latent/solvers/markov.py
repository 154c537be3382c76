"""The Markov solver: exact for one location, in time that grows linearly with the years.

With one location the field is one more separable term, and I + W^1/2 K W^1/2 is the matrix that
`semiseparable` factorises, whatever the weights. Cohorts and the like enter by Woodbury's identity.
"""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from stmort.engine.latent.effects import National, Projected, Separable
from stmort.engine.latent.prior import Gradient, Prior, projected_gradient
from stmort.engine.latent.solvers.base import (
    LEAST_WEIGHT,
    Curvature,
    Solver,
    System,
    Update,
    add_effects,
)
from stmort.engine.latent.solvers.semiseparable import Factorisation
from stmort_kernels.backend import Array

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

        weight = np.maximum(weight, LEAST_WEIGHT)
        separable = [effect for effect in prior.in_one_location().values() if isinstance(effect, Separable)]
        ages, years = np.array([e.age for e in separable]), np.array([e.year for e in separable])
        factorisation = Factorisation.of(ages, years, np.sqrt(weight[0].T))
        projected = [effect for effect in prior.national.values() if isinstance(effect, Projected)]
        if not projected:
            return cls(prior, weight, factorisation, None)
        design = np.concatenate([effect.columns for effect in projected])
        covariance = scipy.linalg.block_diag(*(effect.covariance for effect in projected))
        update, _ = add_effects(lambda rhs: _smooth(factorisation, rhs), weight, design, covariance)
        return cls(prior, weight, factorisation, update)

    def apply(self, rhs: Array) -> Array:
        smoothed = _smooth(self.factorisation, rhs)
        return smoothed if self.update is None else smoothed + self.update.apply(rhs)

    def curvature(self, *_: object) -> Curvature:
        diagonal, in_ages, in_years = self.factorisation.gradient(self.prior.year_changes)
        in_separable, first = map(Separable, in_ages, in_years), 0
        in_effects: dict[str, National] = {}
        for name, effect in self.prior.in_one_location().items():
            if isinstance(effect, Separable):
                in_effects[name] = next(in_separable)
            elif self.update is not None:
                own = slice(first, first := first + len(effect.covariance))
                in_effects[name] = projected_gradient(effect, self.update.pair[1][own, 0])
        gradient = Gradient.in_one_location(self.prior.field, in_effects)
        curvature = Curvature(self.factorisation.logdet, (1 - diagonal.T[None]) / self.weight, gradient)
        return curvature if self.update is None else self.update.amend(curvature)


@dataclass(frozen=True)
class Markov(Solver):
    name: ClassVar[str] = "markov"

    def system(self, prior: Prior, initial_weight: Array) -> System:
        return MarkovSystem.of(prior, initial_weight)

    def largest_matrix(self, shape: tuple[int, ...]) -> int:
        return USUAL_STATE * shape[1]
