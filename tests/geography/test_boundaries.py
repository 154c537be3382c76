from pathlib import Path

import geopandas
import shapely

from stmort import Neighbours
from stmort.geography.boundaries import read_boundaries

BOW_TIE, PLACES = Path(__file__).with_name("bow_tie.geojson"), ["Alder", "Birch", "Cedar"]


def test_an_outline_that_crosses_itself_keeps_both_loops():
    assert read_boundaries(BOW_TIE, PLACES).geometry["Birch"].area == 1
    for contiguity in ("queen", "rook"):
        assert Neighbours.build(BOW_TIE, PLACES, contiguity).pairs == ((0, 1), (1, 2))


def test_parts_that_overlap_and_spikes_are_mended():
    overlapping = shapely.MultiPolygon([shapely.box(0, 0, 2, 1), shapely.box(1, 0, 3, 1)])
    spiked = shapely.Polygon([(3, 0), (4, 0), (4, 1), (6, 1), (4, 1), (3, 1)])
    shapes = read_boundaries(geopandas.GeoSeries([overlapping, spiked], index=PLACES[:2]), PLACES[:2])
    assert shapes.area.tolist() == [3, 1] and set(shapes.geom_type) == {"Polygon"}
