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
GAP = 0.01  # log-likelihood that may be left to gain at a converged fit


@dataclass(frozen=True)
class Status:
    """How a fit ended. `str(status)` says so in words, with what to try next.

    The inner step finds the random effects' mode and the outer step the parameters. A parameter at its
    bound is no failure: it is held there, with no standard error. A flat one is: the data don't determine it.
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


def _at_bound(space: Space, x: np.ndarray, hessian: np.ndarray) -> np.ndarray:
    """Bounded entries that have run towards a bound until the likelihood levelled off."""
    bounds = np.array([entry.n_bounds for entry in space.entries], dtype=int)
    far = np.where(bounds == 2, np.abs(x) > FAR, (bounds == 1) & (x < space.pack() - FAR / 2))
    return far & (np.abs(np.diag(hessian)) < LEVEL)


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
        return Status(
            False, "outer", detail="The likelihood is not finite where the search ended."
        ), covariance

    bound = _at_bound(space, minimum.x, hessian)
    idle = {name for sd in labels[bound] for name in (scales or {}).get(sd, ())}
    held = bound | np.array([label in idle for label in labels], dtype=bool)
    flat = ~held & (np.diag(hessian) <= 1e-10)
    rest = np.flatnonzero(~held & ~flat)
    scale = np.sqrt(np.diag(hessian)[rest])
    values, vectors = np.linalg.eigh(hessian[np.ix_(rest, rest)] / np.outer(scale, scale))
    flat[rest] = np.sum(vectors[:, values < singular] ** 2, axis=1) > 0.01
    firm = vectors[:, values >= singular] / scale[:, None]
    covariance[np.ix_(rest, rest)] = firm / values[values >= singular] @ firm.T
    covariance[flat], covariance[:, flat] = 0.0, 0.0

    free = np.flatnonzero(~held & ~flat)
    gap = predicted_gap(minimum.gradient[free], hessian[np.ix_(free, free)])
    converged = bool(gap < gap_allowed and not flat.any())
    detail = f"The log-likelihood was still rising, by about {gap:.2g}." if gap >= gap_allowed else ""
    status = Status(
        converged, None if converged else "outer", tuple(labels[flat]), tuple(labels[bound]), detail
    )
    return status, covariance
