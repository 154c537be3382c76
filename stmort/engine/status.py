"""Whether a fit converged, and the covariance of its parameters."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from stmort.engine.optimise import Minimum, predicted_gap
from stmort.engine.parameters import Space

LEVEL = 0.02  # working-scale curvature below which the likelihood has levelled off (an error above 7)
FAR = 4.0  # working-scale distance that counts as having run towards a bound
SINGULAR = 1e-7  # eigenvalue of the Hessian, scaled to a unit diagonal, that counts as zero
SINGULAR_INFORMATION = 1e-10  # ... and of expected information, which is exact to rounding
FAINT = 1e-4  # working-scale curvature too slight to show whether a minimum lies short of a bound
NONE = 1e-10  # curvature that counts as zero: an error 1e5 times the parameter's own size
IN_A_RIDGE = 0.01  # the share of a parameter that may lie along flat directions
GAP = 0.01  # log-likelihood that may be left to gain at a converged fit


@dataclass(frozen=True)
class Status:
    """How a fit ended. `str(status)` says so in words, with what to try next.

    The inner step finds the random effects' mode and the outer step the parameters. A parameter at its
    bound is no failure: it is held there, with no standard error. A flat one is: the data don't determine it.

    Parameters
    ----------
    converged
        Whether the optimum was found, with no parameter flat.
    failed_step
        "inner" or "outer", if it was not.
    flat
        The parameters that the data do not determine.
    at_bound
        The parameters that ran to a bound.
    detail
        Anything more that is known, as a sentence.
    """

    converged: bool = True
    failed_step: Literal["inner", "outer"] | None = None
    flat: tuple[str, ...] = ()
    at_bound: tuple[str, ...] = ()
    detail: str = ""

    def __str__(self) -> str:
        parts = ["Converged." if self.converged else f"Not converged: the {self.failed_step} step failed."]
        if self.flat:
            parts.append(
                f"The likelihood is flat in {', '.join(self.flat)}: give these fixed values or priors, "
                "add data, or choose a simpler model."
            )
        if self.at_bound:
            parts.append(f"At a bound: {', '.join(self.at_bound)}.")
        return " ".join([*parts, self.detail]).strip()


def at_bound_by_hessian(
    bounds: np.ndarray, start: np.ndarray, minimum: Minimum, curvature: np.ndarray, gap_allowed: float
) -> np.ndarray:
    """Bounded entries that have gone towards a bound until the likelihood levelled off.

    There the objective decays exponentially on the working scale, so a Newton step stays at 1, or at 1/2 for
    a standard deviation, however far the search has gone. At a minimum short of the bound the step is zero.
    """
    outwards = np.where(bounds == 2, np.sign(minimum.x), -1.0)
    moved, push = (minimum.x - start) * outwards, -minimum.gradient * outwards
    decaying = (curvature / 4 < push) & (push < 2 * curvature)
    near = np.where(
        bounds == 2,
        (np.abs(minimum.x) > FAR) & ((moved > 0.5) | decaying),
        (bounds == 1) & ((moved > FAR / 2) | (decaying & (curvature < FAINT))),
    )
    stationary = (curvature > FAINT) & (np.abs(push) < curvature / 10)
    pulled_back = (push < 0) & (push**2 / 2 > gap_allowed * (np.abs(np.diag(minimum.curvature)) + NONE))
    return near & (np.abs(curvature) < LEVEL) & ~stationary & ~pulled_back


def at_bound_by_information(
    space: Space, bounds: np.ndarray, x: np.ndarray, curvature: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The entries of `x` (fit, entry) that ran towards a bound and levelled off, and those that are at it.

    Expected information has no such telling Newton step, and it also vanishes where the data say nothing of
    a term. So a small value is at its bound only if the data could tell it from its start, a typical value.
    """
    start = space.pack()
    low, high = x < start - FAR / 2, (bounds == 2) & (x > FAR)
    levelled_off = (bounds > 0) & (curvature < LEVEL) & (low | high)
    stretch, typical = space.transform(x).derivative, space.transform(start).derivative
    return levelled_off, levelled_off & (high | (curvature * typical**2 >= LEVEL * stretch**2))


def covariance_root(
    information: np.ndarray, held: np.ndarray, singular: float = SINGULAR_INFORMATION
) -> tuple[np.ndarray, np.ndarray]:
    """A root of the inverse of `information` (..., k, k) with the `held` entries fixed, and the flat entries.

    A direction is flat if its eigenvalue is below `singular` once the diagonal is scaled to 1. The root
    leaves those directions out, and an entry is flat if it has a share in them.
    """
    diagonal = np.einsum("...ii->...i", information)
    free = ~held & (diagonal > 0)
    scale = np.divide(1, np.sqrt(np.abs(diagonal)), out=np.zeros_like(diagonal), where=free)
    scaled = information * scale[..., None] * scale[..., None, :]
    values, vectors = np.linalg.eigh(np.where(np.eye(diagonal.shape[-1], dtype=bool), 1.0, scaled))
    determined = (values >= singular)[..., None, :]
    root = scale[..., None] * vectors * determined / np.sqrt(np.where(determined, values[..., None, :], 1.0))
    shares = np.sum(vectors**2 * ~determined, axis=-1)
    # A ridge may be spread thinly over hundreds of entries.
    enough = np.minimum(IN_A_RIDGE, shares.max(axis=-1, keepdims=True, initial=0.0) / 10)
    return root, ~held & (~free | (shares > enough))


def assess(
    space: Space,
    minimum: Minimum,
    hessian: np.ndarray,
    *,
    inner_converged: bool = True,
    singular: float = SINGULAR,
    gap_allowed: float = GAP,
    scales: Mapping[str, Collection[str]] | None = None,
) -> tuple[Status, np.ndarray]:
    """The status of a search, and the working-scale covariance: zero in entries flat or at a bound.

    A rough Hessian needs a larger `singular`. `scales` maps an effect's sd to the parameters that shape only
    that effect: once the sd is at zero they are idle, not flat, and are held with it.
    """
    labels, covariance = np.array(space.labels, dtype=object), np.zeros_like(hessian)
    if not inner_converged:
        return Status(False, "inner", detail="The random effects' mode was not found."), covariance
    if not (np.isfinite(minimum.value) and np.isfinite(hessian).all()):
        detail = "The likelihood is not finite where the search ended."
        return Status(False, "outer", detail=detail), covariance

    bounds, curvature = np.array([entry.n_bounds for entry in space.entries], dtype=int), np.diag(hessian)
    bound = at_bound_by_hessian(bounds, space.pack(), minimum, curvature, gap_allowed)
    idle = {name for sd in labels[bound] for name in (scales or {}).get(sd, ())}
    held = bound | np.array([label in idle for label in labels], dtype=bool)
    size = np.where(bounds == 0, np.maximum(np.abs(minimum.x), 1.0), 1.0)  # logs and logits have no units
    without_effect = ~held & (curvature * size**2 <= NONE)
    root, in_a_ridge = covariance_root(hessian, held | without_effect, singular)
    flat, covariance = without_effect | in_a_ridge, root @ root.T
    covariance[flat], covariance[:, flat] = 0.0, 0.0

    free = np.flatnonzero(~held & ~flat)
    gap = predicted_gap(minimum.gradient[free], hessian[np.ix_(free, free)])
    converged = bool(gap < gap_allowed and not flat.any())
    detail = f"The log-likelihood was still rising, by about {gap:.2g}." if gap >= gap_allowed else ""
    status = Status(
        converged, None if converged else "outer", tuple(labels[flat]), tuple(labels[bound]), detail
    )
    return status, covariance
