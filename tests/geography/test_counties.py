import logging

import pytest

from stmort import DataError, Neighbours, read_panel
from stmort.geography import county_names
from stmort.geography.atlas import atlas_names, atlas_table
from stmort.geography.counties import code_changes, titles

COUNTIES = sorted(set(atlas_names("us-counties").values()))


def test_every_county_has_a_name_of_its_own():
    names = county_names(COUNTIES)
    assert len(set(names.values())) == 3142
    assert [names[code] for code in ("24005", "24510", "35013")] == [
        "Baltimore, MD",
        "Baltimore city, MD",
        "Doña Ana, NM",
    ]


def test_a_title_keeps_the_label_as_it_was():
    assert titles(["1001", "Ohio", "09110"], "us-counties") == [
        "1001 (Autauga, AL)",
        "Ohio",
        "09110 (Capitol Planning Region, CT)",
    ]
    assert titles(COUNTIES)[COUNTIES.index("01003")] == "01003 (Baldwin, AL)"


def test_another_countrys_codes_are_not_taken_for_counties():
    schleswig_holstein = ["01001", "01002", "01003", "01004", *(f"010{n}" for n in range(51, 63))]
    assert county_names(schleswig_holstein) == county_names(["01001", "01003"]) == {}
    assert not Neighbours.build([("09001", "09003")], ["09001", "09003"]).notes


def test_every_change_is_reported_from_both_sides_and_leads_to_known_codes():
    for old, year, successors in atlas_table("us-counties", "changes"):
        (note,) = code_changes([old])
        assert f"succeeded in {year}" in note and all(f"{new} (" in note for new in successors.split())
    assert all(code_changes([code]) for code, _ in atlas_table("us-counties", "other_names"))
    assert code_changes(["2063", "01001"]) == [
        "02063 (Chugach, AK) was formed in 2019 from 02261 (Valdez-Cordova, AK)."
    ]


def test_a_retired_code_is_a_note_and_beside_its_successor_a_warning(caplog):
    with caplog.at_level(logging.WARNING, "stmort"):
        (note,) = Neighbours.build("us-counties", ["09007", "09009"]).notes
        assert "09007 (Middlesex, CT) was succeeded in 2022 by 09130 (Lower" in note and not caplog.text
        both = Neighbours.build("us-counties", ["46113", "46102"])
    assert both.locations == ("46113", "46102") and "one territory may count as two places" in caplog.text
    with pytest.raises(DataError, match=r"09120 .* was formed in 2022 from 09001 \(Fairfield, CT\)"):
        Neighbours.build("us-counties", ["09120"])


def test_a_real_export_is_recognised_and_bavarias_districts_are_not(real_data):
    minnesota = read_panel(real_data / "us/wonder_cmf_mn_county_1999_2016.txt").locations
    assert titles(minnesota)[0] == "27001 (Aitkin, MN)"
    assert county_names(read_panel(real_data / "bavaria/districts.csv").locations) == {}
