"""The walk through a traced program, which finds the patterns of its Jacobian and its Hessian."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Var, jaxpr_as_fun
from scipy import sparse

from stmort.engine.joint.sparsity.flow import Curvature, Flow, Pattern, links, product, require_small, union
from stmort.engine.joint.sparsity.rules import RULES, everything_joined, shapes_of
from stmort.engine.joint.tracing import count_entries, dependents, dtype_of, is_real, outermost, run_step

CALLS = ("closed_call", "custom_jvp_call", "custom_vjp_call", "jit", "remat2", "checkpoint")


def known(array: Any) -> Flow:
    """An array that no parameter changes."""
    if hasattr(array, "dtype") and jax.dtypes.issubdtype(array.dtype, jax.dtypes.extended):
        return Flow(array.shape)
    return Flow(np.shape(array), value=np.asarray(array))


def variables(shape: tuple[int, ...], first: int, width: int) -> Flow:
    """An array whose entries are the variables from `first` on, among `width`."""
    rows = np.arange(Flow(shape).size)
    return Flow(shape, links(rows, first + rows, (len(rows), width)))


def follow(program: Jaxpr | ClosedJaxpr, inputs: Sequence[Flow], curvature: Curvature) -> list[Flow]:
    """The flows of a program's outputs. What it joins non-linearly is added to `curvature`."""
    if isinstance(program, ClosedJaxpr):
        program, inputs = program.jaxpr, [*map(known, program.consts), *inputs]
    flows = dict(zip([*program.constvars, *program.invars], inputs, strict=True))
    last_use = {x: step for step in program.eqns for x in step.invars if isinstance(x, Var)}
    results = {x for x in program.outvars if isinstance(x, Var)}

    def read(atoms: Any) -> list[Flow]:
        return [flows[x] if isinstance(x, Var) else known(np.asarray(x.val, x.aval.dtype)) for x in atoms]

    for step in program.eqns:
        used = [x in last_use or x in results for x in step.outvars]
        if any(used):
            for x, flow in zip(step.outvars, _step(step, read(step.invars), curvature, used), strict=True):
                flows[x] = flow if is_real(x) else Flow(flow.shape, value=flow.value)
        for x in step.invars:
            if isinstance(x, Var) and last_use[x] is step and x not in results:
                flows.pop(x, None)
    return read(program.outvars)


def _step(step: JaxprEqn, inputs: list[Flow], curvature: Curvature, used: list[bool]) -> list[Flow]:
    name, settings = step.primitive.name, step.params
    unknown = [Flow(shape) for shape in shapes_of(step)]
    if all(flow.value is not None for flow in inputs) and not step.effects:
        return [known(array) for array in run_step(step, [flow.value for flow in inputs])]
    constant = all(flow.jacobian is None for flow in inputs)
    if name in RULES and is_real(step.outvars[0]):
        return RULES[name](step, inputs, curvature)
    if name == "jit" or (name in CALLS and not constant):
        return follow(settings.get("jaxpr") or settings["call_jaxpr"], inputs, curvature)
    if constant or not any(map(is_real, step.outvars)):
        return unknown
    if name == "custom_linear_solve":
        lengths = settings["const_lengths"]
        first = lengths.matvec + lengths.vecmat
        needed = inputs[first : first + lengths.solve] + inputs[sum(lengths) :]
        return follow(settings["jaxprs"].solve, needed, curvature)
    if name == "cond":
        branches = [follow(branch, inputs[1:], curvature) for branch in settings["branches"]]
        return [
            Flow(same[0].shape, union(*(f.jacobian for f in same))) for same in zip(*branches, strict=True)
        ]
    if name == "scan" and settings["length"]:
        return _Scan(step, inputs, curvature).outputs(used)
    curvature.unknown.add(name)
    return everything_joined(step, inputs, curvature)


def _scan_sizes(step: JaxprEqn) -> tuple[int, int]:
    """The numbers of a scan's constant and carried inputs, which JAX 0.10 and 0.12 record differently."""
    if "num_consts" in step.params:
        return step.params["num_consts"], step.params["num_carry"]
    constants, carried, _ = step.params["ft_in"].unpack()
    return len(constants), len(carried)


