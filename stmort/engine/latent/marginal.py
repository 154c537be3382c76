"""The Laplace approximation to the marginal likelihood, with its gradient.

The log rates are eta = mean + K alpha, and at the mode alpha is the likelihood's score. Minus the marginal
log-likelihood is

    -loglik(eta) + alpha^T K alpha / 2 + log det (I + K W) / 2.

The mode is differentiated implicitly (Rasmussen and Williams 2006, section 5.5.1).
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np

from stmort.engine.latent.cells import CellDensity, Cells, Observations
from stmort.engine.latent.derivatives import Expansion
from stmort.engine.latent.effects import total_mean
from stmort.engine.latent.prior import Gradient, Prior, form_gradient
from stmort.engine.latent.roots import Root, root_of
from stmort.engine.latent.solvers.base import Curvature, Solver, System, data_precision_between
from stmort.engine.latent.solvers.conjugate import solve, solve_directly
from stmort.engine.newton import Mode, find_mode
from stmort_kernels.backend import Array, add_at, namespace

LARGE = 100_000  # cells, from which a linear solve is dear enough to stop early

Pair = tuple[Array, Array]  # an array x over the cells, and its dual K^-1 x


class Tolerances(NamedTuple):
    newton_step: float  # the fall in the residual of each step's linear solve
    mode: float  # the Newton decrement
    adjoint: float
    sensitivity: float  # of the forecast to the parameters

    @classmethod
    def for_cells(cls, count: int) -> "Tolerances":
        return cls(1e-3, 1e-6, 1e-8, 1e-4) if count < LARGE else cls(3e-2, 1e-2, 1e-3, 3e-3)


class Data(NamedTuple):
    observations: Observations
    initial_log_rates: Array  # finite in every cell. The weights there precondition every solve
    probe_signs: Array | None = None  # (probe, location, age, year), for the iterative solver
    initial_cells: Cells | None = None  # the likelihood there, kept if no parameter moves it


class Marginal(NamedTuple):
    value: Array  # minus the marginal log-likelihood
    gradient: Array
    in_effects: tuple[Array, Gradient]  # twice the gradient in the cells' means, and in the covariance
    information: Array | None  # a positive stand-in for the Hessian, if it was asked for
    log_rates: Array
    dual: Array  # alpha
    variances: Array  # of the log rates, given the parameters. The surrogate may leave them at zero
    inner_converged: Array
    monte_carlo_error: Array

    def with_numbers_on_host(self) -> "Marginal":
        """What the optimiser reads, fetched at once. Arrays over the cells stay on their device."""
        names = "value", "gradient", "information", "inner_converged"
        return self._replace(**jax.device_get({name: getattr(self, name) for name in names}))

    @property
    def mean_dual(self) -> Array:
        """The alpha of the posterior's mean, which lies below its mode where counts are small.

        To first order, the mean is the mode less S (v w') / 2, for the posterior covariance S, its diagonal v
        and the weights' derivative w'. That is the adjoint of the mode, which the gradient holds already.
        """
        return -self.in_effects[0] / 2


def _remembering(cells_at: Callable[[Array], Cells]) -> Callable[[Array], Cells]:
    """Newton's method asks for the derivatives at the point where it has just asked for the density."""
    last: list[tuple[Array, Cells]] = []

    def remembered(log_rates: Array) -> Cells:
        if namespace(log_rates) is not np:
            return cells_at(log_rates)
        if not (last and np.array_equal(last[0][0], log_rates)):
            last[:] = [(log_rates, cells_at(log_rates))]
        return last[0][1]

    return remembered


def _mode(
    solver: Solver, system: System, cells_at: Callable[[Array], Cells], mean: Array, warm: Array
) -> Mode:
    """The mode as a pair (K alpha, alpha). Steps move both, so K^-1 is never needed."""
    xp, tolerances = namespace(warm), Tolerances.for_cells(mean.size)
    rhs = system.weight * (warm - mean) + cells_at(warm).terms.score
    deviation, dual = solve_directly(system, rhs[None])
    start = deviation[0], dual[0]
    if solver.exact_system:
        return Mode(start, xp.array(True), xp.array(1))

    def objective(point: Pair) -> Array:
        return xp.vdot(*point) / 2 - cells_at(mean + point[0]).terms.log_density.sum()

    def direction(point: Pair) -> tuple[Pair, Array]:
        terms = cells_at(mean + point[0]).terms
        residual, weight = terms.score - point[1], xp.maximum(terms.weight, 0.0)
        step, dual_step, _ = solve(system, weight, residual[None], tolerances.newton_step)
        return (step[0], dual_step[0]), xp.vdot(step, residual)

    return find_mode(objective, direction, start, tolerance=tolerances.mode)


def _adjoint(system: System, cells: Cells, curvature: Curvature) -> Pair:
    """Half the log-determinant follows the mode through the weights. This is S times that gradient."""
    rhs = curvature.variances * cells.terms.weight_derivative / 2
    tolerance = Tolerances.for_cells(rhs.size).adjoint
    adjoint, dual, _ = solve(system, cells.terms.weight, rhs[None], tolerance)
    return adjoint[0], dual[0]


def _in_effects(
    prior: Prior, root: Root, curvature: Curvature, dual: Array, adjoint_dual: Array
) -> tuple[Array, Gradient]:
    """Twice the gradient in each cell's mean, and in the arrays of the covariance."""
    in_covariance = curvature.gradient
    for left, right in (*curvature.pairs, ((2 * adjoint_dual - dual)[None], dual[None])):
        in_covariance = in_covariance.plus(form_gradient(prior, root, left, right))
    return 2 * (adjoint_dual - dual), in_covariance


def _information(system: System, changes: list[Array], cells: Cells, positions: tuple[int, ...]) -> Array:
    """Gauss-Newton in the mean, and average information (Gilmour and others 1995) in the variances.

    `changes` are each parameter's in the mean + K alpha / sqrt(2). The likelihood's stand at `positions`.
    """
    xp, weight = namespace(system.weight), system.weight
    for position, derivative in zip(positions, cells.derivatives, strict=True):
        changes[position] = changes[position] - xp.where(weight > 0, derivative.score / weight, 0.0) / 2**0.5
    if not changes:
        return xp.zeros((0, 0))
    gram = data_precision_between(system, changes)
    return (gram + gram.T) / 2


def marginal(
    density: CellDensity, solver: Solver, informed: bool, model: Expansion, data: Data, warm: Array
) -> Marginal:
    """At `model.values`, seeking the mode from the log rates `warm`. `informed` asks for the information."""
    xp, shape = namespace(warm), warm.shape
    cells_at = _remembering(lambda log_rates: density(model.values, data.observations, log_rates))
    initial = data.initial_cells or cells_at(data.initial_log_rates)
    prior, mean = model.prior(shape), total_mean(model.effects.values(), shape)
    system, root = solver.system(prior, initial.terms.weight), root_of(prior.field.location)

    # The value, from the mode and the curvature there.
    mode = _mode(solver, system, cells_at, mean, warm)
    deviation, dual = mode.point
    log_rates = mean + deviation
    cells = cells_at(log_rates)
    if solver.is_surrogate or solver.exact_system:
        curvature = system.curvature(solver.exact_system or bool(density.positions))
    else:
        curvature = solver.curvature(prior, system, cells.terms.weight, data.probe_signs)
    value = (xp.vdot(deviation, dual) + curvature.logdet) / 2 - cells.terms.log_density.sum()

    # The gradient through the effects.
    adjoint, adjoint_dual = xp.zeros((2, *shape))
    if not (solver.is_surrogate or density.likelihood.constant_weight):
        adjoint, adjoint_dual = _adjoint(system, cells, curvature)
    in_effects = _in_effects(prior, root, curvature, dual, adjoint_dual)
    gradient = model.chain_rule(*in_effects) / 2

    # The likelihood's own parameters also act directly.
    for i, (position, change) in enumerate(zip(density.positions, cells.derivatives, strict=True)):
        weight = change.weight
        if solver.is_surrogate:
            weight = solver.system_weight_change(initial.terms.weight, initial.derivatives[i].weight)
        direct = xp.vdot(adjoint, change.score) + xp.vdot(curvature.variances, weight) / 2
        gradient = add_at(gradient, position, direct - change.log_density.sum())

    information = None
    if informed:
        changes = model.predictor_changes(dual, root, 0.5**0.5)
        information = _information(system, changes, cells, density.positions)
    error = xp.asarray(curvature.monte_carlo_error) / 2
    return Marginal(
        value, gradient, in_effects, information, log_rates, dual, curvature.variances, mode.converged, error
    )
