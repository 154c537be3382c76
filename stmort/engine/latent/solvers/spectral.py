"""The spectral solver, exact for a Gaussian likelihood, and its cheap surrogate for the others."""

from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple

from stmort.engine.latent.prior import Prior
from stmort.engine.latent.solvers.base import (
    Curvature,
    Solver,
    System,
    Update,
    add_effects,
    location_design,
)
from stmort.engine.latent.solvers.regrouped import Regrouped, by_group
from stmort.engine.latent.solvers.spectrum import Spectrum, Triple
from stmort_kernels import blocks, kronecker
from stmort_kernels.backend import Array, namespace

FEW_MISSING = 48  # cells, up to which the spectral solver is about as cheap as the surrogate
LEAST_SHARE = 1e-7  # of the mean, for a location, age or year with no data: it only has to precondition


class Amended(NamedTuple):
    """A system with one low-rank update. `local` is Z^T P Z, if the update adds the location effect."""

    base: System
    update: Update
    weight: Array
    local: Array | None = None

    def apply(self, rhs: Array) -> Array:
        return self.base.apply(rhs) + self.update.apply(rhs)

    def curvature(self, with_variances: bool = True, signs: Array | None = None) -> Curvature:
        curvature = self.update.amend(self.base.curvature(with_variances, signs))
        if self.local is None:
            return curvature
        return curvature._replace(gradient=curvature.gradient._replace(local=self.local))


def nearest_shares(weight: Array) -> Triple:
    """Location, age and year factors whose product has the margins of `weight`."""
    xp = namespace(weight)
    location, age, year = (
        xp.maximum(share, LEAST_SHARE * share.mean()) for share in kronecker.margins(xp.maximum(weight, 0.0))
    )
    return location, age, year


def _nearest_weight_change(weight: Array, change: Array) -> Array:
    """How the product of the `nearest_shares` moves, to first order, when `weight` moves by `change`."""
    xp = namespace(weight)
    change, positive = xp.where(weight > 0, change, 0.0), xp.maximum(weight, 0.0)
    overall = change.mean() / positive.mean()
    relative = overall
    for summed in [(1, 2), (0, 2), (0, 1)]:
        margin, moved = (x.mean(axis=summed, keepdims=True) for x in (positive, change))
        relative = relative + xp.where(margin > LEAST_SHARE * margin.mean(), moved / margin - overall, 0.0)
    return kronecker.outer(nearest_shares(weight)) * relative


def separable_system(prior: Prior, shares: Triple, exact: bool = False) -> System:
    """The shares of the ages may be those of one group. Each group in each location then has a share."""
    whole = len(shares[1]) == len(prior.field.age)
    spectrum: System = Spectrum.of(prior, shares, exact=exact) if whole else Regrouped.of(prior, shares)
    if prior.local is None:
        return spectrum
    weight = spectrum.weight
    update, information = add_effects(spectrum.apply, weight, location_design(weight), prior.local)
    return Amended(spectrum, update, weight, information)


@dataclass(frozen=True)
class Spectral(Solver):
    """For weights that are all equal but at `n_missing` cells, which are taken out by a Schur complement."""

    n_missing: int
    name: ClassVar[str] = "spectral"
    exact_system: ClassVar[bool] = True

    def system(self, prior: Prior, initial_weight: Array) -> System:
        xp, common, shape = namespace(initial_weight), initial_weight.max(), initial_weight.shape
        full = separable_system(prior, nearest_shares(xp.full(shape, common)), exact=True)
        if not self.n_missing:
            return full
        cells = xp.argsort(initial_weight.ravel() != 0, stable=True)[: self.n_missing]
        units = (cells[:, None] == xp.arange(initial_weight.size)[None]).astype(float).reshape(-1, *shape)
        columns = full.apply(units)
        schur = xp.eye(self.n_missing) - common * columns.reshape(self.n_missing, -1)[:, cells]
        inverse, logdet = blocks.inverse_and_logdet(schur)
        lost = units - common * columns
        left, lost_left = (xp.tensordot(common * inverse, stack, 1) for stack in (columns, lost))
        return Amended(full, Update(left, columns, (-lost_left, lost), logdet), initial_weight)


@dataclass(frozen=True)
class Preconditioned(Solver):
    """Finds the mode by conjugate gradients, preconditioned by the nearest separable weights."""

    def system(self, prior: Prior, initial_weight: Array) -> System:
        return separable_system(prior, nearest_shares(by_group(initial_weight, self.n_groups)))

    def system_weight_change(self, initial_weight: Array, change: Array) -> Array:
        weight, moved = by_group(initial_weight, self.n_groups), by_group(change, self.n_groups)
        return _nearest_weight_change(weight, moved).reshape(change.shape)


@dataclass(frozen=True)
class Surrogate(Preconditioned):
    """The exact mode, with the preconditioner's log-determinant in place of the true one."""

    name: ClassVar[str] = "surrogate"
    is_surrogate: bool = field(default=True, kw_only=True)
