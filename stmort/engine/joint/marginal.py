"""The Laplace approximation to the marginal negative log-likelihood, as JAX functions.

    objective(theta) = f(theta, u) + log det H / 2 - n log(2 pi) / 2,   at the u that minimises f

H is the Hessian of f in u. The mode is differentiated implicitly: du = -H^-1 d(gradient of f in u).
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from stmort.engine.joint.arrowhead import Arrowhead, Pattern
from stmort.engine.joint.density import Arrays, Density
from stmort.engine.joint.tracing import is_traced, outermost
from stmort.engine.newton import find_mode


class Inner(NamedTuple):
    """What the inner step found. The objective is NaN unless all three flags are true."""

    mode: Array
    hessian: Arrowhead
    factor: Arrowhead
    converged: Array
    definite: Array
    has_pattern: Array


class Marginal:
    """Pure functions of the fixed effects, a guess at the mode, and the density's arrays."""

    def __init__(self, density: Density, pattern: Pattern) -> None:
        self.density, self.pattern, self.layout = density, pattern, density.layout
        self._score = jax.grad(density, argnums=1)
        self._linearise = jax.jit(self._score_and_hessian)  # needed in three places, and traced once
        implicit = jax.custom_jvp(self._search)

        @implicit.defjvp
        def _(primals: tuple, tangents: tuple) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
            fixed, _, arrays = primals
            mode, converged = implicit(*primals)
            factor, _ = self.hessian(fixed, mode, arrays)[0].cholesky()
            _, push = jax.jvp(lambda x: self._score(x, mode, arrays), (fixed,), (tangents[0],))
            return (mode, converged), (-pattern.solve(factor, push), jnp.zeros(()))

        self._implicit = implicit
        self._nested = jax.jit(self._value)
        work = density.entries * (pattern.n_products + 1)
        both = outermost(jax.value_and_grad(self._value, has_aux=True), work)
        start = self.layout.fixed_start, self.layout.random_start, density.arrays
        self.value_and_gradient = both.lower(*start).compile()

    def value(self, fixed: Array, guess: ArrayLike) -> tuple[Array, Inner]:
        """On the model's own data. Plain numbers go to the fit's executable, and compile nothing."""
        if is_traced(fixed, guess):
            return self._nested(fixed, guess, self.density.arrays)
        return self.value_and_gradient(fixed, guess, self.density.arrays)[0]

    def gradient(self, fixed: Array, guess: ArrayLike) -> Array:
        if is_traced(fixed, guess):
            return jax.grad(self.value, has_aux=True)(fixed, guess)[0]
        return self.value_and_gradient(fixed, guess, self.density.arrays)[1]

    def hessian(self, fixed: Array, random: Array, arrays: Arrays) -> tuple[Arrowhead, Array]:
        """The inner Hessian, and whether it has the solver's pattern."""
        _, hessian, has_pattern = self._linearise(fixed, random, arrays)
        return hessian, has_pattern

    def _score_and_hessian(
        self, fixed: Array, random: Array, arrays: Arrays
    ) -> tuple[Array, Arrowhead, Array]:
        score, product = jax.linearize(lambda u: self._score(fixed, u, arrays), random)
        hessian, has_pattern = self.pattern.assemble(product, self.density.entries)
        return score, hessian, has_pattern

    def _search(self, fixed: Array, guess: Array, arrays: Arrays) -> tuple[Array, Array]:
        """The mode, and 1.0 if it was found. An indefinite Hessian is shifted until its step descends."""

        def direction(random: Array) -> tuple[Array, Array]:
            score, hessian, _ = self._linearise(fixed, random, arrays)

            def attempt(state: tuple[Array, Arrowhead, Array]) -> tuple[Array, Arrowhead, Array]:
                factor, definite = hessian.shifted(state[0]).cholesky()
                return jnp.maximum(10 * state[0], 2e-4), factor, definite

            _, factor, _ = lax.while_loop(
                lambda state: ~state[2] & (state[0] < 1e12),
                attempt,
                (jnp.zeros(()), hessian, jnp.array(False)),
            )
            step = -self.pattern.solve(factor, score)
            return step, -score @ step

        found = find_mode(lambda u: self.density(fixed, u, arrays), direction, guess, max_steps=200)
        return found.point, found.converged.astype(float)

    def _value(self, fixed: Array, guess: Array, arrays: Arrays) -> tuple[Array, Inner]:
        if not self.pattern.size:
            nothing, yes = Arrowhead(*(jnp.zeros((0,) * rank) for rank in (3, 3, 2))), jnp.array(True)
            return self.density(fixed, guess, arrays), Inner(guess, nothing, nothing, yes, yes, yes)
        mode, converged = self._implicit(fixed, guess, arrays)
        hessian, has_pattern = self.hessian(fixed, mode, arrays)
        factor, definite = hessian.cholesky()
        volume = jnp.log(factor.diagonal()).sum() - self.pattern.size * math.log(2 * math.pi) / 2
        # A product, not a choice, so that a failure makes the gradient NaN too.
        validity = jnp.where((converged > 0) & definite & has_pattern, 1.0, jnp.nan)
        inner = Inner(mode, hessian, factor, converged > 0, definite, has_pattern)
        return validity * (self.density(fixed, mode, arrays) + volume), inner
