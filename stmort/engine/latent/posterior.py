"""A fitted latent model's posterior over fitted and future years, in the form that `paths` draws from.

Parameter uncertainty enters twice, both to first order: it moves the predictor, and it stretches each
effect's future innovations.
"""

from typing import NamedTuple

from stmort.engine.algebra import map_rows
from stmort.engine.latent.cells import CellDensity
from stmort.engine.latent.derivatives import Expansion
from stmort.engine.latent.effects import (
    Effect,
    Field,
    Local,
    Mean,
    Projected,
    Separable,
    covariance_times,
    smallest_first_sum,
    total_mean,
)
from stmort.engine.latent.marginal import Data, Tolerances
from stmort.engine.latent.prior import Prior
from stmort.engine.latent.solvers.base import Solver, System
from stmort.engine.latent.solvers.conjugate import solve
from stmort_kernels import backend, precisions
from stmort_kernels.backend import Array, namespace

# Relative to the preconditioner's own error. While that is spread over the cells, a draw's variance errs by
# the tolerance squared. A gap in the data gathers it in a few cells, which only a longer iteration finds.
DRAW_TOLERANCE, GAP_TOLERANCE = 0.1, 1e-3
GAP_SHARE = 0.1  # of the preconditioner's weight, below which a cell counts as a gap
SINGULAR = 1e-7  # of a root's largest eigenvalue, below which another counts as zero


class Colouring(NamedTuple):
    """Roots of an effect's covariance, one for each axis of its white noise."""

    roots: tuple[Array, ...]
    stretch: Array | None = None  # (parameter,): change in the log sd of its future for unit parameter noise


class Posterior(NamedTuple):
    effects: dict[str, Effect]
    colourings: dict[str, Colouring]
    location_root: Array  # upper triangular
    system: System
    weight: Array
    tolerance: Array
    centre: Array
    sensitivity: Array  # (parameter, location, age, year): change in `centre` for unit parameter noise
    scatter: Array | None = None  # sd of noise that is independent from cell to cell


def symmetric_root(covariance: Array) -> Array:
    """The symmetric root: unique, so draws don't depend on an eigensolver's choice of signs."""
    xp, (values, vectors) = namespace(covariance), backend.eigh(covariance)
    return (vectors * xp.sqrt(xp.maximum(values, 0.0))[None]) @ vectors.T


def _location_root(prior: Prior) -> Array:
    return backend.inverse_root(precisions.to_dense(prior.field.location))[0].T


def _causal_root(covariance: Array, n_past: int) -> Array:
    """A root whose columns after `n_past` are the future's innovations. The covariance may be singular."""
    if n_past == len(covariance):
        return symmetric_root(covariance)
    xp = namespace(covariance)
    past, cross = symmetric_root(covariance[:n_past, :n_past]), covariance[n_past:, :n_past]
    carried = cross @ xp.linalg.pinv(past, rtol=SINGULAR, hermitian=True)
    innovations = symmetric_root(covariance[n_past:, n_past:] - carried @ carried.T)
    return xp.block([[past, xp.zeros_like(cross.T)], [carried, innovations]])


def _stretch(model: Expansion, name: str, n_past: int, location_root: Array) -> Array:
    """The gradient of the log sd of an effect's change from the last fitted year to the last one drawn."""
    xp, effect = namespace(location_root), model.effects[name]
    assert isinstance(effect, Field | Separable)

    def size(part: str, matrix: Array) -> Array:
        last = n_past - 1
        return (
            xp.trace(matrix) if part == "age" else matrix[-1, -1] + matrix[last, last] - 2 * matrix[-1, last]
        )

    varies = size("age", effect.age) * size("year", effect.year) > 0

    def in_log_variance(part: str, change: Array) -> Array:
        if part == "location":  # by the geometric mean of the variances in space
            return -(location_root * precisions.multiply(change, location_root)).sum() / len(location_root)
        return xp.where(varies, size(part, change) / size(part, getattr(effect, part)), 0.0)

    totals = [
        sum(in_log_variance(part, change) for (_, part), change in changes.items() if part != "mean")
        for changes in model.only([name]).derivatives
    ]
    return xp.array(totals, dtype=float) / 2


