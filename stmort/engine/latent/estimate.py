"""Maximising the marginal likelihood: many cheap steps on the surrogate, then a few exact ones."""

from functools import partial
from typing import NamedTuple

import numpy as np

from stmort.engine.algebra import to_device, uses_numpy
from stmort.engine.latent.cells import CellDensity
from stmort.engine.latent.marginal import LARGE, Data, Marginal
from stmort.engine.latent.objective import Effects, Objective
from stmort.engine.latent.pilot import Patch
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

MAX_STEPS, PROBING_STEPS = 400, 4
EXACT_TOLERANCE = 2e-4  # log-likelihood left to gain: a parameter is then within 0.02 standard errors
PILOT_TOLERANCE = 0.5  # log-likelihood left to gain on a patch: well inside its own sampling error
SHORT_STEP = 0.1  # on the working scale: a large map's likelihood has ridges too narrow for a longer one
STIFFEN_FROM = 500  # rows of a solver's matrices, from which better curvature saves more than it costs
STIFFEN_YEARS = 100  # likewise for the Markov solver, whose matrices do not grow with the years
LARGE_SCHEDULES = 2000  # ages x years, from which an evaluation is too dear to repeat for each parameter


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


def _repays_stiffening(solver: Solver, shape: tuple[int, ...]) -> bool:
    if isinstance(solver, Markov) and shape[2] < STIFFEN_YEARS:
        return False
    if solver.n_groups > 1:  # whose effects take as long to differentiate again as an evaluation does
        return False
    return solver.largest_matrix(shape) >= STIFFEN_FROM


def _closer(exact: Objective, x: np.ndarray, curvature: np.ndarray) -> np.ndarray:
    """Before a dear solver, the optimum by random probes. As a rule, one exact evaluation confirms it."""
    probing = probing_before(exact.solver, exact.warm.shape)
    if probing is None:
        return x
    probed = Objective(exact.effects, exact.density, probing, exact.space, exact.data, exact.warm)
    probed.held = exact.held
    return minimise(
        lambda x: probed(x)._replace(curvature=curvature),
        x,
        curvature="approximate",
        tolerance=EXACT_TOLERANCE / 10,
        max_steps=PROBING_STEPS,
        noisy=True,
        title="Probing",
    ).x


def estimate(
    effects: Effects,
    density: CellDensity,
    solver: Solver,
    space: Space,
    data: Data,
    curve_parameters: np.ndarray,
    *,
    exact_errors: bool,
    as_large: bool = False,
) -> Estimate:
    """The optimum is always that of `solver`. Its Hessian is the surrogate's unless `exact_errors`.

    `curve_parameters` marks those among which a ridge would change no rate, fitted or forecast. `as_large`
    takes the short cuts of a large fit, whatever its size.
    """
    data = to_device(data)
    direct = surrogate_for(solver) == solver
    schedules = np.prod(data.initial_log_rates.shape[1:])
    large = data.initial_log_rates.size >= LARGE or schedules > LARGE_SCHEDULES or solver.n_groups > 1
    large = large or as_large
    surrogate = Objective(effects, density, surrogate_for(solver), space, data, data.initial_log_rates)
    dear = large and _repays_stiffening(surrogate.solver, data.initial_log_rates.shape)
    # Each tolerance is log-likelihood left to gain: 0.005 leaves a parameter within 0.1 standard errors.
    found = minimise(
        surrogate.stiffened if dear else partial(surrogate, informed=True),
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

    exact = Objective(effects, density, solver, space, data, surrogate.warm)
    exact.held, near, curvature = ridges.held, found.x, _positive(hessian, approximate)
    found = minimise(
        lambda x: exact(x)._replace(curvature=curvature),
        _closer(exact, near, curvature),
        curvature="approximate",
        tolerance=5e-3 if large else EXACT_TOLERANCE,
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
