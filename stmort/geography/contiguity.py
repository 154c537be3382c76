"""Which polygons touch.

libpysal finds those that share a vertex or an edge exactly. That misses a side along which the two have no
vertex in common, and a gap left by rounding, so polygons that come within a small tolerance are added.
"""

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

OF_WIDTH = 1e-5  # the tolerance as a share of the median polygon's width: 40 cm for US counties
OF_COORDINATE = 2e-8  # ... or as a share of the largest coordinate, if that is more: about 20 cm in degrees
SHORTEST_SIDE = 100  # in tolerances; at a corner, two boundaries stay that close for about two


def polygon_edges(shapes: "GeoDataFrame", contiguity: str) -> list[tuple[str, str]]:
    """The pairs of labels whose polygons share a point (`queen`) or a side (`rook`)."""
    import shapely
    from libpysal.graph import Graph

    if len(shapes) < 2:
        return []
    polygons, labels = shapes.geometry.to_numpy(), list(shapes.index)
    width = np.median(np.sqrt(shapely.area(polygons)))
    tolerance = max(OF_WIDTH * width, OF_COORDINATE * np.abs(shapes.total_bounds).max())

    def share_a_side(i: int, j: int) -> bool:
        return any(
            polygons[one].buffer(0).boundary.intersection(polygons[other].buffer(tolerance)).length
            > SHORTEST_SIDE * tolerance
            for one, other in ((i, j), (j, i))
        )

    edges = set(Graph.build_contiguity(shapes, rook=contiguity == "rook").adjacency.index)
    near = shapely.STRtree(polygons).query(polygons, predicate="dwithin", distance=tolerance)
    for i, j in near.T[near[0] < near[1]]:
        if (labels[i], labels[j]) not in edges and (contiguity == "queen" or share_a_side(i, j)):
            edges.add((labels[i], labels[j]))
    return sorted(edges)
