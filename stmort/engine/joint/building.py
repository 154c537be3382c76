"""From a user's function to a checked and compiled marginal likelihood."""

from collections.abc import Callable
from typing import Any

import numpy as np

from stmort._core.progress import progress
from stmort.engine.joint import checks
from stmort.engine.joint.density import Density
from stmort.engine.joint.indices import warn_of_bad_indices
from stmort.engine.joint.layout import Layout
from stmort.engine.joint.marginal import Marginal
from stmort.engine.joint.solvers import SOLVERS, choose_solver, require_dense_room
from stmort.errors import ModelError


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
