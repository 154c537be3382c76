"""Checks on a user's model, each with an error that names the parameter at fault."""

import numpy as np
from scipy import sparse

from stmort.engine.joint.density import Density
from stmort.engine.joint.marginal import Inner, Marginal
from stmort.engine.streams import same_every_time
from stmort.errors import ModelError
from stmort_kernels.cholesky import SparseCholesky

FULL_SPECTRUM = 1500  # random effects up to which every eigenvector of their Hessian is found


def _is_finite(density: Density, point: np.ndarray) -> bool:
    value, gradient = density.value_and_gradient(point)
    return bool(np.isfinite(value) and np.isfinite(gradient).all())


def require_finite(density: Density, start: np.ndarray) -> None:
    """Blame the arrays whose change alone would cure the start, or else those with no finite gradient."""
    if _is_finite(density, start):
        return
    layout, (value, gradient) = density.layout, density.value_and_gradient(start)
    broken, culprits = ~np.isfinite(gradient), []
    for positions in layout.positions.values():
        own = np.isin(np.arange(len(start)), layout.source[positions])
        trials = (np.where(own, other, start) for other in (0.5, 0.0, 2.0, -0.5, start / 2, start * 2))
        if own.any() and any(_is_finite(density, trial) for trial in trials):
            culprits.append(own & broken if (own & broken).any() else own)

    what = "The gradient of `joint_nll` is not finite" if np.isfinite(value) else f"`joint_nll` is {value}"
    if culprits:
        names = layout.describe(np.flatnonzero(np.any(culprits, axis=0)))
        raise ModelError(f"{what} at the start, but finite at other values of {names}. Change that start.")
    names = layout.describe(np.flatnonzero(broken if broken.any() else ~broken))
    raise ModelError(
        f"{what} at the start, and no other start tried for {names} makes it finite. Look for missing or "
        "impossible values in the data and in `fixed`, and for NaN in the unused branch of a jnp.where."
    )


def nearby_points(density: Density, start: np.ndarray) -> list[np.ndarray]:
    """Two random points near the start, where no derivative is zero by the accident of a round number."""
    layout, rng, points = density.layout, same_every_time(), []
    value = density.value_and_gradient(start)[0]
    noise = rng.standard_normal(len(start)) * np.where(start == 0, 1.0, np.abs(start))
    for sign in (1, -1):
        for size in 10.0 ** -np.arange(1, 16, 2):
            point = start + sign * size * noise
            point[: layout.n_fixed] = np.clip(point[: layout.n_fixed], layout.lower, layout.upper)
            found, gradient = density.value_and_gradient(point)
            if abs(found - value) < 1 + abs(value) and np.isfinite(gradient).all():
                points.append(point)
                break
    return points or [start]


def require_used(density: Density, points: list[np.ndarray]) -> None:
    unused = np.all([density.value_and_gradient(point)[1] == 0 for point in points], axis=0)
    if unused.any():
        raise ModelError(
            f"`joint_nll` does not use {density.layout.describe(np.flatnonzero(unused))}: its gradient is "
            "zero at and around the start. Remove what is unused from `start`, or hold it with `fixed`."
        )


def inner_hessian(marginal: Marginal, inner: Inner) -> sparse.csr_array:
    """H as a SciPy matrix, with zero for any entry that is not finite."""
    cholesky, size = marginal.solver.algebra.cholesky, len(inner.mode)
    values = np.nan_to_num(np.asarray(inner.values), posinf=0, neginf=0)
    if not isinstance(cholesky, SparseCholesky):
        return sparse.csr_array(values)
    lower = sparse.coo_array((values[size:], tuple(np.asarray(cholesky.edges))), shape=(size, size))
    return sparse.csr_array(lower + lower.T + sparse.diags_array(values[:size]))


def _weakest(marginal: Marginal, inner: Inner) -> np.ndarray:
    """The random effects that make up the inner Hessian's direction of least curvature."""
    from scipy.sparse.linalg import ArpackNoConvergence, eigsh

    diagonal, size = inner.curvatures, len(inner.mode)
    wrong = ~(diagonal > 0) | np.isinf(diagonal)
    if wrong.any():
        return np.flatnonzero(wrong)
    scale = sparse.diags_array(diagonal**-0.5)
    scaled = scale @ inner_hessian(marginal, inner) @ scale
    if size <= FULL_SPECTRUM:
        curvatures, directions = np.linalg.eigh(scaled.toarray())
        weights = np.sum(directions[:, curvatures <= max(curvatures[0], 1e-12)] ** 2, axis=1)
    else:
        try:  # The identity is added because the tolerance is relative to the eigenvalue.
            raised = scaled + sparse.eye_array(size)
            weights = eigsh(raised, 1, which="SA", v0=np.ones(size), tol=1e-5, maxiter=200)[1][:, 0] ** 2
        except ArpackNoConvergence:
            weights = np.ones(size)
    return np.flatnonzero(weights > 0.01 * weights.max())


def runaway(marginal: Marginal, inner: Inner) -> str:
    """Name the random effects in which `joint_nll` levels off with no minimum. Empty if there are none."""
    if inner.settled or not (inner.converged and inner.definite and inner.has_pattern):
        return ""
    drift = np.abs(np.asarray(inner.drift))
    names = marginal.layout.describe(marginal.layout.n_fixed + np.flatnonzero(drift > drift.max() / 10))
    return (
        f"There is no mode in {names}: `joint_nll` levels off without a minimum, as for a count of zero with "
        "no prior. Give each random effect a density."
    )


def require_mode(marginal: Marginal, value: float, gradient: np.ndarray, inner: Inner) -> None:
    """Explain a marginal objective or gradient that is not finite at the start."""
    layout = marginal.layout
    if not inner.definite:
        raise ModelError(
            "The inner Hessian is not positive definite in "
            f"{layout.describe(layout.n_fixed + _weakest(marginal, inner))}. Each random effect needs a "
            "density or data that determine it, and `joint_nll` must be the negative log-likelihood. If it "
            "has several modes, start away from the saddle between them."
        )
    if not inner.converged:
        point = np.concatenate([layout.fixed_start, inner.mode])
        score = marginal.density.value_and_gradient(point)[1][layout.n_fixed :]
        steep = np.flatnonzero(~(np.abs(score) < np.abs(score).max() / 10))
        raise ModelError(
            f"No mode was found for {layout.describe(layout.n_fixed + steep)} at the start. `joint_nll` "
            "must be smooth and bounded below in the random effects; if it is, start the fixed effects "
            "nearer the data."
        )
    if not (np.isfinite(value) and np.isfinite(gradient).all()):
        raise ModelError(
            "The marginal likelihood has no finite gradient at the start in "
            f"{layout.describe(np.flatnonzero(~np.isfinite(gradient)))}: `joint_nll` needs three derivatives."
        )
