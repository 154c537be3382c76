"""The inner step of the Laplace layer: a safeguarded Newton search for the random effects' mode."""

from collections.abc import Callable
from typing import NamedTuple

import jax

from stmort_kernels.backend import Array, PyTree, namespace, while_loop

SUFFICIENT_DECREASE = 1e-4  # Armijo's share of the decrease that the slope promises
TINY_DECREMENT = 1e-4
SHORTEST_STEP = 1e-10
ROUNDING = 1e-11  # of an objective that sums many terms, relative to its size


class Mode(NamedTuple):
    point: PyTree
    converged: Array
    steps: Array


def line_search(
    objective: Callable[[PyTree], Array], point: PyTree, value: Array, step: PyTree, decrement: Array
) -> tuple[PyTree, Array, Array]:
    """Halve `step` until it gives a sufficient decrease. Gives the point, its value, and if none did."""
    xp = namespace(value, decrement, *jax.tree.leaves((point, step)))
    rounding = ROUNDING * (1 + xp.abs(value))

    def moved(length: Array) -> PyTree:
        return jax.tree.map(lambda x, dx: x + length * dx, point, step)

    def refused(trial: tuple[Array, Array]) -> Array:
        length, found = trial
        # A tiny decrement is trusted: the objective's own rounding would hide the gain.
        sufficient = found <= value - SUFFICIENT_DECREASE * length * decrement + rounding
        accepted = sufficient | (xp.abs(decrement) < TINY_DECREMENT)
        return (length > SHORTEST_STEP) & ~(accepted & xp.isfinite(found))

    def halve(trial: tuple[Array, Array]) -> tuple[Array, Array]:
        return trial[0] / 2, objective(moved(trial[0] / 2))

    length, found = while_loop(refused, halve, (xp.array(2.0), xp.array(xp.inf)))
    stuck = length <= SHORTEST_STEP
    return jax.tree.map(lambda old, new: xp.where(stuck, old, new), point, moved(length)), found, stuck


def find_mode(
    objective: Callable[[PyTree], Array],
    direction: Callable[[PyTree], tuple[PyTree, Array]],
    start: PyTree,
    *,
    tolerance: float = 1e-9,
    max_steps: int = 100,
) -> Mode:
    """Minimise `objective`, in NumPy or in JAX, halving each step until it gives a sufficient decrease.

    `direction(point)` returns a descent step and its decrement, `-gradient . step`. The search ends after a
    step whose decrement is below `tolerance`. It cannot be differentiated: callers do that implicitly.
    """
    at_start = objective(start)
    xp = namespace(at_start)

    def iterate(state: tuple[PyTree, Array, Array, Array]) -> tuple[PyTree, Array, Array, Array]:
        point, value, _, count = state
        step, decrement = direction(point)
        point, found, stuck = line_search(objective, point, value, step, decrement)
        return point, found, xp.where(stuck, xp.nan, xp.abs(decrement)), count + 1

    point, _, decrement, steps = while_loop(
        lambda state: (state[2] > tolerance) & (state[3] < max_steps),
        iterate,
        (start, at_start, xp.array(xp.inf), xp.array(0)),
    )
    return Mode(point, decrement <= tolerance, steps)
