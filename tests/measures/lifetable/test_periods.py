import numpy as np
import pytest
from numpy.testing import assert_allclose

from stmort.errors import DataError
from stmort.measures import life_expectancy, life_table
from tests.measures.schedules import SINGLE, ages_from, forecast_of, hazard, noisy_rates

OLD = SINGLE[60:110]


def improving(ages, years):
    return (hazard(ages.midpoints)[:, None] * 0.98 ** np.arange(years))[None, None].repeat(2, axis=0)


def test_a_cohort_follows_the_diagonal():
    rates = noisy_rates(OLD, draws=3, locations=2, years=47)
    measure = forecast_of(rates, OLD).life_expectancy(65, cohort=True)
    for entry in range(3):
        diagonal = rates[:, :, np.arange(5, 50), entry + np.arange(45)]
        assert_allclose(measure.draws()[:, :, 0, entry], life_expectancy(diagonal, OLD[5:]), atol=1e-3)
    frame = measure.to_frame()
    assert (list(frame.year[:3]), list(frame.cohort[:3]), len(frame)) == (
        [2000, 2001, 2002],
        [1935, 1936, 1937],
        6,
    )


def test_grouped_ages_give_nearly_the_same_cohort():
    grouped = ages_from(np.arange(60, 110, 5), 110)
    single, fives = (
        forecast_of(improving(a, 50), a).life_expectancy(cohort=True).draws() for a in (OLD, grouped)
    )
    assert_allclose(fives, single, atol=0.05)
    assert single.min() > life_expectancy(hazard(OLD.midpoints), OLD) + 2


def test_too_few_years_for_a_cohort_say_how_far_to_forecast():
    with pytest.raises(DataError, match=r"takes 45 years of rates, and there are 30.* to 2044"):
        life_table(forecast_of(improving(OLD, 30), OLD), cohort=True, from_age=65)


def test_a_table_from_a_later_age_restarts_its_survivors():
    forecast = forecast_of(improving(OLD, 1), OLD)
    whole, later = life_table(forecast).to_frame()[5:], life_table(forecast, from_age=65).to_frame()
    assert_allclose(later.lx, 1e5 * whole.lx / whole.lx[5])
    assert_allclose(later.ex, whole.ex)


def test_draws_that_fall_back_are_counted(caplog):
    rates = improving(SINGLE[60:85], 2)
    rates[1, 0, :, 0] = 0.05
    forecast_of(rates, SINGLE[60:85]).life_expectancy().to_frame()
    assert "could not be fitted to 1 of 4 tables drawn" in caplog.text
