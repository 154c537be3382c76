import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, stats

from stmort import LeeCarter, NationalDrift, NoChange, load_fit, read_panel
from stmort.measures import life_expectancy
from stmort.models.classical.crude_rates import crude_rates, known_cells
from tests.io.saved_v1 import make
from tests.models.rivals import ALL_RIVALS, LEVEL, OLD_TRUTH, TRUTH, centre, old_panel, simulated

EVERY_RIVAL = pytest.mark.parametrize("model", ALL_RIVALS.values(), ids=ALL_RIVALS)


@EVERY_RIVAL
def test_a_small_populations_interval_holds_its_true_life_expectancy(model):
    """The file is simulated: 300 people at each young age, with a life expectancy of 78.16."""
    panel = read_panel(Path(__file__).parent / "small_population.csv")
    last = model.fit(panel).forecast(2020, draws=400).life_expectancy().to_frame().iloc[-1]
    assert 74 < last["lower"] < 78.16 < last["upper"] < 86


@pytest.mark.parametrize("model", [NoChange(), NationalDrift(), LeeCarter(method="poisson")], ids=repr)
def test_over_many_small_populations_life_expectancy_is_right_within_a_year(model):
    """Half a death in place of each zero would cost several years."""
    panel = read_panel(Path(__file__).parent / "small_population.csv")
    rates = 0.004 * np.exp(-1.5 * panel.ages.starts) + 2e-4 + 3e-5 * np.exp(0.095 * panel.ages.midpoints)
    truth, errors = life_expectancy(rates, panel.ages, 0, axis=0, sex="both"), []
    for seed in range(8):
        deaths = np.random.default_rng(seed).poisson(panel.exposure * rates[:, None]).astype(float)
        found = model.fit(replace(panel, deaths=deaths, rates=deaths / panel.exposure)).forecast(
            2020, draws=50
        )
        errors.append(found.life_expectancy().to_frame()["ex"].iloc[-1] - truth)
    assert abs(np.mean(errors)) < 1


@pytest.mark.parametrize("model", [NoChange(), NationalDrift(), LeeCarter()], ids=repr)
def test_rates_are_right_on_average_where_most_counts_are_zero(model):
    truth = np.broadcast_to(LEVEL[0], (150, 5, 12))
    panel = simulated(truth, exposure=150)  # 0.14 deaths a year in the first group
    found = np.exp(centre(model, panel, 1)[:, :, -1]).mean(axis=0)
    np.testing.assert_allclose(found, np.exp(LEVEL[0, :, 0]), rtol=0.2)


@EVERY_RIVAL
@pytest.mark.parametrize("lowest", [0, 1])
def test_suppressed_counts_are_censored_and_not_taken_as_the_middle_of_their_range(model, lowest):
    exposure = np.full(OLD_TRUTH.shape, 1e5)
    exposure[0, 3] = 1.5 / np.exp(OLD_TRUTH[0, 3])
    deaths = exposure * np.exp(OLD_TRUTH)
    deaths[0, 3] = [1, 0, 2, 1, 3, 0, 2, 1, 2, 0, 4, 1, 2, 1, 0, 4]  # a typical sample, with a mean of 1.5
    panel = old_panel(deaths, exposure, suppressed=(deaths >= lowest) & (deaths <= 9))
    panel = replace(panel, suppressed_range=(lowest, 9))
    fit = model.fit(panel)
    assert abs(np.mean(fit.process(0).centre[0, 3] - OLD_TRUTH[0, 3])) < 0.2  # five deaths would give 1.2
    assert f"censored to {lowest}-9 deaths" in fit.notes[0]


def test_the_poisson_fit_maximises_the_censored_likelihood_with_its_prior():
    deaths = simulated(TRUTH[:1], exposure=1e4).deaths[0]
    suppressed = deaths <= 9
    panel = simulated(TRUTH[:1], exposure=1e4, suppressed=suppressed)
    reference = crude_rates(panel, known_cells(panel), "shrink").reference[0]
    has_prior = suppressed[0].any(axis=-1, keepdims=True)
    assert 5 < suppressed.sum() < 15

    def loss(x):
        rates = np.exp(x[:5, None] + np.outer(x[5:10], x[10:]))
        logliks = np.where(
            suppressed[0], stats.poisson.logcdf(9, 1e4 * rates), stats.poisson.logpmf(deaths[0], 1e4 * rates)
        )
        return -np.sum(logliks + has_prior * stats.poisson.logpmf(5, 5 * rates / reference))

    found = LeeCarter(method="poisson").fit(panel).parameters
    x = np.concatenate([found[name][0] for name in "abk"])
    assert np.abs(optimize.approx_fprime(x, loss, 1e-8)).max() < 0.01


def test_large_counts_are_left_as_they_are():
    panel = simulated()
    for kind in (NoChange, NationalDrift, LeeCarter):
        np.testing.assert_array_equal(centre(kind(), panel), centre(kind(small_counts="fill"), panel))


@pytest.mark.parametrize("name", ["no-change", "national-drift", "lee-carter", "li-lee"])
def test_a_fit_saved_by_the_first_release_keeps_its_rule_and_its_very_draws(name):
    fit, expected = (
        load_fit(make.HERE / f"{name}.stmort"),
        json.loads((make.HERE / f"{name}.json").read_text()),
    )
    assert fit.model.small_counts == "fill"
    np.testing.assert_allclose(make.last_draws(fit).std(axis=0), expected["sd"], rtol=1e-9)
