"""The search for the random effects' mode, by Newton's method with as few factorisations as it can.

The search goes in *turns*. Each factorises the Hessian, and steps by that factor for as long as the steps go
on shrinking quickly. The first turn may borrow the factor of an earlier search, so a warm start takes only
one factorisation: that at the mode. An indefinite Hessian is shifted until its step descends.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from stmort.engine.newton import line_search
from stmort_kernels.cholesky import Cholesky, Factor

# A step's decrement is its squared length in standard errors.
NEWTON_TOLERANCE = 1e-9  # of a turn's first step, which leaves about its square
NEGLIGIBLE = 1e-16  # a step as short as this changes neither the point nor the factor
CONTRACTION = 0.03  # a factor is kept while each decrement is below this share of the one before
LEAST_SHIFT, GREATEST_SHIFT = 2e-4, 1e12  # as shares of the diagonal
SINGULAR = 1e-13  # a squared pivot below this share of its diagonal entry is rounding error


class Mode(NamedTuple):
    """Where the search ended, with the Hessian's `values` and its factor there."""

    point: Array
    values: Array
    factor: Factor
    converged: Array


class _Steps(NamedTuple):
    """How far one turn has come. A decrement is infinite until a step has been taken."""

    point: Array
    value: Array
    first_decrement: Array
    last_decrement: Array
    going: Array


class _Search(NamedTuple):
    mode: Mode
    value: Array
    shift: Array
    closing: Array  # whether only the factor at this point is left to find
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
    earlier: Factor,
    most_turns: ArrayLike,
) -> Mode:
    """Minimise `objective` on the device. This cannot be differentiated: the caller does that implicitly.

    `earlier` is the factor to borrow, or NaN.
    """
    no, infinity = jnp.array(False), jnp.array(jnp.inf)

    def step(factor: Factor, before: _Steps) -> _Steps:
        gradient = score(before.point)
        move = -cholesky.solve(factor, gradient)
        decrement = -gradient @ move
        shrinking = decrement < CONTRACTION * before.last_decrement
        move, promised = jnp.where(shrinking, move, 0.0), jnp.where(shrinking, decrement, 0.0)
        point, value, stuck = line_search(objective, before.point, before.value, move, promised)
        moved = shrinking & ~stuck
        is_first = moved & jnp.isinf(before.first_decrement)
        return _Steps(
            point,
            jnp.where(stuck, before.value, value),
            jnp.where(is_first, decrement, before.first_decrement),
            jnp.where(moved, decrement, before.last_decrement),
            going=moved & (decrement >= NEGLIGIBLE),
        )

    def turn(search: _Search) -> _Search:
        mode, shift = search.mode, search.shift

        def factorise() -> tuple[Array, Factor]:
            values = hessian(mode.point)
            return values, cholesky.factorise(cholesky.shifted(values, shift))

        borrowed = (search.turns == 0) & jnp.isfinite(earlier.pivots).all()
        values, factor = lax.cond(borrowed, lambda: (mode.values, mode.factor), factorise)
        usable = borrowed | is_definite(cholesky, values, factor)
        steps = _Steps(mode.point, search.value, infinity, infinity, going=usable & ~search.closing)
        steps = lax.while_loop(lambda steps: steps.going, lambda steps: step(factor, steps), steps)

        # A borrowed factor may be far too stiff, so its short steps prove nothing.
        short = (steps.first_decrement < NEWTON_TOLERANCE) | (steps.last_decrement < NEGLIGIBLE)
        converged = mode.converged | (short & ~borrowed)
        stuck = usable & ~borrowed & jnp.isinf(steps.first_decrement)
        factor_is_at_mode = converged & (shift == 0) & (steps.first_decrement < NEGLIGIBLE)

        shift = jnp.where(usable, 0.0, jnp.maximum(10 * shift, LEAST_SHIFT))
        closing = converged | stuck | (shift > GREATEST_SHIFT) | (search.turns >= most_turns)
        return _Search(
            Mode(steps.point, values, factor, converged),
            steps.value,
            jnp.where(closing, 0.0, shift),
            closing,
            finished=search.closing | factor_is_at_mode,
            turns=search.turns + 1,
        )

    no_values = jnp.zeros_like(jax.eval_shape(hessian, start))
    mode = Mode(start, no_values, earlier, no)
    search = _Search(mode, objective(start), jnp.zeros(()), no, no, jnp.array(0))
    return lax.while_loop(lambda search: ~search.finished, turn, search).mode
