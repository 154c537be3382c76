"""Standard errors for a batch of fits, and the flags that say what to distrust in each."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from stmort._core.arithmetic import divided
from stmort._core.labels import counted
from stmort.engine.optimise_batch import Minima
from stmort.engine.parameters import Space
from stmort.engine.status import LEVEL, Status, at_bound_by_information, covariance_root
from stmort.models.curves.schedules import Schedules
from stmort.models.curves.scoring import as_deviance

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
            marked = " ".join(np.array(names)[pattern])
            found = found.flagged((chosen == pattern).all(axis=1), f"{flag}: {marked}")
        return found

    def status(self) -> Status:
        """The batch as a whole, with the parameters that are flat or at a bound in any schedule."""
        flags = dict.fromkeys(flag for row in self.flags for flag in row.split("; ") if flag)

        def named(kind: str) -> tuple[str, ...]:
            lists = (flag.removeprefix(f"{kind}: ") for flag in flags if flag.startswith(kind))
            return tuple(dict.fromkeys(" ".join(lists).split()))

        others = [flag for flag in flags if not flag.startswith((FLAT, AT_BOUND))]
        converged = bool(self.converged.all())
        sentences = [f"Flags: {'; '.join(others)}."] if others else []
        if not converged and len(self.converged) > 1:
            sentences.insert(0, f"{self.converged.sum():,} of {len(self.converged):,} schedules converged.")
        detail = " ".join(sentences)
        return Status(converged, None if converged else "outer", named(FLAT), named(AT_BOUND), detail)


def estimate(
    space: Space, minima: Minima, schedules: Schedules, points: np.ndarray | None = None
) -> Estimates:
    """Read a search's results. There is no estimate from fewer points than parameters, or no deaths."""
    x, k = minima.x, len(space.names)
    bounds = np.array([entry.n_bounds for entry in space.entries])
    information = minima.hessian - np.eye(k) * ((bounds > 0) * np.abs(minima.gradient))[:, None]
    values, stretch, _ = space.transform(x)

    held, at_bound = at_bound_by_information(space, bounds, x, np.einsum("nii->ni", information))
    root, unidentified = covariance_root(information, held)
    unidentified |= (held & ~at_bound) | ((bounds > 0) & (np.sum(root**2, axis=2) > 1 / LEVEL))

    points = schedules.used.sum(axis=1) if points is None else points
    loss = np.maximum(minima.value, 0)
    if schedules.likelihood == "least-squares":
        with np.errstate(invalid="ignore"):
            root = root * np.sqrt(divided(2 * loss, points - k, np.nan))[:, None, None]
    root, deviance = root * stretch[..., None], as_deviance(loss, schedules)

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
