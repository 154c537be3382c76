"""Real downloads, against totals that are worked out here from their text."""

import csv
import zipfile

import numpy as np
import pandas as pd
import pytest

from stmort import DataError, read_panel


def wonder_rows(path):
    with open(path, encoding="latin-1", newline="") as stream:
        return [row for row in csv.DictReader(stream, delimiter="\t") if row["Deaths"] and not row["Notes"]]


@pytest.mark.parametrize(
    ("name", "shape"),
    [
        ("us/wonder_ucd_state_sex_age10_1999_2020.txt", (2, 51, 11, 22)),
        ("us/wonder_mcd_state_age5_1999_2020.txt", (1, 51, 22, 22)),
        ("us/wonder_cmf_mn_county_1999_2016.txt", (1, 87, 13, 18)),
        ("exports/wonder_mcd_wyoming_single_age_totals.txt", (1, 1, 101, 22)),
    ],
)
def test_wonder_exports(real_data, name, shape):
    panel = read_panel(real_data / name)
    rows = [row for row in wonder_rows(real_data / name) if "Not Stated" not in row.values()]
    assert panel.deaths.shape == shape
    for values, column in ((panel.deaths, "Deaths"), (panel.exposure, "Population")):
        assert np.nansum(values) == sum(int(row[column]) for row in rows if row[column].isdigit())
    assert panel.suppressed.sum() == sum(row["Deaths"] == "Suppressed" for row in rows)
    unexposed = any(row["Population"] == "Not Applicable" for row in rows)
    assert any("no population or exposure for ages 85" in note for note in panel.notes) == unexposed


@pytest.mark.parametrize(
    "name", ["us/states_age5_1999_2020.csv", "us/states_sex_rates_1990_2017.csv", "bavaria/districts.csv"]
)
def test_tidy_files(real_data, name):
    panel = read_panel(real_data / name)
    rows = pd.read_csv(real_data / name, dtype={"location": str}, na_values="Suppressed")
    deaths = rows["deaths"] if "deaths" in rows else rows["rate"] * rows["exposure"]
    totals = deaths.groupby(rows["location"]).sum()[list(panel.locations)]
    np.testing.assert_allclose(np.nansum(panel.deaths, axis=(0, 2, 3)), totals, rtol=1e-12)
    assert panel.deaths.size == len(rows)


@pytest.mark.parametrize("stem", ["hmd/USA", "nsw/NSW"])
def test_hmd_pairs(real_data, stem):
    deaths, exposure = (real_data / f"{stem}.{name}_1x1.txt" for name in ("Deaths", "Exposures"))
    panel = read_panel(deaths, exposure=exposure)
    for values, path in ((panel.deaths, deaths), (panel.exposure, exposure)):
        table = pd.read_csv(path, sep=r"\s+", skiprows=2, na_values=".")[["Female", "Male", "Total"]]
        np.testing.assert_array_equal(values[:, 0].T.reshape(-1, 3), table)


def test_a_regional_life_table(real_data):
    panel = read_panel(real_data / "exports/CA_mltper_5x1.txt")
    assert (panel.sexes, panel.years[0], panel.years[-1], panel.has_counts) == (("male",), 1959, 2017, False)
    table = pd.read_csv(real_data / "exports/CA_mltper_5x1.txt", sep="\t", skiprows=2)
    np.testing.assert_array_equal(panel.rates[0, 0].T.ravel(), table["mx"])


def test_iceland(real_data):
    deaths, people = (next(real_data.glob(f"exports/iceland_MAN0{code}*.zip")) for code in (5221, 2008))
    panel = read_panel(deaths, exposure=people)
    assert (panel.sexes, panel.ages.labels[:2]) == (("female", "male"), ("0", "1"))
    assert (panel.deaths[1, 0, 0, 0], panel.exposure[1, 0, 0, 0]) == (4, 2158.5)
    for values, path in ((panel.deaths, deaths), (panel.exposure, people)):
        with zipfile.ZipFile(path) as archive:
            table = pd.read_csv(archive.open(archive.namelist()[0]), sep=";", skiprows=2)
        table = table.filter(regex="ales|Total")
        assert values.sum() == table.to_numpy().sum()


def test_swedish_infants(real_data):
    path = real_data / "exports/scb_infant_deaths_BE0101D9.csv"
    panel, table = read_panel(path), pd.read_csv(path, skiprows=2, encoding="latin-1")
    assert (panel.locations, panel.ages.labels) == (tuple(table["region"]), ("0",))
    np.testing.assert_array_equal(panel.deaths[0, :, 0], table.iloc[:, 2:])


def test_eurostat_population_is_an_exposure_table(real_data):
    deaths = pd.DataFrame(
        {"location": "Netherlands", "sex": "male", "age": [0, 1], "year": 2003, "deaths": 5}
    )
    panel = read_panel(deaths, exposure=real_data / "exports/eurostat_demo_pjan_1_Data.csv")
    assert panel.exposure.ravel().tolist() == [103_818, 104_951]


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("scb_births_BE0101E2.csv", "has no age column"),
        ("eurostat_demo_pjan_1_Data.csv", "holds no deaths"),
        ("wonder_ucd_2025_monthly_totals.xls", "is monthly.*has no population"),
        ("wonder_ucd_2026_county_suicide.csv", "has no age or year column"),
    ],
)
def test_exports_that_are_not_panels(real_data, name, message):
    with pytest.raises(DataError, match=message):
        read_panel(real_data / "exports" / name)
