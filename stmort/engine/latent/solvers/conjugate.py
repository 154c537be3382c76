"""Preconditioned conjugate gradients for (K^-1 + W) x = rhs.

The preconditioner inverts K^-1 + W0 exactly, so the two matrices differ only by the diagonal W - W0. Carrying
each search direction's image under K^-1 + W0 along with it, a step costs one preconditioner solve, and K^-1
is never applied (Eisenstat 1981).
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from stmort.engine.latent.solvers.base import System

MAX_STEPS = 3000  # a few dozen are usual; wide gaps among large counts take hundreds
RECORDED_STEPS = 200  # enough for the quadrature, which settles much sooner than the solution
ENOUGH = 1e-5  # a fall in the residual that will do, when the steps run out before a tighter tolerance is met


class Solution(NamedTuple):
    x: Array
    dual: Array  # K^-1 x
    steps: Array
    converged: Array
    history: Array  # (3, steps): step length, squared residual and watched residual; zero after the end


class _State(NamedTuple):
    x: Array
    x_image: Array
    residual: Array
    direction: Array
    image: Array
    size: Array  # the squared residual, in the preconditioner's norm, before the last step
    steps: Array
    history: Array


def conjugate_gradients(
    system: System,
    weight: Array,
    rhs: Array,
    tolerance: ArrayLike,
    *,
    watch: Array | None = None,
) -> Solution:
    """Stops one step after the residual has fallen by the factor `tolerance`.

    The history records each preconditioned residual's product with `watch`, for Lanczos quadrature.
    """
    difference = weight - system.weight

    def step(state: _State) -> _State:
        smoothed = system.apply(state.residual)
        size = jnp.maximum(jnp.vdot(state.residual, smoothed), 0.0)
        direction = smoothed + size / state.size * state.direction
        image = state.residual + size / state.size * state.image
        product = image + difference * direction
        length = jnp.where(size > 0, size / jnp.vdot(direction, product), 0.0)
        watched = jnp.zeros(()) if watch is None else jnp.vdot(watch, smoothed)
        return _State(
            state.x + length * direction,
            state.x_image + length * image,
            state.residual - length * product,
            direction,
            image,
            size,
            state.steps + 1,
            state.history.at[:, state.steps].set(jnp.stack([length, size, watched]), mode="drop"),
        )

    def close(state: _State, factor: ArrayLike) -> Array:
        return state.size <= factor**2 * state.history[1, 0]

    zero = jnp.zeros_like(rhs)
    end = lax.while_loop(
        lambda state: ~close(state, tolerance) & (state.steps < MAX_STEPS) & ~jnp.isnan(state.size),
        step,
        _State(zero, zero, rhs, zero, zero, jnp.array(jnp.inf), jnp.array(0), jnp.zeros((3, RECORDED_STEPS))),
    )
    converged = close(end, jnp.maximum(tolerance, ENOUGH))
    return Solution(end.x, end.x_image - system.weight * end.x, end.steps, converged, end.history)


def solve(
    system: System, weight: Array, rhs: Array, tolerance: ArrayLike, exact: bool
) -> tuple[Array, Array]:
    """S rhs and K^-1 S rhs, directly if the system's weights are `exact`. NaN if iterating falls short."""
    if exact:
        x = system.apply(rhs)
        return x, rhs - weight * x
    solution = conjugate_gradients(system, weight, rhs, tolerance)
    spoilt = jnp.where(solution.converged, 0.0, jnp.nan)
    return solution.x + spoilt, solution.dual + spoilt
