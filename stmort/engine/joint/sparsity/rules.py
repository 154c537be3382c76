"""How each JAX primitive passes on dependence, and which variables it joins non-linearly.

A rule may claim a dependence that is not there, which costs time. It must never miss one.
"""

import math
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import jax
import numpy as np
from jax import lax
from jax.extend.core import JaxprEqn

from stmort.engine.joint.sparsity.flow import Curvature, Flow, Pattern, numbered, require_small, union
from stmort.engine.joint.tracing import dtype_of, outermost

Rule = Callable[[JaxprEqn, list[Flow], Curvature], list[Flow]]
RULES: dict[str, Rule] = {}

# These only move data. The slice says which of their operands are the data; the rest are indices.
MOVES = {
    **dict.fromkeys(["broadcast_in_dim", "reshape", "rev", "slice", "squeeze", "transpose"], slice(None)),
    **dict.fromkeys(["concatenate", "pad", "split", "stack", "tile", "unstack"], slice(None)),
    **dict.fromkeys(["gather", "dynamic_slice"], slice(1)),
    "dynamic_update_slice": slice(2),
    "scatter": slice(0, 3, 2),
}


def _rule(names: str) -> Callable[[Rule], Rule]:
    def register(rule: Rule) -> Rule:
        RULES.update(dict.fromkeys(names.split(), rule))
        return rule

    return register


def shapes_of(step: JaxprEqn) -> list[tuple[int, ...]]:
    return [getattr(output.aval, "shape", ()) for output in step.outvars]


def _aligned(step: JaxprEqn, inputs: list[Flow]) -> list[Flow]:
    return [flow.broadcast(shapes_of(step)[0]) for flow in inputs]


def _mask(nonzero: np.ndarray) -> np.ndarray | None:
    return None if nonzero.all() else nonzero


def everything_joined(step: JaxprEqn, inputs: list[Flow], curvature: Curvature, batch: int = 0) -> list[Flow]:
    """The rule that is always safe: any function of all the inputs, apart along the first `batch` axes."""
    pooled = union(*(flow.pooled(tuple(range(batch, len(flow.shape)))).jacobian for flow in inputs))
    curvature.join(pooled, pooled)
    ones = [shape[:batch] + (1,) * (len(shape) - batch) for shape in shapes_of(step)]
    return [Flow(one, pooled).broadcast(shape) for one, shape in zip(ones, shapes_of(step), strict=True)]


@_rule("ceil floor round sign")
def _step_function(step: JaxprEqn, inputs: list[Flow], curvature: Curvature) -> list[Flow]:
    return [Flow(inputs[0].shape)]


# A custom derivative may put back what `stop_gradient` takes away, so dependence passes through it.
@_rule("convert_element_type copy device_put name optimization_barrier reduce_precision stop_gradient")
def _identity(step: JaxprEqn, inputs: list[Flow], curvature: Curvature) -> list[Flow]:
    return [Flow(flow.shape, flow.jacobian, mask=_mask(flow.nonzero)) for flow in inputs]


@_rule("abs add add_any clamp max min neg sub")
def _piecewise_linear(step: JaxprEqn, inputs: list[Flow], curvature: Curvature) -> list[Flow]:
    inputs = _aligned(step, inputs)
    nonzero = reduce(np.logical_or, (flow.nonzero for flow in inputs))
    return [Flow(inputs[0].shape, union(*(flow.jacobian for flow in inputs)), mask=_mask(nonzero))]


@_rule(
    "acos acosh asin asinh atan atan2 atanh bessel_i0e bessel_i1e cbrt complex conj cos cosh digamma erf "
    "erf_inv erfc exp exp2 expm1 igamma igammac imag integer_pow lgamma log log1p logistic nextafter "
    "polygamma pow real regularized_incomplete_beta rem rsqrt sin sinh sqrt square tan tanh zeta"
)
def _curved(step: JaxprEqn, inputs: list[Flow], curvature: Curvature) -> list[Flow]:
    jacobian = union(*(flow.jacobian for flow in _aligned(step, inputs)))
    if step.params.get("y") != 1:  # the power of `integer_pow`
        curvature.join(jacobian, jacobian)
    return [Flow(shapes_of(step)[0], jacobian)]


@_rule("mul")
def _multiply(step: JaxprEqn, inputs: list[Flow], curvature: Curvature) -> list[Flow]:
    left, right = _aligned(step, inputs)
    curvature.join(left.jacobian, right.jacobian)
    jacobian = union(left.where(right.nonzero), right.where(left.nonzero))
    return [Flow(left.shape, jacobian, mask=_mask(left.nonzero & right.nonzero))]


@_rule("div")
def _divide(step: JaxprEqn, inputs: list[Flow], curvature: Curvature) -> list[Flow]:
    above, below = _aligned(step, inputs)
    jacobian = union(above.jacobian, below.jacobian)
    curvature.join(jacobian, below.jacobian)
    return [Flow(above.shape, jacobian, mask=_mask(above.nonzero))]


