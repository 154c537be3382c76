"""The sparse solver against dense algebra, quantity by quantity, and the choice between the two."""

import re
from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from jax.scipy.stats import norm
from scipy import sparse

import stmort
from stmort.engine import memory
from stmort.engine.joint import building, solvers
from stmort.engine.joint.density import Density
from stmort.engine.joint.layout import Layout
from stmort.engine.joint.sparsity import rules
from tests.engine.joint.graphs import GRAPHS, pairs

SIZE = 150


def linked(kind, size=SIZE):
    """A count for each pair of linked effects, which are all in one vector."""
    rng = np.random.default_rng(list(GRAPHS).index(kind))
    first, second = pairs(kind, size, rng)
    u = rng.normal(0, 0.5, size)
    y = rng.poisson(np.exp(1 + u[first] - u[second] / 2)).astype(float)

    def joint_nll(p, d):
        predictor = p["level"] + p["u"][d["first"]] - p["u"][d["second"]] / 2
        prior = norm.logpdf(p["u"], 0.0, jnp.exp(p["log_sd"])).sum()
        return jnp.sum(jnp.exp(predictor) - d["y"] * predictor) - prior

    start = {"level": 0.7, "log_sd": -0.4, "u": np.zeros(size)}
    return joint_nll, start, {"first": first, "second": second, "y": y}


def in_numpy(data, level, log_sd):
    """The Laplace approximation written out by hand. It is analytic, so complex steps differentiate it."""
    design, y, u = np.eye(SIZE)[data["first"]] - np.eye(SIZE)[data["second"]] / 2, data["y"], np.zeros(SIZE)
    precision = np.exp(-2 * log_sd)
    for turn in range(20):
        mean = np.exp(level + design @ u)
        hessian = design.T * mean @ design + precision * np.eye(SIZE)
        u = u - np.linalg.solve(hessian, design.T @ (mean - y) + precision * u) / (4 if turn < 10 else 1)
    sign, log_size = np.linalg.slogdet(hessian)
    joint = np.sum(mean - y * np.log(mean)) + precision * u @ u / 2 + SIZE * log_sd
    return joint + (log_size + np.log(sign)) / 2, u, np.diag(np.linalg.inv(hessian))


@cache
def model(kind, solver):
    joint_nll, start, data = linked(kind)
    return stmort.laplace(joint_nll, start, "u", data=data, solver=solver)


@pytest.mark.parametrize(("kind", "solver"), [*((kind, "auto") for kind in GRAPHS), ("mesh", "dense")])
def test_value_gradient_mode_and_variances_equal_those_of_dense_algebra(kind, solver):
    built, data = model(kind, solver), linked(kind)[2]
    assert (built.solver == "dense") == (solver == "dense")
    value, gradient, inner = built._marginal.evaluate(built.start, np.zeros(SIZE))
    variances = np.diag(inner.inverse) if solver == "dense" else inner.inverse[:SIZE]
    slopes = [in_numpy(data, *built.start + 1e-20j * unit)[0].imag * 1e20 for unit in np.eye(2)]
    expected = *in_numpy(data, *built.start), slopes
    for ours, theirs in zip((value, inner.mode, variances, gradient), expected, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-8)


def test_all_that_a_fit_offers_is_the_same_on_both_solvers():
    fit, dense = (model("mesh", solver).fit() for solver in ("auto", "dense"))
    data = linked("mesh")[2]
    np.testing.assert_allclose(fit.std_errors["u"], dense.std_errors["u"], atol=1e-8)
    assert fit.profile("log_sd").upper == pytest.approx(dense.profile("log_sd").upper, abs=1e-7)

    def local(p):  # within the selected inverse
        return jnp.exp(p["level"] + p["u"][data["first"]] - p["u"][data["second"]] / 2)

    def distant(p):
        return p["u"] * p["u"][::-1]

    for quantity in (local, distant):
        ours, theirs = (each.derive(quantity, bias_correct=True) for each in (fit, dense))
        np.testing.assert_allclose(ours.std_error, theirs.std_error, atol=1e-7)
        np.testing.assert_allclose(ours.corrected, theirs.corrected, atol=1e-7)
    covariance = dense.derive(lambda p: p["u"], covariance=True).covariance
    np.testing.assert_allclose(np.cov(fit.draws(20_000)["u"].T), covariance, atol=0.05 * covariance.max())


@pytest.mark.parametrize("solver", ["auto", "dense"])
def test_the_gradient_lowers_for_cuda_without_host_callbacks(solver):
    built = model("mesh", solver)
    module = jax.export.export(jax.jit(built.gradient), platforms=["cuda"])(built.start).mlir_module()
    # Every way back to the host is a custom call, or one of these operations.
    calls = set(re.findall(r"stablehlo\.custom_call @(\w+)", module))
    assert all(call.startswith(("cusolver_", "cublas_", "cu_")) for call in calls), calls
    assert not re.search(r"stablehlo\.(send|recv|infeed|outfeed)\b", module)
    assert "stablehlo.while" in module  # the inner search is on the device too


