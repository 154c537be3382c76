"""The profile likelihood of one fixed effect, and the interval that it gives."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field
from statistics import NormalDist

import numpy as np

from stmort.engine.joint.limits import Box, Objective, near_limits, try_limits
from stmort.engine.joint.search import FIRST_DESCENT, Optimum, descend

log = logging.getLogger("stmort")

STEPS = 60  # on each side


@dataclass(frozen=True, eq=False)
class Profile:
    """The log-likelihood at `values` of one parameter, maximised over the others.

    Parameters
    ----------
    name
        The fixed effect.
    estimate
        Its estimate.
    lower, upper
        The ends of the interval. One that the likelihood does not close is the bound, or infinite.
    level
        The interval's level, as a percentage.
    values
        The values of the fixed effect that were tried, in order.
    loglik
        The profile log-likelihood at each.
    """

    name: str
    estimate: float
    lower: float
    upper: float
    level: float
    values: np.ndarray = field(repr=False)
    loglik: np.ndarray = field(repr=False)


def _walk(drop: Callable[[float], float], start: float, step: float, bound: float, cutoff: float) -> float:
    """Where `drop` first reaches `cutoff` between `start` and `bound`, in steps that adapt to its slope."""
    from scipy.optimize import brentq

    here, fallen, rise = start, 0.0, np.inf
    for _ in range(STEPS):
        if here == bound:
            return bound
        trial = min(here + step, bound) if step > 0 else max(here + step, bound)
        found = drop(trial)
        if not found < fallen + 2 * cutoff:
            step = (trial - here) / 2
            continue
        if found >= cutoff:
            return float(brentq(lambda value: drop(value) - cutoff, here, trial, xtol=1e-7 * abs(step)))
        here, fallen, rise = trial, found, found - fallen
        if abs(rise) < 1e-8 and fallen > 1e-6:
            return bound
        step *= 2 if rise < cutoff / 8 else 1
    # Either the likelihood is level, or it stops being finite here.
    return bound if abs(rise) < 1e-8 and abs(step) >= abs(here - start) / 4 else here


def profile(objective: Objective, box: Box, optimum: Optimum, entry: int, name: str, level: float) -> Profile:
    others = np.arange(len(optimum.x)) != entry
    estimate, lowest = float(optimum.x[entry]), objective(optimum.x).value
    seen = {estimate: (lowest, optimum.x, others & optimum.free)}

    def drop(value: float) -> float:
        if value not in seen:
            finite = (known for known in seen if np.isfinite(seen[known][0]))
            _, x, free = seen[min(finite, key=lambda known: abs(known - value))]
            x = np.where(others, x, value)
            for _ in range(4 if np.isfinite(objective(x).value) else 0):
                reached, _ = descend(objective, x, box, free, optimum.hessian, FIRST_DESCENT)
                in_doubt = ~free | near_limits(reached, box, optimum.hessian) | optimum.is_far_from(reached)
                x, limits = try_limits(objective, reached, box, others & in_doubt)
                free = others & np.isnan(limits)
                if (x == reached).all():
                    break
            seen[value] = objective(x).value, x, free
        return seen[value][0] - lowest

    cutoff = NormalDist().inv_cdf(0.5 + level / 200) ** 2 / 2
    step = np.sqrt(optimum.covariance[entry, entry]) / 2 or abs(estimate - box.start[entry]) / 16 or 0.01
    lower, upper = (
        float(bound if bound == optimum.limits[entry] else _walk(drop, estimate, side * step, bound, cutoff))
        for side, bound in [(-1, box.lower[entry]), (1, box.upper[entry])]
    )
    values = np.array(sorted(value for value in seen if np.isfinite(seen[value][0])))
    loglik = -np.array([seen[value][0] for value in values])
    if loglik.max() > 1e-3 - lowest:
        log.warning(
            "The profile is above the fit at %s = %.6g. Fit again from there.", name, values[loglik.argmax()]
        )
    return Profile(name, estimate, lower, upper, level, values, loglik)
