"""The user's joint negative log-likelihood, traced once into a function of two vectors and its arrays."""

import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from stmort.engine.joint.layout import Layout
from stmort.engine.joint.tracing import count_entries, hoist, host_copy, inline, outermost, run
from stmort.errors import ModelError

Arrays = list[Array]  # all that the function needs and that does not depend on the parameters


@contextmanager
def explaining_errors(what: str, layout: Layout) -> Iterator[None]:
    """Put into plain words the usual ways in which tracing a user's function fails."""
    try:
        yield
    except KeyError as error:
        names = ", ".join(layout.positions)
        raise ModelError(
            f"{what} looked up {error}, which is not in `start` ({names}) or the data."
        ) from error
    except AttributeError as error:
        if not isinstance(error.obj, dict):
            raise
        raise ModelError(
            f"{what} is given its parameters, and any data frame, as dicts: write [{error.name!r}], "
            f"not .{error.name}."
        ) from error
    except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
        raise ModelError(
            f"{what} cannot be traced by JAX. Use jax.numpy in place of numpy and math, jnp.where in place "
            f"of `if`, and arrays in place of pandas columns. JAX says: {str(error).splitlines()[0]}"
        ) from error
    except (IndexError, TypeError) as error:
        if isinstance(error, TypeError) and "Indexer" not in str(error):
            raise
        raise ModelError(
            f"{what} has a bad index: {str(error).splitlines()[0].rstrip('.')}. Groups need integer codes "
            "counted from 0, such as pandas.factorize gives."
        ) from error


def _require_signature(joint_nll: Any, has_data: bool) -> None:
    try:
        inspect.signature(joint_nll).bind(*[None] * (1 + has_data))
    except TypeError:
        wanted = "two arguments, as `data` was given" if has_data else "one argument, or be given its `data`"
        raise ModelError(
            f"`joint_nll` must be a function of a dict of parameters, and take {wanted}."
        ) from None


def _columns(leaf: Any) -> Any:
    """A data frame as a dict of its columns."""
    return {name: leaf[name] for name in leaf.columns} if hasattr(leaf, "columns") else leaf


def _split(data: Any) -> tuple[list[np.ndarray], list[Any], Any]:
    """The numeric arrays in `data`, its leaves with None in their places, and its tree."""
    leaves, tree = jax.tree.flatten(jax.tree.map(_columns, data))
    numeric = [hasattr(leaf, "dtype") and np.asarray(leaf).dtype.kind in "biuf" for leaf in leaves]
    arrays = [np.asarray(leaf) for leaf, is_array in zip(leaves, numeric, strict=True) if is_array]
    return arrays, [None if is_array else leaf for leaf, is_array in zip(leaves, numeric, strict=True)], tree


class Density:
    """`density(fixed, random, arrays)` is the joint negative log-likelihood.

    The data are arguments, not constants: they stay on the device, compilation does not grow with them, and
    simulated data can take their place.
    """

    def __init__(self, joint_nll: Callable[..., Any], layout: Layout, data: Any = None) -> None:
        _require_signature(joint_nll, data is not None)
        self.layout, self.has_data = layout, data is not None
        given, self._leaves, self._tree = _split(data)

        def joint(fixed: Array, random: Array, arrays: list[Array]) -> Array:
            supply = iter(arrays)
            rebuilt = self._tree.unflatten([next(supply) if x is None else x for x in self._leaves])
            value = joint_nll(layout.unpack(fixed, random), *([rebuilt] if self.has_data else []))
            if not isinstance(value, Array | float | int) or jnp.size(value) != 1:
                found = f"shape {value.shape}" if hasattr(value, "shape") else type(value).__name__
                raise ModelError(f"`joint_nll` must return one number, the sum of its terms, not {found}.")
            if jnp.iscomplexobj(value):
                raise ModelError("`joint_nll` must return a real number, not a complex one.")
            return jnp.asarray(value, dtype=float).reshape(())

        with explaining_errors("`joint_nll`", layout):
            traced = jax.make_jaxpr(joint)(layout.fixed_start, layout.random_start, given)
        traced = jax.make_jaxpr(partial(inline, traced))(layout.fixed_start, layout.random_start, *given)
        prepare, self._program = hoist(traced.jaxpr)
        self._prepare = outermost(partial(run, prepare))
        self._constants = [host_copy(constant) for constant in traced.consts]
        self._given = [host_copy(array) for array in given]
        self.arrays: Arrays = jax.device_put(self._prepare(*self._constants, *self._given))
        self.entries = count_entries(self._program)
        self._expand = outermost(self._expansion, self.entries)

    def __call__(self, fixed: Array, random: Array, arrays: Arrays) -> Array:
        return run(self._program, fixed, random, *arrays)[0]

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
        value, gradient, product = self._expand(point, direction, self.arrays if arrays is None else arrays)
        return float(value), np.asarray(gradient), np.asarray(product)

    def with_data(self, data: Any) -> Arrays:
        """The arrays that put other `data`, of the same form, in place of the model's own."""
        given, leaves, tree = _split(data)
        own = self._given
        if (
            tree != self._tree
            or [array.shape for array in given] != [array.shape for array in own]
            or not all(a is b or np.array_equal(a, b) for a, b in zip(leaves, self._leaves, strict=True))
        ):
            raise ModelError("Simulated data must match the model's `data` in all but their arrays' values.")
        cast = [new.astype(old.dtype) for new, old in zip(given, own, strict=True)]
        if not all(np.array_equal(a, b, equal_nan=True) for a, b in zip(cast, given, strict=True)):
            raise ModelError("Simulated data have fractions where the model's `data` have integer arrays.")
        return self._prepare(*self._constants, *cast)
