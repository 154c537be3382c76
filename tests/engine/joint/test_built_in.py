"""Mortality models written by hand for `laplace`, against the same ones on the fast solvers."""

from functools import reduce
from itertools import pairwise

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.stats import norm, poisson

import stmort
from stmort.engine.compilation import XLA_OPTIONS
from stmort.likelihoods import CellLikelihood
from stmort.skeletons import Curve
from stmort.structures import AR1, CAR, Kronecker
from stmort.terms import Field

LOCATIONS, YEARS = ["a", "b", "c"], np.arange(2000, 2005)
STARTS = np.array([0, 1, 5, 10, 15, 20, 40, 60, 80.0])
AGES = np.append((STARTS[1:] + STARTS[:-1]) / 2, 85)
GRAPH = stmort.Neighbours.build([("a", "b"), ("b", "c")], LOCATIONS)
SHAPE = len(LOCATIONS), len(AGES), len(YEARS)
TRUTH = {"n0": 4.0, "decay": 0.6, "c": -8.5, "m": 0.08, "b": -9.0, "kappa": 14.0, "beta": -0.02}
TRUTH |= {"field.location.rho": 0.3, "field.age.rho": 0.5, "field.year.rho": 0.6, "field.sd": 0.05}


@pytest.fixture(autouse=True)
def quick_compilation(monkeypatch):
    """These panels are too small to repay optimised machine code."""
    monkeypatch.setitem(XLA_OPTIONS, "xla_backend_optimization_level", 0)


def geosiler_mean(p):
    adult = jax.nn.sigmoid(AGES - p["kappa"])
    child = p["n0"] * jnp.exp(-p["decay"] * AGES) + p["c"]
    curve = child * (1 - adult) + adult * (p["m"] * AGES + p["b"])
    return curve[None, :, None] + p["beta"] * (YEARS - YEARS.mean())[None, None, :]


def factors(p):
    return CAR(GRAPH, p["field.location.rho"]), AR1(p["field.age.rho"]), AR1(p["field.year.rho"])


def panel_of(deaths, exposure):
    labels = [*(f"{a:g}-{b - 1:g}" for a, b in pairwise(STARTS)), "80+"]
    return stmort.Panel.from_arrays(deaths, exposure, locations=LOCATIONS, ages=labels, years=YEARS)


def assert_same_maximum(fit, joint_nll, tolerance):
    """The likelihoods agree at the fit, and a Newton step on the hand-written one would gain nothing."""
    model = stmort.laplace(joint_nll, {**fit.parameters, "phi": np.zeros(SHAPE)}, "phi")
    gradient = np.asarray(model.gradient(model.start))
    assert fit.converged
    assert -float(model.objective(model.start)) == pytest.approx(fit.loglik, abs=tolerance)
    assert gradient @ fit.covariance @ gradient / 2 < 1e-3


def test_a_hand_written_geosiler_has_the_built_in_likelihood_and_optimum():
    rng, exposure = np.random.default_rng(0), np.full(SHAPE, 1e6)
    roots = [
        np.linalg.cholesky(np.linalg.inv(f.to_scipy(n).toarray()))
        for f, n in zip(factors(TRUTH), SHAPE, strict=True)
    ]
    field = np.einsum("li,aj,tk,ijk->lat", *roots, rng.normal(0, 0.05, SHAPE))
    log_rates = np.asarray(geosiler_mean(TRUTH)) + field + rng.normal(0, 0.04, SHAPE)
    built_in = stmort.GeoSiler(GRAPH).fit(panel_of(np.exp(log_rates) * exposure, exposure))

    def joint_nll(p):
        cells = norm.logpdf(log_rates, geosiler_mean(p) + p["phi"], p["sigma_obs"])
        return Kronecker(*factors(p)).nll(p["phi"], p["field.sd"]) - cells.sum()

    assert_same_maximum(built_in, joint_nll, 1e-8)


def test_a_users_own_curve_and_cell_likelihood_reach_the_block_solver():
    def gompertz(age, level, slope):
        return level + slope * age

    def zero_inflated(deaths, exposure, log_rate, lost):
        counted = jnp.log1p(-lost) + poisson.logpmf(deaths, exposure * jnp.exp(log_rate))
        return jnp.where(deaths == 0, jnp.logaddexp(jnp.log(lost), counted), counted)

    rng, exposure = np.random.default_rng(1), np.full(SHAPE, 4e3)
    means = exposure * np.exp(gompertz(AGES, -6, 0.03)[None, :, None] + rng.normal(0, 0.2, (*SHAPE[:2], 1)))
    deaths = rng.poisson(means) * (rng.random(SHAPE) > 0.15).astype(float)
    field = CAR(GRAPH, 0.2), AR1(0.3), AR1(0.9)
    fit = stmort.LatentModel(
        Curve(gompertz, {"level": stmort.Parameter(-5.0), "slope": stmort.Parameter(0.02)}),
        [Field(*field)],
        CellLikelihood(zero_inflated, {"lost": stmort.Parameter(0.3, 0.0, 1.0)}),
    ).fit(panel_of(deaths, exposure))

    precision = reduce(np.kron, [f.to_scipy(n).toarray() for f, n in zip(field, SHAPE, strict=True)])
    root = np.linalg.cholesky(precision)

    def joint_nll(p):
        log_rates = gompertz(AGES, p["level"], p["slope"])[None, :, None] + p["phi"]
        prior = -norm.logpdf(p["phi"].ravel() @ root, 0.0, p["field.sd"]).sum() - np.log(np.diag(root)).sum()
        return prior - zero_inflated(deaths, exposure, log_rates, p["lost"]).sum()

    assert fit.solver == "block"
    assert_same_maximum(fit, joint_nll, 1e-5)
    assert fit.parameters["lost"] == pytest.approx(0.15, abs=0.06)
