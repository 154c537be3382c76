"""From a user's function to a checked and compiled marginal likelihood, and from there to other data."""

import logging
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from jax.typing import ArrayLike

from stmort._core.progress import progress
from stmort.engine.joint import checks
from stmort.engine.joint.batches import evaluate
from stmort.engine.joint.data import Data
from stmort.engine.joint.density import Density
from stmort.engine.joint.indices import warn_of_bad_indices
from stmort.engine.joint.layout import Layout
from stmort.engine.joint.marginal import Evaluated, Marginal
from stmort.engine.joint.solvers import (
    SOLVERS,
    Solver,
    choose_solver,
    dense_solver,
    dense_work,
    require_dense_room,
    solver_for_any_data,
)
from stmort.errors import ModelError

log = logging.getLogger("stmort")

CHEAP_DENSE = 5e6  # numbers in a dense Hessian's work, below which a fit takes less time than a compilation


def build_marginal(
    joint_nll: Callable[..., Any], layout: Layout, data: Any, solver: str, point: np.ndarray
) -> Marginal:
    """Check the function at `point`, which holds the fixed and then the random effects, and compile it."""
    if solver not in SOLVERS:
        raise ModelError(f"Unknown solver {solver!r}: choose from {', '.join(SOLVERS)}.")
    if solver == "dense":
        require_dense_room(
            layout, "Leave out `solver`, so that a sparse Hessian can go to the sparse solver."
        )
    with progress("Tracing, analysing and compiling", 3) as advance:
        density = Density(joint_nll, layout, data)
        warn_of_bad_indices(density, point)
        checks.require_finite(density, point)
        nearby = checks.nearby_points(density, point)
        checks.require_used(density, [point, *nearby])
        advance(1)
        chosen = choose_solver(density, nearby, solver)
        advance(1)
        marginal = Marginal(density, chosen)
        if chosen.name != "dense" and not _has_pattern(marginal, nearby[0]):
            marginal = Marginal(density, choose_solver(density, nearby, solver, mistraced=True))
        advance(1)
    return marginal


def _has_pattern(marginal: Marginal, point: np.ndarray) -> bool:
    fixed, random = np.split(point, [marginal.layout.n_fixed])
    return bool(marginal.evaluate(fixed, random).inner.has_pattern)


def with_data(marginal: Marginal, data: Any, point: np.ndarray) -> Marginal:
    """The same model on other `data`. It is compiled again only if more than its arrays' values changed."""
    own = marginal.density
    if not own.has_data:
        raise ModelError(
            "This replaces the data, so pass them as `laplace(..., data=...)` and write the function as "
            "`joint_nll(parameters, data)`."
        )
    new = Data.of(data)
    new.require_form_of(own.data)
    for compiled in (marginal, *marginal.spare):
        if density := compiled.density.with_data(new):
            if _has_new_integers(density, compiled.density):
                warn_of_bad_indices(density, point)
            return compiled.on(density)
    if not marginal.spare:
        log.warning(
            "The model is compiled again, as the new data differ in more than their arrays' values: in a "
            "sparse matrix, a plain number or a text, or in having fractions where there were integers. "
            "To save that time, leave out what the function does not use, and give the rest as arrays."
        )
    density = Density(own.joint_nll, own.layout, data)
    warn_of_bad_indices(density, point)
    solver = choose_solver(density, checks.nearby_points(density, point), "auto")
    marginal.spare[:] = [rebuilt := Marginal(density, solver)]
    return rebuilt


def _has_new_integers(new: Density, old: Density) -> bool:
    pairs = zip(new.arrays, old.arrays, strict=True)
    return any(a.dtype in (np.int32, np.int64) and not np.array_equal(a, b) for a, b in pairs)


def _wider_solvers(density: Density, point: np.ndarray) -> Iterator[Solver]:
    """For effects that have proved to be linked where the pattern has no entry, the best first."""
    if dense_work(density) > CHEAP_DENSE:
        solver = solver_for_any_data(density)
        solver = solver or choose_solver(density, checks.nearby_points(density, point), "auto")
        if solver.name != "dense":
            yield solver
    yield dense_solver(density)


def candidates(marginal: Marginal, point: np.ndarray) -> Iterator[Marginal]:
    """`marginal`, and then others on its data, for as long as the caller finds their patterns wanting.

    New group codes link other effects, and so may a weight that was zero. The last is dense, and never wrong.
    """
    density = marginal.density
    yield marginal
    yield from [spare.on(density) for spare in marginal.spare if spare.density.program is density.program]
    for solver in _wider_solvers(density, point):
        marginal.spare[:] = [wider := Marginal(density, solver)]
        yield wider


def first_with_pattern(marginal: Marginal, fixed: np.ndarray, guess: ArrayLike) -> tuple[Marginal, Evaluated]:
    """The first of the `candidates` whose pattern suits the data at this point, and its evaluation there."""
    for candidate in candidates(marginal, np.append(fixed, guess)):
        if (found := evaluate(candidate, fixed, guess)).inner.has_pattern:
            break
    return candidate, found