def _predictor(effects: list[Effect], dual: Array, location_root: Array, n_years: int) -> Array:
    mean = total_mean(effects, (*dual.shape[:2], n_years))
    return mean + covariance_times(effects, dual[None], location_root)[0]


def _mixed(weights: Array, arrays: list[Array], shape: tuple[int, ...]) -> Array:
    """The weighted sum of arrays that broadcast to `shape`."""
    xp = namespace(weights)
    terms = (weights[i] * array for i, array in enumerate(arrays))
    return xp.broadcast_to(smallest_first_sum(terms, xp.zeros((1, 1, 1))), shape)


def condition(
    density: CellDensity,
    solver: Solver,
    shown: tuple[str, ...],
    horizon: int,
    model: Expansion,
    parameter_root: Array,
    data: Data,
    log_rates: Array,
    dual: Array,
    centre_dual: Array,
) -> Posterior:
    """The posterior of the sum of the terms `shown`. `model` covers the fitted years and `horizon` more.

    `log_rates` and `dual` are at the mode. The draws are centred on the mean plus K `centre_dual`.
    """
    xp, n_past = namespace(dual), dual.shape[2]
    shape, effects = (*dual.shape[:2], n_past + horizon), model.effects
    prior = Prior.of(model.first_years(n_past).effects, dual.shape)
    system = solver.system(
        prior, density(model.values, data.observations, data.initial_log_rates).terms.weight
    )
    cells = density(model.values, data.observations, log_rates)
    weight, location_root = xp.maximum(cells.terms.weight, 0.0), _location_root(prior)
    visible = [effects[name] for name in shown]

    changes = model.predictor_changes(dual, location_root)
    own = changes if len(shown) == len(effects) else model.only(shown).predictor_changes(dual, location_root)

    def respond(step: Array) -> Array:
        """What the shown effects do when the parameters take this step and the mode adjusts to it."""
        rhs = -weight * _mixed(step, changes, shape)[..., :n_past]
        for position, derivative in zip(density.positions, cells.derivatives, strict=True):
            rhs += step[position] * derivative.score
        tolerance = Tolerances.for_cells(dual.size).sensitivity
        _, adjustment = solve(system, weight, rhs[None], tolerance, solver.exact_system)
        return _mixed(step, own, shape) + covariance_times(visible, adjustment, location_root)[0]

    def colouring(name: str, effect: Field | Separable | Projected | Local) -> Colouring:
        if isinstance(effect, Projected | Local):
            return Colouring((symmetric_root(effect.covariance),))
        roots = symmetric_root(effect.age), _causal_root(effect.year, n_past)
        return Colouring(roots, _stretch(model, name, n_past, location_root) @ parameter_root)

    # A step along a column of the root makes each solve's tolerance relative to one standard error.
    sensitivity = map_rows(respond, parameter_root.T) if changes else xp.zeros((0, *shape))
    colourings = {name: colouring(name, e) for name, e in effects.items() if not isinstance(e, Mean)}
    gaps = (weight < GAP_SHARE * system.weight) & (system.weight > 1)
    tolerance = xp.where(gaps.any(), GAP_TOLERANCE, DRAW_TOLERANCE)
    centre = _predictor(visible, centre_dual, location_root, shape[2])
    return Posterior(effects, colourings, location_root, system, weight, tolerance, centre, sensitivity)


def term_values(n_years: int, effects: dict[str, Effect], dual: Array) -> dict[str, Array]:
    """Each term's posterior mode, in every cell of `n_years`: those fitted, and any that follow."""
    root = _location_root(Prior.of(effects, dual.shape))
    return {name: _predictor([effect], dual, root, n_years) for name, effect in effects.items()}
