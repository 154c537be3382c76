import numpy as np
import pytest
from scipy import optimize, stats

from stmort import LeeCarter, ModelError
from tests.models.rivals import INDEX, LEVEL, PATTERN, TRUTH, centre, exact, panel_of, rates_only, simulated

METHODS = pytest.mark.parametrize("method", ["svd", "poisson"])


@METHODS
def test_recovers_planted_parameters_under_the_usual_constraints(method):
    fit = LeeCarter(method=method).fit(exact())
    assert fit.converged
    np.testing.assert_allclose(fit.parameters["a"], LEVEL[..., 0], atol=1e-8)
    np.testing.assert_allclose(fit.parameters["b"], np.tile(PATTERN.T, (4, 1)), atol=1e-8)
    np.testing.assert_allclose(fit.parameters["k"], np.tile(INDEX, (4, 1)), atol=1e-8)
    np.testing.assert_allclose(fit.parameters["drift"], np.diff(INDEX).mean())
    np.testing.assert_allclose(fit.parameters["sd"], np.diff(INDEX).std(ddof=1))


def test_poisson_fit_is_the_maximum_that_scipy_finds():
    panel = simulated(TRUTH[:1], exposure=2e4)
    deaths = panel.deaths[0, 0]

    def deviance_residuals(x):
        mean = 2e4 * np.exp(x[:5, None] + np.outer(x[5:10], x[10:]))
        return (
            np.sign(deaths - mean) * np.sqrt(2 * (deaths * np.log(deaths / mean) - deaths + mean))
        ).ravel()

    x = optimize.least_squares(deviance_residuals, np.r_[LEVEL[0, :, 0], PATTERN[:, 0], INDEX], ftol=1e-13).x
    best = x[:5, None] + np.outer(x[5:10], x[10:])
    fit = LeeCarter(method="poisson").fit(panel)
    np.testing.assert_allclose(fit.process(0).centre[0], best, atol=1e-4)
    assert fit.loglik == pytest.approx(stats.poisson.logpmf(deaths, 2e4 * np.exp(best)).sum(), abs=1e-6)
    assert fit.loglik > LeeCarter().fit(panel).loglik


def test_poisson_fit_learns_from_zeros_where_least_squares_is_biased():
    panel = simulated(np.broadcast_to(LEVEL[0], (12, 5, 12)), exposure=400)  # 0.36 deaths a year at age 0
    youngest = {
        method: np.exp(centre(LeeCarter(method=method, small_counts="fill"), panel, 0)[:, 0]).mean()
        for method in ("svd", "poisson")
    }
    assert youngest["poisson"] == pytest.approx(panel.rates[0, :, 0].mean(), rel=0.1)
    assert youngest["svd"] > 1.5 * youngest["poisson"]


@METHODS
def test_observed_jump_off_moves_the_future_by_the_last_residual(method):
    panel = simulated()
    fitted, observed = (centre(LeeCarter(method=method, jump_off=j), panel) for j in ("fitted", "observed"))
    residual = np.log(panel.rates[0, ..., -1:]) - fitted[..., 11:12]
    np.testing.assert_allclose(observed[..., :12], fitted[..., :12])
    np.testing.assert_allclose(observed[..., 12:], fitted[..., 12:] + residual)


def test_variance_is_that_of_a_random_walk_with_an_estimated_drift():
    drawn = LeeCarter().fit(exact(exposure=1e12)).forecast(2014, draws=4000).draws.log_rates()
    ahead, step = np.arange(1, 4), np.diff(INDEX).var(ddof=1)
    np.testing.assert_allclose(
        drawn.var(axis=0).mean(axis=0)[:, 12:], PATTERN**2 * step * (ahead + ahead**2 / 11), rtol=0.07
    )
    assert np.corrcoef(drawn[:, 0, 0, -1], drawn[:, 0, 3, -1])[0, 1] > 0.99
    assert abs(np.corrcoef(drawn[:, 0, 0, -1], drawn[:, 1, 0, -1])[0, 1]) < 0.1


@pytest.mark.parametrize("empty", [[0], [5, 6], [11], [0, 10, 11]])
def test_years_without_data_do_not_bend_the_trend(empty):
    truth = LEVEL + PATTERN * -0.1 * np.arange(15)
    deaths = 1e6 * np.exp(truth[..., :12])
    deaths[..., empty] = np.nan
    np.testing.assert_allclose(centre(LeeCarter(), panel_of(deaths, 1e6)), truth, atol=1e-9)


def test_poisson_needs_counts():
    with pytest.raises(ModelError, match="only rates"):
        LeeCarter(method="poisson").fit(rates_only(exact()))


@pytest.mark.parametrize("options", [{"method": "mle"}, {"jump_off": "actual"}])
def test_unknown_options_name_the_choices(options):
    with pytest.raises(ModelError, match=r"is '\w+' or '\w+', not"):
        LeeCarter(**options)
