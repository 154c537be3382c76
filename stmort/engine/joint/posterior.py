"""The fixed effects' posterior under Laplace's method, on a scale with no bounds.

The prior is flat on each parameter's own scale, within its bounds, times any prior that `joint_nll` holds.
With theta(w) the map from logs and logits, the posterior of w has

    -log p(w) = objective(theta(w)) - log |d theta / d w| + constant

The last term draws its mode away from any bound that the estimate lies on.
"""

from dataclasses import dataclass, replace

import numpy as np

from stmort.engine.joint.limits import Box
from stmort.engine.joint.marginal import Inner, Marginal
from stmort.engine.joint.search import Optimum, find_optimum, working_space
from stmort.engine.joint.surface import Surface
from stmort.engine.optimise import Evaluation
from stmort.engine.parameters import Space
from stmort.errors import ModelError

PRIOR_ADVICE = (
    "The prior is flat unless `joint_nll` holds one, and a flat prior on the log of a standard deviation is "
    "improper. Add a prior, or estimate the standard deviation itself, with bounds=(0, None)."
)


@dataclass(frozen=True, eq=False)
class Posterior:
    """The `mode` and `covariance` of w, and what the inner search found there."""

    marginal: Marginal
    space: Space
    mode: np.ndarray
    covariance: np.ndarray
    inner: Inner

    @classmethod
    def of(cls, marginal: Marginal, optimum: Optimum, guess: np.ndarray) -> "Posterior":
        surface, box = Surface(marginal, guess), Box.of(marginal.layout)
        space = working_space(box.inside(optimum.x), box.lower, box.upper)

        def objective(working: np.ndarray) -> Evaluation:
            fixed, slope, log_slope_gradient = space.transform(working)
            value, gradient, _ = surface(fixed)
            with np.errstate(all="ignore"):
                value -= np.log(np.abs(slope)).sum()
                return Evaluation(
                    value if np.isfinite(value) else np.inf, gradient * slope - log_slope_gradient
                )

        start, endless = space.pack(), np.full(len(optimum.x), np.inf)
        slope = space.transform(start).derivative
        hessian = optimum.hessian * np.outer(slope, slope)
        earlier = replace(optimum, x=start, limits=endless * np.nan, hessian=hessian)
        found = find_optimum(objective, Box(start, -endless, endless), marginal.layout.labels, earlier)
        if not found.status.converged or found.status.at_bound:
            names = ", ".join(found.status.flat + found.status.at_bound) or "the fixed effects"
            raise ModelError(f"The posterior has no mode in {names}. {PRIOR_ADVICE}")
        return cls(
            marginal, space, found.x, found.covariance, surface.solve(space.transform(found.x).value)[1]
        )
