from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit, logsumexp

import stmort
from stmort.models.trend.calibration import Calibration
from stmort.models.trend.estimates import Estimate
from stmort.models.trend.filtering import filter_trend
from stmort.models.trend.lines import BrokenLine
from stmort.models.trend.populations import Population
from stmort.models.trend.recent import RecentTrend, recent_trend
from stmort.models.trend.reversion import Reversion, estimate_reversion
from tests.io.saved_v1 import make
from tests.models.trend import samples

TO, AHEAD = 2039, 20


def enumerated(values, theta, noise, walk, slope_sd):
    """The log-likelihood, and the last slope's mean and sd, by dense algebra on every history of changes."""
    p, mu, sigma = theta
    size, t, known = stats.lognorm(sigma, scale=np.exp(mu)), np.arange(1, len(values)), ~np.isnan(values[1:])
    ramps = np.maximum(t[:, None] - np.arange(len(t)), 0)[known]  # the first slope, then each year's change
    errors = (noise * (1 + np.eye(len(t))) + walk * np.minimum.outer(t, t))[np.ix_(known, known)]
    rises, size_mean, size_variance, rows = (values[1:] - values[0])[known], size.mean(), size.var(), []
    for signs in map(np.array, product((0, 1, -1), repeat=len(t) - 1)):
        mean, variance = np.r_[0, signs * size_mean], np.r_[slope_sd**2, signs**2 * size_variance]
        total, off = ramps * variance @ ramps.T + errors, rises - ramps @ mean
        gain = np.linalg.solve(total, ramps @ variance)
        density = -(off @ np.linalg.solve(total, off) + np.linalg.slogdet(2 * np.pi * total)[1]) / 2
        prior = np.log(np.where(signs, p / 2, 1 - p)).sum()
        rows.append((prior + density, mean.sum() + gain @ off, variance.sum() - gain @ ramps @ variance))
    joint, means, variances = np.array(rows).T
    weights = np.exp(joint - logsumexp(joint))
    slope = weights @ means
    return logsumexp(joint), slope, np.sqrt(weights @ (variances + (means - slope) ** 2))


@pytest.mark.parametrize(("p", "tolerance"), [(1e-12, 1e-7), (0.05, 0.02), (0.2, 0.03)])
def test_the_filter_agrees_with_a_sum_over_every_history(p, tolerance):
    values = np.array([0.0, -0.004, 0.003, np.nan, -0.002, -0.013, -0.034, -0.045, -0.066])
    theta, ones = np.array([p, -4.4, 0.3]), np.ones((1, len(values)))
    loglik, last = filter_trend(values, theta[None], 4e-5 * ones, 1e-5 * ones, 0.05)
    slope = np.sum(last.weight * last.slope)
    sd = np.sqrt(np.sum(last.weight * (last.slope_variance + (last.slope - slope) ** 2)))
    exact = enumerated(values, theta, 4e-5, 1e-5, 0.05)
    assert loglik[0] == pytest.approx(exact[0], abs=tolerance)
    assert (slope, sd) == pytest.approx(exact[1:], rel=tolerance)


def test_the_posterior_holds_planted_slopes_and_tells_a_walk_from_none():
    random, years, estimate = (
        np.random.default_rng(0),
        np.arange(50),
        Estimate(np.array([0.04, -4.5, 0.3]), np.zeros((3, 3))),
    )
    ranks, walks = [], []
    for walk_sd in np.tile([0.0, 0.007], 20):
        changes = random.choice([-1, 0, 1], 50, p=[0.02, 0.96, 0.02]) * random.lognormal(-4.5, 0.3, 50)
        slopes = np.cumsum(changes) - 0.01
        values = np.cumsum(slopes + random.normal(0, walk_sd, 50)) + random.normal(0, 0.008, 50)
        calibration = Calibration(index=0, years=years, values=values, variance=np.full(50, 1e-4))
        found = recent_trend(calibration, estimate, pooled=False)
        ranks.append(stats.norm.cdf(slopes[-1], found.state[:, 1], np.sqrt(found.covariance[:, 1, 1])).mean())
        walks.append(found.walk_sd.mean())
    assert stats.kstest(ranks, "uniform").pvalue > 0.05
    assert np.mean(walks[::2]) < 0.003 and np.mean(walks[1::2]) > 0.005


def test_a_turn_too_recent_for_the_lines_moves_the_filter_and_widens_it():
    kappa = samples.trend(change=0.0) + np.random.default_rng(1).normal(0, [0.01, 4e-4], (40, 2))
    steady = stmort.TrendChangeCBD().fit(samples.panel(kappa))
    kappa[-3:, 0] -= 0.012 * np.arange(1, 4)
    turned = stmort.TrendChangeCBD().fit(samples.panel(kappa))
    assert turned.parameters["kappa1_recent_slope"] < steady.parameters["kappa1_recent_slope"] - 0.001
    assert turned.std_errors["kappa1_recent_slope"] > steady.std_errors["kappa1_recent_slope"]


