"""A column that an option names is read, with the labels above it. A life table's columns are no counts."""

import numpy as np
import pandas as pd
import pytest

from stmort import DataError, read_panel
from tests.io.samples import INPUTS, read

PROBABILITIES = {"quantity": "probability", "default_year": 0}
BOTH = {"deaths": "Registered", "exposure": "Residents"}


@pytest.mark.parametrize(
    ("name", "columns"),
    [
        ("two_row_ignored.csv", {"exposure": "Residents"}),
        ("two_row_sex_lost.csv", BOTH),
        ("dotted_headings.csv", {}),
    ],
)
def test_each_sex_has_its_own_columns(name, columns):
    panel = read_panel(INPUTS / name, columns=columns)
    assert panel.deaths.sum(axis=(1, 2, 3)).tolist() == [1490, 1438]
    assert panel.exposure.sum() == 72_100 and not panel.notes


@pytest.mark.parametrize(
    "text",
    [
        ",2020,,2021,\nAge,Registered,Residents,Registered,Residents\n0-64,5,900,6,910\n65+,70,300,80,310\n",
        ",Registered,,Residents,\nAge,2020,2021,2020,2021\n0-64,5,6,900,910\n65+,70,80,300,310\n",
    ],
)
def test_a_named_heading_above_or_below_the_years(tmp_path, text):
    panel = read(tmp_path, text, columns=BOTH)
    assert panel.deaths[0, 0].tolist() == [[5, 6], [70, 80]]
    assert panel.exposure[0, 0].tolist() == [[900, 910], [300, 310]]


def test_one_column_of_several_keeps_its_sex_and_the_rest_are_named(tmp_path):
    panel = read_panel(INPUTS / "life_table_sexes.csv", columns={"deaths": 4, "exposure": 5}, default_year=0)
    assert panel.sexes == ("male",) and panel.deaths.flat[0] == 478
    assert "Frauen" in panel.notes[0] and "life table" in panel.warnings[0]

    deaths = "Year,Age,Male,Female\n2020,0-64,5,6\n2020,65+,70,80\n"
    people = "Year,Age,Male,Female\n2020,0-64,500,600\n2020,65+,700,800\n"
    panel = read(tmp_path, deaths, people, columns={"deaths": "Female"})
    assert panel.sexes == ("female",) and panel.exposure.ravel().tolist() == [600, 800]
    assert "3 (Male)" in panel.warnings[0]


def test_a_named_column_wins_over_others_and_a_lone_letter_is_no_sex(tmp_path):
    text = "Year,Age,Male deaths,Female deaths,N,W\n2020,0-64,5,6,11,900\n2020,65+,70,80,150,300\n"
    panel = read(tmp_path, text, columns={"deaths": "N", "exposure": "W"})
    assert panel.sexes == ("both",) and panel.deaths.ravel().tolist() == [11, 150]
    with pytest.raises(DataError, match="--exposure-column 'W' cannot be used"):
        read(tmp_path, text, columns={"exposure": "W"})


def test_columns_that_are_not_used_are_named(tmp_path):
    text = "Year,Age,Deaths,Residents,R\n2020,0-64,5,900,0.1\n2020,65+,70,300,0.2\n"
    assert "4 (Residents)" in read(tmp_path, text).notes[0]
    panel = read(tmp_path, text, columns={"exposure": "Residents", "rate": "R"})
    assert "--rate-column was not used" in panel.warnings[0]


@pytest.mark.parametrize("columns", [{}, {"rate": "qx"}])
def test_probabilities_come_from_qx(tmp_path, columns):
    panel = read_panel(INPUTS / "two_row_qx.csv", columns=columns, **PROBABILITIES)
    assert panel.rates[:, 0, 0, 0].tolist() == [0.041136, 0.058252] and not panel.warnings
    panel = read_panel(INPUTS / "life_table_sexes.csv", columns=columns, **PROBABILITIES)
    assert panel.rates[:, 0, 0, 0].tolist() == [0.003887, 0.004780]


@pytest.mark.parametrize(
    "names", ["mx_male,qx_male,mx_female,qx_female", "Male m(x),Male q(x),Female m(x),Female q(x)"]
)
def test_symbols_beside_sexes(tmp_path, names):
    text = f"Age,{names}\n80,0.06,0.058,0.04,0.039\n81,0.07,0.068,0.05,0.049\n"
    assert read(tmp_path, text, **PROBABILITIES).rates[:, 0, 0, 0].tolist() == [0.039, 0.058]
    assert read(tmp_path, text, default_year=0).rates[:, 0, 0, 0].tolist() == [0.04, 0.06]


def test_rates_are_not_taken_for_probabilities(tmp_path):
    with pytest.raises(DataError, match="--rate-column"):
        read(tmp_path, "Age,mx,lx,ex\n80,0.06,1000,8.1\n81,0.07,942,7.6\n", **PROBABILITIES)


@pytest.mark.parametrize("name", ["life_table_counts.csv", "life_table_symbols.csv"])
def test_a_life_table_has_rates_and_no_counts(name):
    panel = read_panel(INPUTS / name)
    assert np.isnan(panel.deaths).all() and panel.rates.flat[0] == pytest.approx(0.0048, abs=1e-6)


@pytest.mark.parametrize("names", ["Lx,Dx,Years,Ex", "L(X),D(X),YEARS,E(X)"])
def test_survivors_in_capitals_are_no_person_years(tmp_path, names):
    text = (INPUTS / "life_table_symbols.csv").read_text().replace("l(x),d(x),L(x),e(x)", names)
    with pytest.raises(DataError, match="It is a life table"):
        read(tmp_path, text)


def test_a_life_table_in_words_or_in_rows():
    table = pd.read_csv(INPUTS / "life_table_counts.csv")
    table.columns = ["Year", "Age", "mx", "qx", "lx", "dx", "Lx", "Tx", "ex"]
    panel = read_panel(table.melt(["Year", "Age"], var_name="Measure"))
    assert np.isnan(panel.deaths).all() and panel.rates.flat[0] == 0.0048
    worded = table[["Year", "Age", "dx", "Lx"]].rename(columns={"dx": "Deaths", "Lx": "Person-years"})
    assert "life table" in read_panel(worded).warnings[0]


def test_the_counts_behind_a_life_table_are_still_read():
    table = pd.read_csv(INPUTS / "life_table_counts.csv").assign(Deaths=12, Population=3400)
    panel = read_panel(table)
    assert (panel.deaths == 12).all() and (panel.exposure == 3400).all() and not panel.warnings
