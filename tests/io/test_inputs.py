"""Each invented file in `inputs` gives its right result. `reader` tests part years and two databases."""

import io

import numpy as np
import pandas as pd
import pytest

from stmort import DataError, Neighbours, life_table, read_panel
from tests.io.samples import INPUTS, read


def tidy(run, name, *options):
    result = run("tidy", INPUTS / name, *options)
    assert result.exit_code == 0, result.stderr
    return pd.read_csv(io.StringIO(result.stdout))


@pytest.mark.parametrize(
    ("name", "cell", "deaths"),
    [
        ("eurostat_bulk.tsv", "location == 'XA' and sex == 'female' and year == 2020", [15, 3, 100]),
        ("eurostat_flags.tsv", "year > 0", [15, 16, 3, np.nan, 100, 101]),
        ("genesis.csv", "sex == 'male' and year == 2020", [1, 2, 3, 4]),
        ("ine.csv", "sex == 'both'", [10, 2, 1548]),
        ("nomis.csv", "location == 'Aldershire' and sex == 'male'", [10, 2, 548]),
        ("tabnet.csv", "year > 0", [10, 11, 2, 0, 548, 560]),
        ("statcan.csv", "year == 2020", [10, 2, 548]),
        ("codes_mk.csv", "location == 'Alderby'", [12, 17, 430, 425, 13, 11, 410, 420]),
        ("zero_row.csv", "location == 'Alderby'", [2, 1, 1, 0, 230, 225, 3, 1, 0, 0, 210, 220]),
        ("total_row.csv", "year > 0", [90, 300]),
        ("gbd_overlap.csv", "year == 2019", [10, 20, 500]),
    ],
)
def test_deaths(run, name, cell, deaths):
    np.testing.assert_array_equal(tidy(run, name).query(cell)["deaths"], deaths)


def test_an_open_class_starts_where_its_own_places_ages_end():
    panel = read_panel(INPUTS / "open_age_deaths.csv", exposure=INPUTS / "open_age_pop.csv")
    assert panel.ages.labels[-1] == "85+"
    table = life_table(panel, closure="constant").to_frame().query("age_start == 70")
    np.testing.assert_allclose(table.groupby("location")["ex"].mean(), 14.23, atol=0.02)


def test_an_age_adjusted_rate_is_no_rate_by_age():
    with pytest.raises(DataError, match="has no age column"):
        read_panel(INPUTS / "age_adjusted.txt")


def test_births_become_the_person_years_of_infant_groups():
    panel = read_panel(INPUTS / "infant_ages.txt")
    np.testing.assert_allclose(panel.exposure[0, 0, :, 0], 1000 * np.array([1, 6, 21, 337]) / 365)
    assert "live births" in panel.notes[0] and not panel.warnings


def test_one_cause_is_named_and_flagged(run):
    assert "Injury Intent: Suicide" in read_panel(INPUTS / "one_cause.txt").warnings[0]
    assert "not deaths from all causes" in run("lifetable", INPUTS / "one_cause.txt").stderr


def test_footnotes_do_not_turn_sexes_into_locations():
    panel = read_panel(INPUTS / "footnotes_sex.csv", exposure=INPUTS / "footnotes_pop.csv")
    assert (len(panel.locations), panel.sexes) == (1, ("female", "male"))
    np.testing.assert_allclose(panel.rates[1, 0, :, 0], [90 / 40_000, 300 / 6000])


def test_deaths_and_rates_give_the_population():
    np.testing.assert_allclose(read_panel(INPUTS / "statcan.csv").exposure[0, 0, :2, 0], [1000, 4000])


def test_gbd_keeps_its_finest_ages_and_its_namesakes_apart():
    assert list(read_panel(INPUTS / "gbd_overlap.csv").ages.labels) == ["15-19", "20-24", "25+"]
    rows = pd.read_csv(INPUTS / "gbd_overlap.csv").rename(columns={"location": "location_name"})
    panel = read_panel(pd.concat([rows.assign(location_id=35), rows.assign(location_id=533)]))
    assert panel.locations == ("Alderland (35)", "Alderland (533)")


def test_a_table_of_the_society_of_actuaries_holds_probabilities(run):
    result = run("lifetable", INPUTS / "soa.csv", "--probabilities")
    np.testing.assert_allclose(pd.read_csv(io.StringIO(result.stdout))["qx"][:4], [0.3, 0.4, 0.6, 1])
    assert "--probabilities" in run("lifetable", INPUTS / "soa.csv").stderr


def test_each_side_of_a_change_of_territory_has_its_own_count(tmp_path):
    text = (INPUTS / "hmd_population.txt").read_text().replace("1990-  0  100", "1990-  0  60")
    (tmp_path / "population.txt").write_text(text)
    panel = read_panel(INPUTS / "hmd_deaths.txt", exposure=tmp_path / "population.txt")
    np.testing.assert_array_equal(panel.exposure[0, 0, 0], [80, 100, 100])


@pytest.mark.parametrize(
    ("name", "locations", "deaths"),
    [
        ("genesis_overlap.csv", ("Erlenland",), {"both": 9872}),
        ("citizenship_total.csv", ("all",), {"female": 1506, "male": 2202}),
        ("many_places.csv", tuple(f"District {k:03}" for k in range(1, 131)), {"both": 12_218}),
        (
            "genesis_regional.csv",
            ("Erlenstadt", "Birkenkreis", "Zedernkreis"),
            {"female": 2345, "male": 2381, "both": 4726},
        ),
        ("et_plus.csv", ("all",), {"male": 8494}),
        ("strict.xlsx", ("all",), {"both": 1438}),
        ("short_headings.csv", ("all",), {"both": 1438}),
        ("seer_spaces.txt", ("all",), {"both": 1799}),
    ],
)
def test_places_and_deaths_by_sex(name, locations, deaths):
    panel = read_panel(INPUTS / name)
    assert panel.locations == locations and np.isinf(panel.ages.ends[-1]) and not panel.warnings
    assert dict(zip(panel.sexes, panel.deaths.sum(axis=(1, 2, 3)), strict=True)) == deaths


def test_a_total_or_sexes_or_places_on_rows_under_each_age(tmp_path):
    panel = read_panel(INPUTS / "ref_deaths.csv", exposure=INPUTS / "place_under_age.csv")
    assert panel.exposure.flat[0] == 4110
    text = "Deaths by region and age\n\n,2020,2021\n"
    text += "0-64,,\n {0},15,12\n {1},27,18\n65+,,\n {0},50,63\n {1},70,87\n"
    assert read(tmp_path, text.format("Males", "Females")).deaths[:, 0, 1, 0].tolist() == [70, 50]
    assert read(tmp_path, text.format("Alder", "Birch")).deaths[0, :, 1, 0].tolist() == [50, 70]


def test_a_county_is_matched_by_the_code_in_brackets():
    locations = read_panel(INPUTS / "seer_counties.txt").locations
    assert len(Neighbours.build("us-counties", locations).pairs) == 3
    assert len(Neighbours.build("us-states", ["Utah (49)", "Arizona (04)"]).pairs) == 1
