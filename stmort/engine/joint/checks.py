"""Checks on a user's model, each with an error that names the parameter at fault."""

import logging

import numpy as np
from jax.experimental import checkify

from stmort.engine.joint.density import Density
from stmort.engine.joint.marginal import Inner, Marginal
from stmort.engine.joint.tracing import outermost
from stmort.errors import ModelError

log = logging.getLogger("stmort")

LOST_PATTERN = "Random effects that seemed to be in separate groups interact here: use solver='dense'."


def _is_finite(density: Density, point: np.ndarray) -> bool:
    value, gradient, _ = density.expand(point)
    return bool(np.isfinite(value) and np.isfinite(gradient).all())


def require_finite(density: Density, start: np.ndarray) -> None:
    """Blame the arrays whose change alone would cure the start, or else those with no finite gradient."""
    if _is_finite(density, start):
        return
    layout, (value, gradient, _) = density.layout, density.expand(start)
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
    layout, rng, points = density.layout, np.random.default_rng(0), []
    value = density.expand(start)[0]
    noise = rng.standard_normal(len(start)) * np.where(start == 0, 1.0, np.abs(start))
    for sign in (1, -1):
        for size in 10.0 ** -np.arange(1, 16, 2):
            point = start + sign * size * noise
            point[: layout.n_fixed] = np.clip(point[: layout.n_fixed], layout.lower, layout.upper)
            if abs(density.expand(point)[0] - value) < 1 + abs(value) and _is_finite(density, point):
                points.append(point)
                break
    return points or [start]


def require_used(density: Density, points: list[np.ndarray]) -> None:
    unused = np.all([density.expand(point)[1] == 0 for point in points], axis=0)
    if unused.any():
        raise ModelError(
            f"`joint_nll` does not use {density.layout.describe(np.flatnonzero(unused))}: its gradient is "
            "zero at and around the start. Remove what is unused from `start`, or hold it with `fixed`."
        )


def warn_of_bad_indices(density: Density) -> None:
    """JAX clamps an index that is out of range, so group codes counted from 1 would pass unnoticed."""
    layout = density.layout
    checked = outermost(lambda *args: checkify.checkify(density, checkify.index_checks)(*args)[0])
    try:
        message = checked(layout.fixed_start, layout.random_start, density.arrays).get()
    except (NotImplementedError, ValueError):  # checkify does not cover every kind of loop
        return
    if message:
        log.warning(
            "`joint_nll` has an %s Indices count from 0; JAX does not refuse others.", message.strip()
        )


def _weakest(marginal: Marginal, inner: Inner) -> np.ndarray:
    """The random effects that make up the inner Hessian's direction of least curvature."""
    pattern = marginal.pattern
    blocks, border, corner = map(np.asarray, inner.hessian)
    diagonal = np.concatenate([np.diagonal(blocks, axis1=1, axis2=2).ravel(), np.diag(corner)])
    wrong = ~(diagonal > 0) | np.isinf(diagonal)
    if wrong.any():
        return pattern.order[wrong]

    def least(matrices: np.ndarray, diagonals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        scaled = matrices / np.sqrt(diagonals[:, :, None] * diagonals[:, None, :])
        values, vectors = np.linalg.eigh(np.nan_to_num(scaled, posinf=0, neginf=0))
        weights = np.einsum("gij,gj->gi", vectors**2, values <= np.maximum(values[:, :1], 1e-12))
        return values[:, 0], weights > 0.01 * weights.max(axis=1, keepdims=True)

    if blocks.size:
        values, involved = least(blocks, diagonal[: pattern.members.size].reshape(pattern.members.shape))
        if values.min() < 1e-12 or not corner.size:
            return pattern.members[involved & (values <= max(values.min(), 1e-12))[:, None]]
        corner = corner - np.einsum("gki,gkj->ij", border, np.linalg.solve(blocks, border))
    return pattern.shared[least(corner[None], diagonal[None, pattern.members.size :])[1][0]]


def require_mode(marginal: Marginal, value: float, gradient: np.ndarray, inner: Inner) -> None:
    """Explain a marginal objective or gradient that is not finite at the start."""
    layout = marginal.layout
    if not inner.has_pattern:
        raise ModelError(LOST_PATTERN)
    if not inner.definite:
        raise ModelError(
            "The inner Hessian is not positive definite in "
            f"{layout.describe(layout.n_fixed + _weakest(marginal, inner))}. Each random effect needs a "
            "density or data that determine it, and `joint_nll` must be the negative log-likelihood. If it "
            "has several modes, start away from the saddle between them."
        )
    if not inner.converged:
        score = marginal.density.expand(np.concatenate([layout.fixed_start, inner.mode]))[1][layout.n_fixed :]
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
