"""A fitted latent model as a process for the propagator, over fitted and future years at once.

A draw conditions a path from the prior on the data (Matheron's rule), which takes one linear solve and no
factorisation of the posterior. Parameter uncertainty enters twice, both to first order: it moves the
predictor, and it stretches each effect's future innovations.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from stmort.engine.latent.effects import (
    Effect,
    Field,
    Local,
    Mean,
    Prior,
    Projected,
    Separable,
    covariance_times,
    total_mean,
)
from stmort.engine.latent.marginal import (
    LARGE,
    Blueprint,
    Data,
    derivatives,
    parameter_directions,
    score_and_weight,
)
from stmort.engine.latent.solvers.base import Solver, System
from stmort.engine.latent.solvers.conjugate import solve
from stmort.engine.propagator import normals
from stmort_kernels import kronecker, precisions

# Relative to the preconditioner's own error. While that is spread over the cells, a draw's variance errs by
# the tolerance squared. A gap in the data gathers it in a few cells, which only a longer iteration finds.
DRAW_TOLERANCE, GAP_TOLERANCE = 0.1, 1e-3


class Colouring(NamedTuple):
    """Roots of an effect's covariance, one for each axis of its white noise."""

    roots: tuple[Array, ...]
    stretch: Array | None = None  # (parameter,): change in the log sd of its future for unit parameter noise


class Posterior(NamedTuple):
    effects: dict[str, Effect]
    colourings: dict[str, Colouring]
    location_root: Array
    system: System
    weight: Array
    tolerance: Array
    centre: Array
    sensitivity: Array  # (parameter, location, age, year): change in `centre` for unit parameter noise
    scatter: Array | None = None  # sd of noise that is independent from cell to cell


def _root(covariance: Array) -> Array:
    """The symmetric root: unique, so draws don't depend on an eigensolver's choice of signs."""
    values, vectors = jnp.linalg.eigh(covariance)
    return (vectors * jnp.sqrt(jnp.maximum(values, 0.0))[None]) @ vectors.T


def _location_root(prior: Prior) -> Array:
    lower = jnp.linalg.cholesky(prior.location_precision)
    return jax.scipy.linalg.solve_triangular(lower, jnp.eye(len(lower)), lower=True).T


def _causal_root(covariance: Array, n_past: int) -> Array:
    """A root whose columns after `n_past` are the future's innovations. The covariance may be singular."""
    if n_past == len(covariance):
        return _root(covariance)
    past, cross = _root(covariance[:n_past, :n_past]), covariance[n_past:, :n_past]
    carried = cross @ jnp.linalg.pinv(past, rtol=1e-7, hermitian=True)
    innovations = _root(covariance[n_past:, n_past:] - carried @ carried.T)
    return jnp.block([[past, jnp.zeros_like(cross.T)], [carried, innovations]])


def _future_log_sd(effect: Field | Separable, n_past: int, location_root: Array) -> Array:
    """Of the change from the last fitted year to the last one drawn, up to a constant."""
    year, last = effect.year, n_past - 1
    variance = jnp.trace(effect.age) * (year[-1, -1] + year[last, last] - 2 * year[-1, last])
    log_variance = jnp.log(jnp.where(variance > 0, variance, 1.0))
    if isinstance(
        effect, Field
    ):  # this has the derivative of the precision's log-determinant, and is cheaper
        trace = jnp.vdot(location_root, precisions.multiply(effect.location, location_root))
        log_variance -= trace / len(location_root)
    return log_variance / 2


def condition(
    blueprint: Blueprint,
    solver: Solver,
    shown: tuple[str, ...],
    values: Array,
    parameter_root: Array,
    data: Data,
    inputs: Any,
    log_rates: Array,
    dual: Array,
) -> Posterior:
    """The posterior of the sum of the terms `shown`, over the years of `inputs`. Future `dual` is 0."""
    shape, n_past = log_rates.shape, log_rates.shape[2]
    prior = Prior.of(blueprint.effects(values, data.inputs).values(), shape)
    system = solver.system(prior, score_and_weight(blueprint, values, data, data.rough)[1])
    weight = jnp.maximum(score_and_weight(blueprint, values, data, log_rates)[1], 0.0)
    location_root = _location_root(prior)
    effects = blueprint.effects(values, inputs)

    def directions(names: tuple[str, ...]) -> Array:
        def chosen(values: Array) -> list[Effect]:
            return [effect for name, effect in blueprint.effects(values, inputs).items() if name in names]

        return parameter_directions(chosen, values, dual, location_root)

    def respond(changes: tuple[Array, Array]) -> Array:
        """What the shown effects do once the mode has adjusted to one parameter's change."""
        move, score = changes
        rhs = score - weight * move[..., :n_past]
        _, change = solve(system, weight, rhs, 1e-4 if rhs.size < LARGE else 3e-3, solver.exact_system)
        return _extend([effects[name] for name in shown], change, location_root, dual.shape)

    moves = directions(tuple(effects))
    scores = derivatives(lambda v: score_and_weight(blueprint, v, data, log_rates)[0], values, log_rates.size)
    # Mixing first makes each solve's tolerance relative to a change of one standard error.
    own = moves if len(shown) == len(effects) else directions(shown)
    own, moves, scores = (jnp.tensordot(parameter_root.T, stack, 1) for stack in (own, moves, scores))
    sensitivity = own + lax.map(respond, (moves, scores))

    def colouring(name: str, effect: Effect) -> Colouring:
        if isinstance(effect, Projected | Local):
            return Colouring((_root(effect.covariance),))
        assert isinstance(effect, Field | Separable)

        def log_sd(values: Array) -> Array:
            moved: Any = blueprint.effects(values, inputs)[name]
            return _future_log_sd(moved, n_past, location_root)

        roots = _root(effect.age), _causal_root(effect.year, n_past)
        return Colouring(roots, jax.grad(log_sd)(values) @ parameter_root)

    visible = [effects[name] for name in shown]
    centre = total_mean(visible, dual.shape) + covariance_times(visible, dual, location_root)
    colourings = {
        name: colouring(name, effect) for name, effect in effects.items() if not isinstance(effect, Mean)
    }
    gaps = (weight < system.weight / 10) & (system.weight > 1)
    tolerance = jnp.where(gaps.any(), GAP_TOLERANCE, DRAW_TOLERANCE)
    return Posterior(effects, colourings, location_root, system, weight, tolerance, centre, sensitivity)


