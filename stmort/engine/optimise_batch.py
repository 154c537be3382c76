"""The one optimiser's device driver, for many small problems. `optimise` is its host driver.

Each problem takes Newton steps with Levenberg and Marquardt's damping, in a jaxopt solver under `jit` and
`vmap`. A step to a non-finite value is refused like any other bad step, so no loss is ever replaced by a
made-up number. Problems run a fixed number at a time and a few steps at a time, and those that have finished
then give up their places: one compilation serves the whole batch, and a slow problem holds up no other.
"""

import math
from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import cho_solve
from jax.typing import ArrayLike

from stmort._core.progress import progress
from stmort.engine.compilation import compiled

ROUND = 4  # steps between two regroupings of the unfinished problems
FEWEST_LANES, MOST_LANES = 8, 64  # problems that run side by side
LANE_CELLS = 2**22  # ... or fewer, if their derivatives would hold more numbers than this
SMALL_BATCH = 2**18  # numbers in all the derivatives, below which optimising the code does not pay
FIRST_DAMPING, LEAST_DAMPING, MOST_DAMPING = 1e-3, 1e-11, 1e10


class Minima(NamedTuple):
    """Where each search ended. `gap` is how much further its loss is predicted to fall."""

    x: np.ndarray
    value: np.ndarray
    gradient: np.ndarray
    hessian: np.ndarray
    gap: np.ndarray
    converged: np.ndarray
    steps: np.ndarray


class _State(NamedTuple):
    """One search at its best point so far, with the step that it will try next."""

    value: Any
    gradient: Any
    hessian: Any
    scale: Any  # the diagonal that the damping multiplies
    damping: Any
    step: Any
    gap: Any
    steps: Any
    error: Any  # jaxopt goes on while this is positive


def _newton_step(gradient: Array, hessian: Array, ridge: Array) -> Array:
    """NaN unless the ridge makes the Hessian positive definite. A zero ridge marks an unused parameter."""
    matrix = hessian + jnp.diag(jnp.where(ridge > 0, ridge, 1.0))
    return -cho_solve((jnp.linalg.cholesky(matrix), True), gradient)


def _advance(
    evaluate: Callable[[Array], tuple[Array, Array, Array]], x: Array, state: _State, limits: Array
) -> tuple[Array, _State]:
    """Try the pending step, keep it if the loss fell, and work out the next."""
    tolerance, max_steps = limits
    value, gradient, hessian = evaluate(x + state.step)
    rounding = 1e-13 * (1 + jnp.abs(value))
    predicted = -jnp.sum(state.step * (state.gradient + state.hessian @ state.step / 2))
    finite = jnp.isfinite(value + jnp.sum(gradient) + jnp.sum(hessian))
    better = finite & (value <= state.value + rounding)

    gain = jnp.where(predicted > rounding, (state.value - value) / predicted, 1.0)
    factor = jnp.where(better, jnp.clip(1 - (2 * gain - 1) ** 3, 0.1, 2.0), 8.0)
    damping = jnp.maximum(state.damping * factor, LEAST_DAMPING)
    scale = jnp.maximum(jnp.abs(jnp.diag(hessian)), state.scale / 2)
    x, value, gradient, hessian, scale = jax.tree.map(
        partial(jnp.where, better), (x + state.step, value, gradient, hessian, scale), (x, *state[:4])
    )

    ridges = jnp.stack([damping * scale, LEAST_DAMPING * jnp.abs(jnp.diag(hessian))])
    step, undamped = jax.vmap(partial(_newton_step, gradient, hessian))(ridges)
    gap, steps = -jnp.sum(gradient * undamped) / 2, state.steps + 1
    done = (gap <= tolerance) | (damping > MOST_DAMPING) | (steps >= max_steps) | jnp.isinf(value)
    return x, _State(value, gradient, hessian, scale, damping, step, gap, steps, jnp.where(done, 0.0, 1.0))


@cache
def _solver() -> type:
    from jaxopt.base import IterativeSolver, OptStep

    class DampedNewton(IterativeSolver):
        """One round of a search that resumes from a given state."""

        maxiter, tol, jit, unroll, implicit_diff, verbose = ROUND + 1, 0.0, True, False, False, False

        def __init__(self, evaluate: Callable[..., Any], resumed: _State, limits: Array) -> None:
            self.evaluate, self.resumed, self.limits = evaluate, resumed, limits

        def init_state(self, x: Array) -> _State:
            return _State._make([None] * len(_State._fields))

        def update(self, x: Array, state: _State) -> Any:
            # jaxopt compiles its first update apart from the loop, so that one only loads the state.
            if state.error is None:
                return OptStep(x, self.resumed)
            return OptStep(*_advance(self.evaluate, x, state, self.limits))

    return DampedNewton


