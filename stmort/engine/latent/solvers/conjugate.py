"""Preconditioned conjugate gradients for H x = rhs, for a stack of right-hand sides.

Each member of the stack stops by itself, so its company changes nothing.

For the posterior, H = K^-1 + W, and the preconditioner inverts H0 = K^-1 + W0 exactly. The two differ
only by a diagonal. So if each search direction carries its image under H0 along with it, K^-1 is never
applied (Eisenstat 1981).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from stmort.engine.latent.solvers.base import System
from stmort_kernels import backend
from stmort_kernels.backend import Array, Scalar, namespace

MAX_STEPS = 3000  # a few dozen are usual; wide gaps among large counts take hundreds
RECORDED_STEPS = 200  # enough for the quadrature, which settles much sooner than the solution
ENOUGH = 1e-5  # a fall in the residual that will do, when the steps run out before a tighter tolerance is met
NEAR_ONE = 1e-6  # within this of 1, log(t) / (t - 1) is taken from its series


class Search(NamedTuple):
    """The state of the iteration. A *size* is a squared residual, in the preconditioner's norm."""

    x: Array
    residual: Array
    direction: Array
    image: Array  # H0 times the direction
    first_size: Array
    size: Array  # before the last step
    steps: Array  # of the slowest member
    history: Array  # (3, k, steps): step length, size and watched residual; zero after the end

    def has_fallen(self, factor: Scalar) -> Array:
        return self.size <= factor**2 * self.first_size

    def logdet_beyond_first_order(self) -> Array:
        """Each member's watch^T (g(H0^-1 H) - I) H0^-1 rhs, with g(t) = log(t) / (t - 1).

        This is Lanczos quadrature, on the coefficients that the iteration has recorded.
        """
        xp = namespace(self.history)
        length, size, watched = self.history[..., : self.steps] if xp is np else self.history
        used, count = size > 0, size.shape[1]
        length, size = xp.where(used, length, 1.0), xp.where(used, size, 1.0)
        ratio = xp.where(used[:, 1:], size[:, 1:] / size[:, :-1], 0.0)
        diagonal = 1 / length + xp.pad(ratio / length[:, :-1], ((0, 0), (1, 0)))
        beside = xp.pad(-xp.sqrt(ratio) / length[:, :-1], ((0, 0), (0, 1)))
        above = beside[..., None] * xp.eye(count, k=1)[None]
        nodes, vectors = backend.eigh(diagonal[..., None] * xp.eye(count)[None] + above + above.mT)
        excess = xp.where(xp.abs(nodes - 1) > NEAR_ONE, xp.log(nodes) / (nodes - 1) - 1, (1 - nodes) / 2)
        watched = xp.where(used, watched / xp.sqrt(size), 0.0)
        return xp.sqrt(size[:, 0]) * xp.einsum("ki,kij,kj->k", watched, vectors, excess * vectors[:, 0])


def _dots(x: Array, y: Array) -> Array:
    return (x.reshape(len(x), 1, -1) @ y.reshape(len(y), -1, 1)).ravel()


def _each(numbers: Array) -> Array:
    return numbers[:, None, None, None]


def _plus(x: Array, factor: Array, y: Array) -> Array:
    """x + factor y, with one new array."""
    total = factor * y
    total += x
    return total


def iterate(
    precondition: Callable[[Array], Array],
    times: Callable[[Array, Array], Array],
    rhs: Array,
    tolerance: Scalar,
    watch: Array | None = None,
) -> Search:
    """Stops one step after the residual has fallen by the factor `tolerance`. If it never does, x is NaN.

    `precondition` applies H0^-1, and `times(direction, image)` gives H times the direction. Given `watch`,
    the history records each preconditioned residual's product with it.
    """
    xp = namespace(rhs)

    def is_running(state: Search) -> Array:
        return ~state.has_fallen(tolerance) & ~xp.isnan(state.size)

    def step(state: Search) -> Search:
        running, smoothed = is_running(state), precondition(state.residual)
        size = xp.where(running, xp.maximum(_dots(state.residual, smoothed), 0.0), 0.0)
        carried = _each(xp.where(running, size / state.size, 0.0))
        direction = _plus(smoothed, carried, state.direction)
        image = _plus(state.residual, carried, state.image)
        product = times(direction, image)
        length = xp.where(size > 0, size / _dots(direction, product), 0.0)
        history = state.history
        if watch is not None:
            entry = xp.stack([length, size, _dots(watch, smoothed)])[..., None]
            history = xp.where(xp.arange(RECORDED_STEPS)[None, None] == state.steps, entry, history)
        return Search(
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
    start = Search(zero, rhs, zero, zero, *sizes, xp.array(0), history)
    end = backend.while_loop(lambda state: is_running(state).any() & (state.steps < MAX_STEPS), step, start)
    failed = ~end.has_fallen(xp.maximum(tolerance, ENOUGH))
    return end._replace(x=backend.unless(end.x, _each(failed), lambda: xp.nan))


def solve(
    system: System, weight: Array, rhs: Array, tolerance: Scalar, watch: Array | None = None
) -> tuple[Array, Array, Search]:
    """S rhs for the cell weights `weight`, then K^-1 S rhs, and the search that found them."""
    difference = (weight - system.weight)[None]
    end = iterate(system.apply, lambda way, image: _plus(image, difference, way), rhs, tolerance, watch)
    return end.x, rhs - end.residual - weight[None] * end.x, end


def solve_directly(system: System, rhs: Array) -> tuple[Array, Array]:
    """S rhs and K^-1 S rhs, for the system's own weights."""
    x = system.apply(rhs)
    return x, rhs - system.weight[None] * x
