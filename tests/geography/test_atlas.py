import subprocess
import sys

import pytest

from stmort import DataError, Neighbours, read_panel
from stmort.geography import read_boundaries
from stmort.geography.atlas import atlas_names
from tests.io.samples import save, wonder

STATES, COUNTIES = (sorted(set(atlas_names(atlas).values())) for atlas in ("us-states", "us-counties"))


@pytest.mark.parametrize(("contiguity", "pairs"), [("queen", 109), ("rook", 107)])
def test_the_stored_state_neighbours_are_those_of_the_polygons(contiguity, pairs):
    stored = Neighbours.build("us-states", STATES, contiguity)
    assert (len(STATES), len(stored.pairs), stored.islands) == (51, pairs, ("02", "15"))
    assert Neighbours.build(read_boundaries("us-states", STATES), STATES, contiguity) == stored


def test_states_match_by_name_postal_code_or_fips_code():
    four_corners = ["new mexico", "UT", "4", "08"]
    assert len(Neighbours.build("us-states", four_corners).pairs) == 6
    assert Neighbours.build("us-states", four_corners, "rook").pairs == ((0, 2), (0, 3), (1, 2), (1, 3))


def test_every_county_has_a_valid_polygon_and_only_islands_lack_neighbours():
    shapes = read_boundaries("us-counties", COUNTIES)
    assert len(shapes) == 3142 and shapes.is_valid.all() and not shapes.is_empty.any()
    hawaii, nantucket, san_juan = ("15001", "15003", "15007"), "25019", "53055"
    aleutians = "02016"
    assert Neighbours.build("us-counties", COUNTIES).islands == (aleutians, *hawaii, nantucket, san_juan)
    falls_church, arlington, fairfax = "51610", "51013", "51059"
    assert len(Neighbours.build("us-counties", [falls_church, arlington, fairfax], "rook").pairs) == 3


def test_counties_match_without_leading_zeros_and_by_former_codes():
    autauga, elmore, dade, broward = "1001", "01051", "12025", "12011"
    assert Neighbours.build("us-counties", [autauga, elmore, dade, broward]).pairs == ((0, 1), (2, 3))


def test_codes_that_do_not_match_are_reported(caplog):
    neighbours = Neighbours.build("us-counties", ["01001", "01051", "09110", "51515"])
    assert neighbours.islands == ("09110", "51515")
    assert "(2 of 4 locations): 09110, 51515." in caplog.text
    with pytest.raises(DataError, match="No location matches"):
        Neighbours.build("us-counties", ["Alabama"])


def test_real_exports_match(real_data):
    states = read_panel(real_data / "us/wonder_ucd_state_sex_age10_1999_2020.txt").locations
    reference = Neighbours.build(real_data / "us/contiguous_states_neighbours.csv", states)
    assert Neighbours.build("us-states", states) == reference
    counties = read_panel(real_data / "us/wonder_cmf_mn_county_1999_2016.txt").locations
    assert not Neighbours.build("us-counties", counties).notes


def test_an_export_and_the_bundled_neighbours_need_no_slow_import(tmp_path):
    code = (
        "import sys, stmort; panel = stmort.read_panel(sys.argv[1]);"
        "stmort.Neighbours.build('us-states', panel.locations); print(*sys.modules)"
    )
    loaded = subprocess.check_output(
        [sys.executable, "-c", code, save(tmp_path, wonder())], text=True
    ).split()
    slow = {"geopandas", "libpysal", "shapely", "matplotlib", "openpyxl", "pooch", "xarray", "scipy.sparse"}
    assert "stmort.geography.atlas" in loaded and not slow.intersection(loaded)
