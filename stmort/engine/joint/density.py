"""The user's joint negative log-likelihood, traced once into a function of two vectors and its arrays."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import ClosedJaxpr, Jaxpr, jaxpr_as_fun

from stmort.engine.compilation import compiled
from stmort.engine.joint.layout import Layout
from stmort.errors import ModelError

Arrays = tuple[list[Array], list[Array]]  # those that the function closes over, and those of its `data`


def _split(data: Any) -> tuple[list[np.ndarray], list[Any], Any]:
    """The numeric arrays in `data`, its leaves with None in their places, and its tree."""
    leaves, tree = jax.tree.flatten(data)
    numeric = [hasattr(leaf, "dtype") and np.asarray(leaf).dtype.kind in "biuf" for leaf in leaves]
    arrays = [np.asarray(leaf) for leaf, is_array in zip(leaves, numeric, strict=True) if is_array]
    return arrays, [None if is_array else leaf for leaf, is_array in zip(leaves, numeric, strict=True)], tree


def _entries(program: Jaxpr) -> int:
    """How many numbers a program computes, as a guide to the memory of its derivatives."""
    total = 0
    for step in program.eqns:
        inner = [getattr(p, "jaxpr", p) for p in step.params.values() if isinstance(p, ClosedJaxpr | Jaxpr)]
        total += sum(math.prod(getattr(out.aval, "shape", ())) for out in step.outvars)
        total += sum(map(_entries, inner)) * step.params.get("length", 1)
    return total


class Density:
    """`density(fixed, random, arrays)` is the joint negative log-likelihood.

    The data are arguments, not constants: they stay on the device, compilation does not grow with them, and
    simulated data can take their place.
    """

    def __init__(self, joint_nll: Callable[..., Any], layout: Layout, data: Any = None) -> None:
        if not callable(joint_nll):
            raise ModelError("`joint_nll` must be a function of a dict of parameters.")
        self.layout, self.has_data = layout, data is not None
        given, self._leaves, self._tree = _split(data)

        def joint(fixed: Array, random: Array, arrays: list[Array]) -> Array:
            supply = iter(arrays)
            rebuilt = self._tree.unflatten([next(supply) if x is None else x for x in self._leaves])
            value = joint_nll(layout.unpack(fixed, random), *([rebuilt] if self.has_data else []))
            if not isinstance(value, Array | float | int) or jnp.size(value) != 1:
                found = f"shape {value.shape}" if hasattr(value, "shape") else type(value).__name__
                raise ModelError(f"`joint_nll` must return one number, the sum of its terms, not {found}.")
            return jnp.asarray(value, dtype=float).reshape(())

        try:
            traced = jax.make_jaxpr(joint)(layout.fixed_start, layout.random_start, given)
        except KeyError as error:
            raise ModelError(
                f"`joint_nll` looked up {error} and did not find it. `start` has {', '.join(layout.positions)}."
            ) from error
        except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
            raise ModelError(
                "JAX cannot trace `joint_nll`. Use jax.numpy in place of numpy and math, and jnp.where in "
                f"place of `if`, on parameters and on `data`. JAX says: {str(error).splitlines()[0]}"
            ) from error
        self._program = traced.jaxpr
        self.entries = _entries(traced.jaxpr)
        self.arrays: Arrays = jax.device_put(
            ([np.array(c) for c in traced.consts], list(map(np.array, given)))
        )
        self._expand = compiled(self._expansion)

    def __call__(self, fixed: Array, random: Array, arrays: Arrays) -> Array:
        return jaxpr_as_fun(ClosedJaxpr(self._program, arrays[0]))(fixed, random, *arrays[1])[0]

    def _expansion(self, point: Array, direction: Array, arrays: Arrays) -> tuple[Array, Array, Array]:
        cut = self.layout.n_fixed
        first = jax.value_and_grad(lambda x: self(x[:cut], x[cut:], arrays))
        (value, gradient), (_, product) = jax.jvp(first, (point,), (direction,))
        return value, gradient, product

    def expand(
        self, point: np.ndarray, direction: np.ndarray | None = None, arrays: Arrays | None = None
    ) -> tuple[float, np.ndarray, np.ndarray]:
        """The value, the gradient, and the Hessian times `direction`, at (fixed, random) laid end to end."""
        direction = np.zeros(len(point)) if direction is None else direction
        value, gradient, product = self._expand(point, direction, arrays or self.arrays)
        return float(value), np.asarray(gradient), np.asarray(product)

    def with_data(self, data: Any) -> Arrays:
        """The arrays that put other `data`, of the same form, in place of the model's own."""
        given, leaves, tree = _split(data)
        own = self.arrays[1]
        if (
            tree != self._tree
            or [array.shape for array in given] != [array.shape for array in own]
            or not all(a is b or np.array_equal(a, b) for a, b in zip(leaves, self._leaves, strict=True))
        ):
            raise ModelError("Simulated data must match the model's `data` in all but their arrays' values.")
        cast = [new.astype(old.dtype) for new, old in zip(given, own, strict=True)]
        if not all(np.array_equal(a, b, equal_nan=True) for a, b in zip(cast, given, strict=True)):
            raise ModelError("Simulated data have fractions where the model's `data` have integer arrays.")
        return self.arrays[0], jax.device_put(cast)
