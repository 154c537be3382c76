"""A whole fit: the search, on a pattern that suits the data, at the best mode of the random effects."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stmort.engine.joint.building import candidates
from stmort.engine.joint.limits import Box
from stmort.engine.joint.marginal import Marginal
from stmort.engine.joint.restarts import SPREADS, best_mode
from stmort.engine.joint.search import Optimum, find_estimates, find_optimum
from stmort.engine.joint.surface import Surface
from stmort.engine.status import Status

MOST_MODES = 6  # times that the search goes on from a better mode
REFIT_SPREADS = (4.0,)  # the first fit has looked further for signs of a second mode

SEVERAL_MODES = (
    "The random effects have several modes. The most probable one that was found is used, and Laplace's "
    "method leaves the others out. To look for a better one, start the effects near their data."
)


class Solution(NamedTuple):
    surface: Surface
    optimum: Optimum


def _explained(status: Status, surface: Surface) -> Status:
    if status.converged or status.flat or not surface.inner_failures:
        return status
    detail = f"The random effects had no mode at {surface.inner_failures} of the points tried."
    return replace(status, detail=f"{status.detail} {detail} {surface.runaway}".strip())


def _search(
    marginal: Marginal,
    guess: np.ndarray,
    earlier: Optimum | None,
    needs_errors: bool,
    advance: Callable[[int], object],
) -> Solution:
    """A search that fails where the Hessian has lost its pattern begins again on a wider one."""
    layout = marginal.layout
    box = Box.of(layout)
    for candidate in candidates(marginal, np.append(box.inside(earlier.x if earlier else box.start), guess)):
        surface = Surface(candidate, guess, advance)
        if earlier and not needs_errors:
            optimum = find_estimates(surface, box, layout.labels, earlier)
        else:
            optimum = find_optimum(surface, box, layout.labels, earlier)
        if optimum.status.converged or not surface.lost_pattern:
            break
    return Solution(surface, replace(optimum, status=_explained(optimum.status, surface)))


def maximise(
    marginal: Marginal,
    guess: np.ndarray,
    earlier: Optimum | None = None,
    *,
    needs_errors: bool = True,
    advance: Callable[[int], object] = lambda count: None,
) -> Solution:
    """Fit from the model's start or an `earlier` fit's optimum, with `guess` for the random effects.

    Unless it `needs_errors`, the Hessian and the covariance that come back may be the earlier fit's.
    """
    has_several = earlier is not None and SEVERAL_MODES in earlier.status.detail
    spreads: Sequence[float] = SPREADS if earlier is None else REFIT_SPREADS if needs_errors else ()
    surface, optimum = _search(marginal, guess, earlier, needs_errors, advance)
    if earlier and not optimum.status.converged:  # the earlier optimum may be no place to start
        surface, optimum = _search(surface.marginal, marginal.layout.random_start, None, True, advance)

    for _ in range(MOST_MODES):
        found, inner = surface.solve(optimum.x)
        if not (len(guess) and np.isfinite(found.value)):
            return Solution(surface, optimum)
        best, has_several = best_mode(surface.marginal, optimum.x, inner, spreads, has_several=has_several)
        if best is inner:
            break
        start = optimum if optimum.status.converged else None
        surface, optimum = _search(surface.marginal, np.asarray(best.mode), start, True, advance)
    else:
        optimum = replace(optimum, status=Status(False, "inner", detail="Better modes kept appearing."))

    status = optimum.status
    if has_several and SEVERAL_MODES not in status.detail:
        status = replace(status, detail=f"{status.detail} {SEVERAL_MODES}".strip())
    return Solution(surface, replace(optimum, status=status))
