"""Panels with groups and causes, against pandas' own sums of the same rows."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import stmort

LABELS = {
    "location": ["A", "B"],
    "sex": ["female", "male"],
    "group": ["rich", "middle", "poor"],
    "cause": ["cancer", "other"],
    "age": ["0-64", "65+"],
    "year": [2000, 2001],
}


@pytest.fixture
def rows():
    cells = pd.MultiIndex.from_product(LABELS.values(), names=LABELS).to_frame(index=False)
    people = cells.groupby([name for name in LABELS if name != "cause"]).ngroup()
    return cells.assign(
        deaths=np.random.default_rng(0).integers(10, 99, len(cells)), exposure=1000.0 + people
    )


def test_labels_come_back_as_they_went_in(rows):
    panel = stmort.Panel.from_frame(rows)
    assert list(panel.axes) == ["cause", "group", "sex", "location", "age", "year"]
    assert stmort.Panel.from_frame(panel.to_frame()).to_frame().equals(panel.to_frame())
    cell = panel.to_xarray().sel(cause="other", group="poor", sex="male", location="B", age=65, year=2001)
    assert cell["deaths"] == rows["deaths"].iloc[-1]
    assert [part.deaths.shape for part in panel.split()] == [(1, 2, 2, 2)] * 12


def test_groups_add_people_and_causes_do_not(rows):
    whole = stmort.Panel.from_frame(rows).select(sex="both", group="all", cause="all")
    by = ["location", "age", "year"]
    np.testing.assert_array_equal(whole.deaths.ravel(), rows.groupby(by)["deaths"].sum())
    np.testing.assert_array_equal(whole.exposure.ravel(), rows.groupby(by)["exposure"].sum() / 2)
    assert whole.splits == {"sex": ("both",)}


def test_a_group_that_is_absent_from_a_place_adds_nothing(rows):
    rows = rows.query("not (location == 'B' and group == 'poor')")
    whole = stmort.Panel.from_frame(rows).select(group="all")
    assert whole.deaths.sum() == rows["deaths"].sum()


def test_a_sum_with_a_suppressed_part_lies_between_the_sums_of_the_bounds(rows):
    rows = rows.assign(suppressed=rows.index == 0)
    panel = stmort.Panel.from_frame(rows, suppressed_range=(1, 9))
    known = rows.query("location == 'A' and age == '0-64' and year == 2000")["deaths"].iloc[1:].sum()
    whole = panel.select(sex="both", group="all", cause="all")
    assert whole.suppressed.sum() == 1
    assert whole.bounds()[:, 0, 0, 0, 0].tolist() == [known + 1, known + 9]


def test_causes_with_different_exposures_are_refused_by_name(rows):
    rows.loc[0, "exposure"] = 5
    with pytest.raises(stmort.DataError, match=r"A, female, rich, age 0-64, 2000 has 5 for 'cancer'"):
        stmort.Panel.from_frame(rows)


def test_wrong_labels_and_whole_panels_get_advice(rows):
    panel = stmort.Panel.from_frame(rows)
    with pytest.raises(stmort.DataError, match="Did you mean 'cancer'"):
        panel.select(cause="cancers")
    with pytest.raises(stmort.DataError, match=r"several causes.*\.split\(\)"):
        panel.select(sex="male").cells()
    with pytest.raises(stmort.DataError, match="name of their total"):
        replace(panel, causes=("all", "other"))


def test_a_column_that_only_describes_the_rows_splits_nothing(rows):
    one = rows.query("group == 'rich' and cause == 'cancer'")
    panel = stmort.Panel.from_frame(one.assign(group=one["location"].map({"A": "north", "B": "south"})))
    assert panel.splits == {"sex": ("female", "male"), "cause": ("cancer",)}
