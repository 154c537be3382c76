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
    with pytest.raises(DataError, match="may mean the deaths, the population or both"):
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
