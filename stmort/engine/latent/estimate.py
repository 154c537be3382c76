"""Maximising the marginal likelihood, in stages.

1. `_start`: in a large panel, estimate the parameters from a sample of its cells.
2. `_climb`: take many cheap steps on the surrogate likelihood, and hold any ridge.
3. `_refine`: take a few steps with the chosen solver, whose optimum is the one reported.
4. Take the curvature there, from the best source that the fit can afford.

Every tolerance is log-likelihood left to gain: 0.005 leaves a parameter within 0.1 standard errors.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from stmort.engine.algebra import to_device
from stmort.engine.devices import uses_numpy
from stmort.engine.latent.cells import CellDensity
from stmort.engine.latent.marginal import LARGE, Data, Marginal
from stmort.engine.latent.objective import Effects, Objective
from stmort.engine.latent.pilot import MANY_SCHEDULES, Sample
from stmort.engine.latent.prior import Prior
from stmort.engine.latent.ridges import Ridges, find_ridges
from stmort.engine.latent.solvers.base import Solver
from stmort.engine.latent.solvers.choose import probing_before, surrogate_for
from stmort.engine.latent.solvers.iterative import Iterative
from stmort.engine.latent.solvers.markov import Markov
from stmort.engine.latent.solvers.spectral import Surrogate
from stmort.engine.optimise import Minimum, minimise
from stmort.engine.parameters import Space
from stmort_kernels.precisions import SPARSE_FROM

MAX_STEPS, MAX_COSTLY_STEPS, PROBING_STEPS = 400, 50, 4
PILOT_TOLERANCE = 0.5  # in a sample: well inside its own sampling error
SHORT_STEP = 0.1  # on the working scale: a large map's likelihood has ridges too narrow for a longer one


class Estimate(NamedTuple):
    minimum: Minimum
    marginal: Marginal
    hessian: np.ndarray
    hessian_source: str  # "exact", "surrogate" or "average information"
    ridges: Ridges


class Plan(NamedTuple):
    """How much care a fit can afford."""

    solver: Solver
    shape: tuple[int, ...]
    is_cause: bool

    @property
    def is_direct(self) -> bool:
        """Whether the solver is as cheap as a surrogate, so that nothing is left to refine."""
        return surrogate_for(self.solver) == self.solver

    @property
    def is_large(self) -> bool:
        """Whether an evaluation for each parameter would cost too much. A cause is one of many fits."""
        schedules = self.shape[1] * self.shape[2]
        by_size = self.shape[0] * schedules >= LARGE or schedules > MANY_SCHEDULES
        return by_size or self.solver.n_groups > 1 or (self.is_cause and isinstance(self.solver, Markov))

    @property
    def uses_second_derivatives(self) -> bool:
        """They save a step or two, but with groups or under the Markov solver they cost as much."""
        return self.is_large and self.solver.n_groups == 1 and not isinstance(self.solver, Markov)

    @property
    def climbing_tolerance(self) -> float:
        return 1e-5 if not self.is_large else 1e-3 if self.is_direct else 0.05

    @property
    def refining_tolerance(self) -> float:
        return 5e-3 if self.is_large else 2e-4


def estimate(
    effects: Effects,
    density: CellDensity,
    solver: Solver,
    space: Space,
    data: Data,
    curve_parameters: np.ndarray,
    *,
    exact_errors: bool,
    is_cause: bool = False,
) -> Estimate:
    """The optimum is always that of `solver`. Its Hessian is the surrogate's unless `exact_errors`.

    `curve_parameters` marks those among which a ridge would change no rate, fitted or forecast.
    """
    plan, data = Plan(solver, data.initial_log_rates.shape, is_cause), to_device(data)
    surrogate = Objective(effects, density, surrogate_for(solver), space, data, data.initial_log_rates)
    found = _climb(plan, surrogate, _start(surrogate))
    if not np.isfinite(found.value):
        nothing = Ridges(surrogate.held, surrogate.held)
        return Estimate(found, surrogate.marginal(found.x), found.curvature, "exact", nothing)
    ridges = find_ridges(surrogate.information[found.x.tobytes()], curve_parameters)
    surrogate.held = ridges.held

    exact, hessian = surrogate, surrogate.hold(found.curvature)
    if not plan.is_direct:
        exact = surrogate.with_solver(solver)
        found, hessian = _refine(plan, surrogate, exact, found.x, hessian)
    at_optimum = exact.marginal(found.x)

    if exact_errors or (plan.is_direct and not plan.is_large):
        return Estimate(found, at_optimum, exact.hessian(found.x, hessian), "exact", ridges)
    return Estimate(
        found, at_optimum, hessian, "average information" if plan.is_large else "surrogate", ridges
    )


def _start(whole: Objective) -> np.ndarray:
    """The parameters' own starts or, in a large panel, their estimates from a sample of it."""
    space, shape = whole.space, whole.warm.shape
    start = space.pack()
    if not (uses_numpy() and whole.density.in_pieces):
        return start
    prior = Prior.of(whole.effects(space.transform(start).value).effects, shape)
    sample = Sample.of(prior, shape, whole.solver.n_groups)
    if sample is None:
        return start
    data = sample.data(whole.data)
    own = Objective(
        lambda values: sample.effects(whole.effects(values)),
        whole.density,
        whole.solver if whole.solver.is_surrogate else Surrogate(),
        space,
        data,
        data.initial_log_rates,
    )
    found = minimise(
        partial(own, informed=True),
        start,
        curvature="approximate",
        tolerance=PILOT_TOLERANCE,
        max_steps=MAX_COSTLY_STEPS,
        title="Starting",
    )
    if not found.converged:
        return start
    # A parameter that the sample hardly determines may have run onto level ground, and would stall there.
    return np.where(np.diag(own.information[found.x.tobytes()]) > 1, found.x, start)


