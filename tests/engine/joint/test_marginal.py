import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize

import stmort
from stmort.engine.joint.tracing import outermost
from tests.engine.joint import gaussian
from tests.engine.joint.gaussian import MEANS, SIZE, Y


def exact(x):
    mean, between, within = x
    covariance = between + within * jnp.eye(SIZE)
    return -jax.vmap(
        lambda y: jax.scipy.stats.multivariate_normal.logpdf(y, mean * jnp.ones(SIZE), covariance)
    )(Y).sum()


def test_the_objective_and_two_derivatives_equal_the_closed_form_under_jit():
    model, x = gaussian.model(reml=False), np.array([2.0, 0.7, 1.3])

    def derivatives(function):
        return outermost(
            lambda x: jax.jvp(jax.value_and_grad(function), (x,), (np.array([1.0, -2.0, 0.5]),))
        )(x)

    for ours, expected in zip(
        *(jax.tree.leaves(derivatives(f)) for f in (model.objective, exact)), strict=True
    ):
        np.testing.assert_allclose(ours, expected, rtol=0, atol=1e-9)


def test_dicts_warm_starts_and_failure():
    model, point = gaussian.model(reml=False), {"mean": 2.0, "between": 0.5}
    mode = model.mode(point)
    np.testing.assert_allclose(mode["u"], 0.5 / (0.5 + 1 / SIZE) * (MEANS - 2), atol=1e-12)
    assert abs(model.objective(point, guess=mode) - model.objective([2.0, 0.5, 1.0])) < 1e-10
    assert model.gradient(point)["mean"] == pytest.approx(-np.sum(MEANS - 2) / (0.5 + 1 / SIZE))
    assert np.isnan(model.objective({"between": -1.0}))
    start = jnp.asarray(model.start)
    assert jax.jit(lambda shift: shift + model.objective(start))(0.0) == model.objective(start)
    with pytest.raises(stmort.ModelError, match="one value for each of mean, between, within"):
        model.objective(np.zeros(2))
    with pytest.raises(stmort.ModelError, match="`guess` must be a dict"):
        model.objective(point, guess=mode["u"])


def test_the_mode_is_found_from_where_the_hessian_is_indefinite():
    def joint(u):
        return u**2 / 200 + 2 * jnp.log1p((30 - u) ** 2 / 3)

    fit = stmort.laplace(lambda p: joint(p["u"]), {"u": 0.0}, "u").fit()
    mode = optimize.brentq(lambda u: u / 100 - 4 * (30 - u) / (3 + (30 - u) ** 2), 29, 30, xtol=1e-14)
    assert fit.estimates["u"] == pytest.approx(mode, abs=1e-9)
