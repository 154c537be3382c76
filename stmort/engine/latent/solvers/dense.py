"""The dense solver, for small models and as the others' oracle: it forms K, and autodiff does the rest."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from stmort.engine.latent.effects import Prior
from stmort.engine.latent.solvers.base import Curvature, Solver, System


def _covariance(prior: Prior) -> Array:
    n_locations, n_cells = len(prior.location_precision), len(prior.age) * len(prior.year)
    total = jnp.kron(jnp.linalg.inv(prior.location_precision), jnp.kron(prior.age, prior.year))
    if prior.national is not None:
        total += jnp.kron(jnp.ones((n_locations, n_locations)), prior.national)
    if prior.local is not None:
        total += jnp.kron(prior.local, jnp.ones((n_cells, n_cells)))
    return total


def _curvature(prior: Prior, weight: Array) -> Curvature:
    def logdet(prior: Prior, weight: Array) -> Array:
        sign, magnitude = jnp.linalg.slogdet(
            jnp.eye(weight.size) + _covariance(prior) * weight.reshape(1, -1)
        )
        return jnp.where(sign > 0, magnitude, jnp.nan)

    value, (gradient, variances) = jax.value_and_grad(logdet, argnums=(0, 1))(prior, weight)
    return Curvature(value, variances, gradient)


class Posterior(NamedTuple):
    prior: Prior
    weight: Array
    covariance: Array

    @property
    def location_root(self) -> Array:
        return jnp.linalg.cholesky(jnp.linalg.inv(self.prior.location_precision))

    def apply(self, rhs: Array) -> Array:
        return (self.covariance @ rhs.ravel()).reshape(rhs.shape)

    def curvature(self) -> Curvature:
        return _curvature(self.prior, self.weight)


@dataclass(frozen=True)
class Dense(Solver):
    name: ClassVar[str] = "dense"

    def system(self, prior: Prior, guide: Array) -> System:
        weight, covariance = jnp.maximum(guide, 0.0), _covariance(prior)
        posterior = jnp.linalg.solve(jnp.eye(weight.size) + covariance * weight.reshape(1, -1), covariance)
        return Posterior(prior, weight, (posterior + posterior.T) / 2)

    def curvature(self, prior: Prior, system: System, weight: Array) -> Curvature:
        return _curvature(prior, weight)