def _with_derivatives(loss: Callable[[Array], Any], x: Array) -> tuple[Array, Array, Array]:
    def slope(x: Array) -> tuple[Array, tuple[Array, Array]]:
        value, gradient = jax.value_and_grad(loss)(x)
        return gradient, (value, gradient)

    hessian, (value, gradient) = jax.jacfwd(slope, has_aux=True)(x)
    return value, gradient, hessian


def run_round(
    loss: Callable[..., Any],
    derivatives: bool,
    x: Array,
    state: _State,
    data: Any,
    shared: Any,
    limits: Array,
) -> tuple[Array, _State]:
    def one(x: Array, state: _State, problem: Any) -> tuple[Array, _State]:
        def own(x: Array) -> Any:
            return loss(x, *problem, *shared)

        return tuple(_solver()(own if derivatives else partial(_with_derivatives, own), state, limits).run(x))

    return jax.vmap(one)(x, state, data)


# Compiling takes longer than the fits. Level 1 runs as fast as the default and compiles in two thirds of the
# time; level 0 runs three times slower, and compiles in a quarter.
_small_round, _large_round = (compiled(run_round, n_static=2, level=level) for level in (0, 1))


def minimise_batch(
    loss: Callable[..., Any],
    starts: ArrayLike,
    *data: np.ndarray,
    shared: tuple[Any, ...] = (),
    rows: np.ndarray | None = None,
    derivatives: bool = False,
    tolerance: float = 1e-10,
    max_steps: int = 200,
    width: int | None = None,
) -> Minima:
    """Minimise `loss(x, *one_problem, *shared)` from each row of `starts` (n, k).

    Each of `data` has a leading axis of problems. Start i belongs to problem `rows[i]`, by default problem
    i. `loss` is hashable, and defined at module level so that its compilation is reused. It returns a scalar
    or, with `derivatives`, its own `(value, gradient, curvature)`: Fisher's information, say, which is then
    the `hessian` of the result. A search has converged once its `gap` is within `tolerance`. One whose start
    is not finite ends there, with an infinite value. Calls with one `width`, by default the number of starts,
    share a compilation.
    """
    x = np.array(starts, dtype=float)
    n, k = x.shape
    data = tuple(np.asarray(datum) for datum in data)
    rows = np.arange(n) if rows is None else rows
    cells = (k + 1) * (k + sum(math.prod(datum.shape[1:]) for datum in data) + 1)
    lanes = int(np.clip(2 ** ((width or n) - 1).bit_length(), FEWEST_LANES, MOST_LANES))
    lanes = max(1, min(lanes, LANE_CELLS // cells))
    shared_cells = (k + 1) * sum(np.size(datum) for datum in shared)
    run = _small_round if (width or n) * (cells + shared_cells) < SMALL_BATCH else _large_round

    state = _State(
        value=np.full(n, np.inf),
        gradient=np.zeros((n, k)),
        hessian=np.zeros((n, k, k)),
        scale=np.zeros((n, k)),
        damping=np.full(n, FIRST_DAMPING),
        step=np.zeros((n, k)),
        gap=np.full(n, np.inf),
        steps=np.zeros(n),
        error=np.ones(n),
    )
    shared, limits = jax.device_put((shared, np.array([tolerance, max_steps], dtype=float)))

    def launch(chosen: np.ndarray) -> tuple[np.ndarray, Any]:
        padded = np.resize(chosen, lanes)
        resumed, problems = _State._make(a[padded] for a in state), [d[rows[padded]] for d in data]
        return chosen, run(loss, derivatives, x[padded], resumed, problems, shared, limits)

    waiting = np.arange(n)
    running: list[tuple[np.ndarray, Any]] = []
    with progress("Fitting", n, "fit") as advance:
        while len(waiting) or running:
            while len(waiting) and len(running) < 2:  # the device works on one while the other is stored
                running.append(launch(waiting[:lanes]))
                waiting = waiting[lanes:]
            chosen, (moved, reached) = running.pop(0)
            for whole, part in zip((x, *state), (moved, *reached), strict=True):
                whole[chosen] = np.asarray(part)[: len(chosen)]
            unfinished = chosen[state.error[chosen] > 0]
            waiting = np.concatenate([unfinished, waiting])
            advance(len(chosen) - len(unfinished))

    gap = np.where(np.isfinite(state.value + state.gap), state.gap, np.inf)
    return Minima(
        x, state.value, state.gradient, state.hessian, gap, gap <= tolerance, state.steps.astype(int)
    )
