"""Maximising the marginal likelihood: many cheap steps on the surrogate, then a few exact ones."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from stmort.engine.algebra import algebra, to_device, uses_numpy
from stmort.engine.latent.cells import CellDensity
from stmort.engine.latent.derivatives import Expansion
from stmort.engine.latent.marginal import LARGE, Data, Marginal, marginal
from stmort.engine.latent.pilot import Patch
from stmort.engine.latent.prior import Prior
from stmort.engine.latent.ridges import Ridges, find_ridges
from stmort.engine.latent.solvers.base import Solver
from stmort.engine.latent.solvers.choose import surrogate_for
from stmort.engine.latent.solvers.iterative import Iterative
from stmort.engine.latent.solvers.spectral import Surrogate
from stmort.engine.optimise import Evaluation, Minimum, difference_hessian, minimise
from stmort.engine.parameters import Space
from stmort.engine.threads import blas_threads_for
from stmort_kernels.backend import Array
from stmort_kernels.precisions import SPARSE_FROM

MAX_STEPS = 400
WARM_WITHIN = 10  # log-likelihood below the best yet, within which a mode is a good start for the next search
PILOT_TOLERANCE = 0.5  # log-likelihood left to gain on a patch: well inside its own sampling error
SHORT_STEP = 0.1  # on the working scale: a large map's likelihood has ridges too narrow for a longer one
DIFFERENCE_STEP = 1e-3  # in standard errors
LARGE_SCHEDULES = 2000  # ages x years, from which an evaluation is too dear to repeat for each parameter

Effects = Callable[[np.ndarray], Expansion]  # of the parameters' natural values

_marginal = algebra(marginal, n_static=3)


class Objective:
    """Minus the log marginal likelihood and log prior, on the working scale.

    Each mode is sought from the best yet. Parameters that are `held` have no gradient, and a unit curvature.
    """

    def __init__(
        self, effects: Effects, density: CellDensity, solver: Solver, space: Space, data: Data, warm: Array
    ) -> None:
        if isinstance(solver, Iterative):
            data = data._replace(probe_signs=solver.probe_signs(warm.shape))
        self.effects, self.density, self.solver, self.space = effects, density, solver, space
        self.data, self.warm, self.lowest = to_device(data), to_device(warm), np.inf
        self.held = np.zeros(len(space.names), dtype=bool)
        self.recent: dict[bytes, Marginal] = {}
        self.information: dict[bytes, np.ndarray] = {}  # with the priors', wherever it was asked for

    def marginal(self, x: np.ndarray, informed: bool = False) -> Marginal:
        if x.tobytes() in self.recent and not informed:
            return self.recent[x.tobytes()]
        model = to_device(self.effects(self.space.transform(x)[0]))
        with blas_threads_for(self.solver.largest_matrix(self.warm.shape)):
            result = _marginal(self.density, self.solver, informed, model, self.data, self.warm)
        self.recent = dict(list(self.recent.items())[-1:]) | {x.tobytes(): result}
        if result.inner_converged and float(result.value) < self.lowest + WARM_WITHIN:
            self.warm, self.lowest = result.log_rates, min(self.lowest, float(result.value))
        return result

    def __call__(self, x: np.ndarray, informed: bool = False) -> Evaluation:
        result = self.marginal(x, informed)
        _, slope, curvature_ratio = self.space.transform(x)
        centre, precision = self.space.prior()
        value = float(result.value) if result.inner_converged else np.inf
        gradient = np.asarray(result.gradient) * slope
        curvature = None
        if informed:
            information = np.asarray(result.information) * np.outer(slope, slope) + np.diag(precision)
            self.information[x.tobytes()] = information
            # The transform's own curvature is all there is on the way to a bound.
            curvature = information + np.diag(np.maximum(gradient * curvature_ratio, 0.0))
        gradient = np.where(self.held, 0.0, gradient + precision * (x - centre))
        return Evaluation(value + precision @ (x - centre) ** 2 / 2, gradient, curvature)

    def hold(self, hessian: np.ndarray) -> np.ndarray:
        return np.where(self.held[:, None] | self.held[None, :], np.eye(len(hessian)), hessian)

    def hessian(self, x: np.ndarray, approximate: np.ndarray) -> np.ndarray:
        """By forward differences of the gradient, with steps well inside a standard error."""
        steps = DIFFERENCE_STEP / np.sqrt(np.maximum(np.abs(np.diag(approximate)), 1.0))
        return self.hold(difference_hessian(lambda x: self(x).gradient, x, steps, at_x=self(x).gradient))


class Estimate(NamedTuple):
    minimum: Minimum
    marginal: Marginal
    hessian: np.ndarray
    hessian_source: str  # "exact", "surrogate" or "average information"
    ridges: Ridges


def _positive(hessian: np.ndarray, fallback: np.ndarray) -> np.ndarray:
    """`hessian` if it is positive definite, and otherwise `fallback`."""
    try:
        np.linalg.cholesky(hessian)
    except np.linalg.LinAlgError:
        return fallback
    return hessian if np.isfinite(hessian).all() else fallback


def _start(effects: Effects, density: CellDensity, space: Space, data: Data) -> np.ndarray:
    """The parameters' own starts or, on a large map, their estimates from one patch of it."""
    start, shape = space.pack(), data.initial_log_rates.shape
    if shape[0] < SPARSE_FROM or not (uses_numpy() and density.in_pieces):
        return start
    prior = Prior.of(effects(space.transform(start).value).effects, shape)
    if prior.local is not None:
        return start
    patch = Patch.of(prior.field)
    own = patch.data(data)
    objective = Objective(
        lambda values: patch.effects(effects(values)), density, Surrogate(), space, own, own.initial_log_rates
    )
    found = minimise(
        lambda x: objective(x, informed=True),
        start,
        curvature="approximate",
        tolerance=PILOT_TOLERANCE,
        max_steps=MAX_STEPS // 8,
        title="Starting",
    )
    if not found.converged:
        return start
    # A parameter that the patch hardly determines may have run onto level ground, where a search would stall.
    return np.where(np.diag(objective.information[found.x.tobytes()]) > 1, found.x, start)


