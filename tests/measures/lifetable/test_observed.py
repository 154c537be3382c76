import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from stmort.errors import DataError
from stmort.measures import life_table
from stmort.measures.labelled import parts
from tests.measures.schedules import FIVES, SINGLE, TO_84, hazard, panel_of


def counts(ages, people, locations=1, years=1, seed=0):
    exposure = people * np.exp(-((ages.midpoints / 85) ** 8))[:, None] * np.ones((locations, 1, years))
    return np.random.default_rng(seed).poisson(exposure * hazard(ages.midpoints)[:, None]) * 1.0, exposure


@pytest.mark.parametrize("ages", [FIVES, TO_84, SINGLE[60:]], ids=["open", "stopping short", "smoothed"])
def test_intervals_have_the_spread_of_repeated_samples(ages):
    table = life_table(panel_of(*counts(ages, 3000, years=200), ages), draws=40)
    measure = table.life_expectancy([ages.starts[0], 80])
    across_samples = measure.to_frame().ex.to_numpy().reshape(200, 2).std(axis=0)
    assert_allclose(measure.draws().std(axis=0, ddof=1).mean(axis=(0, 2)), across_samples, rtol=0.13)


@given(st.sampled_from([SINGLE, FIVES, TO_84]), st.sampled_from([1.5, 10, 100]), st.integers(0, 1000))
def test_small_populations_give_whole_tables(ages, people, seed):
    _, exposure = counts(ages, people, years=4)
    exposure = np.where(
        ages.starts[:, None] < 60, exposure, np.random.default_rng(seed).poisson(exposure) / 2
    )
    deaths = np.random.default_rng(seed).poisson(exposure * hazard(ages.midpoints)[:, None])
    deaths[0, 9, 0] += 1
    table = life_table(panel_of(deaths, exposure, ages), draws=4)
    frame = table.to_frame()
    assert frame.year.nunique() == 4
    assert np.isfinite(frame.loc[:, "mx":]).all(axis=None)
    assert frame.qx.between(0, 1).all()
    assert np.isfinite(table.life_expectancy([0, 80]).draws()).all()


def test_draws_depend_on_the_seed_and_not_on_the_chunks(monkeypatch):
    panel = panel_of(*counts(TO_84, 300, locations=3, years=2), TO_84)
    first = life_table(panel, draws=30).life_expectancy().draws()
    monkeypatch.setattr(parts, "SCHEDULES_AT_ONCE", 1)
    assert_allclose(life_table(panel, draws=30).life_expectancy().draws(), first)
    assert not np.allclose(life_table(panel, draws=30, seed=1).life_expectancy().draws(), first)


def test_a_year_without_data_is_left_out_and_reported(caplog):
    deaths, exposure = counts(FIVES, 1e4, locations=2, years=3)
    whole = life_table(panel_of(deaths, exposure, FIVES), draws=20).life_expectancy().to_frame()
    deaths[0, :, 1] = np.nan
    rest = life_table(panel_of(deaths, exposure, FIVES), draws=20).life_expectancy().to_frame()
    assert_allclose(rest.ex, whole.ex.drop(1))
    assert "1 of 6 tables (such as L0, both, 2001) have no data" in caplog.text


def test_ages_that_never_have_an_exposure_are_left_to_the_closure():
    deaths, exposure = counts(FIVES, 1e4)
    exposure[:, -1] = np.nan
    panel = panel_of(deaths, exposure, FIVES)
    assert life_table(panel).to_frame().equals(life_table(panel.select(ages=(0, 80))).to_frame())


@pytest.mark.parametrize(("array", "value", "cause"), [(0, np.nan, "no known deaths"), (1, 0, "no exposure")])
def test_a_hole_is_named(array, value, cause):
    data = counts(FIVES, 1e4, locations=2, years=2)
    data[array][1, 4, 1] = value
    with pytest.raises(DataError, match=f"L1, both, 2001 has a hole at age 15-19: {cause}"):
        life_table(panel_of(*data, FIVES))
