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

from stmort.engine.joint.contraction import Form, contract, traced_pattern
from stmort.engine.joint.density import explaining_derivatives, explaining_errors
from stmort.engine.joint.limits import Box
from stmort.engine.joint.marginal import Inner, Marginal
from stmort.engine.joint.matrices import scipy_products
from stmort.engine.joint.tracing import batch_size, linearised, map_range, outermost
from stmort.engine.memory import require_memory
from stmort.errors import ModelError
from stmort_kernels.cholesky import Cholesky, Factor, SparseCholesky

Quantity = Callable[[Array, Array], Array]  # of the fixed and the random effects

FEW = 24  # solves that are quicker than tracing a quantity's pattern


@dataclass(frozen=True, eq=False)
class Derived:
    """What `LaplaceFit.derive` found for a function of the parameters.

    Parameters
    ----------
    estimate
        Its value at the estimates.
    std_error
        Its standard error by the delta method, in the same shape.
    corrected
        Its mean over the random effects given the data, if `bias_correct` was asked for.
    covariance
        The covariance matrix of its flattened entries, if that was asked for.
    """

    estimate: Any
    std_error: Any
    corrected: Any = None
    covariance: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class JointNormal:
    """`covariance` is S, and `inner` holds the mode and the factor of H at the `fixed` effects."""

    marginal: Marginal
    fixed: np.ndarray
    covariance: np.ndarray
    inner: Inner

    @property
    def mode(self) -> np.ndarray:
        return np.asarray(self.inner.mode)

    @property
    def _cholesky(self) -> Cholesky:
        return self.marginal.solver.algebra.cholesky

    @cached_property
    def _slopes(self) -> np.ndarray:
        """J transposed. Its rows for the fixed effects that are held at a bound are zero."""
        is_free = np.diag(self.covariance) > 0
        if not (is_free.any() and len(self.mode)):
            return np.zeros((len(self.fixed), len(self.mode)))
        return np.where(is_free[:, None], self.marginal.mode_slopes(self.fixed, self.inner), 0.0)

    def _through_fixed(self, slopes: np.ndarray) -> np.ndarray:
        """The variances that the fixed effects give to quantities with these slopes (fixed, quantity)."""
        return np.sum(slopes * (self.covariance @ slopes), axis=0)

    def random_errors(self) -> np.ndarray:
        return np.sqrt(self.inner.variances + self._through_fixed(self._slopes))

    def draw(self, count: int, box: Box, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Draws (count, fixed) and (count, random). Those outside the bounds are drawn again."""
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
        noise = rng.standard_normal((count, len(self.mode)))

        def coloured(cholesky: Cholesky, factor: Factor, noise: Array) -> Array:
            return map_range(lambda i: cholesky.colour(factor, noise[i]), count, 8 * len(self.mode))

        if noise.size:
            noise = np.asarray(outermost(coloured, noise.size)(self._cholesky, self.inner.factor, noise))
        return fixed, self.mode + (fixed - self.fixed) @ self._slopes + noise

    def derive(self, function: Callable[[dict[str, Array]], Any], correct: bool, covariance: bool) -> Derived:
        layout, n_random = self.marginal.layout, len(self.mode)

        def quantity(fixed: Array, random: Array) -> Array:
            with scipy_products():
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

        def flat(fixed: Array, random: Array) -> Array:
            return quantity(fixed, random).ravel()

        with explaining_derivatives("The derived quantity"):
            found = self._local_variances(flat) if size > FEW and not covariance else None
            value, spread = found or self._delta_method(flat, size, entries, covariance)
            shift = self._bias(flat, size, entries) if correct and n_random else np.zeros(size)
        if not all(np.isfinite(part).all() for part in (value, spread, shift)):
            raise ModelError("The derived quantity, or its derivative, is not finite at the estimates.")
        errors = np.sqrt(np.maximum(np.diag(spread) if covariance else spread, 0.0))
        return Derived(
            value.reshape(shape)[()],
            errors.reshape(shape)[()],
            (value + shift).reshape(shape)[()] if correct else None,
            spread if covariance else None,
        )

    def _contracted(self, form: Form, of: Callable[[Array], Array]) -> np.ndarray | None:
        """The traces of H^-1 B, by the selected inverse, where `of` has Hessians with the pattern of B."""
        cholesky = self._cholesky
        if not isinstance(cholesky, SparseCholesky) or (pattern := traced_pattern(of, self.mode)) is None:
            return None
        return contract(form, pattern, cholesky, np.asarray(self.inner.inverse))

    def _local_variances(self, quantity: Quantity) -> tuple[np.ndarray, np.ndarray] | None:
        """The values and variances, if each quantity depends only on effects that H links."""

        @outermost
        def expand(point: tuple[Array, Array], direction: tuple[Array, Array]) -> tuple[Array, Array]:
            value, push, _ = linearised(quantity, *point)
            return value, push(*direction)

        point, still = (self.fixed, self.mode), np.zeros(len(self.fixed))

        def form(first: np.ndarray, second: np.ndarray) -> Array:
            return expand(point, (still, first))[1] * expand(point, (still, second))[1]

        variances = self._contracted(form, lambda random: quantity(jnp.asarray(self.fixed), random) ** 2)
        if variances is None:
            return None
        slopes = np.zeros((len(self.fixed), len(variances)))
        for i in np.flatnonzero(np.diag(self.covariance)).tolist():
            slopes[i] = expand(point, (np.eye(len(still))[i], self._slopes[i]))[1]
        value, _ = expand(point, (still, np.zeros(len(self.mode))))
        return np.array(value), variances + self._through_fixed(slopes)

    def _delta_method(
        self, quantity: Quantity, size: int, entries: int, covariance: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """The quantity's `size` values, and their variances or their covariance, by a solve for each."""

        def delta(fixed: Array, mode: Array, cholesky: Cholesky, factor: Factor, slopes: Array) -> Any:
            value, push, pull = linearised(quantity, fixed, mode)

            def row(i: Array) -> Array:
                by_fixed, by_random = pull((jnp.arange(size) == i).astype(float))
                total = by_fixed + slopes @ by_random
                white = cholesky.whiten(factor, by_random) if mode.size else by_random
                moved = self.covariance @ total
                if not covariance:
                    return total @ moved + white @ white
                return push(moved, moved @ slopes + (cholesky.colour(factor, white) if mode.size else white))

            return value, map_range(row, size, entries)

        compiled = outermost(delta, size * entries / 100)
        value, spread = compiled(self.fixed, self.mode, self._cholesky, self.inner.factor, self._slopes)
        return np.array(value), np.array(spread)

    def _bias(self, quantity: Quantity, size: int, entries: int) -> np.ndarray:
        """The quantity's mean over the random effects, less its value at their mode."""
        count = len(self.mode)

        def given_fixed(random: Array) -> Array:
            return quantity(jnp.asarray(self.fixed), random)

        def derivatives(mode: Array, first: Array, second: Array) -> tuple[Array, Array]:
            """The slope along `first`, and its own slope along `second`."""
            return jax.jvp(lambda u: linearised(given_fixed, u)[1](first), (mode,), (second,))

        def by_columns(mode: Array, cholesky: Cholesky, factor: Factor) -> Array:
            def term(i: Array) -> Array:
                column = cholesky.colour(factor, (jnp.arange(count) == i).astype(float))
                return derivatives(mode, column, column)[1]

            batch = batch_size(count, entries)
            columns = jnp.arange(math.ceil(count / batch) * batch).reshape(-1, batch)  # extra ones are zero

            def add(total: Array, some: Array) -> tuple[Array, None]:
                return total + jax.vmap(term)(some).sum(axis=0), None

            return jax.lax.scan(add, jnp.zeros(size), columns)[0]

        compiled = outermost(derivatives)
        trace = self._contracted(lambda first, second: compiled(self.mode, first, second)[1], given_fixed)
        if trace is None:
            trace = outermost(by_columns, count * entries / 100)(self.mode, self._cholesky, self.inner.factor)
        return np.asarray(trace) / 2 - np.asarray(compiled(self.mode, self.inner.skew, self.inner.skew)[0])
