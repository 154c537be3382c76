import numpy as np
import pandas as pd
import pytest

from stmort import DataError, read_panel
from tests.io.samples import ROWS, TRUTH, assert_same

DEATHS, PEOPLE = ROWS.drop(columns="exposure"), ROWS.drop(columns="deaths")


def schedule(quantity, by_age):
    return pd.DataFrame({"year": 2000, "age": list(by_age), quantity: list(by_age.values())})


@pytest.mark.parametrize(
    "names", [("ALABAMA", "new  mexico"), ("AL", "NM"), ("1", "35"), ("01 Alabama", "35 New Mexico")]
)
def test_files_are_joined_by_label_and_not_by_position(names):
    people = PEOPLE.replace(dict(zip(TRUTH.locations, names, strict=True)) | {"male": "Men", "0": "Under 1"})
    assert_same(read_panel(DEATHS, exposure=people.sample(frac=1, random_state=0)))


def test_ages_merge_to_the_groups_that_both_share():
    deaths = schedule("deaths", {"0": 1, "1-4": 2, "5-14": 4, "15-19": 8, "20+": 16})
    people = schedule("population", {"0-4": 100, "5-9": 200, "10-14": 400, "15+": 800})
    panel = read_panel(deaths, exposure=people)
    assert panel.ages.labels == ("0-4", "5-14", "15+")
    assert (panel.deaths.ravel().tolist(), panel.exposure.ravel().tolist()) == ([3, 4, 24], [100, 600, 800])
    assert "Merged ages" in panel.notes[0]


def test_a_merged_group_with_a_suppressed_part_is_missing():
    deaths = schedule("deaths", {"0": 11, "1-4": "Suppressed", "5+": "Suppressed"})
    panel = read_panel(deaths, exposure=schedule("population", {"0-4": 100, "5+": 200}))
    assert np.isnan(panel.deaths).all()
    assert panel.suppressed.ravel().tolist() == [False, True]


def test_what_the_exposure_file_lacks_is_missing_and_reported():
    panel = read_panel(DEATHS, exposure=PEOPLE.query("year > 2000 and location == 'Alabama'"))
    np.testing.assert_array_equal(panel.deaths, TRUTH.deaths)
    np.testing.assert_array_equal(panel.exposure[:, 0, :, 1:], TRUTH.exposure[:, 0, :, 1:])
    assert np.isnan(panel.exposure).sum() == 32
    assert "does not name New Mexico" in panel.notes[0]
    assert "years 2000" in panel.notes[1]


def test_deaths_are_added_up_if_the_exposures_are_not_by_sex():
    people = PEOPLE.groupby(["location", "age", "year"], as_index=False)["exposure"].sum()
    assert_same(read_panel(DEATHS, exposure=people), TRUTH.select(sex="both"))


def test_rates_times_exposure_are_deaths():
    rates = DEATHS.drop(columns="deaths").assign(rate=ROWS["deaths"] / ROWS["exposure"])
    assert_same(read_panel(rates, exposure=PEOPLE))
    assert_same(read_panel(rates.assign(population=ROWS["exposure"])))


@pytest.mark.parametrize(
    ("people", "message"),
    [
        (PEOPLE.assign(year=PEOPLE["year"] + 10), "no year in common"),
        (PEOPLE.replace({"Alabama": "Here", "New Mexico": "There"}), "No location has both"),
        (PEOPLE.query("age == '0'").assign(age="2-7"), "share no age group"),
    ],
)
def test_files_that_do_not_meet_are_refused(people, message):
    with pytest.raises(DataError, match=message):
        read_panel(DEATHS, exposure=people)
