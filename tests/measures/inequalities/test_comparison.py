import pandas as pd
import pytest

from stmort.errors import DataError
from stmort.measures import compare_weightings
from tests.measures.weighting import TOTALS, countries

# Szulc's (2017) tables 3 to 5: Gini and GE(2) times 100, and the percentage of GE(2) within groups.
PAPER = [
    ("female", "equal", 1.9544, 0.0672, 36.1),
    ("male", "equal", 3.4823, 0.2337, 26.5),  # printed as 25.6, beside 73.5 between
    ("female", "shares", 2.22533, 0.08577, 38.6),
    ("male", "shares", 3.6647, 0.25652, 17.7),
    ("female", "least-absolute", 2.19255, 0.08379, 35.1),
    ("male", "least-absolute", 3.73571, 0.26421, 17.2),
    ("male", "cubic", 3.88038, 0.28188, 14.7),
]


@pytest.fixture(scope="module")
def results():
    return {
        sex: compare_weightings(countries(sex), total).set_index("weighting") for sex, total in TOTALS.items()
    }


@pytest.mark.parametrize(("sex", "weighting", "gini", "ge2", "within"), PAPER)
def test_the_paper_s_tables(results, sex, weighting, gini, ge2, within):
    row = results[sex].loc[weighting]
    assert (100 * row.gini, 100 * row.ge2) == pytest.approx((gini, ge2), abs=5e-5)
    assert 100 * row.ge2_within / row.ge2 == pytest.approx(within, abs=0.05)


@pytest.mark.parametrize(
    ("weighting", "index", "female", "male"),
    [
        ("equal", "theil", 0.06790, 0.24060),
        ("shares", "theil", 0.08585, 0.26288),
        ("least-squares", "gini", 2.22683, 3.73455),
    ],
)
def test_values_that_the_paper_lacks(results, weighting, index, female, male):
    assert [100 * results[sex].loc[weighting, index] for sex in TOTALS] == pytest.approx(
        [female, male], abs=1e-5
    )


def test_a_weighting_with_no_solution_is_left_out_unless_asked_for(caplog):
    table = pd.DataFrame({"life_expectancy": [70, 75, 80], "population_share": 1})
    kept = ["equal", "shares", "closed-form", "least-squares", "least-absolute", "reset", "logit"]
    assert list(compare_weightings(table, 76).weighting) == kept
    assert "No cubic weights give the total 76" in caplog.text
    with pytest.raises(DataError, match="No cubic weights"):
        compare_weightings(table, 76, weightings=["cubic"])


def test_fractions_far_from_one_are_reported(caplog):
    assert list(compare_weightings(countries("male")[:5]).weighting) == ["equal", "shares"]
    assert "The shares sum to 0.2881" in caplog.text