@_rule("select_n")
def _select(step: JaxprEqn, inputs: list[Flow], curvature: Curvature) -> list[Flow]:
    choice, *cases = _aligned(step, inputs)
    if choice.value is None:
        return _piecewise_linear(step, cases, curvature)
    chosen = [(case, choice.value == i) for i, case in enumerate(cases)]
    nonzero = reduce(np.logical_or, (case.nonzero & here for case, here in chosen))
    return [Flow(choice.shape, union(*(case.where(here) for case, here in chosen)), mask=_mask(nonzero))]


@_rule("reduce_max reduce_min reduce_prod reduce_sum")
def _reduce(step: JaxprEqn, inputs: list[Flow], curvature: Curvature) -> list[Flow]:
    jacobian = inputs[0].pooled(step.params["axes"]).jacobian
    if step.primitive.name == "reduce_prod":
        curvature.join(jacobian, jacobian)
    return [Flow(shapes_of(step)[0], jacobian)]


@_rule("cumlogsumexp cummax cummin cumprod cumsum")
def _accumulate(step: JaxprEqn, inputs: list[Flow], curvature: Curvature) -> list[Flow]:
    (flow,), axis = inputs, step.params["axis"]
    if flow.jacobian is None:
        return [Flow(flow.shape)]
    require_small(flow.size * flow.shape[axis] / 2)
    if step.primitive.name in ("cumlogsumexp", "cumprod"):
        whole = flow.pooled((axis,)).jacobian
        curvature.join(whole, whole)
    lanes = np.moveaxis(numbered(flow.shape), axis, 0)[:: -1 if step.params["reverse"] else 1]
    later, earlier = np.tril_indices(len(lanes))
    return [Flow(flow.shape, flow.routed(lanes[later], lanes[earlier], flow.size))]


@_rule("sort")
def _sort(step: JaxprEqn, inputs: list[Flow], curvature: Curvature) -> list[Flow]:
    return [flow.pooled((step.params["dimension"],)).broadcast(flow.shape) for flow in inputs]


@_rule("cholesky eigh lu qr svd")
def _decompose(step: JaxprEqn, inputs: list[Flow], curvature: Curvature) -> list[Flow]:
    return everything_joined(step, inputs, curvature, batch=len(inputs[0].shape) - 2)


@_rule("triangular_solve")
def _solve(step: JaxprEqn, inputs: list[Flow], curvature: Curvature) -> list[Flow]:
    matrix, right = inputs
    if matrix.jacobian is not None:
        return _decompose(step, inputs, curvature)
    axis = len(right.shape) - (2 if step.params["left_side"] else 1)
    return [right.pooled((axis,)).broadcast(right.shape)]


def _as_stack(array: np.ndarray, batch: tuple[int, ...], summed: tuple[int, ...]) -> np.ndarray:
    """An operand of a product, with the three axes (batch, free, summed)."""
    free = tuple(axis for axis in range(array.ndim) if axis not in (*batch, *summed))
    lengths = [math.prod(array.shape[axis] for axis in axes) for axes in (batch, free, summed)]
    return array.transpose(*batch, *free, *summed).reshape(lengths)


def _through_product(flow: Flow, own: np.ndarray, nonzero: np.ndarray, out: np.ndarray) -> Pattern | None:
    """The Jacobian of out[b, i, j] = sum over k of own[b, i, k] other[b, j, k], by way of `flow`."""
    if flow.jacobian is None:
        return None
    if nonzero.all():
        lanes = numbered(own.shape[:2])[..., None]
        pooled = Flow(lanes.shape, flow.routed(np.broadcast_to(lanes, own.shape), own, lanes.size))
        return pooled.routed(out, np.broadcast_to(lanes, out.shape), out.size)
    require_small(np.count_nonzero(nonzero) * own.shape[1])
    b, j, k = np.nonzero(nonzero)
    return flow.routed(out[b, :, j], own[b, :, k], out.size)


@_rule("dot_general")
def _dot(step: JaxprEqn, inputs: list[Flow], curvature: Curvature) -> list[Flow]:
    (left, right), (summed, batch), shape = inputs, step.params["dimension_numbers"], shapes_of(step)[0]
    places = [_as_stack(numbered(flow.shape), batch[i], summed[i]) for i, flow in enumerate(inputs)]
    nonzero = [_as_stack(flow.nonzero, batch[i], summed[i]) for i, flow in enumerate(inputs)]
    out = numbered((*places[0].shape[:2], places[1].shape[1]))
    if left.jacobian is not None and right.jacobian is not None:
        terms = numbered((len(out), 1, places[0].shape[2]))
        pooled = (
            flow.routed(np.broadcast_to(terms, own.shape), own, terms.size)
            for flow, own in zip(inputs, places, strict=True)
        )
        curvature.join(*pooled)
    jacobian = union(
        _through_product(left, places[0], nonzero[1], out),
        _through_product(right, places[1], nonzero[0], out.mT),
    )
    if nonzero[0].all() or nonzero[1].all():
        return [Flow(shape, jacobian)]
    reached = nonzero[0].astype(np.float32) @ nonzero[1].mT.astype(np.float32) > 0
    return [Flow(shape, jacobian, mask=_mask(reached.reshape(shape)))]