def from_start(p, covariance, reversion=None):
    """Paths of both indices (draw, year, 2) from one start: kappa1's, and a hundredth of it for kappa2."""
    pair = tuple(
        RecentTrend(
            thetas=np.tile([p, -5 + np.log(unit), 0.3], (1024, 1)),
            walk_sd=np.full(1024, 0.01 * unit),
            noise_sd=np.full(1024, 0.02 * unit),
            state=np.tile([level, -0.02 * unit], (1024, 1)),
            covariance=np.tile(covariance * unit**2, (1024, 1, 1)),
        )
        for level, unit in ((-3.0, 1), (0.1, 0.01))
    )
    fit = replace(samples.fitted(), recent=(pair,), reversion=reversion)
    return samples.drawn_indices(fit.forecast(TO, draws=4000))


@pytest.mark.parametrize("p", [1e-12, 0.1])
def test_paths_have_the_moments_of_the_process(p):
    covariance = np.array([[1e-4, 5e-6], [5e-6, 1e-6]])
    drawn = from_start(p, covariance)
    np.testing.assert_allclose(drawn[:, :40].mean(axis=0), samples.indices(), atol=1e-4)
    for ahead in (1, AHEAD):
        step, last = np.array([1, ahead]), drawn[:, 39 + ahead]
        changes = p * np.exp(2 * -5 + 2 * 0.3**2) * np.sum(np.arange(1, ahead + 1) ** 2)
        variance = step @ covariance @ step + changes + ahead * 0.01**2 + 0.02**2
        np.testing.assert_allclose(last.var(axis=0), [variance, variance / 1e4], rtol=0.1)
        assert last[:, 0].mean() == pytest.approx(-3 - 0.02 * ahead, abs=3 * np.sqrt(variance / 4000))


def test_reverting_slopes_go_to_their_long_run_value_and_stay_near_it():
    towards = Reversion(np.array([-0.005, 1]) * 1000, np.zeros((2, 2)))
    free, reverting = (from_start(0.5, np.zeros((2, 2)), r)[..., 0] for r in (None, (towards, towards)))
    assert np.mean(reverting[:, -1] - reverting[:, -6]) / 5 == pytest.approx(-0.005, abs=5e-4)
    assert reverting[:, -1].std() < free[:, -1].std() / 3


def planted(random, centre, pull, size):
    slope, changes = centre, []
    for _ in range(40):
        changes.append(
            random.lognormal(np.log(size), 0.3) * np.sign(expit(pull * (centre - slope)) - random.random())
        )
        slope += changes[-1]
    unused = dict.fromkeys(["sizes", "last_year", "level", "covariance", "misfit"])
    line = BrokenLine(years=tuple(range(40)), changes=np.array(changes), slope=slope, **unused)
    return Calibration(index=0, years=None, values=None, variance=None, lines=(line,))


def test_a_planted_reversion_is_recovered_and_moved_to_the_targets_age():
    random = np.random.default_rng(0)
    pairs = [(planted(random, -0.012, 150, 0.01), planted(random, 3e-4, 3000, 6e-4)) for _ in range(25)]
    populations = [Population(location="", sex="male", mean_age=85, calibrations=pair) for pair in pairs]
    level, gradient = estimate_reversion(populations, 85)
    assert abs(level.long_run_slope + 0.012) < 2.5 * level.long_run_error < 0.002
    assert (level.coefficients[1], gradient.coefficients[1]) == pytest.approx((150, 3000), rel=0.15)
    younger = estimate_reversion(populations, 75)[0]
    assert younger.long_run_slope == pytest.approx(level.long_run_slope - 10 * 3e-4, abs=5e-4)


def test_reversion_is_learnt_from_the_reference_and_refused_without_evidence(tmp_path):
    fit = stmort.TrendChangeCBD(slopes="reverting").fit(samples.panel())
    assert -0.02 < fit.parameters["kappa1_long_run_slope"] < -0.01 and fit.pooled_with == ()
    assert fit.parameters["kappa1_p"] == samples.fitted().parameters["kappa1_p"]
    stmort.save_fit(fit, tmp_path / "fit.stmort")
    drawn = (each.forecast(TO).draws.log_rates() for each in (fit, stmort.load_fit(tmp_path / "fit.stmort")))
    np.testing.assert_array_equal(*drawn)
    with pytest.raises(stmort.ModelError, match=r"do not show that its slope reverts.*--reference hmd"):
        stmort.TrendChangeCBD(slopes="reverting", reference=None).fit(samples.panel())


def test_without_parameter_uncertainty_paths_leave_from_the_central_start():
    fit = samples.fitted()
    certain = replace(fit, model=stmort.TrendChangeCBD(parameter_uncertainty=False))
    wide, narrow = (samples.drawn_indices(each.forecast(TO))[:, 44, 0] for each in (fit, certain))
    start = fit.trends()[0]["kappa1"]["recent"]
    assert narrow.mean() == pytest.approx(start["level"] + 5 * start["slope"], abs=0.003)
    assert narrow.std() < wide.std()


def test_a_fit_saved_before_the_filter_is_the_papers_procedure():
    fit = stmort.load_fit(make.HERE / "trend-change-cbd.stmort")
    assert fit.model == stmort.TrendChangeCBD(intervals="paper") and fit.forecast_estimates is fit.estimates
