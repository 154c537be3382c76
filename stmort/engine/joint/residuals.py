"""One-step-ahead residuals: each observation's place in its distribution given those before it.

    residual[i] = Phi^-1(P(Y[i] <= y[i] | y[0], ..., y[i - 1]))

As a function of y[i], with the later observations switched off, the marginal likelihood is proportional to
that conditional density. The fixed effects stay at their estimates.
"""

import logging
from collections.abc import Callable, Mapping

import numpy as np
from scipy.special import logsumexp, ndtri_exp

from stmort._core.progress import progress
from stmort.engine.joint.batches import run_all
from stmort.engine.joint.building import first_with_pattern, with_data
from stmort.engine.joint.marginal import Marginal
from stmort.engine.joint.uncertainty import JointNormal
from stmort.engine.parameters import Parameter
from stmort.errors import ModelError

log = logging.getLogger("stmort")

Cost = Callable[[float], float]  # a negative log-density, up to a constant

METHODS = ("quadrature", "discrete", "gaussian")
NEGLIGIBLE = 16.0  # a walk ends where the log-density is this far below that of the observation
MOST_STEPS, MOST_COUNTS = 200, 20_000  # on each side of an observation
GRID = 801  # points on each side at which the interpolated density is summed


class _NoDistribution(Exception):
    """The inner step failed, or the observation has no proper distribution given those before it."""


def _normal_quantile(log_below: float, log_above: float) -> float:
    """From the smaller tail, so that an outlier keeps its digits."""
    total = np.logaddexp(log_below, log_above)
    return float(ndtri_exp(log_below - total) if log_below < log_above else -ndtri_exp(log_above - total))


def _gaussian(cost: Cost, observed: float, scale: float) -> float:
    """The distance from the mode, in the standard deviations that the curvature there gives."""
    centre = observed
    for _ in range(30):
        below, middle, above = (cost(centre + side * scale / 10) for side in (-1, 0, 1))
        bend = 100 * (below - 2 * middle + above)
        if not np.isfinite(bend):
            scale /= 10
        elif bend <= 0:
            centre, scale = centre + np.sign(below - above) * scale, 2 * scale
        else:
            move, before, scale = 5 * scale * (below - above) / bend, scale, scale / np.sqrt(bend)
            centre += np.clip(move, -5 * scale, 5 * scale)
            if abs(move) < 1e-3 * scale and 0.5 < scale / before < 2:
                return (observed - centre) / scale
    raise _NoDistribution


def _walk(cost: Cost, start: float, at_start: float, step: float) -> dict[float, float]:
    """Costs from `start` out into a tail, in steps that grow or shrink to change the cost by about 1."""
    found, here, least_step = {start: at_start}, start, 1e-9 * abs(step)
    for _ in range(MOST_STEPS):
        value, allowed = cost(here + step), 1.5 + (found[here] - min(found.values())) / 2
        change = abs(value - found[here])
        if change > allowed:
            step /= 2
        else:
            here += step
            found[here] = value
            step *= 2 if change < allowed / 4 else 1
        if found[here] > at_start + NEGLIGIBLE or abs(step) < least_step:
            return found
    raise _NoDistribution


def _quadrature(cost: Cost, observed: float, scale: float) -> float:
    from scipy.interpolate import CubicSpline

    at_start = cost(observed)
    found = _walk(cost, observed, at_start, -scale / 16) | _walk(cost, observed, at_start, scale / 16)
    points = np.array(sorted(found))
    if not points[0] < observed < points[-1]:
        raise _NoDistribution
    spline, tails = CubicSpline(points, [found[point] for point in points]), []
    for side in (points[points <= observed], points[points >= observed]):
        edges = np.interp(np.linspace(0, len(side) - 1, GRID), np.arange(len(side)), side)
        tails.append(logsumexp(-spline((edges[1:] + edges[:-1]) / 2), b=np.diff(edges)))
    return _normal_quantile(*tails)


def _discrete(cost: Cost, observed: float, support: tuple[float, float], uniform: float) -> float:
    """A `uniform` share of the observed count's own probability is taken as below it."""
    at_start, tails = cost(observed), []
    for side, end, share in [(-1, support[0], uniform), (1, support[1], 1 - uniform)]:
        count, costs = observed, [at_start]
        while count != end and costs[-1] < at_start + NEGLIGIBLE:
            if len(costs) > MOST_COUNTS:
                raise _NoDistribution
            count += side
            costs.append(cost(count))
        if count != end and np.isfinite(end):  # an end may have a mass of its own, as with extra zeros
            costs.append(cost(end))
        tails.append(logsumexp(-np.array(costs), b=[share] + [1.0] * (len(costs) - 1)))
    return _normal_quantile(*tails)


