"""Rebuild the bundled boundaries from npm's us-atlas.

npm pack us-atlas@3.0.1 && tar xzf us-atlas-3.0.1.tgz
python shapes/build.py package
"""

import gzip
import json
import shutil
import sys
from pathlib import Path

import geopandas
import pandas as pd
import shapely
from libpysal.graph import Graph

HERE = Path(__file__).parent
LAST_STATE = "56"  # Higher codes are territories.
POSTAL_CODES = (
    "AL AK AZ AR CA CO CT DE DC FL GA HI ID IL IN IA KS KY LA ME MD MA MI MN MS MO "
    "MT NE NV NH NJ NM NY NC ND OH OK OR PA RI SC SD TN TX UT VT VA WA WV WI WY"
)
"""In the order of the FIPS codes."""
FORMER_CODES = {"02158": "02270", "12086": "12025", "46102": "46113"}
"""Counties that were renamed within the same borders."""
WITH_CITIES, FIRST_CITY = ("24", "29", "51"), "510"
"""In Maryland, Missouri and Virginia, the codes from 510 on are independent cities."""
FLATTENED = {"51610": shapely.LineString([(-77.1719, 38.8931), (-77.1504, 38.8759)])}
"""The atlas reduces Falls Church to this stretch of a border, which is read as an empty polygon."""


def read_layer(path: Path, layer: str) -> geopandas.GeoDataFrame:
    shapes = geopandas.read_file(path, layer=layer).rename(columns={"id": "fips"}).set_index("fips")
    return shapes[shapes.index.str[:2] <= LAST_STATE].sort_index()


def adjacency(shapes: geopandas.GeoDataFrame) -> pd.DataFrame:
    """Each pair of neighbours once, and whether they share a side or only a corner."""
    queen, rook = (set(Graph.build_contiguity(shapes, rook=rook).adjacency.index) for rook in (False, True))
    for code in shapes.index.intersection(list(FLATTENED)):
        beside = shapes.index[shapes.intersects(FLATTENED[code].centroid.buffer(0.001))]
        rook |= {tuple(sorted((code, other))) for other in beside}
    rows = [(a, b, "side" if (a, b) in rook else "corner") for a, b in sorted(queen | rook) if a < b]
    return pd.DataFrame(rows, columns=["location", "neighbour", "touch"])


def mend(shape: shapely.Geometry) -> shapely.Geometry:
    """A valid polygon on a grid of 0.0001 degrees. One that the atlas has flattened to a line is widened."""
    valid = shapely.make_valid(shape, method="structure", keep_collapsed=False)
    return shapely.set_precision(valid if valid.area else shape.convex_hull.buffer(0.005, 2), 1e-4)


def write(name: str, shapes: geopandas.GeoDataFrame, places: pd.DataFrame) -> None:
    folder = HERE / name
    folder.mkdir(exist_ok=True)
    places.to_csv(folder / "places.csv")
    adjacency(shapes).to_csv(folder / "neighbours.csv", index=False)
    outlines = [mend(FLATTENED.get(code, shape)) for code, shape in shapes.geometry.items()]
    mended = shapes.set_geometry(outlines).reset_index()
    text = json.dumps(mended.to_geo_dict(drop_id=True), separators=(",", ":"))
    (folder / "boundaries.geojson.gz").write_bytes(gzip.compress(text.encode(), mtime=0))


def county_names(counties: geopandas.GeoDataFrame, postal: pd.Series) -> pd.Series:
    """Such as `Aitkin, MN`. An independent city is called one, as it may share its name with a county."""
    states, within = counties.index.str[:2], counties.index.str[2:]
    is_city = states.isin(WITH_CITIES) & (within >= FIRST_CITY)
    names = counties["name"].where(~is_city, counties["name"] + " city")
    return (names + ", " + postal[states].to_numpy()).rename("name")


def main(package: Path) -> None:
    states = read_layer(package / "states-10m.json", "states")
    write("us-states", states, states[["name"]].assign(postal=POSTAL_CODES.split()))
    counties = read_layer(package / "counties-10m.json", "counties")
    write("us-counties", counties, pd.DataFrame({"former": FORMER_CODES}, index=counties.index))
    postal = pd.Series(POSTAL_CODES.split(), states.index)
    county_names(counties, postal).to_csv(HERE / "us-counties" / "names.csv")
    shutil.copy(package / "LICENSE", HERE / "LICENSE")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