def test_work_on_the_fixed_effects_alone_is_not_repeated_for_the_random_ones():
    distance = np.abs(np.arange(20.0)[:, None] - np.arange(20.0))

    def joint_nll(p):
        covariance = jnp.exp(-distance / p["range"])
        return jnp.exp(p["u"]).sum() - jax.scipy.stats.multivariate_normal.logpdf(
            p["u"], jnp.zeros(20), covariance
        )

    layout = Layout.build({"range": 2.0, "u": np.zeros(20)}, "u")
    density = Density(joint_nll, layout)
    assert "cholesky" in str(density.prelude_program)
    assert "cholesky" not in str(density.inner_program)


TARGET = np.sin(np.arange(60.0))
STEPS = np.diff(np.eye(60), axis=0)


def chain_value():
    """Of the integral of exp(-|u - TARGET|^2 / 2 - |diff(u)|^2 / 2)."""
    hessian = np.eye(60) + STEPS.T @ STEPS
    least = TARGET @ TARGET - TARGET @ np.linalg.solve(hessian, TARGET)
    return (least + np.linalg.slogdet(hessian / (2 * np.pi))[1]) / 2


def chain_with(differences):
    def joint_nll(p):
        return (jnp.sum((p["u"] - TARGET) ** 2) + jnp.sum(differences(p["u"]) ** 2)) / 2

    return stmort.laplace(joint_nll, {"u": np.zeros(60)}, "u")


@pytest.mark.parametrize(
    "differences",
    [
        lambda u: lax.scan(lambda before, now: (now, now - before), u[0], u[1:])[1],
        lambda u: (
            (sparse.csr_matrix(STEPS) @ u + sparse.coo_array(STEPS).dot(u) + u @ sparse.csc_array(STEPS.T))
            / 3
        ),
    ],
    ids=["scan", "scipy"],
)
def test_a_chain_is_found_however_it_is_written(differences, caplog):
    built = chain_with(differences)
    assert "sparse solver: 178 entries" in repr(built)
    assert built.objective([]) == pytest.approx(chain_value(), abs=1e-10)
    assert not caplog.text
    assert "stmort" not in sparse.csr_array.__matmul__.__module__


def test_what_cannot_be_traced_is_probed_with_the_reason_and_the_cost(caplog):
    built = chain_with(lambda u: jnp.convolve(u, jnp.array([1.0, -1.0]), "valid"))
    assert re.search(r"no rule for JAX's `conv_general_dilated`.* 60 products .* about \d+ s", caplog.text)
    assert "sparse solver: 178 entries" in repr(built)
    assert built.objective([]) == pytest.approx(chain_value(), abs=1e-10)


def test_a_wrong_pattern_is_caught_and_replaced(monkeypatch, caplog):
    monkeypatch.setitem(rules.RULES, "sub", lambda step, inputs, curvature: inputs[:1])
    built = chain_with(lambda u: u[1:] - u[:-1])
    assert "not the pattern of its derivatives" in caplog.text
    assert built.objective([]) == pytest.approx(chain_value(), abs=1e-10)


def test_simulated_data_that_link_other_effects_stay_sparse_and_right(monkeypatch):
    def joint_nll(p, weights):
        return (jnp.sum((p["u"] - TARGET) ** 2) + jnp.sum((weights * jnp.diff(p["u"])) ** 2)) / 2

    marginal = stmort.laplace(joint_nll, {"u": np.zeros(60)}, "u", data=np.arange(59.0) % 2)._marginal
    monkeypatch.setattr(building, "CHEAP_DENSE", 0)
    linked = building.with_data(marginal, np.ones(59), TARGET)
    assert np.isnan(linked.evaluate(np.zeros(0), TARGET).value)
    wider, found = building.first_with_pattern(linked, np.zeros(0), TARGET)
    assert wider.solver.name == "sparse"
    assert found.value == pytest.approx(chain_value(), abs=1e-10)


def test_a_refit_notices_new_group_codes(monkeypatch):
    monkeypatch.setattr(building, "CHEAP_DENSE", 0)
    data = linked("mesh")[2]
    data["second"] = np.random.default_rng(0).permutation(data["second"])
    refit = model("mesh", "auto").fit().refit(data)
    assert (refit.converged, refit.solver) == (True, "sparse")
    value, mode, _ = in_numpy(data, *refit.to_frame().estimate)
    assert -refit.loglik == pytest.approx(value, abs=1e-8)
    np.testing.assert_allclose(refit.estimates["u"], mode, atol=1e-8)


def test_too_much_fill_is_refused_before_the_long_work(monkeypatch):
    monkeypatch.setattr(memory, "available_memory", lambda: 1e9)
    monkeypatch.setattr(solvers.Schedule, "algebra", None)
    joint_nll, start, data = linked("crossed", 30_000)
    with pytest.raises(
        stmort.ModelError, match=r"sparse solver for 30,000 .* GB.* fill in to \d\d,\d{3},\d{3} in"
    ):
        stmort.laplace(joint_nll, start, "u", data=data)


def test_a_large_dense_hessian_is_refused_with_its_usual_cause(monkeypatch):
    monkeypatch.setattr(memory, "available_memory", lambda: 16e9)
    with pytest.raises(stmort.ModelError, match=r"32 GB.* 200,010,000 entries.*cumulative sum"):
        stmort.laplace(lambda p: jnp.sum((jnp.cumsum(p["u"]) - 1) ** 2), {"u": np.zeros(20_000)}, "u")
