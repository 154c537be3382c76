"""Standard errors for a batch of fits, and the flags that say what to distrust in each."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from stmort._core.labels import counted
from stmort.engine.optimise_batch import Minima
from stmort.engine.parameters import Space
from stmort.engine.status import FAR, LEVEL, Status, covariance_root
from stmort.models.curves.schedules import Schedules
from stmort.models.curves.scoring import NOMINAL_VARIANCE

SINGULAR = 1e-10  # eigenvalue of the information, scaled to a unit diagonal, that counts as zero
FLAT, AT_BOUND = "unidentified", "at a bound"


@dataclass(frozen=True, eq=False)
class Estimates:
    """A row a schedule, on the natural scale, with NaN where there is no estimate.

    `root @ root.T` is the covariance. It holds still what is at a bound or wholly undetermined.
    """

    values: np.ndarray
    errors: np.ndarray
    root: np.ndarray
    deviance: np.ndarray
    converged: np.ndarray
    flags: np.ndarray

    def take(self, rows: Any) -> "Estimates":
        return Estimates(*(getattr(self, field.name)[rows] for field in fields(self)))

    def flagged(self, rows: np.ndarray, flag: str) -> "Estimates":
        flags = self.flags.copy()
        flags[rows] = [f"{old}; {flag}" if old else flag for old in flags[rows]]
        return replace(self, flags=flags)

    def naming(self, flag: str, chosen: np.ndarray, names: Sequence[str]) -> "Estimates":
        """Flag each row of `chosen` (schedule, name) with the names that it marks."""
        found = self
        for pattern in np.unique(chosen[chosen.any(axis=1)], axis=0):
            found = found.flagged(
                (chosen == pattern).all(axis=1), f"{flag}: {' '.join(np.array(names)[pattern])}"
            )
        return found

    def status(self) -> Status:
        """The batch as a whole, with the parameters that are flat or at a bound in any schedule."""
        flags = [flag for row in dict.fromkeys(self.flags) for flag in row.split("; ") if flag]
        named: dict[str, list[str]] = {FLAT: [], AT_BOUND: []}
        others = []
        for flag in dict.fromkeys(flags):
            kind, _, names = flag.partition(": ")
            if kind in named:
                named[kind] += names.split()
            else:
                others.append(flag)
        converged = bool(self.converged.all())
        sentences = [f"Flags: {'; '.join(others)}."] if others else []
        if not converged and len(self.converged) > 1:
            sentences.insert(0, f"{self.converged.sum():,} of {len(self.converged):,} schedules converged.")
        return Status(
            converged=converged,
            failed_step=None if converged else "outer",
            flat=tuple(dict.fromkeys(named[FLAT])),
            at_bound=tuple(dict.fromkeys(named[AT_BOUND])),
            detail=" ".join(sentences),
        )


def _levelled_off(
    x: np.ndarray,
    start: np.ndarray,
    n_bounds: np.ndarray,
    curvature: np.ndarray,
    stretch: np.ndarray,
    typical: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The parameters that ran towards a bound until the likelihood levelled off, and those that are at it.

    This is the rule of `engine.status`, with its thresholds, for expected information in place of a Hessian.
    A law's term may also vanish because the data say nothing of it. So a small value is at its bound only if
    the data could tell it from a typical one. `stretch` and `typical` are the derivatives of the natural
    scale, at `x` and at the `start`.
    """
    low, high = x < start - FAR / 2, (n_bounds == 2) & (x > FAR)
    held = (n_bounds > 0) & (curvature < LEVEL) & (low | high)
    return held, held & (high | (curvature * typical**2 >= LEVEL * stretch**2))


def estimate(
    space: Space, minima: Minima, schedules: Schedules, points: np.ndarray | None = None
) -> Estimates:
    """Read a search's results. There is no estimate from fewer points than parameters, or no deaths."""
    x, k = minima.x, len(space.names)
    bounds = np.array([entry.n_bounds for entry in space.entries])
    information = minima.hessian - np.eye(k) * ((bounds > 0) * np.abs(minima.gradient))[:, None]
    values, derivatives, _ = space.transform(np.vstack([x, space.pack()]))
    values, stretch, typical = values[:-1], derivatives[:-1], derivatives[-1]

    held, at_bound = _levelled_off(
        x, space.pack(), bounds, np.einsum("nii->ni", information), stretch, typical
    )
    root, unidentified = covariance_root(information, held, SINGULAR)
    unidentified |= (held & ~at_bound) | ((bounds > 0) & (np.sum(root**2, axis=2) > 1 / LEVEL))

    points = schedules.used.sum(axis=1) if points is None else points
    deviance = np.maximum(2 * minima.value, 0)
    if schedules.likelihood == "least-squares":
        with np.errstate(divide="ignore", invalid="ignore"):
            root = root * np.sqrt(np.where(points > k, deviance / (points - k), np.nan))[:, None, None]
        deviance = deviance * NOMINAL_VARIANCE
    root = root * stretch[..., None]

    no_deaths = (points > 0) & ~schedules.bounds[0].any(axis=1)
    fitted = np.isfinite(deviance) & (points >= k) & ~no_deaths
    found = Estimates(
        values=np.where(fitted[:, None], values, np.nan),
        errors=np.where(fitted[:, None] & ~at_bound & ~unidentified, np.linalg.norm(root, axis=2), np.nan),
        root=root,
        deviance=np.where(fitted, deviance, np.nan),
        converged=fitted & minima.converged,
        flags=np.full(len(x), "", dtype=object),
    )
    for count in np.unique(points[points <= k]):
        found = found.flagged(points == count, f"too few points: {count} for {counted(k, 'parameter')}")
    found = found.flagged(no_deaths, "no deaths")
    found = found.flagged(~found.converged & (points >= k) & ~no_deaths, "no optimum found")
    found = found.naming(FLAT, unidentified & fitted[:, None], space.names)
    return found.naming(AT_BOUND, at_bound & fitted[:, None], space.names)
