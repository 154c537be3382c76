"""A scheme's own mortality against a planted truth."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import stmort
from stmort.pricing import annuity, scheme_rates, value
from tests.pricing.schemes import experience, forecast


@pytest.fixture(scope="module")
def certain():
    return forecast(draws=2000, step=0, to=2060).select(sex="male", years=(2015, None))


def carried(rates, table, **options):
    return scheme_rates(rates, table, relation="hazards", **options)


def test_actual_over_expected_has_the_exact_interval_and_the_draws_have_its_spread(certain):
    table = experience(0.7, 50, seed=1)
    scheme, deaths = carried(certain, table), table["deaths"].sum()
    row, expected = scheme.actual_over_expected().iloc[-1], experience(1, 50)["deaths"].sum()
    exact = stats.chi2.ppf([0.025, 0.975], [2 * deaths, 2 * deaths + 2]) / 2 / expected
    assert row[["ratio", "fitted", "lower", "upper"]].tolist() == pytest.approx(
        [deaths / expected] * 2 + [*exact]
    )
    ratio = scheme.compare(certain, ratio=True).select(sex="male", ages=105, years=2050).draws().ravel()
    assert np.median(ratio) == pytest.approx(row["ratio"], rel=1e-4)
    assert np.log(ratio).std() == pytest.approx(deaths**-0.5, rel=0.06)


def test_amounts_weigh_the_rich_and_widen_the_interval(certain):
    table = pd.concat([experience(1, 90).assign(pension=1), experience(0.5, 10).assign(pension=9)])
    lives, amounts = (
        carried(certain, table, by=by).actual_over_expected().iloc[-1] for by in ("lives", None)
    )
    assert (lives["ratio"], amounts["ratio"]) == pytest.approx((0.95, 0.75))
    worth = 0.75 * experience(1, 180**2 / 900)["deaths"].sum()
    assert amounts["upper"] - amounts["lower"] == pytest.approx(0.75 * 3.92 / np.sqrt(worth), rel=0.05)

    sums = table.assign(
        deaths_amount=table.eval("deaths * pension"),
        exposure_amount=table.eval("exposure * pension"),
        exposure_amount_squared=table.eval("exposure * pension ** 2"),
    )
    sums = sums.drop(columns="pension").groupby(["sex", "age", "year"], as_index=False).sum()
    assert carried(certain, sums).actual_over_expected()["upper"].iloc[-1] == pytest.approx(amounts["upper"])


def test_the_level_is_a_risk_of_its_own_and_one_year_reveals_only_part_of_it(certain):
    scheme = carried(certain, experience(0.7, 50))
    members = pd.DataFrame({"age": [70], "sex": "male", "pension": 1})
    risks = value(scheme.select(years=(2020, None)), members, interest=0.02).to_frame().set_index("risk")
    spread = annuity(scheme, 70, interest=0.02).select(sex="male").draws().std()
    assert (
        risks.loc["level", "sd"] == pytest.approx(spread, rel=0.01) and risks.loc["trend", "sd"] < spread / 20
    )

    many = pd.DataFrame({"age": np.repeat(np.arange(70, 95), 50), "sex": "male", "pension": 1})
    level = value(scheme, many, interest=0.02).to_frame().set_index("risk").loc["level"]
    # A fourth year holds a quarter of what is then known, so it moves the estimate by half its error.
    assert 0.45 < level["value_at_risk"] / (2.576 * level["sd"]) < 0.65


def test_the_odds_relation_fades_with_age_and_a_misfit_is_told(certain, caplog):
    scheme = scheme_rates(certain, experience(0.6, 5000))
    ratios = scheme.compare(certain, ratio=True).select(sex="male", years=2030).to_frame()["ratio"]
    assert ratios.is_monotonic_increasing and ratios.iloc[0] < 0.6 and ratios.iloc[-1] > 0.99
    assert "misses the male experience's pattern" in caplog.text


def test_amounts_given_as_lives_do_not_look_certain(certain, caplog):
    table = experience(0.7, 200, seed=2)
    inflated = table.assign(deaths=1e4 * table["deaths"], exposure=1e4 * table["exposure"])
    right, found = (carried(certain, own).actual_over_expected().iloc[-1] for own in (table, inflated))
    assert found["upper"] - found["lower"] == pytest.approx(right["upper"] - right["lower"], rel=0.4)
    assert "times as much as by chance" in caplog.text


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"year": 2010}, "the year is 2010, and the rates are for 2015-2060"),
        ({"age": 50}, "the rates start at age 60"),
        ({"age": lambda frame: frame["age"] // 5 * 5}, "single ages"),
        ({"exposure": 0}, "deaths, and no exposure"),
        ({"deaths": 0}, "no male deaths"),
        ({"sex": "both"}, "the sex is both"),
    ],
)
def test_mistakes_are_named(certain, changes, message):
    with pytest.raises(stmort.DataError, match=message):
        carried(certain, experience(0.7, 50).assign(**changes))
