"""Between the working scale, on which a curve's parameters are searched, and their natural one."""

import math
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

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


def natural(space: Space, x: Any, xp: Any = jnp) -> tuple[Any, Any]:
    """The natural values of working vectors (..., k), and their slopes, in JAX or NumPy."""
    is_magnitude = [isinstance(entry, Magnitude) for entry in space.entries]
    entries = [entry.logarithm if isinstance(entry, Magnitude) else entry for entry in space.entries]
    columns = [e.lower for e in entries], [e.upper for e in entries], is_magnitude
    lower, upper, logged = np.reshape(columns, (3, *[1] * (x.ndim - 1), -1))
    below, above = np.isfinite(lower), np.isfinite(upper)
    base = np.where(below, lower, np.where(above, upper, 0.0))
    reach = np.where(below & above, upper - lower, np.where(below, 1.0, -1.0))
    power = xp.exp(xp.where(below | above, x, 0.0))
    divisor = xp.where(below & above, 1 + power, 1.0)
    moved = reach * power / divisor
    values, slopes = xp.where(below | above, base + moved, x), xp.where(below | above, moved / divisor, 1.0)
    if not logged.any():
        return values, slopes
    factor = xp.exp(xp.where(logged > 0, values, 0.0))
    return xp.where(logged > 0, factor, values), factor * slopes