class _Conditional:
    """The marginal objective as a function of one observation, given those before it."""

    def __init__(self, normal: JointNormal, observations: str, keep: str) -> None:
        self.marginal, self.fixed, self.mode = normal.marginal, normal.fixed, normal.mode
        self.data, self.names = normal.marginal.density.data.nested(), (observations, keep)
        if not (isinstance(self.data, Mapping) and observations in self.data and keep in self.data):
            raise ModelError(
                f"One-step-ahead residuals need `laplace(..., data=...)` to be a dict with the observations, "
                f"{observations!r}, and with ones of the same shape, {keep!r}, by which `joint_nll` "
                "multiplies each observation's log-density."
            )
        self.values, self.weights = (np.asarray(self.data[name]) for name in self.names)
        if self.values.shape != self.weights.shape or not np.isin(self.weights, (0, 1)).all():
            raise ModelError(
                f"{keep!r} must have the shape of {observations!r}, and hold only ones and zeros."
            )
        self._require_switch()

    def _given(self, values: np.ndarray, weights: np.ndarray) -> Marginal:
        data = {**self.data, self.names[0]: values, self.names[1]: weights}
        return with_data(self.marginal, data, np.append(self.fixed, self.mode))

    def _joint(self, marginal: Marginal) -> float:
        return marginal.density.value_and_gradient(np.append(self.fixed, self.mode))[0]

    def _require_switch(self) -> None:
        """With every observation switched off, the joint density must be finite, and not what it was."""
        on, off = (self._joint(self._given(self.values, w)) for w in (self.weights, 0 * self.weights))
        if on == off or not np.isfinite(off):
            raise ModelError(
                f"`joint_nll` must multiply each observation's log-density by {self.names[1]!r}."
            )

    def cost_of(self, i: int) -> Cost:
        """For the observation at position `i`."""
        weights = self.weights.copy()
        weights.flat[i + 1 :] = 0
        _, observed = first_with_pattern(self._given(self.values, weights), self.fixed, self.mode)
        if not np.isfinite(observed.value):
            raise _NoDistribution

        def cost(value: float) -> float:
            values = self.values.copy()
            values.flat[i] = value
            marginal = self._given(values, weights)
            found = float(first_with_pattern(marginal, self.fixed, observed.inner.mode)[1].value)
            if np.isfinite(found):
                return found
            if np.isfinite(self._joint(marginal)):
                raise _NoDistribution
            return np.inf  # outside the support

        return cost


def one_step_residuals(
    normal: JointNormal,
    observations: str,
    keep: str,
    method: str,
    support: tuple[float | None, float | None] | None,
    first: int | None,
    rng: np.random.Generator,
) -> np.ndarray:
    if method not in METHODS:
        raise ModelError(f"Unknown method {method!r}: choose from {', '.join(METHODS)}.")
    conditional = _Conditional(normal, observations, keep)
    kept = np.flatnonzero(conditional.weights)[:first]
    observed = conditional.values.ravel()[kept].astype(float)
    if support is not None and not (isinstance(support, tuple | list) and len(support) == 2):
        raise ModelError("`support` must be a pair (lower, upper); None is no limit.")
    low, high = support or ((0, None) if method == "discrete" else (None, None))
    lower, upper = -np.inf if low is None else low, np.inf if high is None else high
    if method == "discrete":
        if ((observed != np.round(observed)) | (observed < lower) | (observed > upper)).any():
            raise ModelError(f"The discrete method needs whole numbers from {lower:g} to {upper:g}.")
    elif conditional.values.dtype.kind != "f" or not ((lower < observed) & (observed < upper)).all():
        raise ModelError(
            f"The {method} method needs {observations!r} to be floats strictly between {lower:g} and "
            f"{upper:g}. For counts, choose method='discrete'."
        )

    uniforms = rng.random(len(kept))

    def quantile(cost: Cost, value: float, uniform: float) -> float:
        if method == "discrete":
            return _discrete(cost, value, (lower, upper), uniform)
        bounded = Parameter(value, lower, upper)

        def working_cost(working: float) -> float:
            natural, slope, _ = bounded.transform(np.array(working))
            return cost(natural) - np.log(abs(slope)) if lower < natural < upper else np.inf

        scale = float(bounded.working(observed).std()) or 1.0
        integrate = _gaussian if method == "gaussian" else _quadrature
        return integrate(working_cost, float(bounded.working(value)), scale)

    def residual(k: int) -> float:
        try:
            return quantile(conditional.cost_of(kept[k]), observed[k], uniforms[k])
        except _NoDistribution:
            return np.nan

    residuals = np.full(conditional.values.shape, np.nan)
    with progress("Residuals", len(kept), "observation") as advance:
        for k, found in enumerate(run_all(residual, range(len(kept)), len(kept), normal.marginal)):
            residuals.flat[kept[k]] = found
            advance(1)
    failed = kept[np.isnan(residuals.ravel()[kept])]
    if failed.size:
        log.warning(
            "%d of %d residuals are NaN, the first at position %d. Given the observations before it, each "
            "has no proper distribution, as under a flat prior, or the random effects have no mode.",
            *(failed.size, kept.size, failed[0]),
        )
    return residuals
