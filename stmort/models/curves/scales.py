"""Between the working scale, on which a curve's parameters are searched, and their natural one."""

import math
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from stmort.engine.compilation import compiled
from stmort.engine.parameters import Parameter, Space


@dataclass(frozen=True)
class Magnitude(Parameter):
    """A parameter whose positive bounds are many powers of ten apart, so its logarithm is bounded instead.

    Its search crosses them all in a few steps, where a plain parameter's takes one for each factor of e.
    """

    @property
    def logarithm(self) -> Parameter:
        return Parameter(math.log(self.start), math.log(self.lower), math.log(self.upper))

    def natural(self, working: Array) -> Array:
        return jnp.exp(self.logarithm.natural(working))

    def working(self, natural: ArrayLike) -> np.ndarray:
        return self.logarithm.working(np.log(np.asarray(natural)))


def natural(space: Space, x: Array) -> tuple[Array, Array]:
    """The natural values of working vectors (..., k), and their derivatives, inside JAX."""

    def values(x: Array) -> Array:
        return jnp.stack([entry.natural(x[..., i]) for i, entry in enumerate(space.entries)], axis=-1)

    return jax.jvp(values, (x,), (jnp.ones_like(x),))


_natural = compiled(natural, n_static=1, level=0)


def natural_values(space: Space, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`natural`, for NumPy arrays."""
    values, derivatives = _natural(space, x)
    return np.asarray(values), np.asarray(derivatives)
