"""The user's joint negative log-likelihood, traced once into a function of two vectors and its arrays."""

import copy
import inspect
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import Jaxpr

from stmort.engine.joint.data import Data
from stmort.engine.joint.layout import Layout
from stmort.engine.joint.matrices import scipy_products
from stmort.engine.joint.tracing import (
    count_entries,
    dependents,
    hoist,
    host_copy,
    inline,
    is_real,
    outermost,
    run,
    subprogram,
)
from stmort.errors import ModelError

Arrays = list[Array]

REFUSAL = re.compile(r"differentia|gradient|derivative|\bjvp\b|transpose rule", re.IGNORECASE)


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
            "of `if`, arrays in place of pandas columns, and @ to multiply by a sparse matrix. "
            f"JAX says: {str(error).splitlines()[0]}"
        ) from error
    except (IndexError, TypeError) as error:
        if isinstance(error, TypeError) and "Indexer" not in str(error):
            raise
        raise ModelError(
            f"{what} has a bad index: {str(error).splitlines()[0].rstrip('.')}. Groups need integer codes "
            "counted from 0, such as pandas.factorize gives."
        ) from error


@contextmanager
def explaining_derivatives(what: str) -> Iterator[None]:
    """Put into plain words JAX's refusals to differentiate."""
    try:
        yield
    except (NotImplementedError, TypeError, ValueError) as error:
        if isinstance(error, ModelError) or not REFUSAL.search(str(error)):
            raise
        raise ModelError(
            f"{what} has a step that JAX cannot differentiate, and Laplace's method needs three derivatives "
            "in the random effects. Write a loop with lax.scan or with fixed bounds, take a density from "
            "stmort.densities, or give the step a jax.custom_jvp. "
            f"JAX says: {str(error).splitlines()[0].split('. ')[0].rstrip('.')}."
        ) from None


def _require_signature(joint_nll: Any, has_data: bool) -> None:
    try:
        inspect.signature(joint_nll).bind(*[None] * (1 + has_data))
    except TypeError:
        wanted = "two arguments, as `data` was given" if has_data else "one argument, or be given its `data`"
        raise ModelError(
            f"`joint_nll` must be a function of a dict of parameters, and take {wanted}."
        ) from None


class Density:
    """The joint negative log-likelihood, in three parts that run as seldom as they can.

    What depends on the data alone, such as the log-factorials of counts, is computed once, into `arrays`.
    What depends on the fixed effects too, such as a covariance's Cholesky factor, is computed by `prelude`,
    once for each evaluation. Only the rest, `inner`, is repeated by the search for the random effects.

    The arrays are arguments, not constants: they stay on the device, compilation does not grow with them,
    and new data can take their place.
    """

    def __init__(self, joint_nll: Callable[..., Any], layout: Layout, data: Any = None) -> None:
        _require_signature(joint_nll, data is not None)
        self.joint_nll, self.layout, self.has_data = joint_nll, layout, data is not None
        self.data = Data.of(data)
        given = self.data.arrays

        def joint(fixed: Array, random: Array, arrays: list[Array]) -> Array:
            named = layout.unpack(fixed, random)
            value = joint_nll(named, self.data.nested(arrays)) if self.has_data else joint_nll(named)
            if not isinstance(value, Array | float | int) or jnp.size(value) != 1:
                found = f"shape {value.shape}" if hasattr(value, "shape") else type(value).__name__
                raise ModelError(f"`joint_nll` must return one number, the sum of its terms, not {found}.")
            if jnp.iscomplexobj(value):
                raise ModelError("`joint_nll` must return a real number, not a complex one.")
            return jnp.asarray(value, dtype=float).reshape(())

        with explaining_errors("`joint_nll`", layout), scipy_products():
            traced = jax.make_jaxpr(joint)(layout.fixed_start, layout.random_start, given)
        traced = jax.make_jaxpr(partial(inline, traced))(layout.fixed_start, layout.random_start, *given)
        self._constants = [host_copy(constant) for constant in traced.consts]
        self._divide(traced.jaxpr)
        self.arrays: Arrays = jax.device_put(self._prepare(*self._constants, *given))
        self.entries = count_entries(self.inner_program)
        self.inner = jax.jit(self._inner)  # each is needed in several places, and traced once
        self.score = jax.jit(jax.grad(self.inner))
        self._compiled_gradient = outermost(self._joint_gradient)

    def _divide(self, traced: Jaxpr) -> None:
        fixed, random, *given = traced.invars
        whole = subprogram(traced, [*traced.constvars, *traced.invars], traced.eqns, traced.outvars)
        once, steps, arrays = hoist(whole, [fixed, random])
        self._prepare = outermost(partial(run, subprogram(whole, [*traced.constvars, *given], once, arrays)))
        self.program = subprogram(whole, [fixed, random, *arrays], steps, whole.outvars)

        before, after, carried = hoist(self.program, [random])
        varying = dependents(self.program, [fixed])
        coefficients = [x for x in carried if x in varying and is_real(x)]
        others = [x for x in carried if x not in varying or not is_real(x)]
        self.prelude_program = subprogram(whole, [fixed, *arrays], before, [*coefficients, *others])
        self.inner_program = subprogram(whole, [random, *coefficients, *others], after, whole.outvars)
        self._n_coefficients = len(coefficients)

    def prelude(self, fixed: Array, arrays: Arrays) -> tuple[Arrays, Arrays]:
        """What `inner` needs: the real arrays that the fixed effects change, and the others."""
        found = run(self.prelude_program, fixed, *arrays)
        return found[: self._n_coefficients], found[self._n_coefficients :]

    def _inner(self, random: Array, coefficients: Arrays, others: Arrays) -> Array:
        return run(self.inner_program, random, *coefficients, *others)[0]

    def _joint_gradient(self, point: Array, arrays: Arrays) -> tuple[Array, Array]:
        cut = self.layout.n_fixed
        return jax.value_and_grad(lambda x: self.inner(x[cut:], *self.prelude(x[:cut], arrays)))(point)

    def value_and_gradient(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """At the fixed and the random effects, laid end to end."""
        with explaining_derivatives("`joint_nll`"):
            value, gradient = self._compiled_gradient(point, self.arrays)
        return float(value), np.asarray(gradient)

    def with_data(self, data: Data) -> "Density | None":
        """The same compiled programs on other `data`, or None if those need the function traced again."""
        if (taken := data.in_place_of(self.data)) is None:
            return None
        other = copy.copy(self)
        other.data, other.arrays = taken, self._prepare(*self._constants, *taken.arrays)
        return other
