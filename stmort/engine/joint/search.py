"""Minimising the marginal objective with the engine's optimiser, whatever the parameters' units.

The search goes in rounds of three steps:

1. descend, in coordinates that the last Hessian makes round;
2. try the limits that are near, and hold an entry at one where it belongs;
3. measure the Hessian again.

A first fit begins with a rough Hessian at the start, and a refit with the last fit's at its optimum. Points
and Hessians are on the parameters' own scale. A *gap* is how far the objective is predicted still to fall:
at a gap of g, no estimate is more than sqrt(2 g) standard errors from the optimum.
"""

from dataclasses import dataclass, replace

import numpy as np

from stmort.engine.joint.limits import FAR, Box, Objective, near_limits, try_limits
from stmort.engine.optimise import Evaluation, Minimum, difference_hessian, minimise, predicted_gap
from stmort.engine.parameters import Parameter, Space
from stmort.engine.status import Status, assess

ROUNDS = 8
FIRST_DESCENT, FIRST_GAP = 1e-10, 1e-7  # the gaps that end a first fit's descent, and its rounds
REFIT_DESCENT, REFIT_GAP = 1e-5, 4e-5  # ... and a refit's: under a hundredth of a standard error
WARM_STEP = 10.0  # standard errors that the first step may take, where the Hessian is a fit's own
POLISHES = 2  # Newton steps after a first fit's rounds
STEP = 1e-4  # of a difference, in conditional standard errors
FLAT_SCALE = 1e5  # times an entry's size: a conditional standard error that counts as endless
COLLINEAR = 1e-3  # an eigenvalue of the scaled Hessian that forward differences, good to STEP, cannot measure


@dataclass(frozen=True)
class Optimum:
    """`limits` is NaN except where an entry is held. `hessian` is zero in those entries."""

    x: np.ndarray
    limits: np.ndarray
    hessian: np.ndarray
    covariance: np.ndarray
    status: Status

    @property
    def free(self) -> np.ndarray:
        return np.isnan(self.limits)

    def is_far_from(self, x: np.ndarray) -> np.ndarray:
        """The entries of `x` in which this Hessian is no longer a guide."""
        return np.abs(x - self.x) > FAR * np.sqrt(np.diag(self.covariance))


