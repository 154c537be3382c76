"""Minimising the marginal objective with the engine's optimiser, whatever the parameters' units.

Every round descends in coordinates that the last Hessian makes round, tries the limits, and measures the
Hessian again. Points and Hessians are on the parameters' own scale.
"""

from dataclasses import dataclass, replace

import numpy as np

from stmort.engine.joint.limits import Box, Objective, try_limits
from stmort.engine.optimise import Evaluation, Minimum, difference_hessian, minimise, predicted_gap
from stmort.engine.parameters import Parameter, Space
from stmort.engine.status import Status, assess

ROUNDS = 8
POLISHES = 2  # Newton steps after the optimiser has ended
STEP = 1e-4  # of a difference, in conditional standard errors
CLOSE = 1e-7  # predicted fall of the objective at which the rounds end


@dataclass(frozen=True)
class Optimum:
    """`limits` is NaN except where an entry is held. `hessian` is zero in those entries."""

    x: np.ndarray
    limits: np.ndarray
    hessian: np.ndarray
    covariance: np.ndarray
    status: Status


def _space(x: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> Space:
    return Space.of({str(i): Parameter(*entry) for i, entry in enumerate(zip(x, lower, upper, strict=True))})


def _rounding_map(hessian: np.ndarray, caps: np.ndarray) -> np.ndarray:
    """A matrix T with T' |hessian| T near the identity, whose unit steps stay within about `caps`."""
    scale = 1 / np.sqrt(np.maximum(np.abs(np.diag(hessian)), caps**-2.0))
    scaled = hessian * np.outer(scale, scale)
    np.fill_diagonal(scaled, 1.0)
    values, vectors = np.linalg.eigh(scaled)
    mapping = scale[:, None] * vectors / np.sqrt(np.maximum(np.abs(values), 1e-8))
    return mapping / np.maximum(np.abs(mapping / caps[:, None]).max(axis=0), 1.0)


def descend(
    objective: Objective, x: np.ndarray, box: Box, free: np.ndarray, hessian: np.ndarray
) -> np.ndarray:
    """Minimise over the `free` entries, given a rough `hessian`."""
    if not free.any():
        return x
    space = _space(box.inside(x)[free], box.lower[free], box.upper[free])
    origin = space.pack()
    slope = space.transform(origin)[1]
    caps = np.where(np.isfinite(box.room(x)[free]), 1.0, np.inf)
    working = hessian[np.ix_(free, free)] * np.outer(slope, slope)
    mapping = _rounding_map(working, np.where(np.diag(working) == 0, 1.0, caps))

    def place(step: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        point = x.copy()
        with np.errstate(over="ignore"):
            point[free], slope, _ = space.transform(origin + mapping @ step)
        return np.clip(point, box.lower, box.upper), slope

    def evaluate(step: np.ndarray) -> Evaluation:
        point, slope = place(step)
        value, gradient, _ = objective(point)
        if not np.isfinite(value):
            return Evaluation(np.inf, np.zeros(len(step)))
        # The identity seeds the quasi-Newton curvature.
        return Evaluation(
            value, (gradient[free] * slope) @ mapping, None if step.any() else np.eye(len(step))
        )

    return place(minimise(evaluate, np.zeros(len(origin)), tolerance=1e-10).x)[0]


def _gradient(objective: Objective, x: np.ndarray, free: np.ndarray, values: np.ndarray) -> np.ndarray:
    point = x.copy()
    point[free] = values
    value, gradient, _ = objective(point)
    return gradient[free] if np.isfinite(value) else np.full(len(values), np.nan)


def _measure(
    objective: Objective, x: np.ndarray, box: Box, free: np.ndarray, scale: np.ndarray, central: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The Hessian by differences, and each entry's scale, revised until the steps suit the curvature."""
    hessian, scale = np.zeros((len(x), len(x))), scale.copy()
    at_x = None if central else _gradient(objective, x, free, x[free])
    widest = 1e5 * np.maximum(np.abs(x), 1.0)[free]  # beyond this scale an entry counts as flat
    for _ in range(8):
        steps = np.minimum(STEP * scale, box.room(x) / 100)[free]
        steps = np.maximum(steps, 1e3 * np.spacing(np.abs(x[free])))
        found = difference_hessian(lambda v: _gradient(objective, x, free, v), x[free], steps, at_x)
        curvature = np.nan_to_num(np.abs(np.diag(found)), nan=np.inf)
        change = np.clip(np.maximum(curvature, widest**-2) ** -0.5 / scale[free], 1e-3, 1e3)
        scale[free] *= change
        if (np.abs(np.log10(change)) < 1).all():
            break
    hessian[np.ix_(free, free)] = found
    return hessian, scale


def _judge(
    objective: Objective,
    x: np.ndarray,
    free: np.ndarray,
    hessian: np.ndarray,
    scale: np.ndarray,
    labels: list[str],
) -> tuple[Status, np.ndarray]:
    """The engine's verdict on the free entries, each in units of its `scale`, and their covariance."""
    value, gradient, _ = objective(x)
    block, units = np.ix_(free, free), np.outer(scale[free], scale[free])
    scaled = hessian[block] * units
    level = np.abs(np.diag(scaled)) < 0.5  # still no curvature at the widest scale
    scaled[level], scaled[:, level] = 0.0, 0.0
    space = Space.of({label: Parameter(0.0) for label, is_free in zip(labels, free, strict=True) if is_free})
    minimum = Minimum(np.zeros(len(scaled)), value, (gradient * scale)[free], scaled, 0.0, True, 0)
    status, inverse = assess(space, minimum, scaled)
    covariance = np.zeros_like(hessian)
    covariance[block] = inverse * units
    return status, covariance


def find_optimum(objective: Objective, box: Box, labels: list[str]) -> Optimum:
    """Minimise from the box's start."""
    x = box.inside(box.start)
    everything = free = np.ones(len(x), dtype=bool)
    value, size = objective(x).value, np.maximum(np.abs(x), 1.0)
    hessian, scale = _measure(objective, x, box, free, size / 10, central=False)
    # Far from the minimum, slight curvature is no reason for a long first step.
    hessian = np.nan_to_num(hessian, posinf=0, neginf=0)
    np.fill_diagonal(hessian, np.minimum(scale, size) ** -2.0)
    for _ in range(ROUNDS):
        reached = descend(objective, x, box, free, hessian)
        x, limits = try_limits(objective, reached, box, everything)
        was_free, free = free, np.isnan(limits)
        x = np.where(free, box.inside(x), x)
        hessian, scale = _measure(objective, x, box, free, scale, central=False)
        before, (value, gradient, _) = value, objective(x)
        if not np.isfinite(hessian).all():
            break
        units = scale[free]
        gap = predicted_gap(gradient[free] * units, hessian[np.ix_(free, free)] * np.outer(units, units))
        if (gap < CLOSE and (x == reached)[free].all()) or (
            before - value < CLOSE and (free == was_free).all()
        ):
            break

    status, covariance = _judge(objective, x, free, hessian, scale, labels)
    for _ in range(POLISHES if status.converged else 0):
        # The objective's rounding hides these last digits from the optimiser; its gradient still shows them.
        polished = x - covariance @ gradient
        if (box.room(polished) > 0)[free].all() and (found := objective(polished)).value <= value + CLOSE:
            x, gradient = polished, found.gradient
    hessian, scale = _measure(objective, x, box, free, scale, central=True)
    status, covariance = _judge(objective, x, free, hessian, scale, labels)

    held = np.flatnonzero(~free)
    endless = [f"{labels[i]} levels off towards {limits[i]:+}." for i in held if np.isinf(limits[i])]
    detail = " ".join([status.detail, *(f"The likelihood in {text}" for text in endless)]).strip()
    status = replace(status, at_bound=tuple(labels[i] for i in held), detail=detail)
    return Optimum(x, limits, hessian, covariance, status)