def _climb(plan: Plan, surrogate: Objective, start: np.ndarray) -> Minimum:
    objective = surrogate.stiffened if plan.uses_second_derivatives else partial(surrogate, informed=True)
    return minimise(
        objective, start, curvature="approximate", tolerance=plan.climbing_tolerance, max_steps=MAX_STEPS
    )


def _refine(
    plan: Plan, surrogate: Objective, exact: Objective, x: np.ndarray, information: np.ndarray
) -> tuple[Minimum, np.ndarray]:
    """The exact optimum, and the curvature that led to it: in a small fit, the surrogate's own Hessian."""
    if plan.is_large:
        found = _descend(exact, _by_probes(plan, exact, x, information), information, plan.refining_tolerance)
        return found, found.curvature

    # That Hessian costs an evaluation a parameter, so it is taken where one step says that the optimum is.
    probing = probing_before(plan.solver, plan.shape)
    first = exact.with_solver(probing) if probing else exact
    near = _descend(first, x, information, plan.refining_tolerance, max_steps=1).x
    hessian = surrogate.hessian(near, information)
    curvature = _positive(hessian, information)
    found = _descend(exact, _by_probes(plan, first, near, curvature), curvature, plan.refining_tolerance)
    if (found.x - near) @ curvature @ (found.x - near) > 1:
        hessian = _positive(surrogate.hessian(found.x, curvature), hessian)
    return found, hessian


def _by_probes(plan: Plan, objective: Objective, x: np.ndarray, curvature: np.ndarray) -> np.ndarray:
    """Before a costly solver, the optimum by random probes. As a rule, one exact evaluation confirms it."""
    probing = probing_before(plan.solver, plan.shape)
    if probing is None:
        return x
    return _descend(objective.with_solver(probing), x, curvature, 2e-5, PROBING_STEPS).x


def _descend(
    objective: Objective,
    x: np.ndarray,
    curvature: np.ndarray,
    tolerance: float,
    max_steps: int = MAX_COSTLY_STEPS,
) -> Minimum:
    return minimise(
        lambda x: objective(x)._replace(curvature=curvature),
        x,
        curvature="approximate",
        tolerance=tolerance,
        max_steps=max_steps,
        noisy=isinstance(objective.solver, Iterative),
        first_step=SHORT_STEP if len(objective.warm) >= SPARSE_FROM else 1.0,
        title="Refining",
    )


def _positive(hessian: np.ndarray, fallback: np.ndarray) -> np.ndarray:
    """`hessian` if it is positive definite, and otherwise `fallback`."""
    try:
        np.linalg.cholesky(hessian)
    except np.linalg.LinAlgError:
        return fallback
    return hessian if np.isfinite(hessian).all() else fallback
