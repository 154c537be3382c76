"""Annuities and insurance against a published table, textbook identities and the life table."""

import numpy as np
import pandas as pd
import pytest

import stmort
from stmort.pricing import annuity, insurance, q_table
from tests.pricing.schemes import SULT, forecast, makeham

JOINT = {"status": "joint", "second_age": 65}


def worth(benefit, age=65, table=SULT, interest=0.05, **options):
    return benefit(table, age, interest=interest, **options).to_frame()[benefit.__name__].item()


@pytest.mark.parametrize(
    ("benefit", "options", "printed"),
    [
        (annuity, {}, "13.5498"),
        (annuity, {"term": 10}, "7.8435"),
        (annuity, {"term": 20}, "11.8920"),
        (insurance, {}, "0.35477"),
        (annuity, {"deferred": 10, "term": 1}, "0.55305"),
        (insurance, {"term": 1, "interest": 0}, "0.005915"),
        (annuity, JOINT, "11.6831"),
        (annuity, {**JOINT, "status": "reversionary"}, "1.8667"),
    ],
)
def test_the_standard_ultimate_life_table_to_its_printed_digits(benefit, options, printed):
    """The Society of Actuaries' values at age 65 and 5%."""
    assert f"{worth(benefit, **options):.{len(printed.partition('.')[2])}f}" == printed


def test_monthly_values_follow_the_formulas_for_evenly_spread_deaths():
    i, d = 0.05, 0.05 / 1.05
    i12, d12 = 12 * (1.05 ** (1 / 12) - 1), 12 * (1 - 1.05 ** (-1 / 12))
    due = (i * d * worth(annuity) - (i - i12)) / (i12 * d12)
    assert worth(annuity, frequency=12) == pytest.approx(due)
    assert worth(annuity, frequency=12, timing="immediate") == pytest.approx(due - 1 / 12)
    assert worth(insurance, frequency=12) == pytest.approx(i / i12 * worth(insurance))
    assert worth(insurance, timing="continuous") == pytest.approx(i / np.log(1.05) * worth(insurance))


def test_identities_between_benefits():
    for options in ({}, JOINT, {**JOINT, "status": "last-survivor", "second_age": 50}):
        assert worth(insurance, **options) == pytest.approx(1 - worth(annuity, **options) * 0.05 / 1.05)
    assert worth(insurance, term=10, endowment=True) == pytest.approx(
        1 - worth(annuity, term=10) * 0.05 / 1.05
    )
    assert worth(annuity, increase=0.02) == pytest.approx(worth(annuity, interest=1.05 / 1.02 - 1))
    assert worth(annuity, 65.25) == pytest.approx(0.75 * worth(annuity) + 0.25 * worth(annuity, 66))


def test_a_yield_curve_against_a_sum_by_hand():
    years = np.arange(66)
    discount = np.r_[1, 1.01**-1, (1.01 * 1.03**3) ** -0.5, 1.03 ** -years[3:]]
    assert worth(annuity, interest={3: 0.03, 1: 0.01}) == pytest.approx(discount @ makeham(65, years))


@pytest.fixture(scope="module")
def drawn():
    return forecast()


def test_each_draw_agrees_with_the_cohort_life_table(drawn):
    men = drawn.select(sex="male")
    table = stmort.life_table(men, cohort=True, from_age=70).annuity(interest=0.02).select(years=2020)
    assert annuity(men, 70, interest=0.02).draws() == pytest.approx(table.draws(), rel=1e-3)


def test_the_second_life_is_of_the_other_sex_and_a_wide_table_gives_the_median(drawn):
    options = {"interest": 0.02, "status": "reversionary", "second_age": [62, 80]}
    found = annuity(drawn, [65, 75], **options).to_frame()
    widows, widowers = (found[found["sex"] == sex]["annuity"].to_numpy() for sex in ("male", "female"))
    assert (widows > 1.5 * widowers).all() and found["second_age"].tolist() == [62, 80, 62, 80]
    plain = annuity(q_table(drawn), [65, 75], year=2020, **options).to_frame()
    assert plain["annuity"].to_numpy() == pytest.approx(found["annuity"], rel=5e-3)


def test_a_forecast_must_reach_as_far_as_the_benefit(drawn):
    short = drawn.select(years=(None, 2040))
    with pytest.raises(stmort.DataError, match=r"reaches 110 in 2065.*Forecast to 2065"):
        annuity(short, [80, 65], interest=0.02)
    assert len(annuity(short, 65, interest=0.02, term=21).to_frame()) == 2
    with pytest.raises(stmort.DataError, match="second life is female"):
        annuity(drawn.select(sex="male"), 65, interest=0.02, **JOINT)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"interest": 3}, "Did you mean 0.03"),
        ({"increase": 1.5}, "Did you mean 0.015"),
        ({"interest": {1: 2.5, 10: 3}}, "spot rate for 1 years.*0.025"),
        ({"age": 19}, "start at age 20"),
        ({"age": 131}, "ends at age 130"),
        ({"table": SULT.loc[:90]}, "outliving the table"),
        ({"table": SULT.drop(70)}, "no q for age 70"),
        ({"table": 1000 * SULT}, "per 1,000"),
        ({"table": pd.DataFrame({"age": [65, 65], "qx": 1})}, "already a q"),
        ({"second_age": 60}, "need both"),
        ({"term": 2.5}, "whole number"),
        ({"frequency": "monthly"}, "1 or 12"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(stmort.StmortError, match=message):
        worth(annuity, **options)


def test_a_period_life_table_is_a_table_of_q():
    table = stmort.life_table(stmort.read_panel("denmark").select(sex="male", ages=(60, 98), years=2012))
    expected = table.annuity(65, interest=0.05).to_frame()["annuity"].item()
    assert worth(annuity, table=table.to_frame()) == pytest.approx(expected, rel=1e-3)


def test_a_short_table_serves_a_term_that_it_covers():
    assert worth(annuity, table=SULT.loc[:90], term=20) == pytest.approx(worth(annuity, term=20))