def move(step: JaxprEqn, operands: list[Any]) -> list[np.ndarray]:
    """Run a step that moves data on numbers that count from 1. An entry that comes from nowhere is 0."""
    first, settings, shape = operands[0], step.params, shapes_of(step)[0]
    match step.primitive.name:  # the commonest are done here, as JAX would compile each
        case "slice":
            strides = settings["strides"] or (1,) * first.ndim
            return [first[tuple(map(slice, settings["start_indices"], settings["limit_indices"], strides))]]
        case "reshape" | "squeeze" if step.primitive.name == "squeeze" or settings["dimensions"] is None:
            return [first.reshape(shape)]
        case "transpose":
            return [first.transpose(settings["permutation"])]
        case "concatenate":
            return [np.concatenate(operands, settings["dimension"])]
        case "broadcast_in_dim":
            added = [axis for axis in range(len(shape)) if axis not in settings["broadcast_dimensions"]]
            return [np.broadcast_to(np.expand_dims(first, added), shape)]
        case "gather":
            settings = settings | {"fill_value": 0}
    moved = outermost(partial(step.primitive.bind, **settings))(*operands)
    return [np.asarray(array) for array in jax.tree.leaves(moved)]


def _anywhere(step: JaxprEqn, inputs: list[Flow]) -> list[Flow]:
    """The operands of a look-up whose index depends on parameters: any entry may be the one at index 0."""
    operand, *indices = inputs
    if step.primitive.name == "gather":
        axes = step.params["dimension_numbers"].start_index_map
    else:
        axes = tuple(axis for axis, index in enumerate(indices) if index.value is None)
    known = [
        Flow(index.shape, value=np.zeros(index.shape, dtype_of(atom))) if index.value is None else index
        for index, atom in zip(indices, step.invars[1:], strict=True)
    ]
    return [operand.pooled(axes).broadcast(operand.shape), *known]


@_rule(" ".join(MOVES))
def _move(step: JaxprEqn, inputs: list[Flow], curvature: Curvature) -> list[Flow]:
    data = range(len(inputs))[MOVES[step.primitive.name]]
    if all(inputs[i].jacobian is None and inputs[i].nonzero.all() for i in data):
        return [Flow(shape) for shape in shapes_of(step)]
    if any(flow.value is None for i, flow in enumerate(inputs) if i not in data):
        if step.primitive.name not in ("gather", "dynamic_slice"):
            return everything_joined(step, inputs, curvature)
        inputs = _anywhere(step, inputs)
    firsts = dict(zip(data, np.cumsum([1, *(inputs[i].size for i in data)]), strict=False))
    operands = [
        firsts[i] + numbered(flow.shape) if i in data else flow.value for i, flow in enumerate(inputs)
    ]
    nonzero = np.concatenate([[True], *(inputs[i].nonzero.ravel() for i in data)])
    outputs = []
    for sources in move(step, operands):
        parts: list[Pattern | None] = []
        for i, first in firsts.items():
            if inputs[i].jacobian is not None:
                targets = np.flatnonzero((sources >= first) & (sources < first + inputs[i].size))
                parts.append(inputs[i].routed(targets, sources.ravel()[targets] - first, sources.size))
        outputs.append(Flow(sources.shape, union(*parts), mask=_mask(np.asarray(nonzero[sources]))))
    return outputs


@_rule("scatter-add scatter-max scatter-min scatter-mul scatter-sub")
def _scatter(step: JaxprEqn, inputs: list[Flow], curvature: Curvature) -> list[Flow]:
    operand, indices, updates = inputs
    if indices.value is None:
        return everything_joined(step, inputs, curvature)

    def destinations(places: np.ndarray, indices: np.ndarray) -> jax.Array:
        """The transpose of adding the updates in is to look up where each goes."""
        numbers, mode = step.params["dimension_numbers"], step.params["mode"]
        add = partial(lax.scatter_add, jax.numpy.zeros(operand.shape), indices)
        _, pull = jax.vjp(lambda x: add(x, numbers, mode=mode), jax.numpy.zeros(updates.shape))
        return pull(places)[0]

    found = outermost(destinations)(numbered(operand.shape) + 1.0, indices.value)
    targets = np.asarray(found).astype(int).ravel() - 1
    kept = np.flatnonzero(targets >= 0)
    jacobian = union(operand.jacobian, updates.routed(targets[kept], kept, operand.size))
    if step.primitive.name == "scatter-mul":
        curvature.join(jacobian, jacobian)
    nonzero = operand.nonzero.flatten()
    nonzero[targets[kept]] = True
    return [Flow(operand.shape, jacobian, mask=_mask(nonzero.reshape(operand.shape)))]
