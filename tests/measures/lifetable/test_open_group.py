import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import stmort
from stmort.errors import DataError
from stmort.measures import life_expectancy, life_table, tabulate
from tests.measures.schedules import FIVES, SINGLE, TO_84, ages_from, forecast_of, hazard, panel_of

RATES = hazard(FIVES.midpoints)


def ex_at(age, source, **options):
    return life_table(source, **options).to_frame([age])["ex"].to_numpy()


def summed(counts, starts):
    counts = counts[counts["age_start"] >= starts[0]]
    age = starts[np.searchsorted(starts, counts["age_start"], side="right") - 1]
    groups = counts.assign(age=age).groupby(["location", "sex", "year", "age"], as_index=False)
    return groups[["deaths", "exposure"]].sum()


@pytest.fixture(scope="module")
def danes():
    panel = stmort.read_panel("denmark")
    return panel.to_frame(), life_table(panel)


@pytest.mark.parametrize("width", [1, 2, 5, 10])
@pytest.mark.parametrize("open_age", [65, 70, 75, 80, 83, 85, 90])
def test_grouped_counts_get_nearer_to_the_table_of_single_ages(danes, open_age, width):
    counts, whole = danes
    groups = summed(counts, np.arange(open_age - 20, open_age + 1, width))
    truth = whole.to_frame([open_age])["ex"].to_numpy()
    learnt, constant = (ex_at(open_age, groups, closure=name) for name in (None, "constant"))
    assert_allclose(constant, groups.query("age == @open_age").eval("exposure / deaths"))
    assert np.linalg.norm(learnt - truth) < 0.75 * np.linalg.norm(constant - truth)


def test_the_table_shows_the_observed_rate_and_all_else_follows_the_life_expectancy():
    table = tabulate(RATES, FIVES)
    same = tabulate(np.r_[RATES[:-1], 1 / table.ex[-1]], FIVES, closure="constant")
    assert_allclose(table.mx, RATES)
    assert table.ex[-1] < 1 / RATES[-1]
    for name in ("qx", "ax", "lx", "dx", "Lx", "Tx", "ex"):
        assert_allclose(getattr(table, name), getattr(same, name))
    assert_allclose(table.annuity(0.03), same.annuity(0.03))
    assert_allclose(table.disparity(), same.disparity())
    assert_allclose(table.abridge([0, 65]).mx, same.abridge([0, 65]).mx)
    assert table.abridge([0, 85]).mx[-1] == RATES[-1]


def test_counts_models_cohorts_and_arrays_agree_and_say_how():
    expected = life_expectancy(RATES, FIVES, 65)
    forecast = forecast_of(np.tile(RATES[:, None], (2, 1, 1, 25)), FIVES)
    for source in (panel_of(RATES * 1e4, 1e4, FIVES), forecast):
        assert_allclose(ex_at(65, source), expected)
        assert "learnt rule" in life_table(source).notes[-1]
        assert "constant hazard" in life_table(source, closure="constant").notes[-1]
    assert_allclose(ex_at(65, forecast, cohort=True, from_age=65), expected)


def test_a_cohort_takes_the_open_group_of_the_year_in_which_it_gets_there():
    ages = FIVES[-2:]
    rates = RATES[-2:, None] * 0.97 ** np.arange(20)
    forecast = forecast_of(np.tile(rates, (2, 1, 1, 1)), ages)
    cohort = life_table(forecast, cohort=True).to_frame()["ex"][1]
    assert cohort == pytest.approx(life_expectancy(rates[:, int(ages.midpoints[-1] - 80)], ages, 85))


def test_rates_with_no_counts_may_be_a_life_tables_own_so_they_are_not_corrected():
    whole = life_table(pd.DataFrame({"age": SINGLE.starts, "mx": hazard(SINGLE.starts + 0.5)}))
    published = whole.to_frame(FIVES.starts)
    rates = published[["age_start", "mx"]]
    assert_allclose(ex_at(85, rates), published["ex"].iloc[-1])
    assert "the closure `learnt` is nearer" in life_table(rates).notes[-1]
    assert_allclose(ex_at(85, rates, closure="learnt"), life_expectancy(rates["mx"], FIVES, 85))

    panel = stmort.Panel.from_frame(
        pd.concat(published.assign(year=y) for y in (2000, 2001, 2002)).rename(columns={"mx": "rate"})
    )
    forecast = forecast_of(np.tile(rates["mx"].to_numpy()[:, None], (2, 1, 1, 3)), FIVES)
    forecast.fit.panel = panel
    forecast = stmort.Forecast(forecast.fit, forecast.draws)
    assert_allclose(ex_at(85, forecast), published["ex"].iloc[-1])


@pytest.mark.parametrize("open_age", [50, 65, 85, 90])
def test_any_rates_give_a_bounded_correction_and_more_deaths_never_lengthen_life(open_age):
    steps = np.geomspace(1e-6, 10, 60)
    before, rate = np.meshgrid(np.r_[0, steps], steps)
    ex = life_expectancy([before, rate], ages_from([open_age - 5, open_age]), open_age, axis=0)
    assert ((ex * rate > 0.45) & (ex * rate < 1.35)).all()
    assert (np.diff(ex, axis=0) < 0).all()
    assert (np.diff(ex, axis=1) <= 0).all()


def test_the_law_that_stands_in_for_an_open_group_with_no_deaths_is_not_corrected():
    rates = np.r_[RATES[:-1], 0]
    assert_allclose(life_expectancy(rates, FIVES), life_expectancy(rates, FIVES, closure="constant"))


def test_replicates_have_the_spread_of_repeated_samples():
    deaths = np.random.default_rng(0).poisson(RATES * 2000, (4000, len(FIVES)))
    drawn = life_table(panel_of(RATES * 2000, 2000.0, FIVES), draws=4000).life_expectancy(85).draws()
    assert drawn.std() == pytest.approx(life_expectancy(deaths / 2000, FIVES, 85).std(), rel=0.05)


@pytest.mark.parametrize("starts", [[85], [84, 85], [40, 45], [90, 95], [25, 65]])
def test_other_open_groups_keep_a_constant_hazard(starts):
    ages = ages_from(starts)
    rates = hazard(ages.midpoints)
    assert life_expectancy(rates, ages, starts[-1]) == 1 / rates[-1]
    with pytest.raises(DataError, match="open from an age in 50-90"):
        life_expectancy(rates, ages, closure="learnt")


def test_a_closed_last_group_has_no_learnt_closure():
    with pytest.raises(DataError, match="These ages end in 75-79, 80-84"):
        life_expectancy(RATES[:-1], TO_84, closure="learnt")


def test_populations_that_the_rule_was_not_learnt_on(real_data):
    path = real_data / "hmd_more/populations.csv.gz"
    error = ex_at(0, summed(pd.read_csv(path), FIVES.starts)) - ex_at(0, stmort.read_panel(path))
    assert np.sqrt(np.mean(error**2)) < 0.08


def test_the_united_states_in_2019(real_data):
    states = stmort.read_panel(real_data / "us/states_age5_1999_2023.csv").select(years=2019)
    assert ex_at(0, states, regions="US") == pytest.approx(78.99, abs=0.2)
