"""A fitted latent model's posterior over fitted and future years, in the form that `paths` draws from.

Parameter uncertainty enters twice, both to first order: it moves the predictor, and it stretches each
effect's future innovations.
"""

from collections.abc import Mapping
from typing import NamedTuple

from stmort.engine.algebra import map_rows
from stmort.engine.latent.cells import CellDensity
from stmort.engine.latent.derivatives import Expansion, Part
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
from stmort.engine.latent.roots import Root, logdet_gradient, root_of
from stmort.engine.latent.solvers.base import Solver, System
from stmort.engine.latent.solvers.conjugate import solve, solve_directly
from stmort_kernels import precisions
from stmort_kernels.backend import SINGULAR, Array, Scalar, namespace, symmetric_root

# Relative to the preconditioner's own error. While that is spread over the cells, a draw's variance errs by
# the tolerance squared. A gap in the data gathers it in a few cells, which only a longer iteration finds.
DRAW_TOLERANCE, GAP_TOLERANCE = 0.1, 1e-3
GAP_SHARE = 0.1  # of the preconditioner's weight, below which a cell counts as a gap


class Colouring(NamedTuple):
    """Roots of an effect's covariance, one for each axis of its white noise."""

    roots: tuple[Array, ...]
    stretch: Array | None = None  # (parameter,): change in the log sd of its future for unit parameter noise


class Moves(NamedTuple):
    """Arrays that are linear in the parameters' noise. Those of one shape are stacked."""

    loadings: tuple[Array, ...] = ()  # (noise, array)
    stacks: tuple[Array, ...] = ()

    @classmethod
    def of(cls, parameter_root: Array, changes: Mapping[int, Array]) -> "Moves":
        """From the change for a unit step in the parameter at each position."""
        xp, shapes = namespace(parameter_root), sorted({change.shape for change in changes.values()})
        alike = [[i for i, change in changes.items() if change.shape == shape] for shape in shapes]
        loadings = (xp.stack([parameter_root[i] for i in positions], axis=1) for positions in alike)
        return cls(tuple(loadings), tuple(xp.stack([changes[i] for i in positions]) for positions in alike))

    def times(self, noise: Array) -> Array:
        """A stack that broadcasts to every cell."""
        xp, pairs = namespace(noise), zip(self.loadings, self.stacks, strict=True)
        moves = (xp.tensordot(noise @ loading, stack, 1) for loading, stack in pairs)
        return smallest_first_sum(moves, xp.zeros((len(noise), 1, 1, 1)))


class Posterior(NamedTuple):
    effects: dict[str, Effect]
    colourings: dict[str, Colouring]
    location_root: Root
    system: System
    weight: Array
    tolerance: Array
    centre: Array
    parameter_root: Array
    # What the parameters' noise does before the mode adjusts to it:
    moves: Moves  # to the log rates
    scores: Moves  # to the likelihood's derivative
    shown_moves: Moves | None  # to the terms that are shown, unless those are all
    rough_system: System | None = None  # a cheaper one, that is good enough to iterate with
    scatter: Scalar | None = None  # sd of noise that is independent from cell to cell


def _causal_root(covariance: Array, n_past: int) -> Array:
    """A root whose columns after `n_past` are the future's innovations. The covariance may be singular."""
    if n_past == len(covariance):
        return symmetric_root(covariance)
    xp = namespace(covariance)
    past, cross = symmetric_root(covariance[:n_past, :n_past]), covariance[n_past:, :n_past]
    carried = cross @ xp.linalg.pinv(past, rtol=SINGULAR, hermitian=True)
    innovations = symmetric_root(covariance[n_past:, n_past:] - carried @ carried.T)
    return xp.block([[past, xp.zeros_like(cross.T)], [carried, innovations]])


def _stretch(model: Expansion, name: str, n_past: int, location_root: Root) -> Array:
    """The gradient of the log sd of an effect's change from the last fitted year to the last one drawn."""
    xp, effect = namespace(model.values), model.effects[name]
    assert isinstance(effect, Field | Separable)

    def size(part: str, matrix: Array) -> Array:
        last = n_past - 1
        return (
            xp.trace(matrix) if part == "age" else matrix[-1, -1] + matrix[last, last] - 2 * matrix[-1, last]
        )

    varies = size("age", effect.age) * size("year", effect.year) > 0

    def in_log_variance(part: str, change: Part) -> Array:
        if part == "location":  # by the geometric mean of the variances in space
            return -logdet_gradient(location_root, change) @ precisions.entries(change) / len(change.diagonal)
        return xp.where(varies, size(part, change) / size(part, getattr(effect, part)), 0.0)

    totals = [
        sum(in_log_variance(part, change) for (_, part), change in changes.items() if part != "mean")
        for changes in model.only([name]).derivatives
    ]
    return xp.array(totals, dtype=float) / 2


