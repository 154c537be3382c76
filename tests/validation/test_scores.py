import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from stmort import Panel, backtest, life_table
from stmort.validation.scores import covers, crps, means, poisson_deviance, poisson_floor, score
from tests.models.rivals import LEVEL, exact, panel_of, rates_only, simulated
from tests.validation.toys import PANEL, TRUTH, Fixed, LastYear


def test_deviance_is_twice_the_lost_log_likelihood():
    deaths, expected = np.array([0.0, 1, 7, 2000]), np.array([0.3, 2.5, 7, 1900])
    lost = stats.poisson.logpmf(deaths, deaths) - stats.poisson.logpmf(deaths, expected)
    np.testing.assert_allclose(poisson_deviance(deaths, expected), 2 * lost, atol=1e-9)


@given(st.lists(st.floats(-100, 100), min_size=2, max_size=12), st.floats(-100, 100))
def test_crps_is_the_mean_error_less_half_the_mean_difference(draws, observed):
    draws = np.array(draws)
    difference = np.abs(draws[:, None] - draws).sum() / (len(draws) * (len(draws) - 1))
    expected = np.abs(draws - observed).mean() - difference / 2
    assert crps(draws, np.array(observed)) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("level", [80, 95])
def test_intervals_hold_their_share_of_the_places_between_draws(level):
    assert covers(np.arange(199.0), np.arange(200) - 0.5, level).mean() == level / 100


def test_the_true_rates_score_as_poisson_theory_says():
    truth = np.broadcast_to(LEVEL[0], (20, 5, 15))
    panel = simulated(truth, exposure=400 / np.exp(truth))
    found = backtest(panel, [Fixed(np.exp(truth))], horizon=12, draws=199).by().iloc[0]
    assert found["cells"] == 20 * 5 * 12
    assert found["deviance"] == pytest.approx(1, abs=0.12)
    assert found["excess_deviance"] == pytest.approx(found["deviance"] - 1, abs=0.001)
    assert (found["rmse"], found["bias"]) == pytest.approx((0.05, 0), abs=0.005)
    assert found["crps"] == pytest.approx(20 / np.sqrt(np.pi), rel=0.06)
    assert (found["coverage80"], found["coverage95"]) == pytest.approx((0.81, 0.95), abs=0.03)
    assert found["ex_coverage95"] == pytest.approx(0.95, abs=0.04)


def test_the_floor_is_the_mean_deviance_of_a_poisson_count():
    means, counts = np.array([1e-3, 0.4, 3, 29.9, 30, 500]), np.arange(1000.0)[:, None]
    expected = np.sum(stats.poisson.pmf(counts, means) * poisson_deviance(counts, means), axis=0)
    np.testing.assert_allclose(poisson_floor(means), expected, atol=2e-5)


def test_small_counts_have_one_floor_for_every_model_and_the_truth_lies_on_it():
    truth = np.broadcast_to(LEVEL[0], (100, 5, 15))
    models = {"true": Fixed(np.exp(truth)), "high": Fixed(3 * np.exp(truth))}
    found = backtest(simulated(truth, exposure=100), models, horizon=10, draws=10).by()
    floors = found["deviance"] - found["excess_deviance"]
    assert floors[0] == pytest.approx(floors[1]) and floors[0] < 0.9
    assert found["excess_deviance"][0] == pytest.approx(0, abs=0.05)


@pytest.mark.parametrize("kept", [0.5, 1.0, 1.25])
def test_the_slope_of_gaps_says_how_much_of_them_a_forecast_kept(kept):
    gaps = LEVEL - LEVEL.mean(axis=0)
    forecast = TRUTH + (kept - 1) * gaps + 0.3
    forecast[..., :-2] = TRUTH[..., :-2]  # only the last two years count
    result = backtest(exact(TRUTH), [Fixed(np.exp(forecast))], horizon=4, draws=10)
    assert result.by()["gap_slope"].item() == pytest.approx(1 / kept)
    assert result.by("horizon")["gap_slope"].notna().tolist() == [False, False, False, True]


def test_a_forecast_without_gaps_or_a_panel_of_two_places_has_no_slope():
    same = np.broadcast_to(np.exp(TRUTH[0]), TRUTH.shape)
    assert "gap_slope" not in backtest(PANEL, [Fixed(same)], horizon=3, draws=10).scores
    assert "gap_slope" not in backtest(simulated(TRUTH[:2]), [LastYear()], horizon=3, draws=10).scores


