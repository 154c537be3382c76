import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.stats import poisson

from stmort.measures.lifetable.old_age import LAWS, TOGETHER, Lines, influence, maximise

X = np.arange(25) + 0.5
EXPOSURE = 3000 * np.exp(-0.2 * X)[:, None] * np.ones(TOGETHER + 2)


@pytest.fixture(scope="module")
def deaths():
    return np.random.default_rng(0).poisson(EXPOSURE / (1 + np.exp(2.5 - 0.11 * X))[:, None]).astype(float)


@pytest.mark.parametrize("name", ["kannisto", "gompertz"])
def test_the_fit_maximises_the_poisson_likelihood(deaths, name):
    def loss(x):
        g = np.exp(x[0] + x[1] * X)
        return -poisson.logpmf(deaths[:, -1], EXPOSURE[:, -1] * g / (1 + (name == "kannisto") * g)).sum()

    best = minimize(loss, [-2, 0.1], method="Nelder-Mead", options={"xatol": 1e-8, "fatol": 1e-12})
    assert_allclose(maximise(LAWS[name], deaths, EXPOSURE, X)[:, -1], best.x, atol=1e-6)


def test_a_hopeless_table_leaves_the_others_alone(deaths):
    spoiled = deaths.copy()
    spoiled[:, 0], spoiled[:, 1] = 0, 3 * EXPOSURE[:, 1]
    found = maximise(LAWS["kannisto"], spoiled, EXPOSURE, X)
    assert np.isnan(found[:, 0]).all()
    assert_allclose(found[:, 2:], maximise(LAWS["kannisto"], deaths, EXPOSURE, X)[:, 2:], atol=1e-6)


def test_influence_predicts_a_refit(deaths):
    law, change = LAWS["kannisto"], np.zeros_like(deaths)
    change[[2, 15]] = [[5], [-3]]
    before, after = (maximise(law, counts, EXPOSURE, X) for counts in (deaths, deaths + change))
    moves = influence(Lines(*before, np.ones(deaths.shape[1]), None), EXPOSURE, X)
    assert_allclose((moves * change).sum(axis=1), after - before, rtol=0.05)
