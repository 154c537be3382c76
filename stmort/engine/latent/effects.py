"""What a term adds to the log rates, as arrays: a mean, or a zero-mean Gaussian effect.

Each effect can multiply by its covariance and colour white noise, without forming that covariance. Arrays
are (location, age, year), with length 1 on an axis along which an effect is constant.
"""

from collections.abc import Iterable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from stmort_kernels import kronecker, precisions
from stmort_kernels.precisions import Symmetric


class Mean(NamedTuple):
    mean: Array


class Field(NamedTuple):
    """Covariance location^-1 x age x year: a sparse precision over space, and two dense covariances."""

    location: Symmetric
    age: Array
    year: Array

    def times(self, x: Array, location_root: Array) -> Array:
        def spread(y: Array) -> Array:
            return kronecker.along(location_root, kronecker.along(location_root.T, y, 0), 0)

        # `location_root` is a constant. This carries the derivative of the inverse, -Q^-1 dQ Q^-1, instead.
        solved = jax.lax.custom_linear_solve(
            lambda y: precisions.multiply(self.location, y), x, lambda _, y: spread(y), symmetric=True
        )
        return kronecker.multiply([self.age, self.year], solved)


class Separable(NamedTuple):
    """The same in every location, with covariance age x year, about `mean`."""

    age: Array
    year: Array
    mean: Array | None = None

    def times(self, x: Array, location_root: Array) -> Array:
        return kronecker.multiply([self.age, self.year], x.sum(axis=0, keepdims=True))

    def matrix(self) -> Array:
        return jnp.kron(self.age, self.year)


class Projected(NamedTuple):
    """The same in every location: `design` (age, year, k) times k values with this `covariance`."""

    design: Array
    covariance: Array

    def times(self, x: Array, location_root: Array) -> Array:
        return (self.design @ (self.covariance @ jnp.tensordot(x.sum(axis=0), self.design, 2)))[None]

    def matrix(self) -> Array:
        rows = self.design.reshape(-1, len(self.covariance))
        return rows @ self.covariance @ rows.T


class Local(NamedTuple):
    """One value a location, the same at every age and year."""

    covariance: Array

    def times(self, x: Array, location_root: Array) -> Array:
        return (self.covariance @ x.sum(axis=(1, 2)))[:, None, None]


Effect = Mean | Field | Separable | Projected | Local


def total_mean(effects: Iterable[Effect], shape: tuple[int, ...]) -> Array:
    means = (effect.mean for effect in effects if isinstance(effect, Mean | Separable))
    return sum((mean for mean in means if mean is not None), jnp.zeros(shape))


def covariance_times(effects: Iterable[Effect], x: Array, location_root: Array) -> Array:
    """K x, for the covariance K of the effects' sum. `location_root` is a root of the field's in space."""
    products = (effect.times(x, location_root) for effect in effects if not isinstance(effect, Mean))
    return sum(products, jnp.zeros_like(x))


class Prior(NamedTuple):
    """The effects gathered into the dense factors that the solvers work on.

    K = location_precision^-1 x age x year + ones x national + local x ones.
    """

    location_precision: Array
    age: Array
    year: Array
    national: Array | None
    local: Array | None

    @classmethod
    def of(cls, effects: Iterable[Effect], shape: tuple[int, ...]) -> "Prior":
        effects = list(effects)
        field = next((effect for effect in effects if isinstance(effect, Field)), None)
        national = [effect.matrix() for effect in effects if isinstance(effect, Separable | Projected)]
        local = [effect.covariance for effect in effects if isinstance(effect, Local)]
        if field is None:
            factors = jnp.eye(shape[0]), jnp.eye(shape[1]), jnp.zeros((shape[2], shape[2]))
        else:
            factors = precisions.to_dense(field.location), field.age, field.year
        return cls(*factors, *(sum(parts[1:], parts[0]) if parts else None for parts in (national, local)))
