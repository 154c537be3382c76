"""The one optimiser's host driver, for a few costly evaluations. `optimise_batch` is its device driver.

SciPy's exact trust-region method does the stepping. It takes a non-finite value as a step too far and
shrinks its radius, so no loss is ever replaced by a made-up number.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from stmort._core.progress import progress

Curvature = Literal["exact", "approximate", "none"]

DAMPING = 0.2  # Powell's least share of the expected curvature that an update may leave along its step


class Evaluation(NamedTuple):
    """An objective at one point. `curvature` is its Hessian, a positive stand-in for it, or absent."""

    value: float
    gradient: np.ndarray
    curvature: np.ndarray | None = None


@dataclass(frozen=True)
class Minimum:
    """Where the search ended. `gap` is how much further the objective is predicted to fall."""

    x: np.ndarray
    value: float
    gradient: np.ndarray
    curvature: np.ndarray
    gap: float
    converged: bool
    evaluations: int


def predicted_gap(gradient: np.ndarray, curvature: np.ndarray) -> float:
    """Half the Newton decrement, with every direction's curvature taken as positive."""
    if not len(gradient):
        return 0.0
    scale = np.sqrt(np.maximum(np.abs(np.diag(curvature)), 1e-8))
    values, vectors = np.linalg.eigh(curvature / np.outer(scale, scale))
    return float(np.sum((vectors.T @ (gradient / scale)) ** 2 / np.maximum(np.abs(values), 1e-10)) / 2)


def _bfgs_update(matrix: np.ndarray, step: np.ndarray, change: np.ndarray) -> np.ndarray:
    """Powell's damped BFGS update, which keeps the matrix positive definite."""
    expected = matrix @ step
    along, found = step @ expected, step @ change
    if along <= 0:
        return matrix
    if found < DAMPING * along:
        weight = (1 - DAMPING) * along / (along - found)
        change = weight * change + (1 - weight) * expected
    return matrix - np.outer(expected, expected) / along + np.outer(change, change) / (step @ change)


def _scale(matrix: np.ndarray) -> np.ndarray:
    return np.sqrt(np.maximum(np.abs(np.diag(matrix)), 1e-12))


def _stiffened(point: Minimum) -> np.ndarray:
    """Its curvature, made stiff in parameters that have no effect at all: SciPy would walk along those."""
    idle = ~point.curvature.any(axis=0) & (point.gradient == 0)
    return point.curvature + np.diag(idle * np.abs(point.curvature).sum())


class _Search:
    """Evaluates each point once, and improves inexact curvature with what the gradients have shown."""

    MEMORY = 6  # steps whose secant pairs correct an approximate curvature
    NEAR = 3.0  # ... if the objective curves by less than this over them
    WILD = 1e100  # a gradient beyond this would overflow the updates, and counts as not finite

    def __init__(self, objective: Callable[[np.ndarray], Evaluation], kind: Curvature, noisy: bool) -> None:
        self.objective, self.kind, self.noisy = objective, kind, noisy
        self.seen: dict[bytes, Minimum] = {}
        self.best: Minimum | None = None
        self.given_at_best = np.zeros(0)
        self.secant_pairs: list[tuple[np.ndarray, np.ndarray]] = []

    def at(self, x: np.ndarray) -> Minimum:
        if x.tobytes() not in self.seen:
            self.seen[x.tobytes()] = self._evaluate(x.copy())
        return self.seen[x.tobytes()]

    def _evaluate(self, x: np.ndarray) -> Minimum:
        raw, count = self.objective(x), len(self.seen) + 1
        value, gradient = float(raw.value), np.asarray(raw.gradient, dtype=float)
        if not all((np.abs(part) < self.WILD).all() for part in raw if part is not None):
            return Minimum(x, np.inf, np.zeros(len(x)), np.eye(len(x)), np.inf, False, count)
        if raw.curvature is None:
            curvature = given = np.diag(np.maximum(np.abs(gradient), 1.0))
        else:
            curvature = given = np.asarray(raw.curvature, dtype=float)
        if self.best is not None:
            step, change = x - self.best.x, gradient - self.best.gradient
            if self.noisy:
                value = self.best.value + step @ (gradient + self.best.gradient) / 2
            if raw.curvature is None:
                curvature = _bfgs_update(self.best.curvature, step, change)
            elif self.kind == "approximate":
                curvature = self._corrected(given, step, change)
        point = Minimum(x, value, gradient, curvature, predicted_gap(gradient, curvature), False, count)
        if self.best is None or value < self.best.value:
            self.best, self.given_at_best = point, given
        return point

    def _corrected(self, given: np.ndarray, step: np.ndarray, change: np.ndarray) -> np.ndarray:
        """Learn only the approximation's error, in its own units, as those change on the way to a bound."""
        if abs(step @ change) / 2 < self.NEAR:
            between = (given + self.given_at_best) / 2
            self.secant_pairs.append((step * _scale(between), (change - between @ step) / _scale(between)))
        matrix, scale = given, _scale(given)
        for taken, error in self.secant_pairs[-self.MEMORY :]:
            matrix = _bfgs_update(matrix, taken / scale, given @ (taken / scale) + error * scale)
        return matrix


