"""The joint normal approximation to fixed and random effects, and what follows from it.

    theta ~ N(estimate, S),   u | theta ~ N(mode + J (theta - estimate), H^-1),   J = d mode / d theta

Bias correction is the epsilon method of Thorson and Kristensen, with its derivative written out:

    E g(u) = g(mode) + trace(H^-1 g'') / 2 - g' H^-1 d(log det H / 2) / du
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from stmort.engine.joint.arrowhead import Arrowhead, batch_size, map_range
from stmort.engine.joint.density import Arrays, explaining_errors
from stmort.engine.joint.limits import Box
from stmort.engine.joint.marginal import Marginal
from stmort.engine.joint.tracing import outermost
from stmort.engine.memory import require_memory
from stmort.errors import ModelError

Quantity = Callable[[Array, Array], Array]  # of the fixed and the random effects


@dataclass(frozen=True, eq=False)
class Derived:
    """A function of the parameters. `corrected` and `covariance` are None unless they were asked for."""

    estimate: Any
    std_error: Any
    corrected: Any = None
    covariance: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class JointNormal:
    """`covariance` is S, and `factor` the Cholesky factor of H."""

    marginal: Marginal
    fixed: np.ndarray
    covariance: np.ndarray
    mode: np.ndarray
    factor: Arrowhead

    @cached_property
    def _moments(self) -> tuple[np.ndarray, np.ndarray]:
        """J transposed, and the diagonal of H^-1."""
        pattern, count = self.marginal.pattern, len(self.fixed)
        point, pushes = np.concatenate([self.fixed, self.mode]), np.zeros((count, pattern.size))
        if not pattern.size:
            return pushes, np.zeros(0)
        for i in np.flatnonzero(np.diag(self.covariance)).tolist():
            pushes[i] = self.marginal.density.expand(point, np.eye(1, len(point), i)[0])[2][count:]

        def moments(factor: Arrowhead, pushes: Array) -> tuple[Array, Array]:
            return -jax.vmap(pattern.solve, (None, 0))(factor, pushes), pattern.variances(factor)

        slopes, variances = outermost(moments)(self.factor, pushes)
        return np.asarray(slopes), np.asarray(variances)

    def random_errors(self) -> np.ndarray:
        slopes, variances = self._moments
        return np.sqrt(variances + np.sum(slopes * (self.covariance @ slopes), axis=0))

    def draw(self, count: int, box: Box, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Draws (count, fixed) and (count, random). Those outside the bounds are drawn again."""
        pattern = self.marginal.pattern
        size = len(self.marginal.layout.source)
        require_memory(8.0 * 5 * count * size, f"{count:,} draws of {size:,} parameters", "Ask for fewer.")
        free = np.diag(self.covariance) > 0
        root = np.zeros_like(self.covariance)
        root[np.ix_(free, free)] = np.linalg.cholesky(self.covariance[np.ix_(free, free)])
        fixed, wanted = np.empty((count, len(self.fixed))), np.ones(count, dtype=bool)
        for _ in range(10_000):
            fixed[wanted] = self.fixed + rng.standard_normal((wanted.sum(), len(self.fixed))) @ root.T
            wanted[:] = (box.room(fixed) < 0).any(axis=1)
            if not wanted.any():
                break
        else:
            raise ModelError(
                "Almost no draw lies within the bounds. Transform the bounded parameters instead."
            )
        noise = rng.standard_normal((count, pattern.size))
        spread = np.asarray(outermost(jax.vmap(pattern.colour, (None, 0)), noise.size)(self.factor, noise))
        return fixed, self.mode + (fixed - self.fixed) @ self._moments[0] + spread

    def derive(self, function: Callable[[dict[str, Array]], Any], correct: bool, covariance: bool) -> Derived:
        layout, n_random = self.marginal.layout, self.marginal.pattern.size

        def quantity(fixed: Array, random: Array) -> Array:
            value = function(layout.unpack(fixed, random))
            if value is None or isinstance(value, Mapping):
                raise ModelError("A derived quantity must be a number or an array. Derive each one apart.")
            return jnp.asarray(value, dtype=float)

        with explaining_errors("The derived quantity", layout):
            shape = jax.eval_shape(quantity, self.fixed, self.mode).shape
        size = math.prod(shape)
        entries = 8 * (size + n_random + len(self.fixed)) + self.marginal.density.entries
        if covariance:
            require_memory(24.0 * size**2, f"the covariance of {size:,} quantities", "Derive fewer at once.")

        value, spread = self._delta_method(quantity, size, entries, covariance)
        shift = self._bias(quantity, size, entries) if correct and n_random else np.zeros(size)
        if not all(np.isfinite(part).all() for part in (value, spread, shift)):
            raise ModelError("The derived quantity, or its derivative, is not finite at the estimates.")
        errors = np.sqrt(np.maximum(np.diag(spread) if covariance else spread, 0.0))
        return Derived(
            value.reshape(shape)[()],
            errors.reshape(shape)[()],
            (value + shift).reshape(shape)[()] if correct else None,
            spread if covariance else None,
        )

    def _delta_method(
        self, quantity: Quantity, size: int, entries: int, covariance: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """The quantity's `size` values, and their variances or their whole covariance."""
        pattern = self.marginal.pattern

        def delta(fixed: Array, mode: Array, factor: Arrowhead, slopes: Array) -> tuple[Array, Array]:
            value, push = jax.linearize(lambda *point: quantity(*point).ravel(), fixed, mode)
            pull = jax.linear_transpose(push, fixed, mode)

            def row(i: Array) -> Array:
                by_fixed, by_random = pull((jnp.arange(size) == i).astype(float))
                total, white = by_fixed + slopes @ by_random, pattern.whiten(factor, by_random)
                moved = self.covariance @ total
                if covariance:
                    return push(moved, moved @ slopes + pattern.colour(factor, white))
                return total @ moved + white @ white

            return value, map_range(row, size, entries)

        compiled = outermost(delta, size * entries / 100)
        value, spread = compiled(self.fixed, self.mode, self.factor, self._moments[0])
        return np.array(value), np.array(spread)

    def _bias(self, quantity: Quantity, size: int, entries: int) -> np.ndarray:
        """The quantity's mean over the random effects, less its value at their mode."""
        marginal, pattern = self.marginal, self.marginal.pattern
        batch = batch_size(pattern.size, entries)
        columns = jnp.arange(math.ceil(pattern.size / batch) * batch).reshape(
            -1, batch
        )  # extra ones are zero

        def bias(fixed: Array, mode: Array, factor: Arrowhead, arrays: Arrays) -> Array:
            def volume(random: Array) -> Array:
                return jnp.log(marginal.hessian(fixed, random, arrays)[0].cholesky()[0].diagonal()).sum()

            def slope(random: Array, direction: Array) -> Array:
                return jax.jvp(lambda u: quantity(fixed, u).ravel(), (random,), (direction,))[1]

            def bend(i: Array) -> Array:
                column = pattern.colour(factor, (jnp.arange(pattern.size) == i).astype(float))
                return jax.jvp(lambda u: slope(u, column), (mode,), (column,))[1]

            trace, _ = jax.lax.scan(
                lambda t, i: (t + jax.vmap(bend)(i).sum(0), None), jnp.zeros(size), columns
            )
            return trace / 2 - slope(mode, pattern.solve(factor, jax.grad(volume)(mode)))

        compiled = outermost(bias, pattern.size * entries / 100)
        return np.asarray(compiled(self.fixed, self.mode, self.factor, marginal.density.arrays))
