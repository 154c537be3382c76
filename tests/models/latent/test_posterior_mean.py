"""The centre of the draws where counts are small, against quadrature."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import softmax

import stmort
from stmort import skeletons, structures, terms

SD, EXPOSURE = 0.6, 100.0
RANDOM = np.random.default_rng(0)
DEATHS = RANDOM.poisson(1.5 * np.exp(RANDOM.normal(0, SD, (60, 1, 3))))


def exact(low, high, prior_level):
    """The posterior means of each log rate and each rate. Given their common level, cells are independent."""
    level, own = prior_level + np.linspace(-0.8, 0.5, 66), np.linspace(-4, 4, 81)
    log_rates = level[:, None, None] + SD * own  # (level, cell, own effect)
    counts = stats.poisson(EXPOSURE * np.exp(log_rates))
    joint = (counts.cdf(high.reshape(-1, 1)) - counts.cdf(low.reshape(-1, 1) - 1)) * stats.norm.pdf(own)
    of_level = softmax(np.log(joint.sum(axis=2)).sum(axis=1) + stats.norm.logpdf(level, prior_level))
    weights = of_level[:, None, None] * joint / joint.sum(axis=2, keepdims=True)
    return ((weights * values).sum(axis=(0, 2)) for values in (log_rates, np.exp(log_rates)))


@pytest.mark.parametrize(("solver", "hidden"), [("dense", 0), ("iterative", 0), ("dense", 2)])
def test_draws_have_the_posterior_mean_and_add_up_to_its_deaths(solver, hidden):
    suppressed = (DEATHS >= 1) & (hidden >= DEATHS)
    labels = {"locations": range(60), "ages": ["60-64"], "years": range(2000, 2003)}
    panel = stmort.Panel.from_arrays(
        DEATHS, np.full(DEATHS.shape, EXPOSURE), **labels, suppressed=suppressed, suppressed_range=(1, 2)
    )
    field = terms.Field(*[structures.Independent()] * 3, sd=SD)
    fit = stmort.LatentModel(skeletons.FreeLevels(), [field], solver=solver).fit(panel)
    log_rates, rates = exact(*panel.bounds(), fit.levels[0])
    drawn = fit.forecast(2002, draws=1000).draws.log_rates()

    assert np.mean(fit.mode.ravel() - log_rates) > 0.08
    assert np.abs(drawn.mean(axis=0).ravel() - log_rates).max() < 0.015
    assert np.exp(drawn).mean(axis=0).sum() == pytest.approx(rates.sum(), rel=0.01)
