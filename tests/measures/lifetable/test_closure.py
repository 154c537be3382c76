import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad

from stmort.ages import Ages
from stmort.errors import DataError, ModelError
from stmort.measures import life_expectancy, life_table, tabulate
from tests.measures.schedules import FIVES, SINGLE, TO_84, ages_from, hazard, panel_of

LAWS = {
    "kannisto": lambda age: 1 / (1 + np.exp(11 - 0.11 * age)),
    "gompertz": lambda age: np.exp(-10 + 0.09 * age),
    "weibull": lambda age: 0.06 * (age / 80) ** 8,
}


@pytest.mark.parametrize("name", LAWS)
def test_a_law_continues_rates_that_follow_it(name):
    ages = SINGLE[40:85]
    table = tabulate(LAWS[name](ages.midpoints), ages, closure=name)
    assert table.ages == SINGLE[40:]
    assert_allclose(table.mx, LAWS[name](table.ages.starts + 0.5))


def test_a_function_of_age_is_scaled_to_each_table():
    table = tabulate(1.3 * hazard(SINGLE[:85].midpoints), SINGLE[:85], closure=hazard)
    assert_allclose(table.mx, 1.3 * hazard(SINGLE.starts + 0.5))


def test_a_constant_hazard_continues_the_last_rate():
    rates = hazard(TO_84.midpoints)
    assert life_expectancy(rates, TO_84, 85, closure="constant") == pytest.approx(1 / rates[-1])


def test_rates_without_counts_are_not_smoothed():
    rates = hazard(SINGLE.midpoints) * np.random.default_rng(0).uniform(0.7, 1.3, 111)
    assert_allclose(tabulate(rates, SINGLE).mx, rates)


def test_smoothing_starts_where_either_sex_has_few_deaths():
    age = np.arange(111)
    rates = LAWS["kannisto"](age + 0.5) * (1 + 0.05 * (-1) ** age)
    sexes = {"female": np.full(111, 5000.0), "male": np.where(age < 88, 101, 100.0)}
    frame = pd.concat(
        pd.DataFrame({"sex": sex, "age": age, "deaths": deaths, "exposure": deaths / rates})
        for sex, deaths in sexes.items()
    )
    for rows, first in ((frame, 88), (frame[frame.sex == "female"], 95)):
        mx = life_table(rows).to_frame().mx[:111]
        assert (np.isclose(mx, rates) == (age < first)).all()


def test_a_table_that_stops_short_says_so_and_ends_open():
    gompertz = LAWS["gompertz"]
    table = life_table(panel_of(1e5 * gompertz(TO_84.midpoints), 1e5, TO_84))
    assert table.notes == (
        "The data stop before age 85, so life tables are closed with Gompertz's law, "
        "fitted to ages 70 and over.",
        "The ages stop before 85, so the later part of each life expectancy is extrapolated, and its "
        "interval does not allow for that.",
    )
    last = table.to_frame().iloc[-1]
    assert (last.age_start, last.qx) == (85, 1)
    exact = quad(lambda age: np.exp((gompertz(85) - gompertz(age)) / 0.09), 85, 150)[0]
    assert last.ex == pytest.approx(exact, rel=0.02)


def test_an_open_group_with_no_deaths_falls_back_on_a_law():
    rates = np.tile(hazard(FIVES.midpoints), (2, 1))
    rates[1, -1] = 0
    expected = [1 / rates[0, -1], life_expectancy(rates[0, :-1], TO_84, 85)]
    assert_allclose(life_expectancy(rates, FIVES, 85, closure="constant"), expected, rtol=0.02)


def test_a_law_that_cannot_be_fitted_falls_back_and_says_so(caplog):
    deaths = np.zeros(len(TO_84))
    deaths[-2] = 3
    table = life_table(panel_of(deaths, 20.0, TO_84))
    assert "Gompertz's law could not be fitted to 1 of 1 tables" in caplog.text
    level = 3 / np.sum(20 * np.exp(0.1 * TO_84.midpoints[-3:]))
    assert table.to_frame([85, 90]).mx[0] == pytest.approx(level * np.exp(8.75))


@pytest.mark.parametrize(
    ("ages", "options", "error", "words"),
    [
        (Ages([0, 1, 10], [1, 5, np.inf]), {}, DataError, "hole at age 5-9"),
        (ages_from([0, 1, 5], 45), {}, DataError, "stop at 45, too young"),
        (ages_from([70]), {"closure": "kannisto"}, DataError, "one age group"),
        (TO_84, {"closure": "linear"}, ModelError, "kannisto, gompertz"),
        (TO_84, {"closure": lambda age: 90 - age}, ModelError, "positive death rate"),
    ],
)
def test_ages_that_give_no_table_are_refused(ages, options, error, words):
    with pytest.raises(error, match=words):
        tabulate(hazard(ages.midpoints), ages, **options)