class _Scan:
    """A loop, followed for all its turns at once.

    The body is vectorised over the turns, and each turn's incoming carry gets variables of its own. What
    those depend on is resolved afterwards, and only where they are used. So a running total, which depends
    on every turn before it, costs nothing unless something non-linear is done with it.
    """

    def __init__(self, step: JaxprEqn, inputs: list[Flow], outer: Curvature) -> None:
        self.step, self.width, self.length = step, outer.width, step.params["length"]
        n_consts, self.n_carried = _scan_sizes(step)
        self.carried = range(n_consts, n_consts + self.n_carried)
        body = step.params["jaxpr"]
        require_small(self.length * sum(inputs[i].size for i in self.carried))
        require_small(self.length * count_entries(body.jaxpr) / 10)

        counters = self._counters(inputs)
        self.unresolved = [i for i in self.carried if i not in counters and is_real(body.jaxpr.invars[i])]
        firsts = self.width + self.length * np.cumsum([0, *(inputs[i].size for i in self.unresolved)])
        self.total = int(firsts[-1])
        flows = [self._widened(flow) for flow in inputs]
        for i in self.carried:
            flows[i] = Flow((self.length, *inputs[i].shape), value=counters.get(i))
        for i, first in zip(self.unresolved, firsts, strict=False):
            flows[i] = variables(flows[i].shape, first, self.total)

        axes = [None if i < n_consts else 0 for i in range(len(inputs))]
        kinds = [jax.ShapeDtypeStruct(f.shape, x.dtype) for f, x in zip(flows, body.in_avals, strict=True)]
        every_turn = jax.make_jaxpr(jax.vmap(jaxpr_as_fun(body), axes, axis_size=self.length))(*kinds)
        inner = Curvature(self.total, outer.unknown)
        self.results = follow(every_turn, flows, inner)
        self._link_turns(inputs)

        joined = inner.pattern
        involved = np.flatnonzero(np.diff(joined.indptr))
        resolved = self._resolved(links(np.arange(len(involved)), involved, (len(involved), self.total)))
        outer.join(resolved, product(joined[involved][:, involved], resolved))

    def _widened(self, flow: Flow) -> Flow:
        if flow.jacobian is None:
            return flow
        parts = flow.jacobian.data, flow.jacobian.indices, flow.jacobian.indptr
        return replace(flow, jacobian=Pattern(parts, shape=(flow.size, self.total)))

    def _rows(self, flow: Flow) -> Pattern:
        return Pattern((flow.size, self.total), dtype=bool) if flow.jacobian is None else flow.jacobian

    def _counters(self, inputs: list[Flow]) -> dict[int, np.ndarray]:
        """At every turn, the carries that no parameter changes, such as the index of a `fori_loop`."""
        body, carried = self.step.params["jaxpr"], self.carried
        varying = {i for i, flow in enumerate(inputs) if flow.value is None}
        while True:
            reached = dependents(body.jaxpr, [body.jaxpr.invars[i] for i in varying])
            outputs = zip(carried, body.jaxpr.outvars, strict=False)
            found = {i for i, x in outputs if isinstance(x, Var) and x in reached}
            if found <= varying:
                break
            varying |= found
        wanted = [i for i in carried if i not in varying]
        if not wanted:
            return {}

        def loop(given: list[Any]) -> list[jax.Array]:
            def turn(carry: list[Any], row: list[Any]) -> tuple[list[Any], list[Any]]:
                after = jaxpr_as_fun(body)(*values[: carried.start], *carry, *row)
                return after[: len(carry)], [carry[i - carried.start] for i in wanted]

            atoms = zip(given, inputs, self.step.invars, strict=True)
            values = [
                jnp.zeros(flow.shape, dtype_of(x)) if value is None else value for value, flow, x in atoms
            ]
            start, rows = values[carried.start : carried.stop], values[carried.stop :]
            return lax.scan(turn, start, rows, self.length, self.step.params["reverse"])[1]

        return dict(zip(wanted, map(np.asarray, outermost(loop)([f.value for f in inputs])), strict=True))

    def _link_turns(self, inputs: list[Flow]) -> None:
        """Each turn's carry comes from the turn before. `jumps` span 1, 2, 4, ... turns."""
        blocks = [Pattern((0, self.total), dtype=bool)]
        for i in self.unresolved:
            start, size = self._rows(self._widened(inputs[i])), inputs[i].size
            after = self._rows(self.results[i - self.carried.start])
            blocks += (
                [after[size:], start] if self.step.params["reverse"] else [start, after[: -size or None]]
            )
        incoming = sparse.vstack(blocks, format="csr")
        self.direct, jump, self.jumps = incoming[:, : self.width], incoming[:, self.width :], []
        while jump.nnz:
            self.jumps.append(jump)
            jump = product(jump, jump)

    def _resolved(self, rows: Pattern) -> Pattern:
        """A Jacobian in the outer variables alone."""
        carries = rows[:, self.width :]
        for jump in self.jumps:
            carries = carries + product(carries, jump)
        return rows[:, : self.width] + product(carries, self.direct)

    def outputs(self, used: list[bool]) -> list[Flow]:
        flows = [Flow(shape) for shape in shapes_of(self.step)]
        for i in np.flatnonzero(used):
            rows, size = self._rows(self.results[i]), flows[i].size
            if i < self.n_carried:
                rows = rows[:size] if self.step.params["reverse"] else rows[rows.shape[0] - size :]
            flows[i] = Flow(flows[i].shape, self._resolved(rows))
        return flows
