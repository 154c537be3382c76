"""Regions beside their districts, and age groups beside others, are counted once."""

import json

import numpy as np
import pandas as pd
import pytest

from stmort import life_table, read_panel
from tests.io.samples import INPUTS, read

DISTRICTS = ["Alder", "Birch", "Cedar", "Damson", "Elm"]


def in_order(places):
    rows = pd.read_csv(INPUTS / "nation_codes.csv").set_index("Area name")
    return rows.loc[places].reset_index()


@pytest.mark.parametrize(
    "places",
    [
        ["SYLVANIA", "NORTH", "SOUTH", *DISTRICTS],
        [*DISTRICTS, "NORTH", "SOUTH", "SYLVANIA"],
        ["NORTH", "SOUTH", *DISTRICTS],
        ["Alder", "Birch", "NORTH", "Cedar", "Damson", "Elm", "SOUTH", "SYLVANIA"],
        ["Alder", "Cedar", "NORTH", "Birch", "SYLVANIA", "Damson", "SOUTH", "Elm"],
    ],
)
def test_levels_in_any_order(places):
    panel = read_panel(in_order(places))
    assert sorted(panel.locations) == DISTRICTS and panel.deaths.sum() == 3623


def test_a_nation_with_deaths_of_unknown_residence():
    rows = pd.read_csv(INPUTS / "nation_row.csv")
    assert read_panel(rows).deaths.sum() == 2381
    assert "Sylvania" in read_panel(rows.drop(columns="Population")).warnings[0]
    panel = read_panel(pd.read_csv(INPUTS / "nation_codes.csv").drop(columns="Population"))
    assert panel.locations == ("SYLVANIA", *DISTRICTS) and "SYLVANIA" in panel.warnings[0]


def test_copies_of_one_place_on_other_scales_all_stay():
    one = in_order(["Alder"])[["Age", "Year", "Deaths", "Population"]]
    scaled = [
        one.assign(
            Area=f"Place {k}", Deaths=(one["Deaths"] * k / 0.7).round(), Population=one["Population"] * k
        )
        for k in (1, 2, 3)
    ]
    assert len(read_panel(pd.concat(scaled)).locations) == 3


def test_groups_of_countries_are_named(tmp_path):
    cube = json.loads((INPUTS / "eurostat_groups.json").read_text(encoding="utf-8"))
    warning = read(tmp_path, json.dumps(cube)).warnings[0]
    assert "European Union" in warning and "Euro area" in warning
    places = cube["dimension"]["geo"]["category"]
    places["label"] |= {"EU27_2020": "Union", "EA20": "Zone"}
    assert "Union, Zone" in read(tmp_path, json.dumps(cube)).warnings[0]
    places["child"], cube["source"] = {"EA20": ["XA", "XB"]}, "Another office"
    assert ": Zone." in read(tmp_path, json.dumps(cube)).warnings[0]


def test_a_region_with_the_name_of_its_country():
    panel = read_panel(INPUTS / "wpp_same_name.csv")
    assert panel.locations == ("Alderia (9583)", "Birchland", "Cedarland")
    assert panel.deaths[2].sum() == pytest.approx(4289)


def test_starts_of_groups_that_end_at_different_ages():
    rows = pd.read_csv(INPUTS / "ragged_starts.csv")
    filled = rows.set_index(["location", "age", "year"]).unstack().stack(future_stack=True).reset_index()
    for panel in map(read_panel, (rows, filled)):
        assert panel.ages.labels[-1] == "85+" and panel.warnings
        table = life_table(panel, closure="constant").to_frame().query("age_start == 85 and year == 2020")
        assert table["ex"].item() == pytest.approx(5.62, abs=0.01)
    assert read_panel(rows.query("year == 2021 or age != 10")).ages.labels[-1] == "95+"


@pytest.mark.parametrize("extra", [["0-17", "18-20"], ["18-20"], ["18-64"]])
def test_age_groups_beside_a_full_set(extra):
    full = {"0-14": 21, "15-24": 14, "25-44": 88, "45-64": 610, "65-84": 2300, "85+": 1900}
    others = {"0-17": 24, "18-20": 5, "18-64": 709}
    ages = [*full, *extra]
    panel = read_panel(
        pd.DataFrame({"year": 2020, "age": ages, "deaths": [(full | others)[a] for a in ages]})
    )
    np.testing.assert_array_equal(panel.deaths.ravel(), list(full.values()))
    assert not panel.warnings
