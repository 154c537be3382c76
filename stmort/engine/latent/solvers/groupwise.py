"""The groupwise solver: exact for groups in one location, in a time that is linear in their number.

Where any two groups are as alike as any other two, the prior has a part that all share and a part that each
has by itself, both dense in one group's ages x years:

    K = ones x shared + I x own

Each group is factorised alone, and the shared part enters by Woodbury's identity. The first two groups show
both parts, so a gradient is given in their rows alone. It holds for any change that keeps the groups alike.
"""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from stmort.engine.latent.effects import National, Projected, Separable
from stmort.engine.latent.prior import Gradient, Prior, national_gradient, national_matrix
from stmort.engine.latent.solvers.base import LEAST_WEIGHT, Curvature, Solver, System
from stmort_kernels import backend, blocks
from stmort_kernels.backend import Array, namespace


def _with_ages(effect: National, count: int) -> National:
    """An effect, or a gradient in one, cut to its first `count` ages or filled up with zeros."""
    xp, extra = namespace(*effect), max(count - len(effect[0]), 0)
    if isinstance(effect, Separable):
        return Separable(xp.pad(effect.age[:count, :count], (0, extra)), effect.year)
    return Projected(xp.pad(effect.design[:count], ((0, extra), (0, 0), (0, 0))), effect.covariance)


class GroupwiseSystem(NamedTuple):
    """Arrays are over groups, and then over the cells of one."""

    prior: Prior
    pair: dict[str, National]  # every effect, in the first two groups
    weight: Array
    alone: Array  # (I + W^1/2 own W^1/2)^-1
    shared: Array  # the posterior covariance of the shared part
    logdet: Array

    @classmethod
    def of(cls, prior: Prior, weight: Array, n_groups: int) -> "GroupwiseSystem":
        xp, n_ages = namespace(weight), weight.shape[1] // n_groups
        pair = {name: _with_ages(effect, 2 * n_ages) for name, effect in prior.in_one_location().items()}
        weight, size = xp.maximum(weight, LEAST_WEIGHT), weight.size // n_groups
        within, shared = xp.split(national_matrix(pair)[:size], 2, axis=1)
        own, roots = within - shared, xp.sqrt(weight).reshape(n_groups, size)

        def invert(root: Array) -> tuple[Array, Array]:
            return blocks.inverse_and_logdet(xp.eye(size) + own * xp.outer(root, root))

        alone, logdets = backend.map_rows(invert, roots)
        core = xp.eye(size) + shared @ xp.einsum("gi,gij,gj->ij", roots, alone, roots)
        posterior = backend.solve(core, shared)
        logdet = logdets.sum() + backend.logdet(core)
        return cls(prior, pair, weight, alone, (posterior + posterior.T) / 2, logdet)

    @property
    def _roots(self) -> Array:
        """(group, 1, cell): of the weights."""
        return self.weight.reshape(len(self.alone), 1, -1) ** 0.5

    def apply(self, rhs: Array) -> Array:
        roots = self._roots
        whitened = rhs.reshape(len(rhs), len(roots), -1).swapaxes(0, 1) / roots
        residual = whitened @ self.alone
        common = (roots * residual).sum(axis=0) @ self.shared
        smoothed = whitened - residual + (roots * common[None]) @ self.alone
        return (smoothed / roots).swapaxes(0, 1).reshape(rhs.shape)

    def curvature(self, *_: object) -> Curvature:
        xp, field = namespace(self.weight), self.prior.field
        precisions = self.alone * self._roots * self._roots.swapaxes(1, 2)  # P, before the shared part
        taken = precisions @ self.shared
        within = precisions - taken @ precisions  # the blocks on the diagonal of P
        in_own = within.sum(axis=0)
        in_shared = precisions.sum(axis=0) - taken.sum(axis=0) @ precisions.sum(axis=0)
        between = (in_shared - in_own) / 2
        in_pair = national_gradient(self.pair, xp.block([[in_own, between], [between, 0 * between]]))
        in_effects = {name: _with_ages(part, len(field.age)) for name, part in in_pair.items()}
        gradient = Gradient.in_one_location(field, in_effects)
        diagonal = xp.einsum("gii->gi", within).reshape(self.weight.shape)
        return Curvature(self.logdet, (1 - diagonal / self.weight) / self.weight, gradient)


@dataclass(frozen=True)
class Groupwise(Solver):
    name: ClassVar[str] = "groupwise"

    def system(self, prior: Prior, initial_weight: Array) -> System:
        return GroupwiseSystem.of(prior, initial_weight, self.n_groups)

    def largest_matrix(self, shape: tuple[int, ...]) -> int:
        return shape[1] * shape[2] // self.n_groups
