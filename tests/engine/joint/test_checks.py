import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import stmort
from stmort.engine import memory

START = {"a": 1.0, "sd": 0.0, "u": np.zeros(3)}


def bowl(p):
    return p["a"] ** 2 + (p["sd"] - 1) ** 2 + jnp.sum(p["u"] ** 2)


@pytest.mark.parametrize(
    ("joint_nll", "message"),
    [
        (
            lambda p: bowl(p) - p["a"] * jnp.log(p["sd"]),
            "is inf at the start, but finite at other values of sd\\.",
        ),
        (lambda p: bowl(p) + jnp.sqrt(p["sd"]), "gradient .* other values of sd\\."),
        (lambda p: bowl(p) + (p["a"] - np.nan) ** 2, "is nan .* tried for a makes .* missing"),
        (lambda p: bowl({**p, "a": 0.0}), "does not use a:"),
        (lambda p: bowl({**p, "u": p["u"][:2]}), r"does not use u\[2\]:"),
        (lambda p: bowl(p) - 2 * p["u"][1] ** 2, r"not positive definite in u\[1\]\."),
        (lambda p: bowl(p) + 2 * p["u"][0] * p["u"][2], r"not positive definite in u\[0\], u\[2\]\."),
        (lambda p: -bowl(p) + p["u"].sum(), r"not positive definite in u\."),
        (lambda p: p["u"] ** 2, r"one number.*shape \(3,\)"),
        (lambda p: p["b"], "looked up 'b'"),
        (lambda p: p.a, r"write \['a'\], not \.a"),
        (lambda p: p["u"][np.array([0.0, 1.0])].sum(), "integer codes"),
        (lambda p: p["u"][pd.Series(["north"])].sum(), "integer codes"),
        (lambda p: jnp.fft.fft(p["u"])[0], "a real number"),
        (lambda p, data: bowl(p), "one argument, or be given its `data`"),
        (1.0, "must be a function"),
        (lambda p: np.exp(p["a"]), "jax.numpy in place of numpy"),
    ],
)
def test_errors_name_the_parameter(joint_nll, message):
    with pytest.raises(stmort.ModelError, match=message):
        stmort.laplace(joint_nll, START, ["u"])


def test_an_intercept_confounded_with_all_groups_is_named():
    def joint_nll(p):
        return jnp.sum((p["mean"] + p["u"] - np.arange(30.0)) ** 2)

    with pytest.raises(stmort.ModelError, match="not positive definite in mean"):
        stmort.laplace(joint_nll, {"mean": 0.0, "u": np.zeros(30)}, ["mean", "u"])


def test_codes_counted_from_one_are_reported(caplog):
    with pytest.raises(stmort.ModelError, match=r"does not use u\[0\]"):
        stmort.laplace(lambda p: bowl({**p, "u": p["u"][np.array([1, 2, 3])]}), START, ["u"])
    assert "index 3 is out of bounds" in caplog.text


def chain(p):
    return jnp.sum(p["u"] ** 2) + jnp.sum(jnp.diff(p["u"]) ** 2)


@pytest.mark.parametrize(
    ("solver", "message"),
    [
        ("dense", r"dense solver for 20,000 random effects \(u\) would need about 32 GB.*Leave out `solver`"),
        ("block-diagonal", r"\(u\) do not fall into independent groups"),
        ("banded", "Unknown solver 'banded'"),
    ],
)
def test_a_solver_that_does_not_suit_is_refused(monkeypatch, solver, message):
    monkeypatch.setattr(memory, "available_memory", lambda: 16e9)
    with pytest.raises(stmort.ModelError, match=message):
        stmort.laplace(chain, {"u": np.zeros(20_000)}, "u", solver=solver)


def test_groups_that_merge_during_the_fit_go_to_another_solver():
    def joint_nll(p):
        link = jnp.where(p["a"] > 2, 0.5 * p["u"][0] * p["u"][1], 0.0)
        return (p["a"] - 3) ** 2 + jnp.sum(p["u"] ** 2) + link

    fit = stmort.laplace(joint_nll, {"a": 0.0, "u": np.zeros(3)}, "u", solver="block-diagonal").fit()
    assert (fit.converged, fit.solver) == (True, "dense")
    assert fit.loglik == pytest.approx(-np.log(2 * (4 - 0.5**2) / (2 * np.pi) ** 3) / 2)


@pytest.mark.skipif(jax.default_backend() != "cpu", reason="this machine has an accelerator")
def test_an_absent_gpu_is_an_error():
    with pytest.raises(stmort.ModelError, match="'gpu' was asked for"):
        stmort.laplace(bowl, START, ["u"], device="gpu")


def test_an_effect_with_no_mode_is_an_inner_failure_that_names_it():
    def joint_nll(p):  # u[0] has a count of zero and no density
        counts = jax.scipy.stats.poisson.logpmf(jnp.array([0.0, 5.0, 7.0]), jnp.exp(p["u"]))
        return (p["a"] - 1) ** 2 - counts.sum()

    fit = stmort.laplace(joint_nll, {"a": 0.0, "u": np.zeros(3)}, random=["u"]).fit()
    assert (fit.converged, fit.status.failed_step) == (False, "inner")
    assert "no mode in u[0]:" in str(fit.status)
    assert not np.isfinite(fit.loglik)
    assert np.isnan(fit.std_errors["u"]).all()


@pytest.mark.parametrize(
    "step",
    [
        lambda x: jax.lax.while_loop(lambda y: y < 5, lambda y: y + 1, x),
        lambda x: jax.scipy.special.betainc(1 + x**2, 2.0, 0.3),
        lambda x: jax.scipy.special.gammainc(1 + x**2, 0.3),  # this has one derivative
        lambda x: jax.pure_callback(np.sin, jax.ShapeDtypeStruct((), float), x),
    ],
)
def test_a_step_that_cannot_be_differentiated_gets_our_own_message(step):
    with pytest.raises(stmort.ModelError, match=r"cannot differentiate.*JAX says") as caught:
        stmort.laplace(lambda p: bowl(p) + step(p["u"][0]), START, ["u"])
    assert caught.value.__suppress_context__


@pytest.mark.parametrize(("used", "warns"), [([True, True, True, False], False), ([True] * 4, True)])
def test_an_index_out_of_range_matters_only_in_the_branch_that_is_used(used, warns, caplog):
    def joint_nll(p):
        return bowl(p) + jnp.where(np.array(used), p["u"][np.array([0, 1, 2, 9])] ** 2, 0.0).sum()

    stmort.laplace(joint_nll, START, ["u"])
    assert ("index 9 is out of bounds" in caplog.text) == warns
