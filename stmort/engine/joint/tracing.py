"""Rearranging a traced function, so that what depends on the data alone is computed once."""

import math
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import Array
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Var, jaxpr_as_fun
from jax.extend.core.primitives import jit_p

from stmort.engine.compilation import XLA_OPTIONS

LIGHT = 1e6  # numbers computed in a call, below which optimising the machine code costs more than it saves


def outermost(function: Callable[..., Any], work: float = 0) -> jax.stages.Wrapped:
    """`jax.jit` for a function that only the host calls, set to compile quickly for the `work` it does."""
    options: dict[str, Any] = dict(XLA_OPTIONS)
    if work < LIGHT and jax.default_backend() == "cpu":
        options["xla_backend_optimization_level"] = 0
    return jax.jit(function, compiler_options=options)


def is_traced(*arrays: Any) -> bool:
    return any(isinstance(array, jax.core.Tracer) for array in arrays)


def host_copy(array: Any) -> Any:
    """A copy on the host, which the user cannot change and any device can take."""
    return array if jax.dtypes.issubdtype(array.dtype, jax.dtypes.prng_key) else np.array(array)


def _program(parent: Jaxpr, inputs: list[Var], steps: list[JaxprEqn], outputs: Any) -> Jaxpr:
    effects = {effect for step in steps for effect in step.effects}
    return Jaxpr([], inputs, outputs, steps, effects, parent.debug_info.with_unknown_names())


def run(program: Jaxpr, *arguments: Any) -> list[Array]:
    return jaxpr_as_fun(ClosedJaxpr(program, []))(*arguments)


def inline(program: ClosedJaxpr, *arguments: Any) -> list[Any]:
    """Run a program with its nested `jit` calls opened up, so that tracing it lays every step bare."""
    jaxpr = program.jaxpr
    values = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*program.consts, *arguments], strict=True))

    def read(atoms: Any) -> list[Any]:
        return [values[x] if isinstance(x, Var) else x.val for x in atoms]

    for step in jaxpr.eqns:
        inputs = read(step.invars)
        if step.primitive is jit_p:
            outputs = inline(step.params["jaxpr"], *inputs)
        else:
            variables = list(dict.fromkeys(x for x in step.invars if isinstance(x, Var)))
            outputs = run(_program(jaxpr, variables, [step], step.outvars), *read(variables))
        values.update(zip(step.outvars, outputs, strict=True))
    return read(jaxpr.outvars)


def hoist(program: Jaxpr) -> tuple[Jaxpr, Jaxpr]:
    """Split off the steps that do not depend on the first two arguments, such as log-factorials of counts.

    The first program maps the constants and the other arguments to what the second needs beside those two.
    """
    varying, once, always = set(program.invars[:2]), [], []
    for step in program.eqns:
        if step.effects or any(isinstance(x, Var) and x in varying for x in step.invars):
            varying.update(step.outvars)
            always.append(step)
        else:
            once.append(step)
    used = [*(x for step in always for x in step.invars), *program.outvars]
    carried = list(dict.fromkeys(x for x in used if isinstance(x, Var) and x not in varying))
    return (
        _program(program, [*program.constvars, *program.invars[2:]], once, carried),
        _program(program, [*program.invars[:2], *carried], always, program.outvars),
    )


def count_entries(program: Jaxpr) -> int:
    """How many numbers a program computes, as a guide to the memory of its derivatives."""
    total = 0
    for step in program.eqns:
        settings = (p.jaxpr if isinstance(p, ClosedJaxpr) else p for p in step.params.values())
        inner = [setting for setting in settings if isinstance(setting, Jaxpr)]
        total += sum(math.prod(getattr(out.aval, "shape", ())) for out in step.outvars)
        total += sum(map(count_entries, inner)) * step.params.get("length", 1)
    return total
