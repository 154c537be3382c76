"""The Laplace approximation to the marginal likelihood, with its gradient, as one JAX function.

The log rates are eta = mean + K alpha, and at the mode alpha is the likelihood's score. Minus the marginal
log-likelihood is

    -loglik(eta) + alpha^T K alpha / 2 + log det (I + K W) / 2.

The mode is differentiated implicitly (Rasmussen and Williams 2006, section 5.5.1).
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import Array, lax

from stmort.engine.latent.effects import Effect, Prior, covariance_times, total_mean
from stmort.engine.latent.solvers.base import Solver, System
from stmort.engine.latent.solvers.conjugate import conjugate_gradients, solve
from stmort.engine.latent.solvers.spectral import Surrogate, nearest_shares
from stmort.engine.newton import Mode, find_mode
from stmort_kernels import kronecker

LARGE = 100_000  # cells, from which a linear solve is dear enough to stop early


class Blueprint(Protocol):
    """A model as the engine sees it: hashable, and free of data. `values` is its vector of parameters."""

    @property
    def constant_weight(self) -> bool: ...

    def effects(self, values: Array, inputs: Any) -> dict[str, Effect]: ...

    def log_density(self, values: Array, observations: Any, log_rates: Array) -> Array:
        """Of each cell, and zero where there is no observation."""


class Data(NamedTuple):
    observations: Any
    inputs: Any  # what the terms need to know of the axes
    rough: Array  # log rates, finite in every cell


class Marginal(NamedTuple):
    value: Array  # minus the marginal log-likelihood
    gradient: Array
    information: Array  # a positive stand-in for the Hessian, if it was asked for
    log_rates: Array
    dual: Array  # alpha
    variances: Array  # of the log rates, given the parameters
    inner_converged: Array
    monte_carlo_error: Array


def score_and_weight(
    blueprint: Blueprint, values: Array, data: Data, log_rates: Array
) -> tuple[Array, Array]:
    """Each cell's first derivative, and minus its second."""
    slope = jax.grad(lambda eta: blueprint.log_density(values, data.observations, eta).sum())
    score, bend = jax.jvp(slope, (log_rates,), (jnp.ones_like(log_rates),))
    return score, -bend


def _mode(
    blueprint: Blueprint, solver: Solver, values: Array, data: Data, system: System, mean: Array, warm: Array
) -> Mode:
    """The mode as a pair (K alpha, alpha). Steps move both, so K^-1 is never needed."""
    rhs = system.weight * (warm - mean) + score_and_weight(blueprint, values, data, warm)[0]
    start = solve(system, system.weight, rhs, 0.0, exact=True)
    if solver.exact_system:
        return Mode(start, jnp.array(True), jnp.array(1))
    forcing, tolerance = (1e-3, 1e-6) if mean.size < LARGE else (3e-2, 1e-2)

    def objective(point: tuple[Array, Array]) -> Array:
        return jnp.vdot(*point) / 2 - blueprint.log_density(values, data.observations, mean + point[0]).sum()

    def direction(point: tuple[Array, Array]) -> tuple[tuple[Array, Array], Array]:
        score, weight = score_and_weight(blueprint, values, data, mean + point[0])
        # Even an unfinished iteration gives a direction of descent.
        step = conjugate_gradients(system, jnp.maximum(weight, 0.0), score - point[1], forcing)
        return (step.x, step.dual), jnp.vdot(step.x, score - point[1])

    return find_mode(objective, direction, start, tolerance=tolerance)


def parameter_directions(
    effects: Callable[[Array], list[Effect]],
    values: Array,
    dual: Array,
    location_root: Array,
    share: float = 1.0,
) -> Array:
    """(parameter, location, age, year): how mean + share K alpha moves with each parameter, alpha fixed."""

    def predictor(values: Array) -> Array:
        parts = effects(values)
        return total_mean(parts, dual.shape) + share * covariance_times(parts, dual, location_root)

    return derivatives(predictor, values, dual.size)


def derivatives(function: Callable[[Array], Array], values: Array, size: int) -> Array:
    """The Jacobian with the parameters first, one at a time if the function's result has a large `size`."""
    linear = jax.linearize(function, values)[1]
    return (jax.vmap(linear) if size < LARGE else lambda basis: lax.map(linear, basis))(jnp.eye(len(values)))


