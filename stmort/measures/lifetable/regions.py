"""Regions, and the exposures by which locations add up to them."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from stmort._core.labels import listed
from stmort.ages import Ages
from stmort.errors import DataError
from stmort.panel import Panel

Regions: TypeAlias = str | Mapping[str, Iterable[str]]


def members_of(regions: Regions, locations: tuple[str, ...]) -> dict[str, np.ndarray]:
    """Each region's positions among `locations`. A bare name is the region of them all."""
    if isinstance(regions, str):
        return {regions: np.arange(len(locations))}
    position, members = {name: i for i, name in enumerate(locations)}, {}
    for region, given in regions.items():
        names = [given] if isinstance(given, str) else [str(name) for name in given]
        for name in names:
            if name not in position:
                raise DataError(
                    f"The region {region!r} lists {name!r}, which is not a location. "
                    f"Regions map a name to its locations, whose labels are like {locations[0]!r}."
                )
        if not names or len(set(names)) < len(names):
            raise DataError(f"The region {region!r} must list at least one location, and each only once.")
        members[str(region)] = np.array([position[name] for name in names])
    if not members:
        raise DataError("No region was given.")
    return members


def carried(exposure: np.ndarray, held: np.ndarray, years: np.ndarray) -> np.ndarray:
    """Exposures (location, age, year) for `years`, from those of the years `held`.

    A cell without one, as in every future year, keeps its last known exposure, or else takes its first.
    """
    known = pd.DataFrame(exposure.reshape(-1, len(held)).T, index=held)
    filled = known.reindex(years).ffill().bfill().to_numpy().T.reshape(*exposure.shape[:2], -1).copy()
    # An age whose exposure is never known, as at the top of some exports, is weighted as the age before it.
    for age in np.flatnonzero(np.isnan(filled[:, 1:]).all(axis=(0, 2))) + 1:
        filled[:, age] = filled[:, age - 1]
    return filled


def as_exposure(given: Any, shape: tuple[int, ...]) -> np.ndarray:
    exposure = np.asarray(given, dtype=float)
    if exposure.shape != shape or not (np.isfinite(exposure) & (exposure >= 0)).all():
        raise DataError(f"Exposure must be an array (location, age, year) of shape {shape}, none negative.")
    return exposure


def require_exposure(exposure: np.ndarray, locations: Sequence[str], ages: Ages) -> np.ndarray:
    if np.isnan(exposure).all():
        raise DataError("Locations add up by their exposures, and this panel holds none. Give `exposure`.")
    if np.isnan(exposure).any():
        i, age, _ = np.argwhere(np.isnan(exposure))[0]
        raise DataError(
            f"{locations[i]} has no exposure at age {ages.labels[age]} in any year, so it cannot "
            "be added to other locations. Leave it out, or give `exposure`."
        )
    return exposure


def borrowed_exposure(panel: Panel) -> tuple[str, ...]:
    """A warning if sums would give a location people in years before or after its data, where others have."""
    known = ~np.isnan(panel.cells().exposure).all(axis=1)
    has_begun = np.logical_or.accumulate(known, axis=1)
    within = has_begun & np.logical_or.accumulate(known[:, ::-1], axis=1)[:, ::-1]
    outside = (~within & known.any(axis=0) & known.any(axis=1, keepdims=True)).any(axis=1)
    if not outside.any():
        return ()
    return (
        f"The data begin late or end early for {listed(np.array(panel.locations)[outside])}. In the other "
        "years they are still modelled, and count in totals and ranks with their nearest known population. "
        "If a boundary changed, that counts people twice: add those places up, or select later years.",
    )