def minimise(
    objective: Callable[[np.ndarray], Evaluation],
    start: np.ndarray,
    *,
    curvature: Curvature = "none",
    tolerance: float = 1e-8,
    max_steps: int = 500,
    noisy: bool = False,
    first_step: float = 1.0,
    title: str = "Fitting",
) -> Minimum:
    """Minimise until the objective is predicted to fall by less than `tolerance`.

    `curvature` says what the evaluations carry; with "none", the first may still carry one to seed BFGS.
    With `noisy`, values are too rough to compare, so steps are judged by integrating the gradient along them.
    `first_step` bounds the first step's length. A start that is not finite comes back with value `inf`.
    """
    import scipy.optimize

    search = _Search(objective, curvature, noisy)
    point = search.at(np.asarray(start, dtype=float))
    if np.isfinite(point.value) and point.gap >= tolerance:
        with progress(title) as advance:

            def stop_when_close(x: np.ndarray) -> None:
                advance(1)
                if search.at(x).gap < tolerance:
                    raise StopIteration

            found = scipy.optimize.minimize(
                lambda x: search.at(x).value,
                point.x,
                jac=lambda x: search.at(x).gradient,
                hess=lambda x: _stiffened(search.at(x)),
                method="trust-exact",
                callback=stop_when_close,
                options={
                    "gtol": 0.0,
                    "maxiter": max_steps,
                    "initial_trust_radius": first_step,
                    "max_trust_radius": 1e8,
                },
            )
        point = search.at(found.x)
    # Rounding can stop the search just short of a tight tolerance, where nothing is left to gain.
    converged = point.gap < max(100 * tolerance if not noisy else tolerance, 1e-12 * abs(point.value))
    converged = converged and bool(np.isfinite(point.value))
    return Minimum(
        point.x, point.value, point.gradient, point.curvature, point.gap, converged, len(search.seen)
    )


def difference_hessian(
    gradient: Callable[[np.ndarray], np.ndarray],
    x: np.ndarray,
    steps: np.ndarray,
    at_x: np.ndarray | None = None,
    each: Callable[..., Iterable[np.ndarray]] = map,
) -> np.ndarray:
    """The Hessian by central differences of a gradient, or by forward ones given the gradient `at_x`.

    `each` acts as `map` does, and may take the columns side by side.
    """

    def column(move: np.ndarray) -> np.ndarray:
        if at_x is None:
            return (gradient(x + move) - gradient(x - move)) / (2 * move.sum())
        return (gradient(x + move) - at_x) / move.sum()

    hessian = np.array(list(each(column, np.diag(steps)))).reshape(len(x), len(x))
    return (hessian + hessian.T) / 2
