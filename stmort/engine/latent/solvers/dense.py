"""The dense solver, for small models: it forms K."""

import math
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import jax

from stmort.engine.latent.prior import Prior, form_gradient, national_matrix
from stmort.engine.latent.solvers.base import Curvature, Solver, System
from stmort_kernels import backend, precisions
from stmort_kernels.backend import Array, namespace


class DenseSystem(NamedTuple):
    prior: Prior
    weight: Array
    location_root: Array
    covariance: Array  # S
    logdet: Array

    @classmethod
    def of(cls, prior: Prior, weight: Array) -> "DenseSystem":
        xp, field = namespace(weight, *jax.tree.leaves(prior)), prior.field
        root = backend.inverse_root(precisions.to_dense(field.location))[0].T
        total = xp.kron(root @ root.T, xp.kron(field.age, field.year))
        if prior.national:
            total += xp.kron(xp.ones(root.shape), national_matrix(prior.national))
        if prior.local is not None:
            total += xp.kron(prior.local, xp.ones((weight[0].size,) * 2))
        core = xp.eye(weight.size) + total * weight.reshape(1, -1)
        covariance = backend.solve(core, total)
        return cls(prior, weight, root, (covariance + covariance.T) / 2, backend.logdet(core))

    def apply(self, rhs: Array) -> Array:
        return (rhs.reshape(len(rhs), -1) @ self.covariance).reshape(rhs.shape)

    def curvature(self, *_: object) -> Curvature:
        xp, weight, shape = namespace(self.covariance), self.weight.ravel(), self.weight.shape
        data_precision = xp.diag(weight) - self.covariance * xp.outer(weight, weight)
        rows, units = data_precision.reshape(-1, *shape), xp.eye(len(weight)).reshape(-1, *shape)
        gradient = form_gradient(self.prior, self.location_root, rows, units)
        return Curvature(self.logdet, xp.diag(self.covariance).reshape(shape), gradient)


@dataclass(frozen=True)
class Dense(Solver):
    name: ClassVar[str] = "dense"

    def system(self, prior: Prior, initial_weight: Array) -> System:
        return DenseSystem.of(prior, namespace(initial_weight).maximum(initial_weight, 0.0))

    def curvature(self, prior: Prior, system: System, weight: Array, probe_signs: Array | None) -> Curvature:
        return DenseSystem.of(prior, weight).curvature()

    def largest_matrix(self, shape: tuple[int, ...]) -> int:
        return math.prod(shape)
