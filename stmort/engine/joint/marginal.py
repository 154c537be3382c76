"""The Laplace approximation to the marginal negative log-likelihood, and its gradient, as JAX functions.

    objective(theta) = f(theta, u) + log det H / 2 - n log(2 pi) / 2,   at the u that minimises f

H is the Hessian of f in u. The derivative of log det H is trace(H^-1 dH), which needs H^-1 only where H has
entries, so the gradient does not differentiate the factorisation. The mode is differentiated implicitly:
du = -H^-1 d(gradient of f in u).
"""

import copy
import math
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from stmort.engine.joint.density import Arrays, Density, explaining_derivatives
from stmort.engine.joint.mode import Mode, is_definite, search_mode
from stmort.engine.joint.solvers import Algebra, Solver
from stmort.engine.joint.tracing import is_traced, linearised, map_range, outermost
from stmort_kernels.cholesky import Factor

PATTERN_TOLERANCE = 1e-8  # of a product with the assembled Hessian, as a share of the size of its terms
# At a mode, one more Newton step leaves log det H / 2 as it is. Where f only levels off, as exp(u) does, the
# gradient vanishes too, but each step changes it by about 1/2.
MOST_DRIFT = 0.01
MOST_TURNS = 400  # of the search for the mode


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

    @property
    def curvatures(self) -> np.ndarray:
        """The diagonal of H."""
        return self._diagonal(np.asarray(self.values))

    @property
    def variances(self) -> np.ndarray:
        """The diagonal of H^-1."""
        return self._diagonal(np.asarray(self.inverse))

    def _diagonal(self, matrix: np.ndarray) -> np.ndarray:
        return np.diag(matrix) if matrix.ndim == 2 else matrix[: len(self.mode)]


class Evaluated(NamedTuple):
    value: Array
    gradient: Array
    inner: Inner


class Arguments(NamedTuple):
    """Of one evaluation. The search starts at `guess`, and steps by `factor` for as long as that serves."""

    fixed: ArrayLike
    guess: ArrayLike
    factor: Factor
    most_turns: int
    arrays: Arrays


