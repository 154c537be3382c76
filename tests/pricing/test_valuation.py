"""A scheme's liability against its members one by one, and its risks against brute force."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import stmort
from stmort.pricing import annuity, chance, insurance, value
from tests.pricing.schemes import OLD_AGES, SULT, Walk, forecast, nation

MIXED = pd.DataFrame(
    {
        "age": [61.5, 70, 70, 88.25, 64],
        "sex": ["M", "female", "male", "F", "male"],
        "pension": [100, 50, 70, 20, None],
        "start_age": [65, None, 60, None, None],
        "end_age": [None, None, 80, None, 75],
        "sum_assured": [0, 300, None, None, 1000],
        "spouse_pension": [50, 0, 35, 10, None],
        "spouse_age": [60.25, None, 75, 85, None],
        "spouse_sex": [None, None, None, "female", None],
    }
)
PAID = {"interest": {1: 0.01, 20: 0.04}, "frequency": 12}


@pytest.fixture(scope="module")
def drawn():
    return forecast()


def test_grouped_members_are_worth_what_each_is_alone(drawn):
    def each(benefit, sex, age, **options):
        rising = {"increase": 0.02} if benefit is annuity else {}
        return benefit(drawn, age, **PAID, **rising, **options).select(sex=sex).draws().ravel()

    widowed = {"status": "reversionary"}
    alone = [
        50 * (each(annuity, "male", 61, deferred=4) + each(annuity, "male", 62, deferred=3))
        + 50 * each(annuity, "male", 61.5, second_age=60.25, **widowed),
        50 * each(annuity, "female", 70) + 300 * each(insurance, "female", 70),
        70 * each(annuity, "male", 70, term=10) + 35 * each(annuity, "male", 70, second_age=75, **widowed),
        20 * each(annuity, "female", 88.25)
        + 10 * each(annuity, "female", 88.25, second_age=85, second_sex="female", **widowed),
        1000 * each(insurance, "male", 64, term=11),
    ]
    found = value(drawn, MIXED, increase=0.02, **PAID)
    assert found.members["value"].to_numpy() == pytest.approx(np.mean(alone, axis=1))
    assert found.draws()["trend"].to_numpy() == pytest.approx(np.sum(alone, axis=0))
    assert any("too few for 99.5%" in warning for warning in found.warnings)
    assert any("sexes were fitted apart" in warning for warning in found.warnings)


def test_cash_flows_add_up_to_the_value_without_interest(drawn):
    found = value(drawn, MIXED, interest=0, frequency=12, increase=0.02)
    assert found.cash_flows.set_index("year").sum().sum() == pytest.approx(found.best_estimate)
    assert found.cash_flows["year"][0] == 2020


def test_the_chance_of_lives_against_simulating_every_life(monkeypatch):
    monkeypatch.setattr(chance, "SIMULATED", 60)  # so that both ways of drawing have a share
    rng, size, count, v = np.random.default_rng(1), 120, 20_000, 1 / 1.03
    age, spouse_age = rng.integers(65, 95, (2, size))
    pension, cover = rng.uniform(1, 2, size), rng.choice([0, 5], size)
    columns = {"age": age, "spouse_age": spouse_age, "pension": pension, "sum_assured": cover}
    found = value(SULT, pd.DataFrame(columns).assign(spouse_pension=pension / 2), interest=0.03)

    def lifetimes(ages):
        return np.array([np.searchsorted(1 - np.cumprod(1 - SULT.loc[x:]), rng.random(count)) for x in ages])

    def single(benefit, ages, **options):
        return benefit(SULT, ages, interest=0.03, **options).to_frame()[benefit.__name__].to_numpy()[:, None]

    years, spouse_years = lifetimes(age), lifetimes(spouse_age)
    paid, to_last = ((1 - v ** (k + 1)) / (1 - v) for k in (years, np.maximum(years, spouse_years)))
    run_off = pension @ (paid + (to_last - paid) / 2) + cover @ v ** (years + 1)
    reversion = single(annuity, age + 1, status="reversionary", second_age=spouse_age + 1)
    of_spouse = (spouse_years > 0) * np.where(years > 0, reversion, single(annuity, spouse_age + 1))
    a_year_on = pension @ ((years > 0) * single(annuity, age + 1) + of_spouse / 2)
    a_year_on += cover @ np.where(years > 0, single(insurance, age + 1), 1)
    loss = pension.sum() + v * a_year_on - found.best_estimate

    row = found.to_frame().iloc[-1]
    assert row["sd"] == pytest.approx(run_off.std(), rel=0.015)
    assert row["q995"] == pytest.approx(np.quantile(run_off, 0.995), abs=0.15 * run_off.std())
    assert found.value_at_risk == pytest.approx(np.quantile(loss, 0.995), rel=0.06)


def test_the_value_at_risk_against_simulating_a_year_and_refitting():
    """Brute force, with no code of the valuation's: each year is simulated, refitted, and valued by hand."""
    panel, ages, v = nation().select(sex="male", ages=(70, None)), np.array([70, 80, 90]), 1 / 1.02
    fit, lives, rng = Walk().fit(panel), 2000, np.random.default_rng(0)
    members = pd.DataFrame({"age": np.repeat(ages, lives), "sex": "male", "pension": 1})
    found = value(fit.forecast(to=2060, draws=10_000), members, interest=0.02)

    def annuities(log_rates, from_ages):
        rates = np.exp(log_rates[0])
        return np.array(
            [1 + np.cumprod(v * (2 - m) / (2 + m)).sum() for m in map(rates.diagonal, 70 - from_ages)]
        )

    today, losses = annuities(fit.centre(41)[..., 20:], ages), []
    exposure = np.full((1, 1, len(OLD_AGES) - 10, 21), 1e6)
    for rates in np.exp(fit.forecast(to=2020, draws=4000, seed=1).draws.log_rates()[..., -1]):
        deaths = np.concatenate([panel.deaths, rng.poisson(1e6 * rates)[None, ..., None]], axis=-1)
        arrays = {"deaths": deaths, "exposure": exposure, "rates": deaths, "suppressed": deaths < 0}
        refit = Walk().fit(replace(panel, years=np.arange(2000, 2021), **arrays))
        m = rates[0, ages - 70]
        survivors = rng.binomial(lives, (2 - m) / (2 + m))
        a_year_on = survivors @ annuities(refit.centre(41)[..., 21:], ages + 1)
        losses.append(len(members) + v * a_year_on - lives * today.sum())
    row = found.to_frame().iloc[-1]
    assert row["value_at_risk"] == pytest.approx(np.quantile(losses, 0.995), rel=0.08)
    assert row["value_at_risk"] < 0.6 * (row["q995"] - row["best_estimate"])
    assert 0.01 < row["simulation_error"] / row["value_at_risk"] < 0.06 and not found.warnings