def test_every_grouping_agrees_with_a_table_of_cells():
    deaths, hidden = PANEL.deaths[0].copy(), np.zeros(TRUTH.shape, bool)
    deaths[0, 0, 12], deaths[1, 1, 13], hidden[2, 0, 14] = 0, np.nan, True
    panel = panel_of(deaths, 1e5, suppressed=hidden)
    result = backtest(panel, [LastYear()], origins=[2009, 2011], horizon=4)

    cells = panel.to_frame().assign(age=np.tile(np.repeat(panel.ages.labels, 15), 4), overall="all")
    last = cells.query("year in (2009, 2011)").rename(columns={"year": "origin", "rate": "forecast"})
    cells = cells.merge(last[["location", "age", "origin", "forecast"]]).eval("horizon = year - origin")
    cells = cells.query("1 <= horizon <= 4").dropna(subset="deaths")
    cells["deviance"] = poisson_deviance(cells["deaths"], cells["forecast"] * 1e5)
    cells["surplus"] = cells["forecast"] * 1e5 - cells["deaths"]
    cells["error"] = np.log(cells["forecast"] / cells["rate"].where(cells["rate"] > 0))
    for by, rows in result.scores.groupby("by"):
        for row in rows.itertuples():
            own = cells[cells[by].astype(str) == row.group]
            expected = [len(own), own["deviance"].mean(), own["error"].mean(), (own["error"] ** 2).mean()]
            np.testing.assert_allclose([row.cells, row.deviance, row.bias, row.rmse**2], expected)
            assert row.deaths_bias == pytest.approx(own["surplus"].sum() / own["deaths"].sum())
    assert len(result.scores) == 1 + 2 + 4 + 5 + 4


def test_life_expectancy_errors_are_differences_between_life_tables():
    result = backtest(exact(TRUTH), [Fixed(1.1 * np.exp(TRUTH))], horizon=3)
    tables = [life_table(exact(log_rates)).to_frame() for log_rates in (TRUTH + np.log(1.1), TRUTH)]
    errors = tables[0].assign(error=tables[0]["ex"] - tables[1]["ex"]).query("year > 2011")
    np.testing.assert_allclose(result.by("age")["ex_bias"], errors.groupby("age_start")["error"].mean())
    at_birth = errors.query("age_start == 0")["error"]
    assert result.by()["ex_rmse"].item() == pytest.approx(np.sqrt(np.mean(at_birth**2)))


@pytest.mark.filterwarnings("error")
def test_tiny_populations_are_scored():
    found = backtest(simulated(TRUTH, exposure=3), [Fixed(np.exp(TRUTH))], horizon=10).by()
    assert found.notna().all(axis=None)
    assert found["coverage95"].item() > 0.95


def test_scores_that_the_data_cannot_give_have_no_column():
    children = backtest(PANEL.select(ages=(0, 20)), [LastYear()], horizon=3).scores
    assert children.drop(columns="gap_slope").notna().all(axis=None)
    assert "ex_rmse" not in children

    spread = np.exp(TRUTH + np.random.default_rng(0).normal(0, 0.2, (200, *TRUTH.shape)))
    of_rates = backtest(rates_only(exact(TRUTH)), [Fixed(spread)], horizon=3).scores
    assert "deviance" not in of_rates
    assert (of_rates["coverage80"] == 1).all()


def test_memory_does_not_grow_with_the_number_of_locations():
    def peak(count):
        test = simulated(np.broadcast_to(TRUTH[0, :, :3], (count, 5, 3)))
        tracemalloc.start()
        score((np.tile(TRUTH[0, :, :3], (1000, 1, 1)) for _ in range(count)), test, draws=1000, seed=0)
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    assert peak(20) < 1.5 * peak(2)


@pytest.mark.parametrize("low", [0, 1])
def test_suppression_does_not_make_the_true_rates_look_too_low(low):
    deaths = np.random.default_rng(0).poisson(8, (50, 4, 10))
    labels = {"locations": map(str, range(50)), "ages": ["0-9", "10-19", "20-29", "30-39"]}
    hidden = {"suppressed": (deaths >= low) & (deaths <= 9), "suppressed_range": (low, 9)}
    panel = Panel.from_arrays(deaths, np.full(deaths.shape, 8e3), years=range(2000, 2010), **labels, **hidden)

    def scores(rate):
        tallies = score(np.full((50, 1, 4, 10), np.log(rate)), panel, draws=100, seed=0)
        return {name: value[0] for name, value in means(tallies.age.sum(axis=0, keepdims=True)).items()}

    true, high = scores(1e-3), scores(1.4e-3)  # the mean of the published counts is 1.4 times the true one
    assert abs(true["bias"]) < 0.03 and abs(true["deaths_bias"]) < 0.02
    assert abs(true["excess_deviance"]) < 0.05 and true["coverage80"] > 0.8
    assert true["deviance"] < high["deviance"] and true["crps"] < high["crps"]
