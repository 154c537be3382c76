"""Boundaries laid flat for a map."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from stmort.geography import read_boundaries
from stmort.geography.atlas import is_atlas, match_atlas

if TYPE_CHECKING:
    from geopandas import GeoSeries

# By FIPS code: a projection, a scale, and where its origin goes among the other states, in metres.
_INSETS = {
    "02": ("+proj=aea +lat_0=62 +lon_0=-154 +lat_1=55 +lat_2=65", 0.35, (-1.75e6, 0.6e6)),
    "15": ("+proj=aea +lat_0=20.5 +lon_0=-157 +lat_1=8 +lat_2=18", 1.0, (-0.8e6, 0.35e6)),
}
_CONTIGUOUS_STATES = "EPSG:5070"
_DEGREES = "EPSG:4326"
_WIDEST_CAP = 90  # degrees of longitude that one azimuthal view shows well


def outlines(boundaries: Any, locations: Sequence[str]) -> dict[str, list[np.ndarray]]:
    """The rings (point, 2) of each location that has a polygon, in an equal-area plane with north up.

    Outer rings run anticlockwise and holes clockwise. Alaska and Hawaii are insets.
    """
    import shapely
    from shapely.geometry.polygon import orient

    shapes = read_boundaries(boundaries, locations).geometry
    if is_atlas(boundaries):
        shapes = _united_states(shapes, match_atlas(boundaries, locations))
    else:
        shapes = _flattened(shapes)
    west, south, east, north = shapes.total_bounds
    found = {}
    for location, shape in shapes.simplify(max(east - west, north - south) / 4000).items():
        polygons = [orient(part) for part in shapely.get_parts(shape) if part.geom_type == "Polygon"]
        found[location] = [shapely.get_coordinates(ring) for ring in shapely.get_rings(polygons)]
    return {location: rings for location, rings in found.items() if rings}


def _united_states(shapes: "GeoSeries", codes: dict[str, str]) -> "GeoSeries":
    shapes = shapes.set_crs(_DEGREES, allow_override=True)
    flat = shapes.to_crs(_CONTIGUOUS_STATES).set_crs(None, allow_override=True)
    for state, (projection, scale, origin) in _INSETS.items():
        inside = np.array([codes[location].startswith(state) for location in shapes.index])
        if inside.any():
            moved = shapes[inside].to_crs(projection).affine_transform([scale, 0, 0, scale, *origin])
            flat[inside] = moved.to_numpy()
    return flat


def _flattened(shapes: "GeoSeries") -> "GeoSeries":
    west, south, east, north = shapes.total_bounds
    in_degrees = max(-west, east) <= 180 and max(-south, north) <= 90
    # GeoJSON is taken to be in degrees even where its numbers show that it is already projected.
    if shapes.crs is None or not (shapes.crs.is_geographic and in_degrees):
        return shapes
    if east - west > _WIDEST_CAP:
        return shapes.to_crs("+proj=eqearth")
    return shapes.to_crs(f"+proj=laea +lat_0={(south + north) / 2} +lon_0={(west + east) / 2}")