def test_a_value_at_risk_is_withheld_where_it_has_no_meaning(drawn):
    assert np.isnan(value(forecast(draws=100), MIXED, interest=0.02).value_at_risk)
    past = value(drawn, MIXED, interest=0.02, year=2015)
    assert np.isnan(past.value_at_risk) and "already known" in past.warnings[0]


def test_members_take_the_rates_of_their_own_place():
    frame = nation().select(sex="male").to_frame()
    both = pd.concat([frame.assign(location="A"), frame.assign(location="B", deaths=1.2 * frame["deaths"])])
    drawn = Walk().fit(stmort.Panel.from_frame(both)).forecast(to=2060, draws=200)
    members = pd.DataFrame({"location": ["B", "A"], "age": 70, "sex": "male", "pension": 1})
    expected = annuity(drawn, 70, interest=0.02).draws().mean(axis=0).ravel()[::-1]
    found = value(drawn, members, interest=0.02)
    assert found.members["value"].to_numpy() == pytest.approx(expected) and found.value_at_risk > 0
    with pytest.raises(stmort.DataError, match="Give the members a column location"):
        value(drawn, members.drop(columns="location"), interest=0.02)


def test_a_scenario_is_marked_in_every_table(drawn):
    steered = drawn.scenario(factor=0.8)
    found = value(steered, MIXED, interest=0.02)
    tables = found.to_frame(), found.members, found.cash_flows, stmort.pricing.q_table(steered)
    assert all("scenario" in table for table in tables) and "scenario" in str(found)
    assert "scenario" in annuity(tables[-1], 65, interest=0.02, year=2020).to_frame()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"age": [61, 70, 121, 88, 64], "end_age": None},
            "row 2: the member is 121, and the table ends at age 120",
        ),
        ({"age": 50}, r"row 0 \(and 4 more\): the member is 50, and the rates start at age 60"),
        ({"spouse_age": 40}, "the spouse is 40"),
        ({"spouse_age": None}, "needs a spouse_age"),
        ({"age": [61, None, 70, 88, 64]}, "row 1: the age is empty"),
        ({"pension": ["1", "2", "£3", "4", "5"]}, "row 2: the pension '£3' is not a number"),
        ({"pension": -1}, "negative"),
        ({"sum_assured": None}, "row 4: there is no pension"),
        ({"sex": 1}, "spell them out"),
        ({"end_age": 20}, "not a term"),
    ],
)
def test_a_wrong_member_is_named(drawn, changes, message):
    with pytest.raises(stmort.DataError, match=message):
        value(drawn, MIXED.assign(**changes), interest=0.02)


def test_a_short_forecast_and_a_misspelt_column_are_not_passed_over(drawn):
    with pytest.raises(stmort.DataError, match=r"row 0: the member is 61.5 in 2020.*Forecast to 2069"):
        value(drawn.select(years=(None, 2050)), MIXED, interest=0.02)
    found = value(drawn, MIXED.rename(columns={"spouse_pension": "spouse_pensoin"}), interest=0.02)
    assert "Did you mean spouse_pension?" in found.warnings[0]
