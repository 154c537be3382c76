"""Polygons, labelled as the panel labels its locations."""

import gzip
import io
import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from stmort._core.bundled import bundled
from stmort._core.labels import listed, match_locations
from stmort.errors import DataError
from stmort.geography.atlas import ATLASES, is_atlas, match_atlas

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

_SUFFIXES = (".geojson", ".json", ".topojson", ".shp", ".gpkg", ".fgb", ".gml", ".kml", ".zip", ".parquet")


def has_boundaries(source: Any) -> bool:
    """Whether a source of neighbours has polygons, and so can be drawn."""
    if isinstance(source, str | os.PathLike):
        return is_atlas(source) or Path(source).suffix.lower() in _SUFFIXES
    return hasattr(source, "geom_type")


def read_boundaries(source: Any, locations: Sequence[str]) -> "GeoDataFrame":
    """The polygons of a panel's locations.

    Parameters
    ----------
    source
        `us-states`, `us-counties`, a file of polygons or a GeoDataFrame. Its labels are taken from whichever
        column, or index, names the most locations.
    locations
        The labels to look for.

    Returns
    -------
    geopandas.GeoDataFrame
        One valid polygon for each location that has any, in their order and indexed by their labels.
    """
    return select_polygons(*label_polygons(source, locations))


def label_polygons(source: Any, locations: Sequence[str]) -> tuple["GeoDataFrame", dict[str, str]]:
    """All the source's polygons, indexed by its own names, and the name of each location found there."""
    import geopandas

    if not has_boundaries(source):
        raise DataError(f"Boundaries come from {', '.join(ATLASES)}, a file of polygons or a GeoDataFrame.")
    if is_atlas(source):
        text = gzip.decompress(bundled(f"shapes/{source}/boundaries.geojson.gz").read_bytes())
        shapes = geopandas.read_file(io.BytesIO(text)).set_index("fips")
        matched = match_atlas(source, locations)
    else:
        shapes = _read(Path(source)) if isinstance(source, str | os.PathLike) else source
        shapes = shapes.to_frame("geometry") if shapes.ndim == 1 else shapes
        shapes = shapes[shapes.geometry.notna() & ~shapes.geometry.is_empty]
        columns = [shapes[name] for name in shapes.columns if name != shapes.geometry.name]
        candidates = [list(map(str, labels)) for labels in (*columns, shapes.index)]
        names = max(candidates, key=lambda names: len(match_locations(locations, names)))
        shapes = geopandas.GeoDataFrame(geometry=shapes.geometry.array, index=names)
        matched = match_locations(locations, names)
    if not matched:
        raise DataError(
            f"No location matches the boundaries. The panel has {listed(locations, 3)}; "
            f"the boundaries have {listed(shapes.index, 3) or 'no shapes'}."
        )
    return shapes, {location: matched[location] for location in locations if location in matched}


def select_polygons(shapes: "GeoDataFrame", matched: dict[str, str]) -> "GeoDataFrame":
    """One valid polygon, perhaps of several parts, for each matched location."""
    shapes = shapes.loc[list(matched.values())]
    if others := set(shapes.geom_type) - {"Polygon", "MultiPolygon", "GeometryCollection"}:
        raise DataError(f"Boundaries must be polygons, but these include a {others.pop()}.")
    shapes = shapes.set_geometry(shapes.geometry.map(_mended), crs=shapes.crs)
    if shapes.index.has_duplicates:
        shapes = shapes.dissolve(level=0, sort=False)
    return shapes.set_axis(list(matched)).rename_axis("location")


def _mended(polygon: Any) -> Any:
    """`buffer(0)` loses one loop of an outline that crosses itself, and `make_valid` where parts overlap."""
    from shapely import make_valid

    return polygon if polygon.is_valid else make_valid(polygon).buffer(0).union(polygon.buffer(0))


def _read(path: Path) -> "GeoDataFrame":
    import geopandas

    if not path.is_file():
        raise DataError(f"There is no file {path}.")
    read = geopandas.read_parquet if path.suffix.lower() == ".parquet" else geopandas.read_file
    try:
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            shapes = read(path)
    except (RuntimeError, ValueError, OSError) as error:
        raise DataError(f"Cannot read polygons from {path.name}: {error}") from error
    if not has_boundaries(shapes):
        raise DataError(f"{path.name} holds no polygons.")
    return shapes
