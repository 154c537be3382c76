"""Weights that move the shares along a few allowed directions, and Szulc's two ways to keep them positive.

Arrays are (problem, population). `excess` is each life expectancy less the total, so weights `w` must give
`sum(w) = 1` and `w . excess = 0`. A problem with no solution comes back as NaN.
"""

from functools import partial

import numpy as np

from stmort._core.arithmetic import divided
from stmort.engine.optimise import Evaluation, minimise

ROUNDING = 1e-12  # years


def dot(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return np.einsum("pi,pi->p", left, right)[:, None]


def closed_form(excess: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Anand's and Shkolnikov's weights: the nearest to the shares in squares, whatever their sign."""
    return _move(shares, excess - excess.mean(axis=1, keepdims=True), excess)


def quadratic(excess: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """The nearest in squares among weights `a v^2 + b v + c` of the shares `v`."""
    return _move(shares, _project(excess, _quadratics(shares)), excess)


def quadratic_absolute(excess: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """The same by least absolute deviations. The constraints leave a line, so it is a weighted median."""
    basis = _quadratics(shares)
    nearest = _move(shares, _project(excess, basis), excess)
    along = np.einsum("pik,pi->pk", basis, excess)
    line = np.einsum("pik,pk->pi", basis, along[:, ::-1] * [1, -1])
    crossings = np.divide(shares - nearest, line, out=np.zeros_like(line), where=line != 0)
    order = np.argsort(crossings, axis=1)
    mass = np.cumsum(np.take_along_axis(np.abs(line), order, 1), axis=1)
    median = np.take_along_axis(order, (mass >= mass[:, -1:] / 2).argmax(axis=1, keepdims=True), 1)
    return nearest + np.take_along_axis(crossings, median, 1) * line


def cubic(excess: np.ndarray, shares: np.ndarray, pinned: int | None = None) -> np.ndarray:
    """The nearest in squares among cubics of the shares that keep one share, by default the smallest."""
    kept = shares.min(axis=1, keepdims=True) if pinned is None else shares[:, [pinned]]
    basis = _orthonormal(((shares - kept) / shares.max(axis=1, keepdims=True))[..., None] ** [1, 2, 3])
    direction, ones = _project(excess, basis), _project(np.ones_like(shares), basis)
    size = dot(ones, ones)
    direction -= ones * np.divide(dot(direction, ones), size, out=np.zeros_like(size), where=size > ROUNDING)
    return _move(shares, direction, excess)


def reset(excess: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """The closed form, with negative weights reset to their shares and the difference taken from the largest.

    It takes two weights to restore both constraints. If that turns one negative, the four largest share the
    difference, then eight, and so on.
    """
    start = closed_form(excess, shares)
    weights = np.where((start >= 0).all(axis=1, keepdims=True), start, np.nan)
    ranks = np.argsort(np.argsort(-start, axis=1), axis=1)
    start = np.where(start < 0, shares, start)
    for count in 2 ** np.arange(1, (shares.shape[1] - 1).bit_length() + 1):
        trial = restore(start, (ranks < count) * 1.0, excess)
        found = np.isnan(weights[:, 0]) & (trial >= 0).all(axis=1)
        weights[found] = trial[found]
    return weights


def logit(excess: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """A fractional regression, `logit w = logit v + a + b e`, whose two equations are the constraints."""
    from scipy.special import expit, logit

    weights = np.where(np.abs(dot(shares, excess)) <= ROUNDING, shares, np.nan)
    around = ((excess < 0) & (shares > 0)).any(axis=1) & ((excess > 0) & (shares > 0)).any(axis=1)
    for p in np.flatnonzero(around):
        design, offset = np.column_stack([excess[p] ** 0, excess[p] / excess[p].std()]), logit(shares[p])
        best = minimise(partial(_fractional, design, offset), np.zeros(2), curvature="exact", tolerance=1e-15)
        weights[p] = expit(offset + design @ best.x)
    return restore(weights, weights * (1 - weights), excess)


def restore(weights: np.ndarray, freedom: np.ndarray, excess: np.ndarray) -> np.ndarray:
    """Meet both constraints by the least change, each weight moving in proportion to its `freedom`."""
    total = freedom.sum(axis=1, keepdims=True)
    part = divided(freedom, total)
    summed = weights + part * (1 - weights.sum(axis=1, keepdims=True))
    return _move(summed, part * (excess - dot(part, excess)), excess)


def _fractional(design: np.ndarray, offset: np.ndarray, x: np.ndarray) -> Evaluation:
    predictor = offset + design @ x
    losses = np.logaddexp(0, predictor)
    fitted = np.exp(predictor - losses)
    return Evaluation(
        losses.sum() - x[0], fitted @ design - [1, 0], design.T * fitted * (1 - fitted) @ design
    )


def _move(weights: np.ndarray, direction: np.ndarray, excess: np.ndarray) -> np.ndarray:
    """Go along a direction that sums to zero until the mean excess is zero."""
    gap, rate = dot(weights, excess), dot(direction, excess)
    step = np.where(np.abs(gap) <= ROUNDING, 0.0, np.nan)
    np.divide(gap, rate, out=step, where=(step != 0) & (rate > ROUNDING * dot(excess, excess)))
    return weights - step * direction


def _quadratics(shares: np.ndarray) -> np.ndarray:
    """An orthonormal basis (problem, population, 2) of the quadratics in the shares that sum to zero."""
    powers = (shares / shares.max(axis=1, keepdims=True))[..., None] ** [1, 2]
    return _orthonormal(powers - powers.mean(axis=1, keepdims=True))


def _orthonormal(columns: np.ndarray) -> np.ndarray:
    """With a column of zeros for each dimension that is lacking, as where shares are equal."""
    basis, sizes, _ = np.linalg.svd(columns, full_matrices=False)
    return basis * (sizes > 1e-7)[:, None]


def _project(vectors: np.ndarray, basis: np.ndarray) -> np.ndarray:
    return np.einsum("pik,pk->pi", basis, np.einsum("pik,pi->pk", basis, vectors))
