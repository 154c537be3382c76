"""Boundaries as SVG paths."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from stmort._core.labels import listed
from stmort.geography.boundaries import has_boundaries
from stmort.plots.outlines import outlines

GRID = 3000  # whole units along a map's longer side


def svg_map(boundaries: Any, locations: Sequence[str]) -> tuple[dict[str, Any] | None, list[str]]:
    """A map's size and each location's path, and a note on those with none. One location needs no map."""
    if len(locations) < 2 or not has_boundaries(boundaries):
        return None, []
    rings = outlines(boundaries, locations)
    points = np.concatenate([ring for own in rings.values() for ring in own])
    top_left = np.array([points[:, 0].min(), points[:, 1].max()])
    scale = GRID / np.ptp(points, axis=0).max() * np.array([1, -1])
    paths = ["".join(_path((ring - top_left) * scale) for ring in rings.get(name, ())) for name in locations]
    absent = [name for name in locations if name not in rings]
    notes = [f"Not on the map, for want of a boundary: {listed(absent)}."] if absent else []
    return {"size": np.ceil(np.ptp(points, axis=0) * np.abs(scale)), "paths": paths}, notes


def _path(ring: np.ndarray) -> str:
    points = np.rint(ring[:-1]).astype(int)
    steps = np.diff(points, axis=0)
    moves = " ".join(map(str, steps[steps.any(axis=1)].ravel())).replace(" -", "-")
    return f"M{points[0, 0]} {points[0, 1]}l{moves}z" if moves else ""