def _information(
    blueprint: Blueprint, values: Array, data: Data, system: System, eta: Array, dual: Array
) -> Array:
    """Gauss-Newton in the mean, and average information (Gilmour and others 1995) in the variances."""

    def effects(values: Array) -> list[Effect]:
        return list(blueprint.effects(values, data.inputs).values())

    weight, half = system.weight[None], 0.5**0.5
    scores = derivatives(lambda values: score_and_weight(blueprint, values, data, eta)[0], values, eta.size)
    moves = parameter_directions(effects, values, dual, system.location_root, half)
    moves -= half * jnp.where(weight > 0, scores / weight, 0.0)
    weighted = weight * moves
    smoothed = jax.vmap(system.apply)(weighted) if eta.size < LARGE else lax.map(system.apply, weighted)
    gram = jnp.tensordot(weighted, moves - smoothed, ((1, 2, 3), (1, 2, 3)))
    return (gram + gram.T) / 2


def marginal(
    blueprint: Blueprint, solver: Solver, values: Array, data: Data, warm: Array, informed: Array
) -> Marginal:
    """At `values`, seeking the mode from the log rates `warm`. `informed` asks for the information."""
    shape = data.rough.shape

    def guide(values: Array) -> Array:
        return score_and_weight(blueprint, values, data, data.rough)[1]

    effects = blueprint.effects(values, data.inputs).values()
    prior, mean = Prior.of(effects, shape), total_mean(effects, shape)
    system = solver.system(prior, guide(values))
    mode = _mode(blueprint, solver, values, data, system, mean, warm)
    deviation, dual = mode.point
    eta = mean + deviation

    def weigh(eta: Array) -> Array:
        return score_and_weight(blueprint, values, data, eta)[1]

    weight, steepness = jax.jvp(weigh, (eta,), (jnp.ones(shape),))
    curvature = solver.curvature(prior, system, weight)
    loglik = blueprint.log_density(values, data.observations, eta).sum()
    value = (jnp.vdot(deviation, dual) + curvature.logdet) / 2 - loglik

    # The adjoint of the mode: the log-determinant follows the mode only through the weights.
    surrogate = isinstance(solver, Surrogate)
    adjoint, adjoint_dual = jnp.zeros(shape), jnp.zeros(shape)
    if not (surrogate or blueprint.constant_weight):
        tolerance = 1e-8 if eta.size < LARGE else 1e-3
        adjoint, adjoint_dual = solve(
            system, weight, curvature.variances * steepness / 2, tolerance, exact=False
        )

    def linearised(values: Array) -> Array:
        """A function with the same gradient as `value`, in which everything solved for is a constant."""
        effects = blueprint.effects(values, data.inputs).values()
        score, weight = score_and_weight(blueprint, values, data, eta)
        if surrogate:
            weight = kronecker.outer(nearest_shares(guide(values)))

        def times(x: Array) -> Array:
            return covariance_times(effects, x, system.location_root)

        traces = jax.tree.leaves(jax.tree.map(jnp.vdot, curvature.gradient, Prior.of(effects, shape)))
        traces += [jnp.vdot(left, jax.vmap(times)(right)) for left, right in curvature.pairs]
        return (
            jnp.vdot(adjoint_dual - dual, total_mean(effects, shape))
            + jnp.vdot(adjoint_dual - dual / 2, times(dual))
            + jnp.vdot(adjoint, score)
            + (sum(traces) + jnp.vdot(curvature.variances, weight)) / 2
            - blueprint.log_density(values, data.observations, eta).sum()
        )

    information = jnp.zeros((len(values), len(values)))
    if surrogate or solver.exact_system:
        information = lax.cond(
            informed, lambda: _information(blueprint, values, data, system, eta, dual), lambda: information
        )
    return Marginal(
        value,
        jax.grad(linearised)(values),
        information,
        eta,
        dual,
        curvature.variances,
        mode.converged,
        jnp.asarray(curvature.monte_carlo_error) / 2,
    )
