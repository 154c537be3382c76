"""Taking a traced function (a jaxpr, here a *program*) apart, and compiling the pieces."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Var, jaxpr_as_fun
from jax.extend.core.primitives import jit_p
from jax.typing import ArrayLike

from stmort.engine.compilation import XLA_OPTIONS

LIGHT = 1e6  # numbers computed in a call, below which optimising the machine code costs more than it saves
BATCH_BYTES = 2**27  # working memory for tasks that are done together
_NOTHING = jax.make_jaxpr(lambda: None)().jaxpr


def outermost(function: Callable[..., Any], work: float = 0) -> jax.stages.Wrapped:
    """`jax.jit` for a function that only the host calls, set to compile quickly for the `work` it does."""
    options: dict[str, Any] = dict(XLA_OPTIONS)
    if jax.default_backend() == "cpu":
        options.setdefault("xla_backend_optimization_level", 0 if work < LIGHT else 1)
    return jax.jit(function, compiler_options=options)


def is_traced(*arrays: Any) -> bool:
    return any(isinstance(array, jax.core.Tracer) for array in arrays)


def host_copy(array: Any) -> Any:
    """A copy on the host, which the user cannot change and any device can take."""
    return array if jax.dtypes.issubdtype(array.dtype, jax.dtypes.prng_key) else np.array(array)


def dtype_of(variable: Any) -> Any:
    return variable.aval.dtype


def is_real(variable: Any) -> bool:
    """Whether a variable of a program can have a derivative."""
    return hasattr(variable.aval, "dtype") and jax.dtypes.issubdtype(variable.aval.dtype, np.inexact)


def subprogram(parent: Jaxpr, inputs: Sequence[Var], steps: Sequence[JaxprEqn], outputs: Any) -> Jaxpr:
    """A program of these `steps`, less those that its outputs do not need."""
    needed, kept = {x for x in outputs if isinstance(x, Var)}, []
    for step in reversed(steps):
        if step.effects or not needed.isdisjoint(step.outvars):
            needed.update(x for x in step.invars if isinstance(x, Var))
            kept.append(step)
    effects = {effect for step in kept for effect in step.effects}
    return Jaxpr([], inputs, outputs, kept[::-1], effects, parent.debug_info.with_unknown_names())


def run(program: Jaxpr, *arguments: Any) -> list[Array]:
    return jaxpr_as_fun(ClosedJaxpr(program, []))(*arguments)


def run_step(step: JaxprEqn, inputs: Sequence[Any]) -> list[Array]:
    """The outputs of one step, given a value for each of its inputs."""
    values = {x: value for x, value in zip(step.invars, inputs, strict=True) if isinstance(x, Var)}
    return run(subprogram(_NOTHING, list(values), [step], step.outvars), *values.values())


def interpret(
    program: ClosedJaxpr, arguments: Sequence[Any], evaluate: Callable[[JaxprEqn, list[Any]], Sequence[Any]]
) -> list[Any]:
    """Run a program, with `evaluate(step, inputs)` in the place of each step."""
    jaxpr = program.jaxpr
    values = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*program.consts, *arguments], strict=True))

    def read(atoms: Any) -> list[Any]:
        return [values[x] if isinstance(x, Var) else x.val for x in atoms]

    for step in jaxpr.eqns:
        values.update(zip(step.outvars, evaluate(step, read(step.invars)), strict=True))
    return read(jaxpr.outvars)


def inline(program: ClosedJaxpr, *arguments: Any) -> list[Any]:
    """Run a program with its nested `jit` calls opened up, so that tracing it lays every step bare."""

    def evaluate(step: JaxprEqn, inputs: list[Any]) -> list[Any]:
        return inline(step.params["jaxpr"], *inputs) if step.primitive is jit_p else run_step(step, inputs)

    return interpret(program, arguments, evaluate)


def dependents(program: Jaxpr, sources: Iterable[Var]) -> set[Var]:
    """The variables that `sources` can change, themselves included, and those of steps with side effects."""
    reached = set(sources)
    for step in program.eqns:
        if step.effects or any(isinstance(x, Var) and x in reached for x in step.invars):
            reached.update(step.outvars)
    return reached


def hoist(program: Jaxpr, varying: Sequence[Var]) -> tuple[list[JaxprEqn], list[JaxprEqn], list[Var]]:
    """The steps that do not depend on `varying`, those that do, and what the second need from the first."""
    reached = dependents(program, varying)
    before = [step for step in program.eqns if not step.effects and reached.isdisjoint(step.outvars)]
    after = [step for step in program.eqns if step.effects or not reached.isdisjoint(step.outvars)]
    used = [*(x for step in after for x in step.invars), *program.outvars]
    return before, after, list(dict.fromkeys(x for x in used if isinstance(x, Var) and x not in reached))


def inner_programs(step: JaxprEqn) -> list[Jaxpr]:
    """The bodies of a loop, a branch or a call."""
    settings = (x for value in step.params.values() for x in (value if type(value) is tuple else [value]))
    opened = (x.jaxpr if isinstance(x, ClosedJaxpr) else x for x in settings)
    return [x for x in opened if isinstance(x, Jaxpr)]


def linearised(function: Callable[..., Array], *point: ArrayLike) -> tuple[Array, Callable, Callable]:
    """The value, and the products with the Jacobian and its transpose.

    Reverse mode twice stands in for forward mode, which a `custom_vjp` does not allow.
    """
    value, pull = jax.vjp(function, *point)
    _, push = jax.vjp(pull, value)
    return value, lambda *direction: push(direction)[0], pull


def count_entries(program: Jaxpr) -> int:
    """How many numbers a program computes, as a guide to the memory of its derivatives."""
    total = 0
    for step in program.eqns:
        total += sum(math.prod(getattr(out.aval, "shape", ())) for out in step.outvars)
        total += sum(map(count_entries, inner_programs(step))) * step.params.get("length", 1)
    return total


def batch_size(count: int, entries: int) -> int:
    """How many of `count` tasks, each of so many `entries`, to do together. The batches come out even."""
    batches = -(-count // max(1, BATCH_BYTES // (8 * max(entries, 1))))
    return max(1, -(-count // max(batches, 1)))


def map_range(task: Callable[[Array], Array], count: int, entries: int) -> Array:
    """Stack `task(0)` to `task(count - 1)`, in bounded memory also when differentiated."""
    size = batch_size(count, entries)
    if size >= count:
        return jax.vmap(task)(jnp.arange(count))
    indices = np.minimum(np.arange(-(-count // size) * size), count - 1).reshape(-1, size)
    results = jax.lax.map(jax.checkpoint(jax.vmap(task)), indices)
    return results.reshape(indices.size, *results.shape[2:])[:count]