class Marginal:
    """The objective and its gradient, compiled once for a density and a solver.

    Its copies on other data share all that is compiled, and the list `spare`, in which `building` keeps the
    last marginal that it had to compile for data that this one could not take.
    """

    def __init__(self, density: Density, solver: Solver) -> None:
        self.density, self.solver, self.layout = density, solver, density.layout
        self.spare: list[Marginal] = []
        self._find_mode = jax.custom_jvp(self._search)
        self._find_mode.defjvp(self._search_jvp)
        self._nested = jax.jit(self._evaluate)
        self._value = jax.custom_jvp(lambda *arguments: self._nested(*arguments).value)
        self._value.defjvp(self._value_jvp)
        self._slopes = outermost(self._mode_slopes, solver.work)
        self._together = outermost(self._evaluate_together, solver.work)
        self._no_factor = jax.device_put(solver.no_factor(self.layout.n_random))
        start = self.arguments(self.layout.fixed_start, self.layout.random_start)
        with explaining_derivatives("`joint_nll`"):
            self._compiled = outermost(self._evaluate, solver.work).lower(start, solver.algebra).compile()

    def on(self, density: Density) -> "Marginal":
        """For the same function's `density` on other data."""
        other = copy.copy(self)
        other.density = density
        return other

    def arguments(
        self, fixed: ArrayLike, guess: ArrayLike, factor: Factor | None = None, most_turns: int = MOST_TURNS
    ) -> Arguments:
        return Arguments(fixed, guess, factor or self._no_factor, most_turns, self.density.arrays)

    def evaluate(
        self, fixed: ArrayLike, guess: ArrayLike, factor: Factor | None = None, most_turns: int = MOST_TURNS
    ) -> Evaluated:
        """Plain numbers compile nothing. A `factor` from a point nearby saves one factorisation."""
        function = self._nested if is_traced(fixed, guess) else self._compiled
        return function(self.arguments(fixed, guess, factor, most_turns), self.solver.algebra)

    def evaluate_together(self, batch: list[Arguments]) -> list[Evaluated]:
        """Several evaluations in one launch, which is compiled for their number."""
        return self._together(batch, self.solver.algebra)

    def value(self, fixed: ArrayLike, guess: ArrayLike) -> Array:
        """The objective alone, whose derivative under JAX is the gradient that comes with it."""
        if is_traced(fixed, guess):
            return self._value(self.arguments(fixed, guess), self.solver.algebra)
        return self.evaluate(fixed, guess).value

    def mode_slopes(self, fixed: np.ndarray, inner: Inner) -> np.ndarray:
        """The derivatives (fixed, random) of the mode."""
        return np.asarray(self._slopes(self.arguments(fixed, inner.mode, inner.factor), self.solver.algebra))

    # What follows is traced. It takes the data from its arguments, and never from `self`.

    def _evaluate(self, arguments: Arguments, algebra: Algebra) -> Evaluated:
        if not self.layout.n_random:
            return self._without_random_effects(arguments)
        density, (hessian, cholesky) = self.density, algebra
        fixed, start, arrays = arguments.fixed, arguments[1:4], arguments.arrays
        coefficients, to_fixed, others = jax.vjp(lambda x: density.prelude(x, arrays), fixed, has_aux=True)
        mode, values, factor, converged = self._find_mode(coefficients, others, start, algebra)
        inverse = cholesky.inverse(factor)

        def tangent_form(random: Array, coefficients: Arrays) -> tuple[Array, Array]:
            """With `inverse` held still, this has the first derivatives of f + log det H / 2."""
            joint = density.inner(random, coefficients, others)
            trace = hessian.trace(inverse, hessian.assemble(random, coefficients, others))
            return joint + trace / 2, joint

        # The fixed effects act directly, and through the mode.
        (by_mode, direct), joint = jax.grad(tangent_form, (0, 1), has_aux=True)(mode, coefficients)
        skew = cholesky.solve(factor, by_mode)
        score, pull_back = jax.vjp(lambda u, c: density.score(u, c, others), mode, coefficients)
        through_mode = pull_back(skew)[1]
        (gradient,) = to_fixed(jax.tree.map(jnp.subtract, direct, through_mode))

        has_pattern = jnp.array(True)
        if self.solver.name != "dense":  # the assembled matrix must multiply as the true Hessian does
            probe = 1.5 + jnp.sin(jnp.arange(len(mode), dtype=float) ** 2) / 2  # irregular, from 1 to 2
            error = jnp.abs(cholesky.multiply(values, probe) - pull_back(probe)[0])
            has_pattern = ~jnp.any(error > PATTERN_TOLERANCE * cholesky.multiply(jnp.abs(values), probe))
        drift = skew * score
        settled = ~(abs(drift.sum()) > MOST_DRIFT)
        flags = converged, is_definite(cholesky, values, factor), settled, has_pattern

        value = joint + jnp.log(factor.pivots).sum() - len(mode) * math.log(2 * math.pi) / 2
        inner = Inner(mode, values, factor, inverse, skew, drift, *flags)
        # A product, not a choice, so that a failure makes every derivative NaN too.
        validity = jnp.where(jnp.stack(flags).all(), 1.0, jnp.nan)
        return Evaluated(validity * value, validity * gradient, inner)

    def _without_random_effects(self, arguments: Arguments) -> Evaluated:
        none, empty, yes = jnp.zeros(0), jnp.zeros((0, 0)), jnp.array(True)

        def joint(fixed: Array) -> Array:
            return self.density.inner(none, *self.density.prelude(fixed, arguments.arrays))

        value, gradient = jax.value_and_grad(joint)(arguments.fixed)
        return Evaluated(value, gradient, Inner(none, empty, arguments.factor, empty, none, none, *[yes] * 4))

    def _evaluate_together(self, batch: list[Arguments], algebra: Algebra) -> list[Evaluated]:
        stacked = jax.tree.map(lambda *arrays: jnp.stack(arrays), *batch)
        found = jax.vmap(self._evaluate, (0, None))(stacked, algebra)
        return [jax.tree.map(itemgetter(i), found) for i in range(len(batch))]

    def _mode_slopes(self, arguments: Arguments, algebra: Algebra) -> Array:
        density, (fixed, mode, factor, _, arrays) = self.density, arguments
        _, push, _ = linearised(lambda x: density.score(mode, *density.prelude(x, arrays)), fixed)
        units, solve = jnp.eye(self.layout.n_fixed), algebra.cholesky.solve
        return -map_range(lambda i: solve(factor, push(units[i])), len(units), density.entries)

    def _value_jvp(self, primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
        value, gradient, _ = self._nested(*primals)
        return value, gradient @ tangents[0].fixed

    def _search(self, coefficients: Arrays, others: Arrays, start: tuple[Any, ...], algebra: Algebra) -> Mode:
        return search_mode(
            lambda u: self.density.inner(u, coefficients, others),
            lambda u: self.density.score(u, coefficients, others),
            lambda u: algebra.hessian.assemble(u, coefficients, others),
            algebra.cholesky,
            *start,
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
