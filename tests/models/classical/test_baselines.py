import numpy as np
import pytest

from stmort import NationalDrift, NoChange, backtest
from tests.models.rivals import LEVEL, TRUTH, centre, exact, rates_only, simulated


def test_no_change_repeats_the_last_year():
    panel = simulated()
    np.testing.assert_allclose(
        np.exp(centre(NoChange(), panel)[..., 12:]), np.repeat(panel.rates[0, ..., -1:], 3, -1)
    )


def test_national_drift_follows_its_formula():
    panel = simulated(exposure=1e4)
    cells = panel.to_frame()
    totals = cells.groupby(["age_start", "year"])[["deaths", "exposure"]].transform("sum")
    cells["national"] = totals["deaths"] / totals["exposure"]
    forecast = np.exp(centre(NationalDrift(), panel)[..., -1]).ravel()
    for found, (_, series) in zip(
        forecast, cells.groupby(["location", "age_start"], sort=False), strict=True
    ):
        recent, (first, last) = series.tail(5), series["national"].iloc[[0, -1]]
        ratio = (recent["deaths"].sum() + 5) / (recent["national"] @ recent["exposure"] + 5)
        assert found == pytest.approx(last * (last / first) ** (3 / 11) * ratio)


def test_national_drift_keeps_plain_ratios_of_rates():
    drift = (TRUTH[..., -1] - TRUTH[..., 0]) / 11
    np.testing.assert_allclose(
        centre(NationalDrift(), rates_only(exact()))[..., -1], TRUTH[..., -1] + 3 * drift
    )


def walks(random, count, n_years, national, national_age, local, local_age):
    shapes = [(national, 1, 1), (national_age, 1, 5), (local, count, 1), (local_age, count, 5)]
    return sum(random.normal(0, sd, (*shape, n_years)).cumsum(axis=-1) for sd, *shape in shapes)


def test_step_variances_are_told_apart_from_each_other_and_from_poisson_noise():
    planted = {"national_sd": 0.02, "national_age_sd": 0.015, "local_sd": 0.012, "local_age_sd": 0.02}
    found = []
    for seed in range(8):
        log_rates = LEVEL[0] + walks(np.random.default_rng(seed), 30, 300, *planted.values())
        parameters = NationalDrift().fit(simulated(log_rates, exposure=1e3 / np.exp(log_rates))).parameters
        found.append([np.mean(parameters[name]) for name in planted])
    np.testing.assert_allclose(np.mean(found, axis=0), list(planted.values()), rtol=0.1)


@pytest.mark.parametrize("model", [NoChange(), NationalDrift()], ids=repr)
def test_intervals_cover_simulated_futures(model):
    random, coverage = np.random.default_rng(2), []
    for seed in range(50):
        log_rates = LEVEL - 0.01 * np.arange(15) + walks(random, 4, 15, 0.015, 0.01, 0.01, 0.02)
        result = backtest(simulated(log_rates, exposure=3e5, seed=seed), [model], horizon=3, draws=200)
        coverage.append(result.by()[["coverage80", "coverage95"]].iloc[0])
    np.testing.assert_allclose(np.mean(coverage, axis=0), [0.8, 0.95], atol=0.04)
