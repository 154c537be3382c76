from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import poisson

import stmort
from stmort.measures.excess.result import AXES
from stmort.models.excess import excess_deaths
from tests.measures.towns import AGES, Oracle, changed, towns, true_rates

START, LATER = 2010, np.s_[..., 5:]
EVERY_SUM = [by for size in range(len(AXES) + 1) for by in combinations(AXES, size)]


def both_sexes(people=1e6):
    parts = [towns(people, seed, sex).to_frame() for seed, sex in enumerate(("female", "male"))]
    return stmort.Panel.from_frame(pd.concat(parts))


def suppress(panel, low):
    return replace(panel, suppressed=(panel.deaths >= low) & (panel.deaths <= 9), suppressed_range=(low, 9))


def test_a_planted_shock_is_measured_with_poisson_intervals():
    panel = changed(towns(), deaths=(np.s_[1, :, 12], 1.25))
    result = excess_deaths(panel, START, Oracle(), draws=2000)
    rows, due = result.to_frame(["location", "year"]), (true_rates() * panel.exposure[0])[LATER].sum(axis=1)
    assert_allclose(rows["observed"], panel.deaths[0][LATER].sum(axis=1).ravel())
    assert_allclose(rows["expected"], due.ravel())
    assert_allclose(
        rows[["expected_lower", "expected_upper"]].T, poisson.interval(0.95, due.ravel()), atol=25
    )
    worst = rows.loc[rows["ratio"].idxmax()]
    assert (worst["location"], worst["year"]) == ("Birch", 2017)
    assert worst["ratio_lower"] < worst["ratio"] == pytest.approx(1.25, abs=0.04)
    assert worst["excess_lower"] == worst["observed"] - worst["expected_upper"]

    lost = result.life_expectancy_lost().set_index(["location", "year"]).loc[("Birch", 2017)]
    usual, seen = stmort.measures.life_expectancy([true_rates()[1, :, 12], panel.rates[0, 1, :, 12]], AGES)
    assert_allclose(lost[["observed", "expected", "lost"]].astype(float), [seen, usual, usual - seen])
    assert 0 < lost["lost_lower"] < lost["lost"] < lost["lost_upper"]


def test_sums_add_up_and_keep_the_error_that_cells_and_sexes_share():
    result = excess_deaths(both_sexes(), START, Oracle(spread=0.1), draws=400)
    total = result.to_frame(()).iloc[0]
    for by in EVERY_SUM:
        assert_allclose(result.to_frame(by)[["observed", "expected"]].sum(), total[["observed", "expected"]])
    assert np.log(total["expected_upper"] / total["expected_lower"]) == pytest.approx(
        2 * 1.96 * 0.1, rel=0.15
    )
    assert_allclose(result.draws(["sex", "age"])[:, :7].sum(axis=1), result.draws("sex")[:, 0])


def test_rows_carry_the_labels_of_their_cells():
    panel = both_sexes()
    rows = excess_deaths(panel, START, Oracle(), draws=20).to_frame()
    joined = rows.merge(panel.to_frame(), on=["location", "sex", "age_start", "age_end", "year"])
    assert len(joined) == 2 * 3 * 7 * 10 and (joined["observed"] == joined["deaths"]).all()


def test_the_baseline_sees_only_earlier_years():
    plain, shocked = (
        excess_deaths(panel, 2015, stmort.NationalDrift(), draws=20).to_frame()
        for panel in (towns(), changed(towns(), deaths=(np.s_[..., 10:], 1.5)))
    )
    pd.testing.assert_frame_equal(plain.filter(like="expected"), shocked.filter(like="expected"))


@pytest.mark.parametrize("low", [0, 1])
def test_no_sum_holds_anything_of_a_suppressed_count(low):
    panel = suppress(both_sexes(1e4), low)
    result = excess_deaths(panel, START, Oracle(), draws=50)
    cells, columns = result.to_frame(), ["observed", "expected", "excess"]
    assert cells.loc[cells["cells_left_out"] == 1, "observed":"ratio_upper"].isna().all(axis=None)
    for by in EVERY_SUM:
        sums = result.to_frame(by)
        assert_allclose(sums[columns].sum(), cells[columns].sum())
        assert sums["cells_left_out"].sum() == panel.suppressed[LATER].sum()
    assert "of the expected deaths" in result.warnings[0]


@pytest.mark.parametrize("low", [0, 1])
def test_publishing_only_the_high_counts_makes_no_false_excess(low):
    """At ages 20-44 about 8 deaths are due, so those that are published are half as many again."""
    results = [
        excess_deaths(suppress(towns(1.6e4, seed), low), START, Oracle(), draws=100) for seed in range(10)
    ]
    rows = pd.concat(result.to_frame("age") for result in results).query("age_start == 20")
    assert rows["observed"].sum() / rows["expected"].sum() == pytest.approx(1, abs=0.05)


