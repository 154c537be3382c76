import numpy as np
import pandas as pd
import pytest

from stmort import DataError, read_panel
from tests.io.samples import ROWS, TRUTH, assert_same


def summed(rows, axis, label):
    others = [name for name in ("location", "sex", "age", "year") if name != axis]
    return rows.groupby(others, as_index=False)[["deaths", "exposure"]].sum().assign(**{axis: label})


@pytest.mark.parametrize(("axis", "label"), [("location", "Total"), ("age", "All ages"), ("year", "Total")])
def test_a_total_is_dropped_when_its_parts_are_present(axis, label):
    panel = read_panel(pd.concat([ROWS, summed(ROWS, axis, label)]))
    assert_same(panel)
    assert "total" in panel.notes[0]


def test_a_total_without_its_parts_is_data():
    assert read_panel(summed(ROWS, "location", "Total")).locations == ("Total",)
    assert read_panel(summed(ROWS, "age", "Total")).ages.labels == ("0+",)
    assert read_panel(summed(ROWS, "sex", "Total")).sexes == ("both",)
    partly = pd.concat([ROWS[ROWS["location"] == "Alabama"], summed(ROWS, "location", "Total")])
    assert read_panel(partly).locations == ("Alabama", "Total")


def test_a_nation_is_known_by_being_the_sum_of_the_rest():
    nation = summed(ROWS, "location", "United States")
    assert_same(read_panel(pd.concat([nation, ROWS])))
    assert len(read_panel(pd.concat([nation.assign(deaths=7), ROWS])).locations) == 3


def test_a_wider_age_group_is_dropped_only_if_it_adds_up():
    under_five = summed(ROWS[ROWS["age"].isin(["0", "1-4"])], "age", "<5")
    panel = read_panel(pd.concat([ROWS, under_five]))
    assert_same(panel)
    assert panel.notes == ("Left out totals of finer age groups: 0-4.",)
    with pytest.raises(DataError, match="overlaps"):
        read_panel(pd.concat([ROWS, under_five.assign(deaths=1)]))


def test_spellings_of_one_place_are_joined():
    rows = ROWS.copy()
    rows.loc[[3, 4], "location"] = ["ALABAMA", "Alabama."]
    panel = read_panel(rows)
    assert_same(panel)
    assert "Joined spellings" in panel.notes[0]


def test_codes_that_differ_by_a_zero_stay_apart_if_each_has_its_own_rows():
    panel = read_panel(ROWS.replace({"Alabama": "1", "New Mexico": "01"}))
    assert panel.locations == ("1", "01")
    np.testing.assert_array_equal(panel.deaths, TRUTH.deaths)


@pytest.mark.parametrize("label", ["all", "Total"])
@pytest.mark.parametrize("share", [0.3, 0.95, 1.05, 3])
def test_a_group_named_like_a_total_stays_unless_the_others_add_up_to_it(label, share):
    group = summed(ROWS, "location", label)
    panel = read_panel(pd.concat([ROWS, group.assign(deaths=share * group["deaths"])]))
    assert panel.locations == (*TRUTH.locations, label)
    assert panel.notes == (f"Kept {label!r} as a location, since the others do not add up to it.",)


def test_a_total_is_known_despite_absent_rows_hidden_counts_and_unplaced_deaths():
    total = summed(ROWS, "location", "all")
    parts = ROWS.astype({"deaths": object}).drop(index=[0, 7])
    parts.loc[[1, 30], "deaths"] = "Suppressed"
    panel = read_panel(pd.concat([parts, total.assign(deaths=1.003 * total["deaths"])]))
    assert panel.locations == TRUTH.locations
    assert read_panel(pd.concat([ROWS.assign(deaths="Suppressed"), total])).locations == TRUTH.locations


@pytest.mark.parametrize(("factor", "kept"), [(1, False), (50, True)])
def test_a_total_of_rates_lies_among_its_parts(factor, kept):
    rows = pd.concat([ROWS, summed(ROWS, "location", "all").eval(f"exposure = exposure * {factor}")])
    rates = rows.eval("rate = deaths / exposure").drop(columns=["deaths", "exposure"])
    assert ("all" in read_panel(rates).locations) == kept
