"""Preconditioned conjugate gradients for (K^-1 + W) x = rhs, for a stack of right-hand sides.

The preconditioner inverts K^-1 + W0 exactly, so the two matrices differ only by the diagonal W - W0. Carrying
each search direction's image under K^-1 + W0 along with it, a step costs one preconditioner solve, and K^-1
is never applied (Eisenstat 1981). Each member of the stack stops by itself, so its company changes nothing.
"""

from typing import NamedTuple

import numpy as np

from stmort.engine.latent.solvers.base import System
from stmort_kernels.backend import Array, namespace, while_loop

MAX_STEPS = 3000  # a few dozen are usual; wide gaps among large counts take hundreds
RECORDED_STEPS = 200  # enough for the quadrature, which settles much sooner than the solution
ENOUGH = 1e-5  # a fall in the residual that will do, when the steps run out before a tighter tolerance is met


class Solution(NamedTuple):
    x: Array
    dual: Array  # K^-1 x
    converged: Array
    steps: Array  # of the slowest member
    history: Array  # (3, k, steps): step length, squared residual and watched residual; zero after the end


class _State(NamedTuple):
    x: Array
    residual: Array
    direction: Array
    image: Array
    first_size: Array
    size: Array  # the squared residual, in the preconditioner's norm, before the last step
    steps: Array
    history: Array


def _dots(x: Array, y: Array) -> Array:
    return (x.reshape(len(x), 1, -1) @ y.reshape(len(y), -1, 1)).ravel()


def _each(numbers: Array) -> Array:
    return numbers[:, None, None, None]


def _plus(x: Array, factor: Array, y: Array) -> Array:
    """x + factor y, with one new array."""
    total = factor * y
    total += x
    return total


def conjugate_gradients(
    system: System, weight: Array, rhs: Array, tolerance: Array, *, watch: Array | None = None
) -> Solution:
    """Stops one step after the residual has fallen by the factor `tolerance`.

    Given `watch`, the history records each preconditioned residual's product with it, for Lanczos quadrature.
    """
    xp, difference = namespace(rhs, weight), (weight - system.weight)[None]

    def is_close(state: _State, factor: Array) -> Array:
        return state.size <= factor**2 * state.first_size

    def is_running(state: _State) -> Array:
        return ~is_close(state, tolerance) & ~xp.isnan(state.size)

    def step(state: _State) -> _State:
        running, smoothed = is_running(state), system.apply(state.residual)
        size = xp.where(running, xp.maximum(_dots(state.residual, smoothed), 0.0), 0.0)
        carried = _each(xp.where(running, size / state.size, 0.0))
        direction = _plus(smoothed, carried, state.direction)
        image = _plus(state.residual, carried, state.image)
        product = _plus(image, difference, direction)
        length = xp.where(size > 0, size / _dots(direction, product), 0.0)
        history = state.history
        if watch is not None:
            entry = xp.stack([length, size, _dots(watch, smoothed)])[..., None]
            history = xp.where(xp.arange(RECORDED_STEPS)[None, None] == state.steps, entry, history)
        return _State(
            _plus(state.x, _each(length), direction),
            _plus(state.residual, -_each(length), product),
            direction,
            image,
            xp.where(state.steps == 0, size, state.first_size),
            xp.where(running, size, state.size),
            state.steps + 1,
            history,
        )

    zero, count = xp.zeros(rhs.shape, rhs.dtype), len(rhs)
    sizes = xp.zeros(count, rhs.dtype), xp.full(count, xp.inf, rhs.dtype)
    history = xp.zeros((3, count, 0 if watch is None else RECORDED_STEPS))
    end = while_loop(
        lambda state: is_running(state).any() & (state.steps < MAX_STEPS),
        step,
        _State(zero, rhs, zero, zero, *sizes, xp.array(0), history),
    )
    dual = rhs - end.residual - weight[None] * end.x
    return Solution(end.x, dual, is_close(end, xp.maximum(tolerance, ENOUGH)), end.steps, end.history)


def solve(system: System, weight: Array, rhs: Array, tolerance: Array, exact: bool) -> tuple[Array, Array]:
    """S rhs and K^-1 S rhs, directly if the system's weights are `exact`. NaN if iterating falls short."""
    if exact:
        x = system.apply(rhs)
        return x, rhs - weight[None] * x
    xp, solution = (
        namespace(rhs, weight),
        conjugate_gradients(system, weight, rhs, tolerance),
    )
    if xp is np and solution.converged.all():
        return solution.x, solution.dual
    converged = _each(solution.converged)
    return xp.where(converged, solution.x, xp.nan), xp.where(converged, solution.dual, xp.nan)
