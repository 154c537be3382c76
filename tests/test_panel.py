from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from stmort import DataError, Panel
from tests.io.samples import ROWS, TRUTH, assert_same


def small(deaths, exposure=100.0, **options):
    deaths = np.reshape(deaths, (1, 1, -1))
    labels = {"locations": ["A"], "ages": ["0"], "years": range(2000, 2000 + deaths.size)}
    return Panel.from_arrays(deaths, np.broadcast_to(exposure, deaths.shape), **labels | options)


def test_each_row_lands_in_its_cell_whatever_the_order():
    data = Panel.from_frame(ROWS.sample(frac=1, random_state=0)).to_xarray()
    cell = data.sel(sex="male", location="New Mexico", age=1, year=2001)
    row = ROWS.set_index(["sex", "location", "age", "year"]).loc["male", "New Mexico", "1-4", 2001]
    assert (cell["deaths"], cell["rate"], cell["age_end"]) == (
        row["deaths"],
        row["deaths"] / row["exposure"],
        5,
    )


def test_a_frame_round_trip_keeps_missing_and_suppressed_cells():
    panel = small([0, np.nan, 3, 2.5], suppressed=[[[0, 0, 1, 0]]])
    assert_same(Panel.from_frame(panel.to_frame()), panel)
    assert_same(Panel.from_frame(TRUTH.to_frame()))


def test_absent_years_and_ages_are_missing_and_never_zero():
    panel = Panel.from_frame(ROWS.query("year != 2001 and age != '1-4'"))
    assert (panel.ages, list(panel.years)) == (TRUTH.ages, [2000, 2001, 2002])
    assert np.isnan(panel.deaths[:, :, 1]).all() and np.isnan(panel.deaths[..., 1]).all()


def test_which_cells_enter_a_likelihood():
    hidden = [[[0, 0, 0, 0, 1, 1]]]
    cells = small([0, 250.5, np.nan, 1, 7, 7], [100, 100, 100, 0, 100, np.nan], suppressed=hidden).cells()
    assert cells.observed.ravel().tolist() == [True, True, False, False, False, False]
    assert cells.suppressed.ravel().tolist() == [False, False, False, False, True, False]
    np.testing.assert_array_equal(cells.rates.ravel(), [0, 2.505, *[np.nan] * 4])
    assert np.isnan(cells.deaths[..., 4:]).all()


def test_a_panel_cannot_be_changed_from_outside():
    deaths = np.ones(3)
    panel = small(deaths)
    deaths[0] = 9
    assert panel.deaths.sum() == 3
    with pytest.raises(ValueError, match="read-only"):
        panel.deaths[...] = 0


def test_select():
    part = TRUTH.select(sex="male", years=(2001, None), ages=(1, 5), locations=["New Mexico", "Alabama"])
    assert part.ages.labels == ("1-4", "5-84")
    np.testing.assert_array_equal(part.deaths, TRUTH.deaths[1:, ::-1, 1:3, 1:])
    assert list(TRUTH.select(years=2001).years) == [2001]
    assert TRUTH.select(drop="Alabama").locations == ("New Mexico",)
    assert not small([1], suppressed=[[[1]]]).select(suppressed="missing").suppressed.any()


def test_both_sexes_are_a_sum_that_is_suppressed_where_a_part_is_hidden():
    hidden = np.zeros_like(TRUTH.suppressed)
    hidden.flat[0] = True
    both = replace(TRUTH, suppressed=hidden).select(sex="both")
    assert np.isnan(both.deaths.flat[0]) and both.suppressed.sum() == 1
    np.testing.assert_array_equal(both.deaths.flat[1:], TRUTH.deaths.sum(axis=0).flat[1:])


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: TRUTH.cells(), "sexes are fitted apart"),
        (lambda: TRUTH.select(drop="Alabma"), "Did you mean 'Alabama'"),
        (lambda: TRUTH.select(years=(1990, 1995)), "the data run from 2000 to 2002"),
        (lambda: TRUTH.select(years=[2000, 2001, 2002]), "a pair of numbers"),
        (lambda: TRUTH.select(drop=TRUTH.locations), "at least one location"),
        (lambda: small([1]).select(sex="male"), "no sex 'male', only both"),
        (lambda: small([1, -2]), "negative or infinite: -2 for A, both, age 0, 2001"),
        (lambda: small([1, 2], years=[2000, 2005]), "consecutive"),
        (lambda: small([1, 2], ages=[0, 1]), r"is \(1, 1, 2, 2\), but deaths is \(1, 1, 1, 2\)"),
        (lambda: Panel.from_frame(ROWS.drop(columns="year")), "no year column"),
        (lambda: Panel.from_frame(ROWS.replace(2002, 20199)), "row 2: 20199 is not a year"),
        (lambda: Panel.from_frame(ROWS.replace("male", None)), "row 12: the sex is empty"),
        (lambda: Panel.from_frame(ROWS.assign(deaths="many")), "row 0: 'many' under deaths is not a number"),
        (
            lambda: Panel.from_frame(pd.concat([ROWS, ROWS[5:6]], ignore_index=True)),
            r"row 48: a dup.*row 5\)",
        ),
    ],
)
def test_a_mistake_is_named(mistake, message):
    with pytest.raises(DataError, match=message):
        mistake()
