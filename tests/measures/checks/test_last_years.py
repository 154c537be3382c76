from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import stmort
from stmort.measures import check_panel
from tests.measures.towns import Oracle, changed, towns

LAST_YEAR = np.s_[:, :, -1]


@pytest.mark.parametrize(
    ("cells", "share", "where"),
    [
        (LAST_YEAR, 0.75, "2019"),
        (LAST_YEAR, 0.9, "2019"),
        (np.s_[:, :, -2:], 0.8, "2018, 2019"),
        (np.s_[1, :, -1], 0.7, "Birch in 2019"),
        (np.s_[1, :, -1], 0.85, "Birch in 2019"),
    ],
)
def test_a_shortfall_at_the_end_gets_one_warning_that_names_it(cells, share, where):
    (warning,) = check_panel(changed(towns(), deaths=(cells, share)))
    assert f"Deaths in {where} may be incomplete" in warning
    assert int(warning.split("up to ")[1].split("%")[0]) == pytest.approx(100 * (1 - 0.99 * share), abs=3)


def test_it_is_found_in_one_sex_in_rates_alone_and_in_two_years():
    short = changed(towns(), deaths=(LAST_YEAR, 0.75))
    sexes = pd.concat([towns(sex="female").to_frame(), short.to_frame().assign(sex="male")])
    (warning,) = check_panel(stmort.Panel.from_frame(sexes))
    assert "2019 (male) may be incomplete" in warning
    nothing = np.full(short.deaths.shape, np.nan)
    for panel in (replace(short, deaths=nothing, exposure=nothing), short.select(years=(2018, 2019))):
        assert "2019 may be incomplete" in check_panel(panel)[0]


def test_a_place_whose_data_end_early_has_its_own_last_year():
    panel = changed(changed(towns(), deaths=(np.s_[0, :, -5], 0.75)), deaths=(np.s_[0, :, -4:], np.nan))
    assert "Alder in 2015 may be incomplete" in check_panel(panel)[0]


def test_the_end_of_a_pandemic_is_no_shortfall():
    assert check_panel(changed(towns(), deaths=(np.s_[:, :, -5:-1], 1.3))) == ()
    recent = replace(changed(towns(), deaths=(np.s_[:, :, -3:-1], 1.3)), years=np.arange(2008, 2023))
    assert check_panel(recent.select(years=(2020, 2022))) == ()


def test_life_tables_forecasts_and_excess_deaths_carry_the_warning():
    panel = changed(towns(), deaths=(LAST_YEAR, 0.75))
    (warning,) = check_panel(panel)
    assert warning in stmort.life_table(panel).notes
    assert warning in Oracle().fit(panel).all_warnings()
    assert warning in stmort.excess_deaths(panel, start=2018, model=Oracle(), draws=200).warnings


@pytest.mark.parametrize(
    "name",
    [
        "argentina/provinces.csv.gz",
        "belgium/provinces.csv",
        "hmd_more/populations.csv.gz",
        "mexico/states.csv",
        "nordic/municipalities.csv.gz",
        "russia/regions.csv.gz",
        "us/states_age5_1999_2023.csv",
        "us/states_sex_rates_1990_2017.csv",
    ],
)
def test_complete_real_data_pass(real_data, name):
    assert not any("may be incomplete" in line for line in check_panel(stmort.read_panel(real_data / name)))


def test_the_bundled_panel_passes():
    assert check_panel(stmort.read_panel("simulated-us")) == ()
