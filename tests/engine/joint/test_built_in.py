"""A user's own mortality model on the fast solvers, against the same one written out for `laplace`."""

from functools import reduce

import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.stats import norm, poisson

import stmort
from stmort.engine.compilation import XLA_OPTIONS
from stmort.likelihoods import CellLikelihood
from stmort.skeletons import Curve
from stmort.structures import AR1, CAR
from stmort.terms import Field

LOCATIONS, YEARS = ["a", "b", "c"], np.arange(2000, 2005)
LABELS = ["0", "1-4", "5-9", "10-14", "15-19", "20-39", "40-59", "60-79", "80+"]
AGES = np.array([0.5, 3, 7.5, 12.5, 17.5, 30, 50, 70, 85])[None, :, None]
SHAPE = len(LOCATIONS), len(LABELS), len(YEARS)
FACTORS = CAR(stmort.Neighbours.build([("a", "b"), ("b", "c")], LOCATIONS), 0.2), AR1(0.3), AR1(0.9)


def gompertz(age, level, slope):
    return level + slope * age


def zero_inflated(deaths, exposure, log_rate, lost):
    counted = jnp.log1p(-lost) + poisson.logpmf(deaths, exposure * jnp.exp(log_rate))
    return jnp.where(deaths == 0, jnp.logaddexp(jnp.log(lost), counted), counted)


def test_a_users_own_curve_and_cell_likelihood_reach_the_block_solver(monkeypatch):
    monkeypatch.setitem(
        XLA_OPTIONS, "xla_backend_optimization_level", 0
    )  # the panel is too small to repay it
    rng, exposure = np.random.default_rng(1), np.full(SHAPE, 4e3)
    means = exposure * np.exp(gompertz(AGES, -6, 0.03) + rng.normal(0, 0.2, (*SHAPE[:2], 1)))
    deaths = rng.poisson(means) * (rng.random(SHAPE) > 0.15).astype(float)
    fit = stmort.LatentModel(
        Curve(gompertz, {"level": stmort.Parameter(-5.0), "slope": stmort.Parameter(0.02)}),
        [Field(*FACTORS)],
        CellLikelihood(zero_inflated, {"lost": stmort.Parameter(0.3, 0.0, 1.0)}),
    ).fit(stmort.Panel.from_arrays(deaths, exposure, locations=LOCATIONS, ages=LABELS, years=YEARS))
    assert (fit.converged, fit.solver) == (True, "block")
    assert fit.parameters["lost"] == pytest.approx(0.15, abs=0.06)

    precision = reduce(np.kron, [f.to_scipy(n).toarray() for f, n in zip(FACTORS, SHAPE, strict=True)])
    root = np.linalg.cholesky(precision)

    def joint_nll(p):
        prior = norm.logpdf(p["phi"].ravel() @ root, 0.0, p["field.sd"]).sum() + np.log(np.diag(root)).sum()
        log_rates = gompertz(AGES, p["level"], p["slope"]) + p["phi"]
        return -prior - zero_inflated(deaths, exposure, log_rates, p["lost"]).sum()

    model = stmort.laplace(joint_nll, {**fit.parameters, "phi": np.zeros(SHAPE)}, "phi")
    gradient = np.asarray(model.gradient(model.start))
    assert -float(model.objective(model.start)) == pytest.approx(fit.loglik, abs=1e-5)
    assert gradient @ fit.covariance @ gradient / 2 < 1e-3  # what a Newton step would still gain
