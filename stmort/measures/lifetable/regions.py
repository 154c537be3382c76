"""Adding locations up to larger regions, by exposure and draw by draw."""

from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from stmort.engine.draws import Draws, Store
from stmort.errors import DataError
from stmort.panel import Panel

Regions: TypeAlias = str | Mapping[str, Iterable[str]]


def members_of(regions: Regions, locations: tuple[str, ...]) -> dict[str, np.ndarray]:
    """Each region's positions among `locations`. A bare name is the region of them all."""
    if isinstance(regions, str):
        return {regions: np.arange(len(locations))}
    position, members = {name: i for i, name in enumerate(locations)}, {}
    for region, listed in regions.items():
        names = [listed] if isinstance(listed, str) else [str(name) for name in listed]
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


def exposure_through(panel: Panel, years: np.ndarray, given: Any = None) -> np.ndarray:
    """Exposures (location, age, year) for a forecast's `years`: those `given`, or else the panel's.

    A cell without one, as in every future year, keeps its last known exposure, or else takes its first.
    """
    shape = (len(panel.locations), len(panel.ages), len(years))
    if given is not None:
        exposure = np.asarray(given, dtype=float)
        if exposure.shape != shape or not (np.isfinite(exposure) & (exposure >= 0)).all():
            raise DataError(
                f"Exposure must be an array (location, age, year) of shape {shape}, none negative."
            )
        return exposure
    known = pd.DataFrame(panel.cells().exposure.reshape(-1, len(panel.years)).T, index=panel.years)
    exposure = known.reindex(years).ffill().bfill().to_numpy().T.reshape(shape)
    if np.isnan(exposure).all():
        raise DataError("Locations add up by their exposures, and this panel holds none. Give `exposure`.")
    # An age whose exposure is never known, as at the top of some exports, is weighted as the age before it.
    for age in np.flatnonzero(np.isnan(exposure[:, 1:]).all(axis=(0, 2))) + 1:
        exposure = np.concatenate([exposure[:, :age], exposure[:, [age - 1]], exposure[:, age + 1 :]], axis=1)
    if np.isnan(exposure).any():
        i, age, _ = np.argwhere(np.isnan(exposure))[0]
        raise DataError(
            f"{panel.locations[i]} has no exposure at age {panel.ages.labels[age]} in any year, so it cannot "
            "be added to other locations. Leave it out, or give `exposure`."
        )
    return exposure


def aggregate(draws: Draws, exposure: np.ndarray, members: Mapping[str, np.ndarray]) -> Draws:
    """A region's rate is its locations' mean, weighted by exposure, or equally where there is none."""
    weights = [np.where(exposure[m].sum(axis=0) > 0, exposure[m], 1.0) for m in members.values()]
    weights = [w / w.sum(axis=0) for w in weights]
    store = Store(draws.n_draws, (len(members), *draws.shape[1:]))
    for rows, log_rates in draws.by_draw():
        rates = np.exp(log_rates, out=log_rates)
        means = [
            np.einsum("dlat,lat->dat", rates[:, m], w) for m, w in zip(members.values(), weights, strict=True)
        ]
        store.write(rows.start, np.log(np.stack(means, axis=1)))
    return Draws(tuple(members), draws.ages, draws.years, draws.n_draws, store, None)
