from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import pytest
from libpysal.graph import Graph
from shapely import Point, box

from stmort import DataError, Neighbours, read_panel
from stmort.geography import read_boundaries

# Four squares, a b over c d, and one far away.
CORNERS = {"a": (0, 1), "b": (1, 1), "c": (0, 0), "d": (1, 0), "far": (5, 5)}
SQUARES = geopandas.GeoDataFrame(
    {"size": 1, "name": list(CORNERS)},
    geometry=[box(x, y, x + 1, y + 1) for x, y in CORNERS.values()],
    crs=4326,
)
SIDES = [("a", "b"), ("a", "c"), ("b", "d"), ("c", "d")]
SHUFFLED = ["d", "far", "a", "c", "b"]


def named(neighbours):
    return sorted(tuple(sorted(neighbours.locations[i] for i in pair)) for pair in neighbours.pairs)


def file(folder, text):
    (folder / "pairs.csv").write_bytes(text.encode() if isinstance(text, str) else text)
    return folder / "pairs.csv"


def polygon_file(folder):
    SQUARES.to_file(folder / "squares.geojson")
    return folder / "squares.geojson"


SOURCES = {
    "polygons": lambda folder: SQUARES,
    "file of polygons": polygon_file,
    "Graph": lambda folder: Graph.build_contiguity(SQUARES.set_index("name")),
    "W": lambda folder: Graph.build_contiguity(SQUARES.set_index("name")[:4]).to_W(),
    "pairs": lambda folder: [*SIDES, ("b", "a"), ("a", "a"), ("a", "outside")],
    "mapping": lambda folder: {"a": ["b", "c"], "d": ["b", "c"]},
    "frame": lambda folder: pd.DataFrame(SIDES, columns=["location", "neighbour"]),
    "file": lambda folder: file(folder, "location,neighbour\na,b\na,c\nb,d\nc,d\n"),
    "saved file": lambda folder: file(
        folder, "Neighbor;km;Location\r\nA ;1;b\r\na;2;c\r\n\r\nb;3;d\r\nc;4;d".encode("utf-16")
    ),
    "Neighbours": lambda folder: Neighbours.build(SIDES, "abcd"),
}


@pytest.mark.parametrize("source", SOURCES)
def test_every_source_is_aligned_by_label(tmp_path, source):
    neighbours = Neighbours.build(SOURCES[source](tmp_path), SHUFFLED, contiguity="rook")
    assert (named(neighbours), neighbours.islands) == (SIDES, ("far",))
    assert "far" in neighbours.notes[0]


@pytest.mark.parametrize("mark", ",;\t|")
def test_spaces_and_numbers_stay_within_labels(tmp_path, mark):
    text = f"location{mark}neighbour\nZone 1 A{mark}Zone 2 B\nZone 2 B{mark}Zone 3 C\n"
    graph = Neighbours.build(file(tmp_path, text), ["Zone 1 A", "Zone 2 B", "Zone 3 C"])
    assert graph.pairs == ((0, 1), (1, 2))


def test_queen_neighbours_may_share_only_a_corner():
    assert named(Neighbours.build(SQUARES, SHUFFLED)) == sorted([*SIDES, ("a", "d"), ("b", "c")])


@pytest.mark.parametrize("contiguity", ["queen", "rook"])
def test_a_rounding_error_or_a_missing_vertex_parts_no_neighbours(contiguity):
    path, names = Path(__file__).with_name("near_touching.geojson"), ["Alder", "Birch", "Cedar"]
    assert Neighbours.build(path, names, contiguity).pairs == ((0, 1), (1, 2))
    for gap, pairs in ((0, 1), (1e-6, 1), (-1e-6, 1), (1e-4, 0)):
        shapes = geopandas.GeoSeries([box(0, 0, 1, 3), box(1 + gap, 1, 2, 2)], index=["a", "b"])
        assert len(Neighbours.build(shapes, "ab", contiguity).pairs) == pairs


@pytest.mark.parametrize(("unit", "origin"), [(1, 0), (0.01, 100), (20_000, 5e6)])
def test_rounding_changes_neither_sides_nor_corners_in_any_units(unit, origin):
    random, cells = np.random.default_rng(0), [(x, y) for x in range(4) for y in range(4)]
    corners = np.array([(x, y, x + 1, y + 1) for x, y in cells]) + random.uniform(-1e-6, 1e-6, (16, 4))
    shapes = geopandas.GeoSeries([box(*row) for row in origin + unit * corners], index=list(map(str, cells)))
    apart = np.abs(np.array(cells)[:, None] - np.array(cells))
    for contiguity, distance in {"queen": apart.max(axis=2), "rook": apart.sum(axis=2)}.items():
        built = Neighbours.build(shapes, shapes.index, contiguity)
        np.testing.assert_array_equal(built.to_scipy().toarray(), distance == 1)


def test_the_matrix_and_the_graph():
    neighbours = Neighbours.build(SIDES, ["b", "a", "c"])
    assert neighbours.to_scipy().toarray().tolist() == [[0, 1, 0], [1, 0, 1], [0, 1, 0]]
    assert Neighbours.build(neighbours.to_graph(), neighbours.locations) == neighbours


def test_a_location_that_is_never_named_is_reported_with_a_near_spelling(caplog):
    neighbours = Neighbours.build([("Ohio", "Indiana"), ("Ohio", "Kentucky")], ["Ohio", "Indiana", "Kentuky"])
    assert neighbours.islands == ("Kentuky",)
    assert "Kentuky (did you mean Kentucky?)" in caplog.text


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ([("x", "y")], "No location matches the neighbours. The panel has a, b; the neighbours have x, y"),
        ("us-state", "The bundled ones are us-states and us-counties"),
        (SQUARES.assign(name=list("vwxyz")), "No location matches the boundaries"),
        (SQUARES.set_geometry([Point(0, 0)] * 5), "must be polygons"),
        (pd.DataFrame([[0, 1, 1]] * 3), "needs the columns location and neighbour"),
        (3, "Cannot take neighbours from this int"),
    ],
)
def test_a_mistake_is_named(source, message):
    with pytest.raises(DataError, match=message):
        Neighbours.build(source, ["a", "b"])


def test_boundaries_come_in_the_order_of_the_panel_with_their_parts_joined():
    shapes = read_boundaries(SQUARES.replace("b", "a"), ["far", "absent", "A"])
    assert list(shapes.index) == ["far", "A"]
    assert [shape.area for shape in shapes.geometry] == [1, 2]


def test_bavarian_polygons_give_the_published_neighbours(real_data):
    locations = read_panel(real_data / "bavaria/districts.csv").locations
    built, listed = (
        Neighbours.build(real_data / "bavaria" / name, locations)
        for name in ("districts.geojson", "neighbours.csv")
    )
    assert built == listed and not built.islands
