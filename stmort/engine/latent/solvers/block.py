"""The block solver: exact for any likelihood, when one axis of the field has a tridiagonal precision.

The field's Hessian is block tridiagonal along that axis. The small effects border it, as an arrowhead.
"""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from stmort.engine.latent.prior import Gradient, Prior, national_gradient, national_matrix
from stmort.engine.latent.solvers.base import Curvature, System, add_effects, location_design
from stmort.engine.latent.solvers.spectral import Preconditioned
from stmort.engine.threads import THREADED_FACTORISATION, in_threads
from stmort_kernels import blocks, precisions
from stmort_kernels.backend import Array, namespace

SIDE_BY_SIDE = 150  # rows of a block, from which the chain's two arms are worth a thread each


@dataclass(frozen=True)
class Block(Preconditioned):
    """`axis` is the one to chain along: 0 for location, 1 for age, 2 for year."""

    axis: int
    name: ClassVar[str] = "block"

    def largest_matrix(self, shape: tuple[int, ...]) -> int:
        return max(super().largest_matrix(shape), math.prod(shape) // shape[self.axis])

    def _each_arm(self, weight: Array) -> blocks.Map:
        """Side by side in NumPy, unless the matrices are so large that BLAS has the threads."""
        has_large_blocks = weight.size >= SIDE_BY_SIDE * weight.shape[self.axis]
        is_threaded = self.largest_matrix(weight.shape) >= THREADED_FACTORISATION
        return in_threads if namespace(weight) is np and has_large_blocks and not is_threaded else map

    def curvature(self, prior: Prior, system: System, weight: Array, probe_signs: Array | None) -> Curvature:
        xp, shape, axis = namespace(weight), weight.shape, self.axis
        hessian, field = self._field_alone(prior, weight)
        if not prior.national and prior.local is None:
            return field

        def apply(stack: Array) -> Array:
            rows = xp.moveaxis(stack, axis + 1, 0)
            solved = blocks.solve(hessian, rows.reshape(shape[axis], len(stack), -1), self._each_arm(weight))
            return xp.moveaxis(solved.reshape(rows.shape), 0, axis + 1)

        n_national = shape[1] * shape[2] if prior.national else 0
        design = xp.eye(n_national, shape[1] * shape[2]).reshape(n_national, 1, *shape[1:])
        design = xp.broadcast_to(design, (n_national, *shape))
        covariance = national_matrix(prior.national) if prior.national else xp.zeros((0, 0))
        if prior.local is not None:
            design, zero = xp.concatenate([design, location_design(weight)]), xp.zeros((n_national, shape[0]))
            covariance = xp.block([[covariance, zero], [zero.T, prior.local]])
        update, information = add_effects(apply, weight, design, covariance)
        gradient = field.gradient._replace(
            national=national_gradient(prior.national, information[:n_national, :n_national]),
            local=None if prior.local is None else information[n_national:, n_national:],
        )
        return update.amend(field._replace(gradient=gradient))

    def _field_alone(self, prior: Prior, weight: Array) -> tuple[blocks.Factorisation, Curvature]:
        xp, shape, axis, field = namespace(weight), weight.shape, self.axis, prior.field
        order = [axis, *(other for other in range(3) if other != axis)]

        precision = precisions.to_dense(field.location)
        location, logdet = blocks.inverse_and_logdet(precision)
        (age, age_logdet), (year, year_logdet) = map(blocks.inverse_and_logdet, (field.age, field.year))
        copies = [weight.size / length for length in shape]
        prior_logdet = copies[0] * logdet - copies[1] * age_logdet - copies[2] * year_logdet

        first, second, third = ((precision, age, year)[i] for i in order)
        links = xp.moveaxis(weight, axis, 0).reshape(shape[axis], -1)
        hessian = blocks.factorise((first, second, third), links, self._each_arm(weight))
        diagonal, gradients = blocks.selected_inverse(hessian, self._each_arm(weight))
        in_location, in_age, in_year = (gradients[i] for i in np.argsort(order))
        gradient = Gradient(
            precisions.gradient_in_entries(field.location, in_location - copies[0] * location),
            copies[1] * age - age @ in_age @ age,
            copies[2] * year - year @ in_year @ year,
            {},
            None,
        )
        variances = xp.moveaxis(diagonal.reshape([shape[i] for i in order]), 0, axis)
        return hessian, Curvature(hessian.logdet - prior_logdet, variances, gradient)
