"""A warning for an index that is out of range, which JAX clamps or drops without a word.

Group codes counted from 1 would otherwise pass unnoticed. What such an index takes is replaced by NaN, and
there is a warning only if that reaches the result: the unused branch of a `where` does no harm.
"""

import logging
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.experimental import checkify
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn

from stmort.engine.joint.density import Density
from stmort.engine.joint.tracing import inner_programs, interpret, is_real, outermost, run_step

log = logging.getLogger("stmort")

NESTING = ("cond", "jit", "scan")


def _is_indexed(step: JaxprEqn) -> bool:
    name = step.primitive.name
    if name == "gather" and step.params["mode"] == lax.GatherScatterMode.FILL_OR_DROP:
        return not np.isfinite(float(step.params["fill_value"] or 0))  # a number to fill with is meant
    return name in ("gather", "dynamic_slice") or name.startswith("scatter")


def _has_indices(program: Jaxpr) -> bool:
    nested = (
        inner for step in program.eqns if step.primitive.name in NESTING for inner in inner_programs(step)
    )
    return any(map(_is_indexed, program.eqns)) or any(map(_has_indices, nested))


def _in_range(step: JaxprEqn, inputs: list[Any]) -> Array:
    """Which entries of the step's output were found at valid indices. The first invalid one is reported."""
    shape, numbers = jnp.shape(inputs[0]), step.params.get("dimension_numbers")
    if numbers is None:
        indices, axes = jnp.array(inputs[1:], dtype=int), tuple(range(len(shape)))
    else:
        indices = jnp.asarray(inputs[1], dtype=int)
        axes = getattr(numbers, "start_index_map", None) or getattr(
            numbers, "scatter_dims_to_operand_dims", ()
        )
    widths, valid = (
        step.params.get("slice_sizes", (1,) * len(shape)),
        jnp.ones(indices.shape[:-1], dtype=bool),
    )
    for column, axis in enumerate(axes if indices.size else ()):
        index = indices[..., column]
        inside = (index >= 0) & (index <= shape[axis] - widths[axis])
        message = f"index {{}} is out of bounds for an axis of length {shape[axis]}"
        checkify.check(inside.all(), message, index.ravel()[jnp.argmin(inside.ravel())])
        valid &= inside
    return (
        jnp.expand_dims(valid, numbers.offset_dims)
        if numbers and step.primitive.name == "gather"
        else valid.all()
    )


def _spoiled(program: ClosedJaxpr) -> ClosedJaxpr:
    return jax.make_jaxpr(lambda *arguments: interpret(program, arguments, _spoil))(*program.in_avals)


def _spoil(step: JaxprEqn, inputs: list[Any]) -> list[Any]:
    """Run a step, with a wrong value wherever it used an index out of range."""
    if step.primitive.name == "cond":
        step = step.replace(params=step.params | {"branches": tuple(map(_spoiled, step.params["branches"]))})
    elif step.primitive.name in NESTING:
        step = step.replace(params=step.params | {"jaxpr": _spoiled(step.params["jaxpr"])})
    outputs = run_step(step, inputs)
    if not _is_indexed(step):
        return outputs
    wrong = jnp.nan if is_real(step.outvars[0]) else (outputs[0] == 0).astype(outputs[0].dtype)
    return [jnp.where(_in_range(step, inputs), outputs[0], wrong)]


@lru_cache(maxsize=4)
def _checked(program: Jaxpr) -> tuple[Callable[..., checkify.Error], Callable[..., Array]]:
    """The program's first bad index, and its spoiled value. Kept, so that a refit compiles nothing."""
    checked = checkify.checkify(partial(interpret, ClosedJaxpr(program, []), evaluate=_spoil))
    return outermost(lambda given: checked(given)[0]), outermost(lambda given: checked(given)[1][0])


def warn_of_bad_indices(density: Density, point: np.ndarray) -> None:
    if not _has_indices(density.program):
        return
    arguments = [*np.split(point, [density.layout.n_fixed]), *density.arrays]
    first_error, spoiled_value = _checked(density.program)
    message = first_error(arguments).get()
    if not message:
        return
    spoiled = spoiled_value(arguments)
    if not np.isclose(spoiled, density.value_and_gradient(point)[0], rtol=1e-12, atol=0):
        log.warning(
            "In `joint_nll`, %s. Indices count from 0, and JAX does not refuse others.",
            message.partition(" (")[0],
        )