def hamlets(change, low, seed=0, due=8):
    """Eighty years of towns with so many deaths `due` in every cell, which `change` from the start on."""
    years = np.arange(START - 5, START + 80)
    exposure = np.reshape(due, (-1, 1)) / true_rates(years)
    deaths = np.random.default_rng(seed).poisson(
        exposure * true_rates(years) * np.where(years < START, 1, change)
    )
    labels = {"locations": ["Alder", "Birch", "Cedar"], "ages": AGES, "years": years}
    return suppress(stmort.Panel.from_arrays(deaths, exposure, **labels), low)


@pytest.mark.parametrize("low", [0, 1])
@pytest.mark.parametrize("change", [0.8, 1, 1.25])
def test_a_change_is_measured_in_full_near_the_threshold(change, low):
    result = excess_deaths(hamlets(change, low), START, Oracle(), draws=200)
    total, years = result.to_frame(()).iloc[0], result.to_frame("year")
    assert total["observed"] == np.nansum(result.panel.deaths[LATER])
    assert total["ratio"] == pytest.approx(change, abs=0.04)
    assert total["full_excess"] == pytest.approx((change - 1) * 8 * 21 * 80, abs=350)
    for name in ("ratio", "full_ratio"):
        missed = (years[f"{name}_lower"] > change) | (years[f"{name}_upper"] < change)
        assert missed.mean() <= 0.1


def test_life_expectancy_lost_takes_in_the_suppressed_cells():
    """The young ages hold under a tenth of the deaths, and much of the loss."""
    panel = hamlets(1.25, 1, due=[8, 8, 8, 8, 100, 200, 200])
    lost = excess_deaths(panel, START, Oracle(), draws=50).life_expectancy_lost("year")
    rates = (true_rates(panel.years) * panel.exposure[0]).sum(axis=0) / panel.exposure[0].sum(axis=0)
    usual, raised = (stmort.measures.life_expectancy(f * rates.T[5:], AGES) for f in (1, 1.25))
    assert lost["lost"].mean() == pytest.approx((usual - raised).mean(), rel=0.04)


def test_sums_of_suppressed_counts_get_a_warning():
    result = excess_deaths(suppress(both_sexes(1e4), 1).select(sex="both"), START, Oracle(), draws=50)
    assert "are sums, which say less than their parts" in result.warnings[-1]
    assert result.to_frame(())["ratio"].item() == pytest.approx(1, abs=0.03)


def test_runs_on_different_data_have_their_own_chance():
    one, other = (excess_deaths(towns(seed=seed), START, Oracle(), draws=400).draws() for seed in (0, 1))
    assert abs(np.corrcoef(one[:, 0], other[:, 0])[0, 1]) < 0.2


def test_a_table_that_is_mostly_suppressed_has_no_life_expectancy():
    lost = excess_deaths(suppress(towns(2e3), 0), START, Oracle(), draws=50).life_expectancy_lost()
    assert lost["observed"].isna().all()


def test_a_place_whose_data_stop_is_named_and_spares_the_others():
    lost_rows = (np.s_[2, :, 5:], np.nan)
    result = excess_deaths(changed(towns(), deaths=lost_rows, exposure=lost_rows), START, Oracle(), draws=50)
    (warning,) = result.warnings
    assert "no deaths to compare in Cedar (2010-2019)" in warning
    lost = result.life_expectancy_lost()
    assert (lost["lost"].isna() == (lost["location"] == "Cedar")).all()
    assert result.life_expectancy_lost("year")["lost"].isna().all()  # a third of the whole is unknown


def test_a_baseline_that_ends_in_a_shock_says_so():
    (warning,) = excess_deaths(towns(), START, Oracle(shocks=(2009,)), draws=50).warnings
    assert warning.startswith("The baseline ends in a shock, in 2009.")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((2007, Oracle()), "a baseline needs 5, and the data have only 2: 2005, 2006. .* start from 2010"),
        ((1990, Oracle()), "needs 5, and the data have none"),
        ((2020, Oracle()), "they end in 2019"),
        ((2015.5, Oracle()), "whole number"),
        ((2015, "pooled"), "must be a model"),
        ((2015, stmort.NoChange), "must be a model"),
    ],
)
def test_mistakes_are_named(arguments, words):
    with pytest.raises(stmort.StmortError, match=words):
        excess_deaths(towns(), *arguments)
