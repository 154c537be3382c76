"""TMB's examples, and its bias correction and residuals, against what it stored. See tmb/README.md."""

import json
from functools import cache
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.stats import multivariate_normal, norm
from scipy import sparse, special

import stmort
from stmort.densities import negative_binomial_logpmf, poisson_logpmf, tweedie_logpdf
from stmort.structures import AR1, Kronecker

VALUES = json.loads((Path(__file__).parent / "tmb" / "values.json").read_text())


def r_normals(seed, count):
    """What R's `set.seed(seed); rnorm(count)` gives: a Mersenne twister, and inversion of two uniforms."""
    words = [seed := (69069 * seed + 1) % 2**32 for _ in range(675)]
    twister = np.random.MT19937()
    twister.state = {"bit_generator": "MT19937", "state": {"key": np.uint32(words[51:]), "pos": 624}}
    coarse, fine = twister.random_raw((count, 2)).T / 2**32
    return special.ndtri((np.floor(2**27 * coarse) + fine) / 2**27)


def simple(x, A, B):
    A, B = (
        sparse.csc_matrix((np.ones(len(m["i"])), (np.subtract(m["i"], 1), np.subtract(m["j"], 1))))
        for m in (A, B)
    )

    def joint_nll(p):
        sd = jnp.exp(p["log_sd"])
        return (
            -norm.logpdf(p["u"], 0.0, sd[0]).sum() - norm.logpdf(x, A @ p["beta"] + B @ p["u"], sd[1]).sum()
        )

    return stmort.laplace(joint_nll, {"beta": np.zeros(2), "log_sd": np.ones(2), "u": np.zeros(114)}, "u")


def randomregression(x, t, group):
    def joint_nll(p):
        slope, level = p["u"][:, group]
        prior = norm.logpdf(p["u"], p["mean"][:, None], p["sd"][:2, None]).sum()
        return -prior - norm.logpdf(x, level + slope * t, p["sd"][2]).sum()

    return stmort.laplace(joint_nll, {"mean": np.ones(2), "sd": np.ones(3), "u": np.ones((2, 10))}, "u")


def ar1xar1(y):  # its factor has independent stages, whose batches of LAPACK calls once deadlocked two cores
    def joint_nll(p):
        axes = (AR1(phi, marginal=True) for phi in jnp.tanh(p["theta"][::-1]))
        return Kronecker(*axes).nll(p["u"]) - poisson_logpmf(y, jnp.exp(p["u"].ravel())).sum()

    return stmort.laplace(joint_nll, {"theta": np.arctanh([0.5, 0.5]), "u": np.zeros((50, 50))}, "u")


def linreg_parallel(head):
    x = np.linspace(0, 10, 50_001)
    y = x + r_normals(123, len(x))
    np.testing.assert_allclose(y[:6], head, rtol=1e-10)
    start = {"a": 0.0, "b": 0.0, "log_sd": 0.0}
    return stmort.laplace(lambda p: -norm.logpdf(y, p["a"] + p["b"] * x, jnp.exp(p["log_sd"])).sum(), start)


def walks(theta, u, d):
    sd, rho = jnp.exp(theta[1:]), jnp.tanh(theta[0])
    correlation = jnp.array([[rho ** abs(i - j) for i in range(3)] for j in range(3)])
    steps = jax.vmap(multivariate_normal.logpdf, (0, None, None))(
        jnp.diff(u, axis=0), jnp.zeros(3), correlation * jnp.outer(sd[:3], sd[:3])
    )
    return -steps.sum() - norm.logpdf(d["y"].reshape(-1, 3), u, sd[None, 3:]).sum()


def orange(theta, u, d):
    mean = (theta[0] + jnp.exp(theta[4]) * u[d["group"]]) * jax.nn.sigmoid((d["x"] - theta[1]) / theta[2])
    return -norm.logpdf(u).sum() - norm.logpdf(d["y"], mean, jnp.exp(theta[3])).sum()


def four_axes(theta, u, d):
    prior = Kronecker(*[AR1(jnp.tanh(theta[0]), marginal=True)] * 4).nll(u)
    return prior - poisson_logpmf(d["y"], jnp.exp(u.ravel())).sum()


def claims(theta, u, d):
    mean, power = jnp.exp(theta[0] + u[d["group"]]), 1 + jax.nn.sigmoid(theta[2])
    return (
        -norm.logpdf(u, 0.0, jnp.exp(theta[3])).sum()
        - tweedie_logpdf(d["y"], mean, jnp.exp(theta[1]), power).sum()
    )


def counts(theta, u, d):
    cells = negative_binomial_logpmf(d["y"], jnp.exp(theta[0] + u[d["group"]]), jnp.exp(theta[3]))
    return AR1(jnp.tanh(theta[1]), marginal=True).nll(u, jnp.exp(theta[2])) - d["keep"] @ cells


@cache
def fitted(name):
    data = {k: v if isinstance(v, dict) else np.array(v) for k, v in VALUES[name]["data"].items()}
    function = globals()[name]
    if "theta" not in data:
        return function(**data).fit()
    start = {"theta": data.pop("theta"), "u": np.zeros(data.pop("shape")[::-1])}  # R's axes are reversed
    data |= {"x": data["x"] * 1.0, "y": data["y"] * 1.0, "keep": np.ones(len(data["y"]))}
    return stmort.laplace(lambda p, d: function(p["theta"], p["u"], d), start, "u", data=data).fit()


@pytest.mark.parametrize("name", VALUES)
def test_each_example_reaches_its_stored_optimum(name):
    fit, stored = fitted(name), VALUES[name]
    estimates, errors = (
        np.concatenate([np.ravel(x) for x in named.values()])[: len(stored["estimates"])]
        for named in (fit.parameters, fit.std_errors)
    )
    gaps = np.abs([(estimates - stored["estimates"]) / errors, errors / stored["std_errors"] - 1]).max(axis=1)
    print(
        f"{fit.solver} {abs(fit.loglik / stored['objective'] + 1):.0e} {gaps[0]:.0e} {gaps[1]:.0e}", end=" "
    )
    assert fit.converged
    assert -fit.loglik == pytest.approx(stored["objective"], rel=1e-8)
    assert (gaps < 1e-3).all()


@pytest.mark.parametrize(
    ("name", "quantity"),
    [
        ("simple", lambda p: jnp.array([jnp.exp(p["log_sd"][1]), jnp.exp(p["u"]).sum()])),
        ("counts", lambda p: jnp.exp(p["u"])),
    ],
)
def test_derived_quantities_and_their_bias_correction(name, quantity):
    derived, stored = fitted(name).derive(quantity, bias_correct=True), VALUES[name]
    np.testing.assert_allclose(derived.estimate, stored["derived"], rtol=1e-4)
    np.testing.assert_allclose(derived.std_error, stored["derived_errors"], rtol=1e-3)
    np.testing.assert_allclose(derived.corrected, stored["corrected"], rtol=1e-4)


def test_one_step_residuals_of_counts():
    stored = VALUES["counts"]
    residuals = fitted("counts").one_step_residuals("y", method="discrete", seed=3, first=8)
    uniform = np.random.default_rng(3).random(8)
    expected = stored["at_most"] - (1 - uniform) * stored["at"]
    np.testing.assert_allclose(special.ndtr(residuals[:8]), expected, atol=1e-4)
    assert np.isnan(residuals[8:]).all()
