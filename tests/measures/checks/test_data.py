from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import stmort
from stmort.io.write import write_csv
from stmort.measures import check_panel
from tests.measures.towns import changed, towns

CEDAR, LAST_YEAR = np.s_[2], np.s_[:, :, -1]


@given(st.sampled_from([1e3, 1e4, 1e5, 1e7]), st.integers(0, 10_000))
def test_sound_data_of_any_size_pass(people, seed):
    assert check_panel(towns(people, seed)) == ()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"deaths": (CEDAR, 0)}, "no deaths at all in Cedar."),
        ({"deaths": (np.s_[:, :, 3], 0)}, "no deaths at all in 2008."),
        ({"deaths": (np.s_[1, :, 3], 0)}, "no deaths at all in Birch in 2008."),
        ({"deaths": (LAST_YEAR, 0.5)}, "in 2019 are under 60%"),
        ({"deaths": (np.s_[0, :, 5], 0.4)}, "in Alder in 2010 are under 60%"),
        ({"deaths": (..., 0.03)}, "in these data are far below"),
        ({"exposure": (..., 1e-3)}, "in these data are far above"),
        ({"exposure": (CEDAR, 100)}, "in Cedar are far below"),
        ({"deaths": (np.s_[:, 3], 0.001)}, "at age 45-64 are far below"),
        ({"exposure": (np.s_[:, -1, 10:], 0.9)}, "by -10% at age 85+ in 2015."),
        ({"exposure": (np.s_[1, :, 10:], 1.2)}, "by +20% in Birch in 2015."),
        ({"exposure": (np.s_[0, 2, -1], 10)}, "by +900% at age 20-44 in Alder in 2019."),
    ],
)
def test_a_planted_fault_gets_one_warning_that_names_it(change, words):
    (warning,) = check_panel(changed(towns(), **change))
    assert words in warning


def test_a_border_that_moves_takes_its_deaths_with_it():
    grown = (np.s_[1, :, 10:], 1.2)
    assert check_panel(changed(towns(), exposure=grown, deaths=grown)) == ()


def test_a_large_cohort_is_no_break():
    """It swells the ages 80-84 from 2008, and so those over 85 from 2013."""
    panel = changed(towns(), exposure=(np.s_[:, -2, 3:8], 1.1))
    assert check_panel(changed(panel, exposure=(np.s_[:, -1, 8:], 1.1))) == ()


def test_suppressed_counts_are_not_zeros():
    panel = towns(1e3)
    assert check_panel(replace(panel, suppressed=panel.deaths < 10)) == ()


def test_rates_alone_are_checked_and_the_readers_warnings_lead():
    panel, nothing = towns(), np.full(towns().deaths.shape, np.nan)
    per_thousand = replace(panel, deaths=nothing, exposure=nothing, rates=1000 * panel.rates, warnings=("!",))
    first, second = check_panel(per_thousand)
    assert first == "!" and "far above" in second


@pytest.mark.parametrize("name", ["bavaria/districts.csv", "hmd", "us/wonder_cmf_mn_county_1999_2016.txt"])
def test_sound_real_data_pass(real_data, name):
    panel = stmort.read_panel(real_data / name)
    assert check_panel(panel) == panel.warnings


def test_the_revision_of_the_oldest_americans_is_found(real_data):
    (warning,) = check_panel(stmort.read_panel(real_data / "us/states_age5_1999_2023.csv"))
    assert "by -10% at age 85+ in 2021, by +9% at age 85+ in 2022" in warning


@pytest.mark.parametrize(
    "command",
    [
        "tidy",
        "lifetable",
        "forecast --model no-change --to 2020 --draws 20 --no-report --out OUT",
        "excess --model no-change --from 2018 --draws 20 --no-report --out OUT",
        "backtest --models no-change --horizon 1 --draws 20 --out OUT",
        "trend --to 2020 --out OUT --target Nowhere",
        "law gompertz --years 2019",
        "relate --standard nothing",
    ],
    ids=lambda command: command.split()[0],
)
def test_every_command_checks_its_data_before_any_work(run, tmp_path, command):
    write_csv(changed(towns(), deaths=(CEDAR, 0)).to_frame(), tmp_path / "data.csv")
    words = [tmp_path / "out" if word == "OUT" else word for word in command.split()]
    assert "There are no deaths at all in Cedar." in run(*words, tmp_path / "data.csv").stderr