def _extend(effects: list[Effect], dual: Array, location_root: Array, shape: tuple[int, ...]) -> Array:
    """K alpha over all years, for an alpha over the fitted ones."""
    n_past = dual.shape[2]
    total = jnp.zeros(shape)
    for effect in effects:
        if isinstance(effect, Field | Separable):
            total += effect._replace(year=effect.year[:, :n_past]).times(dual, location_root)
        elif not isinstance(effect, Mean):
            total += effect.times(jnp.pad(dual, ((0, 0), (0, 0), (0, shape[2] - n_past))), location_root)
    return total


def _noise_shape(posterior: Posterior, name: str) -> tuple[int, ...]:
    space = (len(posterior.location_root),) if isinstance(posterior.effects[name], Field) else ()
    return (*space, *(len(root) for root in posterior.colourings[name].roots))


def _prior_path(posterior: Posterior, name: str, parameter_noise: Array, noise: Array) -> Array:
    effect, (roots, stretch) = posterior.effects[name], posterior.colourings[name]
    if stretch is None:
        values = roots[0] @ noise
        return (effect.design @ values)[None] if isinstance(effect, Projected) else values[:, None, None]
    age, year = roots
    future = jnp.arange(len(year)) >= posterior.weight.shape[2]
    noise *= jnp.where(future, 1 + stretch @ parameter_noise, 1.0).reshape(*[1] * (noise.ndim - 1), -1)
    if isinstance(effect, Field):
        return kronecker.multiply([posterior.location_root, age, year], noise)
    return kronecker.multiply([age, year], noise)[None]


def path(exact: bool, shown: tuple[str, ...], posterior: Posterior, key: Array) -> Array:
    """One joint draw of the sum of the terms `shown`. `exact` says that the system has the true weights."""
    system, weight, shape = posterior.system, posterior.weight, posterior.centre.shape
    names = sorted(posterior.colourings)
    parameter_noise, noise, scatter, *white = normals(
        key,
        (len(posterior.sensitivity),),
        weight.shape,
        (0,) if posterior.scatter is None else shape,
        *(_noise_shape(posterior, name) for name in names),
    )
    paths = {
        name: _prior_path(posterior, name, parameter_noise, own)
        for name, own in zip(names, white, strict=True)
    }

    # Condition under the preconditioner's weights first, so that only a small correction is iterated.
    fitted = sum(paths.values(), jnp.zeros(shape))[..., : weight.shape[2]]
    root = jnp.sqrt(system.weight)
    change, dual = solve(system, system.weight, root * noise - system.weight * fitted, 0.0, exact=True)
    if not exact:
        residual = (jnp.sqrt(weight) - root) * noise - (weight - system.weight) * (fitted + change)
        dual += solve(system, weight, residual, posterior.tolerance, exact=False)[1]

    draw = posterior.centre + jnp.tensordot(parameter_noise, posterior.sensitivity, 1)
    draw += _extend([posterior.effects[name] for name in shown], dual, posterior.location_root, shape)
    draw = sum((paths[name] for name in shown if name in paths), draw)
    if posterior.scatter is not None:
        draw += posterior.scatter * scatter
    return draw


def term_values(blueprint: Blueprint, values: Array, inputs: Any, dual: Array) -> dict[str, Array]:
    """Each term's posterior mode, in every cell."""
    effects = blueprint.effects(values, inputs)
    root = _location_root(Prior.of(effects.values(), dual.shape))
    return {
        name: total_mean([effect], dual.shape) + covariance_times([effect], dual, root)
        for name, effect in effects.items()
    }