def estimate(
    effects: Effects,
    density: CellDensity,
    solver: Solver,
    space: Space,
    data: Data,
    curve_parameters: np.ndarray,
    *,
    exact_errors: bool,
) -> Estimate:
    """The optimum is always that of `solver`. Its Hessian is the surrogate's unless `exact_errors`.

    `curve_parameters` marks those among which a ridge would change no rate, fitted or forecast.
    """
    data = to_device(data)
    direct = surrogate_for(solver) == solver
    large = (
        data.initial_log_rates.size >= LARGE or np.prod(data.initial_log_rates.shape[1:]) > LARGE_SCHEDULES
    )
    surrogate = Objective(effects, density, surrogate_for(solver), space, data, data.initial_log_rates)
    # Each tolerance is log-likelihood left to gain: 0.005 leaves a parameter within 0.1 standard errors.
    found = minimise(
        lambda x: surrogate(x, informed=True),
        _start(effects, density, space, data),
        curvature="approximate",
        tolerance=(1e-3 if direct else 0.05) if large else 1e-5,
        max_steps=MAX_STEPS,
    )
    if not np.isfinite(found.value):
        return Estimate(
            found, surrogate.marginal(found.x), found.curvature, "exact", Ridges(*[surrogate.held] * 2)
        )
    ridges = find_ridges(surrogate.information[found.x.tobytes()], curve_parameters)
    surrogate.held = ridges.held
    approximate = surrogate.hold(found.curvature)
    if large and not (direct and exact_errors):
        hessian, source = approximate, "average information"
    else:
        hessian, source = surrogate.hessian(found.x, approximate), "exact" if direct else "surrogate"
    if direct:
        return Estimate(found, surrogate.marginal(found.x), hessian, source, ridges)

    exact, curvature = (
        Objective(effects, density, solver, space, data, surrogate.warm),
        _positive(hessian, approximate),
    )
    exact.held, near = ridges.held, found.x
    found = minimise(
        lambda x: exact(x)._replace(curvature=curvature),
        near,
        curvature="approximate",
        tolerance=5e-3 if large else 2e-4,
        max_steps=MAX_STEPS // 8,
        noisy=isinstance(solver, Iterative),
        first_step=SHORT_STEP if len(data.initial_log_rates) >= SPARSE_FROM else 1.0,
        title="Refining",
    )
    at_optimum = exact.marginal(found.x)
    if exact_errors:
        hessian, source = exact.hessian(found.x, found.curvature), "exact"
    elif large:
        hessian = found.curvature
    elif (found.x - near) @ curvature @ (found.x - near) > 1:
        hessian = _positive(surrogate.hessian(found.x, curvature), hessian)
    return Estimate(found, at_optimum, hessian, source, ridges)
