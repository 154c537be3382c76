"""The spectral method for groups in several locations, with a share of the weights for each group in each.

A group may be most of one place and absent from the next, which no product of a location and an age factor
can follow. But the field's covariance over the stacked ages is a product, between x within, so its groups can
move to the location axis:

    location^-1 x (between x within) x year  =  (location x between^-1)^-1 x within x year

Arrays need only be reshaped, since each location's groups are next to each other.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stmort.engine.latent.effects import Field
from stmort.engine.latent.prior import Prior
from stmort.engine.latent.solvers.base import Curvature
from stmort.engine.latent.solvers.spectrum import Spectrum, Triple
from stmort_kernels import backend, blocks, precisions
from stmort_kernels.backend import Array, namespace
from stmort_kernels.precisions import Symmetric


def by_group(x: Array, n_groups: int) -> Array:
    """(..., location, group x age, year) as (..., location x group, age, year)."""
    return x.reshape(*x.shape[:-3], -1, x.shape[-2] // n_groups, x.shape[-1])


class Regrouped(NamedTuple):
    spectrum: Spectrum  # whose locations are each group in each place
    field: Field  # as it was given
    between_precision: Array

    @classmethod
    def of(cls, prior: Prior, shares: Triple) -> "Regrouped":
        """`shares` are over (location x group, age, year)."""
        xp, field, n_ages = namespace(*shares), prior.field, len(shares[1])
        between = field.age[::n_ages, ::n_ages] / field.age[0, 0]
        between_precision = blocks.inverse_and_logdet(between)[0]
        both = xp.kron(precisions.to_dense(field.location), between_precision)
        upper = np.triu_indices(len(both), 1)
        precision = Symmetric(xp.diag(both), np.stack(upper, axis=1), both[upper])
        moved = prior._replace(field=Field(precision, field.age[:n_ages, :n_ages], field.year))
        return cls(Spectrum.of(moved, shares, len(between)), field, between_precision)

    def _stacked(self, x: Array) -> Array:
        return x.reshape(*x.shape[:-3], -1, len(self.field.age), x.shape[-1])

    @property
    def weight(self) -> Array:
        return self._stacked(self.spectrum.weight)

    def apply(self, rhs: Array) -> Array:
        return self._stacked(self.spectrum.apply(by_group(rhs, len(self.between_precision))))

    def data_precision_between(self, arrays: Sequence[Array]) -> Array:
        xp, shape = namespace(self.weight), self.weight.shape
        whole = (xp.broadcast_to(array, (len(array), *shape[1:])) for array in arrays)
        return self.spectrum.data_precision_between([by_group(x, len(self.between_precision)) for x in whole])

    def curvature(self, with_variances: bool = True, signs: Array | None = None) -> Curvature:
        """The gradient in the field's ages holds for any change that leaves their covariance a product."""
        curvature, inverse = self.spectrum.curvature(with_variances, signs), self.between_precision
        xp, (location, age, _), gradient = namespace(inverse), self.field, curvature.gradient
        count, n_ages = len(location.diagonal) * len(inverse), len(gradient.age)
        edges = self.spectrum.prior.field.location.edges
        in_both = precisions.to_dense(
            Symmetric(gradient.location[:count], edges, gradient.location[count:] / 2)
        )
        in_both = in_both.reshape(2 * (len(location.diagonal), len(inverse)))
        in_location = precisions.gradient_in_entries(location, xp.einsum("lgmh,gh->lm", in_both, inverse))
        in_between = -inverse @ xp.einsum("lgmh,lm->gh", in_both, precisions.to_dense(location)) @ inverse

        # Back to the entries from which `of` read the two factors.
        firsts = np.arange(0, len(age), n_ages)
        in_age = xp.pad(gradient.age, (0, len(age) - n_ages))
        in_age = backend.add_at(in_age, np.ix_(firsts, firsts), in_between / age[0, 0])
        in_age = backend.add_at(
            in_age, (0, 0), -xp.vdot(in_between, age[::n_ages, ::n_ages]) / age[0, 0] ** 2
        )
        return curvature._replace(
            variances=self._stacked(curvature.variances),
            gradient=gradient._replace(location=in_location, age=in_age),
        )
