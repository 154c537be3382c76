"""Thousands and rate bases apply to just the numbers that they are said of."""

import numpy as np
import pandas as pd
import pytest

from stmort import DataError, read_panel
from tests.io.samples import ROWS, TRUTH, assert_same, read

AXES = ["location", "sex", "age", "year"]
SCALED = ROWS.eval("exposure = exposure / 1000")
HEADED = SCALED.rename(columns={"exposure": "Population (thousands)"})
MELTED = SCALED.melt(AXES, var_name="Indicator")

IN_THOUSANDS = {
    "heading": HEADED.to_csv(index=False),
    "heading and title": "Deaths, and population in thousands\n" + HEADED.to_csv(index=False),
    "indicator": HEADED.melt(AXES, var_name="Indicator").to_csv(index=False),
    "unit": MELTED.assign(Unit=MELTED["Indicator"].map({"deaths": "Number", "exposure": "Thousands"})).to_csv(
        index=False
    ),
}


@pytest.mark.parametrize("place", IN_THOUSANDS)
def test_a_population_in_thousands_leaves_the_deaths_alone(tmp_path, place):
    panel = read(tmp_path, IN_THOUSANDS[place])
    assert_same(panel)
    assert "multiplied by 1,000" in panel.notes[0]


def test_thousands_in_a_title_over_both_counts_are_unclear(tmp_path):
    with pytest.raises(DataError, match="not plainly of which numbers"):
        read(tmp_path, "Deaths and population in thousands\n" + SCALED.to_csv(index=False))


def test_thousands_that_go_unsaid_are_suspected():
    assert "Deaths exceed exposure in many cells" in read_panel(SCALED).notes[0]
    assert not read_panel(ROWS).notes


@pytest.mark.parametrize("column", ["Indicator", "Unit"])
def test_each_row_may_have_its_own_rate_base(column):
    base = pd.Series(np.where(ROWS["age"] == "0", 1000, 100_000))
    rows = ROWS[AXES].assign(Indicator="Death rate", value=base * ROWS["deaths"] / ROWS["exposure"])
    rows[column] = base.map(("Death rate per {:,}" if column == "Indicator" else "per {:,}").format)
    assert_same(read_panel(rows), TRUTH, ["rates"])


@pytest.mark.parametrize(
    ("heading", "base"),
    [
        ("Rate (%)", 100),
        ("Rate (‰)", 1000),
        ("Deaths (‰)", 1000),
        ("Rate (x 1000)", 1000),
        ("Rate (x 100,000)", 100_000),
        ("Deaths/100000", 100_000),
        ("Mortality rate [per 10 000]", 10_000),
        ("Rate (1)", 1),
    ],
)
def test_a_rate_base_in_a_heading(heading, base):
    panel = read_panel(pd.DataFrame({"age": [0, 1], "year": 2000, heading: [0.5, 0.04]}))
    np.testing.assert_allclose(panel.rates.ravel() * base, [0.5, 0.04])
    assert not panel.notes


@pytest.mark.parametrize("unit", ["(1000)", "(x 1 000)", "x1000", "('000)", "(000s)", "in thousands"])
def test_thousands_in_a_heading(unit):
    assert_same(read_panel(SCALED.rename(columns={"exposure": f"Population {unit}"})))


@pytest.mark.parametrize(
    ("names", "message"),
    [
        ({"deaths": "Deaths (%)"}, "holds no deaths"),
        ({"year": "Year (of birth)"}, "has no year column"),
        ({"age": "Age (months)"}, "column 3: the ages seem to be in months"),
        ({"deaths": "Rate (lower)", "exposure": "Rate (upper)"}, "seem to hold the same thing"),
    ],
)
def test_what_a_heading_says_in_brackets_is_not_passed_over(names, message):
    with pytest.raises(DataError, match=message):
        read_panel(ROWS.rename(columns=names))
