"""One-step-ahead residuals of a linear Gaussian model are its data, whitened in order."""

from functools import cache

import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.stats import norm

import stmort
from stmort.structures import AR1
from tests.engine.joint import gaussian

N = 30
CORRELATION = 0.8 ** np.abs(np.arange(N)[:, None] - np.arange(N))
LOGS = np.random.default_rng(0).multivariate_normal(np.zeros(N), CORRELATION + 0.25 * np.eye(N))
LOGS[6] += 5  # an outlier
KEEP = np.arange(N) != 3


@cache
def fitted():
    def joint_nll(p, d):  # log-normal, so that the density is skewed
        cells = norm.logpdf(jnp.log(d["y"]), p["u"], p["sd"]) - jnp.log(d["y"])
        return AR1(0.8, marginal=True).nll(p["u"]) - d["keep"] @ cells

    data = {"y": np.exp(LOGS), "keep": KEEP * 1.0, "other": np.ones(N)}
    return stmort.laplace(joint_nll, {"sd": 1.0, "u": np.zeros(N)}, "u", data=data).fit()


@pytest.mark.parametrize("method", ["quadrature", "gaussian"])
def test_residuals_are_the_innovations(method):
    fit = fitted()
    covariance = (CORRELATION + fit.estimates["sd"] ** 2 * np.eye(N))[np.ix_(KEEP, KEEP)]
    residuals = fit.one_step_residuals("y", method=method, support=(0, None))
    assert np.isnan(residuals[3])
    np.testing.assert_allclose(
        residuals[KEEP], np.linalg.solve(np.linalg.cholesky(covariance), LOGS[KEEP]), atol=1e-3
    )


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda: gaussian.fitted().one_step_residuals("y"), "to be a dict with the observations"),
        (lambda: fitted().one_step_residuals("y", "other"), "must multiply each observation's log-density"),
        (lambda: fitted().one_step_residuals("keep", "y"), "only ones and zeros"),
        (lambda: fitted().one_step_residuals("y", method="cdf"), "Unknown method"),
        (lambda: fitted().one_step_residuals("y", method="discrete"), "whole numbers"),
        (lambda: fitted().one_step_residuals("y", support=(0, 1)), "strictly between 0 and 1"),
        (lambda: fitted().one_step_residuals("y", support=0), "pair"),
        (lambda: fitted().one_step_residuals("y", first=0), "positive whole number"),
    ],
)
def test_bad_requests(ask, message):
    with pytest.raises(stmort.ModelError, match=message):
        ask()