def _predictor(effects: list[Effect], dual: Array, location_root: Root, n_years: int) -> Array:
    mean = total_mean(effects, (*dual.shape[:2], n_years))
    return mean + covariance_times(effects, dual[None], location_root)[0]


def gaps(system: System, weight: Array) -> Array:
    """The cells in which the preconditioner counts on data that are not there."""
    return (weight < GAP_SHARE * system.weight) & (system.weight > 1)


def condition(
    density: CellDensity,
    solver: Solver,
    shown: tuple[str, ...],
    horizon: int,
    model: Expansion,
    parameter_root: Array,
    location_root: Root,
    data: Data,
    log_rates: Array,
    dual: Array,
    centre_dual: Array,
) -> Posterior:
    """The posterior of the sum of the terms `shown`. `model` covers the fitted years and `horizon` more.

    `log_rates` and `dual` are at the mode. The draws are centred on the mean plus K `centre_dual`.
    """
    xp, n_past = namespace(dual), dual.shape[2]
    effects = model.effects
    prior = Prior.of(model.first_years(n_past).effects, dual.shape)
    system = solver.system(
        prior, density(model.values, data.observations, data.initial_log_rates).terms.weight
    )
    cells = density(model.values, data.observations, log_rates)
    weight = xp.maximum(cells.terms.weight, 0.0)

    def moves_of(terms: Expansion) -> Moves:
        return Moves.of(parameter_root, dict(enumerate(terms.predictor_changes(dual, location_root))))

    def colouring(name: str, effect: Field | Separable | Projected | Local) -> Colouring:
        if isinstance(effect, Projected | Local):
            return Colouring((symmetric_root(effect.covariance),))
        roots = symmetric_root(effect.age), _causal_root(effect.year, n_past)
        return Colouring(roots, _stretch(model, name, n_past, location_root) @ parameter_root)

    scores = {i: change.score for i, change in zip(density.positions, cells.derivatives, strict=True)}
    return Posterior(
        effects,
        {name: colouring(name, effect) for name, effect in effects.items() if not isinstance(effect, Mean)},
        location_root,
        system,
        weight,
        xp.where(gaps(system, weight).any(), GAP_TOLERANCE, DRAW_TOLERANCE),
        _predictor([effects[name] for name in shown], centre_dual, location_root, n_past + horizon),
        parameter_root,
        moves_of(model),
        Moves.of(parameter_root, scores),
        None if len(shown) == len(effects) else moves_of(model.only(shown)),
    )


def adjusted(exact: bool, shown: tuple[str, ...], posterior: Posterior) -> Posterior:
    """The same posterior, with one stack of `shown_moves`: those that are left once the mode has adjusted.

    Its draws are those of release 0.2.
    """
    xp, system, weight = namespace(posterior.weight), posterior.system, posterior.weight
    visible = [posterior.effects[name] for name in shown]
    tolerance = Tolerances.for_cells(weight.size).sensitivity

    def respond(noise: Array) -> Array:
        moved = posterior.moves.times(noise)
        rhs = posterior.scores.times(noise) - weight[None] * moved[..., : weight.shape[2]]
        dual = (solve_directly(system, rhs) if exact else solve(system, weight, rhs, tolerance))[1]
        own = moved if posterior.shown_moves is None else posterior.shown_moves.times(noise)
        total = own + covariance_times(visible, dual, posterior.location_root)
        return xp.broadcast_to(total[0], posterior.centre.shape)

    units = xp.eye(len(posterior.parameter_root))
    stack = map_rows(respond, units[:, None]) if len(units) else xp.zeros((0, *posterior.centre.shape))
    return posterior._replace(moves=Moves(), scores=Moves(), shown_moves=Moves((units,), (stack,)))


def term_values(n_years: int, effects: dict[str, Effect], dual: Array) -> dict[str, Array]:
    """In NumPy, each term's posterior mode in every cell of `n_years`: those fitted, and any that follow."""
    root = root_of(Prior.of(effects, dual.shape).field.location)
    return {name: _predictor([effect], dual, root, n_years) for name, effect in effects.items()}
