"""The search for the random effects' mode, by Newton's method with as few factorisations as it can.

A factor is used for as many steps as go on shrinking quickly, so a warm start takes two factorisations: one
to move by, and one at the mode. An indefinite Hessian is shifted until its step descends.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from stmort.engine.newton import line_search
from stmort_kernels.cholesky import Cholesky, Factor

# A step's decrement is its squared length in standard errors.
NEWTON_TOLERANCE = 1e-9  # of a step with a fresh factor, which leaves about its square
REUSE_TOLERANCE = 1e-16  # of a step with an older one
CONTRACTION = 0.03  # a factor is kept while each decrement is below this share of the one before
MOST_FACTORS = 400
LEAST_SHIFT, GREATEST_SHIFT = 2e-4, 1e12  # as shares of the diagonal
SINGULAR = 1e-13  # a squared pivot below this share of its diagonal entry is rounding error


class Mode(NamedTuple):
    """Where the search ended, with the Hessian's `values` and its factor there."""

    point: Array
    values: Array
    factor: Factor
    converged: Array


class _Steps(NamedTuple):
    point: Array
    value: Array
    decrement: Array  # of the last step taken
    going: Array
    converged: Array
    stuck: Array


class _Search(NamedTuple):
    mode: Mode
    value: Array
    shift: Array
    last_turn: Array  # whether only the factor at this point is left to find
    finished: Array
    turns: Array


def is_definite(cholesky: Cholesky, values: Array, factor: Factor) -> Array:
    return jnp.all(factor.pivots**2 > SINGULAR * jnp.abs(cholesky.diagonal(values)))


def search_mode(
    objective: Callable[[Array], Array],
    score: Callable[[Array], Array],
    hessian: Callable[[Array], Array],
    cholesky: Cholesky,
    start: Array,
) -> Mode:
    """Minimise `objective` on the device. This cannot be differentiated: the caller does that implicitly."""
    no, infinity = jnp.array(False), jnp.array(jnp.inf)

    def step(factor: Factor, before: _Steps) -> _Steps:
        gradient = score(before.point)
        move = -cholesky.solve(factor, gradient)
        decrement, fresh = -gradient @ move, jnp.isinf(before.decrement)
        useful = decrement < CONTRACTION * before.decrement
        point, value, stuck = line_search(
            objective,
            before.point,
            before.value,
            jnp.where(useful, move, 0.0),
            jnp.where(useful, decrement, 0.0),
        )
        moved = useful & ~stuck
        converged = before.converged | (
            moved & (decrement < jnp.where(fresh, NEWTON_TOLERANCE, REUSE_TOLERANCE))
        )
        going = moved & (decrement >= REUSE_TOLERANCE)
        return _Steps(
            point, jnp.where(stuck, before.value, value), decrement, going, converged, fresh & ~moved
        )

    def turn(search: _Search) -> _Search:
        point = search.mode.point
        values = hessian(point)
        factor = cholesky.factorise(cholesky.shifted(values, search.shift))
        definite = is_definite(cholesky, values, factor)
        first = _Steps(point, search.value, infinity, definite & ~search.last_turn, search.mode.converged, no)
        steps = lax.while_loop(lambda steps: steps.going, lambda steps: step(factor, steps), first)
        shift = jnp.where(definite, 0.0, jnp.maximum(10 * search.shift, LEAST_SHIFT))
        last_turn = steps.converged | steps.stuck | (shift > GREATEST_SHIFT) | (search.turns >= MOST_FACTORS)
        mode = Mode(steps.point, values, factor, steps.converged)
        return _Search(
            mode, steps.value, jnp.where(last_turn, 0.0, shift), last_turn, search.last_turn, search.turns + 1
        )

    values = jax.eval_shape(hessian, start)
    blank = jax.tree.map(jnp.zeros_like, (values, jax.eval_shape(cholesky.factorise, values)))
    search = _Search(
        Mode(start, blank[0], blank[1], no), objective(start), jnp.zeros(()), no, no, jnp.array(0)
    )
    return lax.while_loop(lambda search: ~search.finished, turn, search).mode
