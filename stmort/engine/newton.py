"""The inner step of the Laplace layer: a safeguarded Newton search for the random effects' mode."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

PyTree = Any


class Mode(NamedTuple):
    point: PyTree
    converged: Array
    steps: Array


def line_search(
    objective: Callable[[PyTree], Array], point: PyTree, value: Array, step: PyTree, decrement: Array
) -> tuple[PyTree, Array, Array]:
    """Halve `step` until it gives a sufficient decrease. Gives the point, its value, and if none did."""
    rounding = 1e-11 * (1 + jnp.abs(value))

    def moved(length: Array) -> PyTree:
        return jax.tree.map(lambda x, dx: x + length * dx, point, step)

    def refused(trial: tuple[Array, Array]) -> Array:
        length, found = trial
        # A tiny decrement is trusted: the objective's own rounding would hide the gain.
        accepted = (found <= value - 1e-4 * length * decrement + rounding) | (jnp.abs(decrement) < 1e-4)
        return (length > 1e-10) & ~(accepted & jnp.isfinite(found))

    def halve(trial: tuple[Array, Array]) -> tuple[Array, Array]:
        return trial[0] / 2, objective(moved(trial[0] / 2))

    length, found = lax.while_loop(refused, halve, (jnp.array(2.0), jnp.array(jnp.inf)))
    stuck = length <= 1e-10
    return jax.tree.map(lambda old, new: jnp.where(stuck, old, new), point, moved(length)), found, stuck


def find_mode(
    objective: Callable[[PyTree], Array],
    direction: Callable[[PyTree], tuple[PyTree, Array]],
    start: PyTree,
    *,
    tolerance: float = 1e-9,
    max_steps: int = 100,
) -> Mode:
    """Minimise `objective` on the device, halving each step until it gives a sufficient decrease.

    `direction(point)` returns a descent step and its decrement, `-gradient . step`. The search ends after a
    step whose decrement is below `tolerance`. It cannot be differentiated: callers do that implicitly.
    """

    def iterate(state: tuple[PyTree, Array, Array, Array]) -> tuple[PyTree, Array, Array, Array]:
        point, value, _, count = state
        step, decrement = direction(point)
        point, found, stuck = line_search(objective, point, value, step, decrement)
        return point, found, jnp.where(stuck, jnp.nan, jnp.abs(decrement)), count + 1

    point, _, decrement, steps = lax.while_loop(
        lambda state: (state[2] > tolerance) & (state[3] < max_steps),
        iterate,
        (start, objective(start), jnp.array(jnp.inf), jnp.array(0)),
    )
    return Mode(point, decrement <= tolerance, steps)