def working_space(x: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> Space:
    """Logs and logits for the entries that have bounds, starting from `x`."""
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
    objective: Objective,
    x: np.ndarray,
    box: Box,
    free: np.ndarray,
    hessian: np.ndarray,
    gap: float,
    first_step: float = WARM_STEP,
) -> tuple[np.ndarray, bool]:
    """Minimise over the `free` entries, given a rough `hessian`. Also says if the `gap` was reached."""
    if not free.any():
        return x, True
    x = np.where(free, box.inside(x), x)
    space = working_space(x[free], box.lower[free], box.upper[free])
    origin = space.pack()
    slope = space.transform(origin).derivative
    working = hessian[np.ix_(free, free)] * np.outer(slope, slope)
    # A log or a logit moves by about 1 in a unit step at most, and so does an entry of unknown curvature.
    is_capped = np.isfinite(box.room(x)[free]) | (np.diag(working) == 0)
    mapping = _rounding_map(working, np.where(is_capped, 1.0, np.inf))

    def place(step: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The point that a step in the round coordinates reaches, and its slopes on the working scale."""
        if not step.any():
            return x, slope
        point, moved = x.copy(), space.transform(origin + mapping @ step)
        point[free] = moved.value
        return np.clip(point, box.lower, box.upper), moved.derivative

    def evaluate(step: np.ndarray) -> Evaluation:
        point, slope = place(step)
        value, gradient, _ = objective(point)
        if not np.isfinite(value):
            return Evaluation(np.inf, np.zeros(len(step)))
        first_curvature = None if step.any() else np.eye(len(step))
        return Evaluation(value, (gradient[free] * slope) @ mapping, first_curvature)

    found = minimise(evaluate, np.zeros(len(origin)), tolerance=gap, first_step=first_step)
    return place(found.x)[0], found.gap < gap


def _differences(
    objective: Objective, x: np.ndarray, box: Box, free: np.ndarray, scale: np.ndarray, central: bool = False
) -> np.ndarray:
    """The Hessian in the `free` entries, by steps that are a small part of each one's `scale`."""

    def gradient(values: np.ndarray) -> np.ndarray:
        point = x.copy()
        point[free] = values
        found = objective(point)
        return found.gradient[free] if np.isfinite(found.value) else np.full(len(values), np.nan)

    steps = np.minimum(STEP * scale, box.room(x) / 100)
    steps = np.maximum(steps, 1e3 * np.spacing(np.abs(x)))
    hessian, at_x = np.zeros((len(x), len(x))), None if central else gradient(x[free])
    hessian[np.ix_(free, free)] = difference_hessian(gradient, x[free], steps[free], at_x)
    return hessian


def _measure(
    objective: Objective, x: np.ndarray, box: Box, free: np.ndarray, scale: np.ndarray, central: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """The Hessian, and each entry's conditional standard error: its `scale`, revised until the two agree."""
    least_curvature = (FLAT_SCALE * np.maximum(np.abs(x), 1.0)) ** -2
    for _ in range(ROUNDS):
        hessian = _differences(objective, x, box, free, scale, central)
        curvature = np.maximum(np.nan_to_num(np.abs(np.diag(hessian)), nan=np.inf), least_curvature)
        change = np.where(free, np.clip(curvature**-0.5 / scale, 1e-3, 1e3), 1.0)
        scale = scale * change
        if ((change > 0.1) & (change < 10)).all():
            break
    return hessian, scale


def _scaled(hessian: np.ndarray, scale: np.ndarray, free: np.ndarray) -> np.ndarray:
    return (hessian * np.outer(scale, scale))[np.ix_(free, free)]


def _judge(
    objective: Objective,
    x: np.ndarray,
    limits: np.ndarray,
    hessian: np.ndarray,
    scale: np.ndarray,
    labels: list[str],
) -> Optimum:
    """The engine's verdict on the free entries, each in units of its `scale`, and their covariance."""
    (value, gradient, _), free, names = objective(x), np.isnan(limits), np.array(labels, dtype=object)
    scaled = _scaled(hessian, scale, free)
    level = np.abs(np.diag(scaled)) < 0.5  # still no curvature at the widest scale
    scaled[level], scaled[:, level] = 0.0, 0.0
    minimum = Minimum(np.zeros(len(scaled)), value, (gradient * scale)[free], scaled, 0.0, True, 0)
    status, inverse = assess(Space.of(dict.fromkeys(names[free], Parameter(0.0))), minimum, scaled)
    covariance = np.zeros_like(hessian)
    covariance[np.ix_(free, free)] = inverse * np.outer(scale[free], scale[free])

    endless = zip(names[np.isinf(limits)], limits[np.isinf(limits)], strict=True)
    notes = [f"The likelihood in {name} levels off towards {limit:+}." for name, limit in endless]
    status = replace(status, at_bound=tuple(names[~free]), detail=" ".join([status.detail, *notes]).strip())
    return Optimum(x, limits, hessian, covariance, status)


def _polished(objective: Objective, box: Box, optimum: Optimum) -> np.ndarray:
    """The objective's rounding hides the last digits from the optimiser, but its gradient shows them."""
    x, lowest = optimum.x, objective(optimum.x).value
    for _ in range(POLISHES if optimum.status.converged else 0):
        trial = x - optimum.covariance @ objective(x).gradient
        if (box.room(trial) > 0)[optimum.free].all() and objective(trial).value <= lowest + FIRST_GAP:
            x = trial
    return x


def find_optimum(
    objective: Objective, box: Box, labels: list[str], earlier: Optimum | None = None
) -> Optimum:
    """Minimise from the box's start, or from the `earlier` optimum of a like objective."""
    x = earlier.x if earlier else box.inside(box.start)
    limits = earlier.limits if earlier else np.full(len(x), np.nan)
    free, size = np.isnan(limits), np.maximum(np.abs(x), 1.0)
    if not np.isfinite(objective(x).value):
        nothing = np.zeros((len(x), len(x)))
        status = Status(False, "inner", detail="The likelihood is not finite at the start.")
        return Optimum(x, limits, nothing, nothing, status)

    if earlier:
        descent, close, first_step = REFIT_DESCENT, REFIT_GAP, WARM_STEP
        hessian, curvature = earlier.hessian, np.diag(earlier.hessian)
        scale = np.where(curvature > 0, curvature, (size / 10) ** -2) ** -0.5
    else:
        descent, close, first_step = FIRST_DESCENT, FIRST_GAP, 1.0
        hessian, scale = _measure(objective, x, box, free, size / 10)
        hessian = np.nan_to_num(hessian, posinf=0, neginf=0)
        # Far from the minimum, slight curvature is no reason for a long first step.
        np.fill_diagonal(hessian, np.minimum(scale, size) ** -2.0)

    value = np.inf
    for _ in range(ROUNDS):
        reached, _ = descend(objective, x, box, free, hessian, descent, first_step)
        local = np.minimum(scale, np.maximum(np.abs(reached), 1.0))  # so that no step leaves level ground
        near = near_limits(reached, box, _differences(objective, reached, box, free, local))
        x, limits = try_limits(objective, reached, box, near)
        was_free, free = free, np.isnan(limits)
        x = np.where(free, box.inside(x), x)
        # Unless a limit has moved the point, this asks again for the gradients that it has just had.
        hessian, scale = _measure(objective, x, box, free, scale)
        if not np.isfinite(hessian).all():
            break
        before, (value, gradient, _) = value, objective(x)
        gap = predicted_gap((gradient * scale)[free], _scaled(hessian, scale, free))
        has_arrived = gap < close and (x == reached)[free].all()
        has_stalled = before - value < FIRST_GAP and (free == was_free).all()
        if has_arrived or has_stalled:
            break

    optimum = _judge(objective, x, limits, hessian, scale, labels)
    if not earlier:
        x = _polished(objective, box, optimum)
    elif optimum.status.converged and (np.linalg.eigvalsh(_scaled(hessian, scale, free)) > COLLINEAR).all():
        return optimum
    hessian, scale = _measure(objective, x, box, free, scale, central=True)
    return _judge(objective, x, limits, hessian, scale, labels)


def find_estimates(objective: Objective, box: Box, labels: list[str], earlier: Optimum) -> Optimum:
    """As `find_optimum`, but where the `earlier` Hessian leads straight to the minimum it is not renewed."""
    x, has_arrived = descend(objective, earlier.x, box, earlier.free, earlier.hessian, REFIT_DESCENT)
    if has_arrived and np.isfinite(objective(x).value) and not earlier.is_far_from(x).any():
        tried, limits = try_limits(objective, x, box, near_limits(x, box, earlier.hessian))
        if (tried == x).all() and np.array_equal(limits, earlier.limits, equal_nan=True):
            return replace(earlier, x=x)
    return find_optimum(objective, box, labels, replace(earlier, x=x))
