"""Sexes or groups as one panel, whose age axis holds the age groups of each in turn.

The engine then fits them all as it would one. Only the covariances over age need to know of them.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stmort.ages import Ages
from stmort.errors import DataError
from stmort.panel import Panel

SEXES: tuple[str, ...] = ("female", "male")


@dataclass(frozen=True, eq=False, repr=False)
class StackedAges(Ages):
    """The same age groups, once for each of the `parts`, which are the labels of an `axis`."""

    axis: str = "sex"
    parts: tuple[str, ...] = SEXES

    def __post_init__(self) -> None:
        """Each part's were checked as an `Ages` of their own."""

    @property
    def labels(self) -> tuple[str, ...]:
        parts = np.repeat(self.parts, len(self) // len(self.parts))
        return tuple(f"{label} ({part})" for label, part in zip(super().labels, parts, strict=True))

    def __reduce__(self) -> tuple[Any, ...]:
        return StackedAges, (self.starts, self.ends, self.axis, self.parts)


def has_both_sexes(panel: Panel) -> bool:
    """Whether the panel holds women and men apart."""
    return set(SEXES) <= set(panel.sexes)


def stack(panel: Panel, axis: str) -> Panel:
    """The panel with its sexes or its groups along the age axis. It must be split by nothing else."""
    if axis == "sex":
        parts, labels = [panel.select(sex=sex) for sex in SEXES], SEXES
        total: dict[str, Any] = {"sexes": ("both",)}
    else:
        parts, labels, total = panel.split(axis), panel.groups, {"groups": ()}
    for label, part in zip(labels, parts, strict=True):
        if not (part.cells().exposure.size and part.has_counts):
            raise DataError(
                f"A fit of {'both sexes' if axis == 'sex' else 'several groups'} needs deaths and exposures "
                f"for each, and there are none for {label}. Fit them apart."
            )
    arrays: dict[str, Any] = {
        name: np.concatenate([getattr(part, name) for part in parts], axis=-2)
        for name in ("deaths", "exposure", "rates", "suppressed")
    }
    if panel.suppressed_bounds is not None:
        arrays["suppressed_bounds"] = np.concatenate([part.bounds() for part in parts], axis=-2)
    starts, ends = (np.tile(values, len(parts)) for values in (panel.ages.starts, panel.ages.ends))
    return replace(parts[0], ages=StackedAges(starts, ends, axis, labels), **total, **arrays)
