"""The Laplace approximation to the marginal negative log-likelihood, and its gradient, as JAX functions.

    objective(theta) = f(theta, u) + log det H / 2 - n log(2 pi) / 2,   at the u that minimises f

H is the Hessian of f in u. The derivative of log det H is trace(H^-1 dH), which needs H^-1 only where H has
entries, so the gradient does not differentiate the factorisation. The mode is differentiated implicitly:
du = -H^-1 d(gradient of f in u).
"""

import math
from functools import cached_property
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from stmort.engine.joint.density import Arrays, Density, explaining_derivatives
from stmort.engine.joint.mode import Mode, is_definite, search_mode
from stmort.engine.joint.solvers import Algebra, Solver, dense_solver, solver_for_any_data
from stmort.engine.joint.tracing import is_traced, outermost
from stmort_kernels.cholesky import Factor

PATTERN_TOLERANCE = 1e-8  # of a product with the assembled Hessian, as a share of the size of its terms
# At a mode, one more Newton step leaves log det H / 2 as it is. Where f only levels off, as exp(u) does, the
# gradient vanishes too, but each step changes it by about 1/2.
MOST_DRIFT = 0.01


class Inner(NamedTuple):
    """What the inner step found. The objective is NaN unless all four flags are true."""

    mode: Array
    values: Array  # of H
    factor: Factor
    inverse: Array  # H^-1, where H has values
    skew: Array  # H^-1 d(log det H / 2) / du: the mode less the mean, to first order
    drift: Array  # each effect's part in the change that one more step would make to log det H / 2
    converged: Array
    definite: Array
    settled: Array
    has_pattern: Array


class Evaluated(NamedTuple):
    value: Array
    gradient: Array
    inner: Inner


