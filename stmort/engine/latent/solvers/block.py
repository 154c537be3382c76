"""The block solver: exact for any likelihood, when one axis of the field has a tridiagonal precision.

The field's Hessian is block tridiagonal along that axis. The small effects border it, as an arrowhead.
"""

from dataclasses import dataclass
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from stmort.engine.latent.effects import Prior
from stmort.engine.latent.solvers.base import Curvature, System, add_effects, location_design
from stmort.engine.latent.solvers.spectral import Preconditioned
from stmort_kernels import blocks


@dataclass(frozen=True)
class Block(Preconditioned):
    """`axis` is the one to chain along: 0 for location, 1 for age, 2 for year."""

    axis: int
    name: ClassVar[str] = "block"

    def curvature(self, prior: Prior, system: System, weight: Array) -> Curvature:
        shape, axis = weight.shape, self.axis
        order = [axis, *(other for other in range(3) if other != axis)]
        chained = tuple(shape[i] for i in order)

        location, logdet = blocks.inverse_and_logdet(prior.location_precision)
        (age, age_logdet), (year, year_logdet) = map(blocks.inverse_and_logdet, (prior.age, prior.year))
        copies = [weight.size / length for length in shape]
        prior_logdet = copies[0] * logdet - copies[1] * age_logdet - copies[2] * year_logdet

        first, second, third = ((prior.location_precision, age, year)[i] for i in order)
        hessian = blocks.factorise(
            (first, second, third), jnp.moveaxis(weight, axis, 0).reshape(shape[axis], -1)
        )
        diagonal, gradients = blocks.selected_inverse(hessian)
        by_location, by_age, by_year = (gradients[i] for i in np.argsort(order))
        gradient = Prior(
            by_location - copies[0] * location,
            copies[1] * age - age @ by_age @ age,
            copies[2] * year - year @ by_year @ year,
            None,
            None,
        )
        field = Curvature(
            hessian.logdet - prior_logdet, jnp.moveaxis(diagonal.reshape(chained), 0, axis), gradient
        )
        if prior.national is None and prior.local is None:
            return field

        def apply(stack: Array) -> Array:
            rows = jnp.moveaxis(stack, axis + 1, 0)
            solved = blocks.solve(hessian, rows.reshape(shape[axis], len(stack), -1))
            return jnp.moveaxis(solved.reshape(rows.shape), 0, axis + 1)

        designs, covariances, n_national = [], [], 0
        if prior.national is not None:
            n_national = len(prior.national)
            designs.append(
                jnp.broadcast_to(jnp.eye(n_national).reshape(-1, 1, *shape[1:]), (n_national, *shape))
            )
            covariances.append(prior.national)
        if prior.local is not None:
            designs.append(location_design(shape))
            covariances.append(prior.local)
        update, information = add_effects(
            apply, weight, jnp.concatenate(designs), jax.scipy.linalg.block_diag(*covariances)
        )
        gradient = gradient._replace(
            national=None if prior.national is None else information[:n_national, :n_national],
            local=None if prior.local is None else information[n_national:, n_national:],
        )
        return update.amend(field._replace(gradient=gradient))
