"""The spectral solver, exact for a Gaussian likelihood, and its cheap surrogate for the others."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from stmort.engine.latent.effects import Prior
from stmort.engine.latent.solvers.base import Curvature, Solver, System, Update, add_effects, location_design
from stmort.engine.latent.solvers.spectrum import Spectrum, Triple
from stmort_kernels import blocks, kronecker

FEW_MISSING = 48  # cells, up to which the spectral solver is about as cheap as the surrogate
LEAST_SHARE = 1e-7  # of the mean, for a location, age or year with no data: it only has to precondition


class Amended(NamedTuple):
    """A system with one low-rank update. `local` is Z^T P Z, if the update adds the location effect."""

    base: System
    update: Update
    weight: Array
    local: Array | None = None

    @property
    def location_root(self) -> Array:
        return self.base.location_root

    def apply(self, rhs: Array) -> Array:
        return self.base.apply(rhs) + self.update.apply(rhs)

    def curvature(self) -> Curvature:
        curvature = self.update.amend(self.base.curvature())
        if self.local is None:
            return curvature
        return curvature._replace(gradient=curvature.gradient._replace(local=self.local))


def nearest_shares(weight: Array) -> Triple:
    """Location, age and year factors whose product has the margins of `weight`."""
    location, age, year = (
        jnp.maximum(share, LEAST_SHARE * share.mean())
        for share in kronecker.margins(jnp.maximum(weight, 0.0))
    )
    return location, age, year


def separable_system(prior: Prior, shares: Triple) -> System:
    spectrum = Spectrum.of(prior, shares)
    if prior.local is None:
        return spectrum
    weight = spectrum.weight
    update, information = add_effects(
        jax.vmap(spectrum.apply), weight, location_design(weight.shape), prior.local
    )
    return Amended(spectrum, update, weight, information)


@dataclass(frozen=True)
class Spectral(Solver):
    """For weights that are all equal but at `n_missing` cells, which are taken out by a Schur complement."""

    n_missing: int
    name: ClassVar[str] = "spectral"
    exact_system: ClassVar[bool] = True

    def system(self, prior: Prior, guide: Array) -> System:
        common = guide.max()
        full = separable_system(prior, nearest_shares(jnp.full(guide.shape, common)))
        if not self.n_missing:
            return full
        (cells,) = jnp.nonzero(guide.ravel() == 0, size=self.n_missing)
        units = jax.nn.one_hot(cells, guide.size, dtype=float).reshape(-1, *guide.shape)
        columns = jax.vmap(full.apply)(units)
        schur = jnp.eye(self.n_missing) - common * columns.reshape(self.n_missing, -1)[:, cells]
        inverse, logdet = blocks.inverse_and_logdet(schur)
        lost = units - common * columns
        left, lost_left = (jnp.tensordot(common * inverse, stack, 1) for stack in (columns, lost))
        return Amended(full, Update(left, columns, (lost_left, lost), logdet), guide)

    def curvature(self, prior: Prior, system: System, weight: Array) -> Curvature:
        return system.curvature()


@dataclass(frozen=True)
class Preconditioned(Solver):
    """Finds the mode by conjugate gradients, preconditioned by the nearest separable weights."""

    def system(self, prior: Prior, guide: Array) -> System:
        return separable_system(prior, nearest_shares(guide))


@dataclass(frozen=True)
class Surrogate(Preconditioned):
    """The exact mode, with the preconditioner's log-determinant in place of the true one."""

    name: ClassVar[str] = "surrogate"

    def curvature(self, prior: Prior, system: System, weight: Array) -> Curvature:
        return system.curvature()