class Marginal:
    """The objective and its gradient, compiled once for a density and a solver."""

    def __init__(self, density: Density, solver: Solver) -> None:
        self.density, self.solver, self.layout = density, solver, density.layout
        self._find_mode = jax.custom_jvp(self._search)
        self._find_mode.defjvp(self._search_jvp)
        self._nested = jax.jit(self._evaluate)
        self._value = jax.custom_jvp(lambda *arguments: self._nested(*arguments).value)
        self._value.defjvp(self._value_jvp)
        start = self.layout.fixed_start, self.layout.random_start, density.arrays, solver.algebra
        with explaining_derivatives("`joint_nll`"):
            self._compiled = outermost(self._evaluate, solver.work).lower(*start).compile()

    def evaluate(self, fixed: ArrayLike, guess: ArrayLike, arrays: Arrays | None = None) -> Evaluated:
        """On the model's own data, unless others are given. Plain numbers compile nothing."""
        function = self._nested if is_traced(fixed, guess) else self._compiled
        return function(fixed, guess, self.density.arrays if arrays is None else arrays, self.solver.algebra)

    def evaluate_on(self, arrays: Arrays, fixed: ArrayLike, guess: ArrayLike) -> Evaluated:
        """On other data, which go to another solver if they link effects that the model's own do not."""
        found = self.evaluate(fixed, guess, arrays)
        if not found.inner.has_pattern:
            found = self._for_any_data.evaluate(fixed, guess, arrays)
        return found if found.inner.has_pattern else self._dense.evaluate(fixed, guess, arrays)

    @cached_property
    def _for_any_data(self) -> "Marginal":
        return Marginal(self.density, solver_for_any_data(self.density))

    @cached_property
    def _dense(self) -> "Marginal":
        return Marginal(self.density, dense_solver(self.density))

    def value(self, fixed: ArrayLike, guess: ArrayLike) -> Array:
        """The objective alone, whose derivative under JAX is the gradient that comes with it."""
        if is_traced(fixed, guess):
            return self._value(fixed, guess, self.density.arrays, self.solver.algebra)
        return self.evaluate(fixed, guess).value

    def _value_jvp(self, primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
        value, gradient, _ = self._nested(*primals)
        return value, gradient @ tangents[0]

    def _search(self, coefficients: Arrays, others: Arrays, guess: Array, algebra: Algebra) -> Mode:
        return search_mode(
            lambda u: self.density.inner(u, coefficients, others),
            lambda u: self.density.score(u, coefficients, others),
            lambda u: algebra.hessian.assemble(u, coefficients, others),
            algebra.cholesky,
            guess,
        )

    def _search_jvp(self, primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Mode, Mode]:
        """Only a second derivative of the objective, or a derivative of the mode, comes this way."""
        (coefficients, others, _, (hessian, cholesky)), change = primals, tangents[0]
        mode = self._find_mode(*primals)

        def curvature(random: Array, coefficients: Arrays) -> tuple[Array, Factor]:
            values = hessian.assemble(random, coefficients, others)
            return values, cholesky.factorise(values)

        _, push = jax.jvp(lambda c: self.density.score(mode.point, c, others), (coefficients,), (change,))
        move = -cholesky.solve(mode.factor, push)
        _, (values, factor) = jax.jvp(curvature, (mode.point, coefficients), (move, change))
        no_tangent: Any = np.zeros((), jax.dtypes.float0)
        return mode, Mode(move, values, factor, no_tangent)

    def _evaluate(self, fixed: Array, guess: Array, arrays: Arrays, algebra: Algebra) -> Evaluated:
        density, (hessian, cholesky) = self.density, algebra
        if not self.layout.n_random:
            value, gradient = jax.value_and_grad(lambda x: density.inner(guess, *density.prelude(x, arrays)))(
                fixed
            )
            empty, yes = jnp.zeros((0, 0)), jnp.array(True)
            return Evaluated(
                value, gradient, Inner(guess, empty, Factor((), guess), empty, guess, guess, *[yes] * 4)
            )

        coefficients, to_fixed, others = jax.vjp(lambda x: density.prelude(x, arrays), fixed, has_aux=True)
        mode, values, factor, converged = self._find_mode(coefficients, others, guess, algebra)
        inverse = cholesky.inverse(factor)

        def tangent_form(random: Array, coefficients: Arrays) -> tuple[Array, Array]:
            """With `inverse` held still, this has the first derivatives of f + log det H / 2."""
            joint = density.inner(random, coefficients, others)
            return joint + hessian.trace(inverse, hessian.assemble(random, coefficients, others)) / 2, joint

        (by_mode, direct), joint = jax.grad(tangent_form, (0, 1), has_aux=True)(mode, coefficients)
        skew = cholesky.solve(factor, by_mode)
        score, pull = jax.vjp(lambda u, c: density.score(u, c, others), mode, coefficients)
        (gradient,) = to_fixed(jax.tree.map(jnp.subtract, direct, pull(skew)[1]))

        has_pattern = jnp.array(True)
        if self.solver.name != "dense":
            probe = 1.5 + jnp.sin(jnp.arange(len(mode), dtype=float) ** 2) / 2  # irregular, from 1 to 2
            error = jnp.abs(cholesky.multiply(values, probe) - pull(probe)[0])
            has_pattern = ~jnp.any(error > PATTERN_TOLERANCE * cholesky.multiply(jnp.abs(values), probe))
        drift = skew * score
        flags = (
            converged,
            is_definite(cholesky, values, factor),
            ~(abs(drift.sum()) > MOST_DRIFT),
            has_pattern,
        )
        # A product, not a choice, so that a failure makes every derivative NaN too.
        validity = jnp.where(jnp.stack(flags).all(), 1.0, jnp.nan)
        value = joint + jnp.log(factor.pivots).sum() - len(mode) * math.log(2 * math.pi) / 2
        inner = Inner(mode, values, factor, inverse, skew, drift, *flags)
        return Evaluated(validity * value, validity * gradient, inner)
