import jax
import jax.numpy as jnp
import numpy as np
import pytest

import stmort
from tests.engine.joint import gaussian, mixed
from tests.engine.joint.gaussian import GROUPS, MEANS, SIZE


def test_derived_errors_and_covariance_agree_with_joint_draws():
    fit = mixed.fitted("crossed")

    def quantities(p):
        return jnp.stack([p["beta"][0] + p["b"][3] + p["item"][1], p["b"][3], p["item"][2], p["theta"][0]])

    derived, draws = fit.derive(quantities, covariance=True), fit.draws(40_000, seed=1)
    own = [fit.std_errors["b"][3], fit.std_errors["item"][2], fit.std_errors["theta"][0]]
    np.testing.assert_allclose(derived.std_error[1:], own, rtol=1e-10)
    sampled = np.asarray(quantities({name: value.T for name, value in draws.items()}))
    np.testing.assert_allclose(sampled.mean(axis=1), derived.estimate, atol=0.005)
    np.testing.assert_allclose(np.cov(sampled), derived.covariance, atol=0.002)
    np.testing.assert_array_equal(fit.draws(40_000, seed=1)["b"], draws["b"])


def test_the_error_of_the_overall_level_is_that_of_the_grand_mean():
    fit = gaussian.fitted(reml=True)
    within = fit.estimates["within"]
    # The overall level is estimated by the grand mean whatever the variances, so they add nothing.
    level = fit.derive(lambda p: p["mean"] + p["u"].mean())
    assert level.estimate == pytest.approx(MEANS.mean())
    assert level.std_error**2 == pytest.approx(within / (GROUPS * SIZE))


def test_bias_correction_approaches_the_mean_by_quadrature():
    fit, data = mixed.fitted("poisson"), mixed.DATA
    beta, grid = fit.estimates["beta"], np.linspace(-5, 5, 4001)
    counts = np.bincount(data["group"], data["poisson"])
    expected = np.bincount(data["group"], np.exp(beta[0] + beta[1] * data["x"]))
    prior = grid**2 / 2 / np.exp(2 * fit.estimates["theta"])
    log_weights = np.outer(counts, grid) - np.outer(expected, np.exp(grid)) - prior
    weights = np.exp(log_weights - log_weights.max(axis=1, keepdims=True))
    first, second = (weights @ np.exp(power * grid) / weights.sum(axis=1) for power in (1, 2))
    exact = np.append(second, first.sum() ** 2 + np.sum(second - first**2))

    derived = fit.derive(
        lambda p: jnp.append(jnp.exp(2 * p["b"]), jnp.exp(p["b"]).sum() ** 2), bias_correct=True
    )
    assert np.abs(derived.estimate / exact - 1).max() > 0.1
    np.testing.assert_allclose(derived.corrected, exact, rtol=0.025)
    assert derived.corrected[-1] == pytest.approx(exact[-1], rel=1e-3)


def test_draws_keep_within_the_bounds():
    fit = stmort.laplace(lambda p: (p["a"] - 0.5) ** 2 / 2, {"a": 1.0}, bounds={"a": (0, None)}).fit()
    draws = fit.draws(20_000)["a"]
    assert draws.min() >= 0
    assert draws.mean() == pytest.approx(1.009, abs=0.02)  # the truncated normal's


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda fit: fit.derive(lambda p: jnp.log(-p["within"])), "not finite"),
        (lambda fit: fit.derive(lambda p: p), "a number or an array"),
        (lambda fit: fit.derive(lambda p: np.sqrt(p["within"])), "derived quantity cannot be traced"),
        (lambda fit: fit.derive(lambda p: p["sd"]), "looked up 'sd'"),
        (lambda fit: fit.derive("within"), "`derive` takes a function"),
        (lambda fit: fit.draws(seed=-1), "seed must be a whole number"),
        (lambda fit: fit.draws(0), "positive whole number"),
        (lambda fit: fit.draws(10**12), "GB of memory"),
        (lambda fit: fit.profile("u[0]"), "one free fixed effect"),
        (lambda fit: fit.profile("mean", level=0.95), "percentage"),
        (lambda fit: fit.profile("mean", level="95%"), "percentage"),
    ],
)
def test_bad_requests(ask, message):
    with pytest.raises(stmort.ModelError, match=message):
        ask(gaussian.fitted())


def test_a_custom_reverse_derivative_serves_fixed_effects_random_effects_and_derived_quantities():
    exp = jax.custom_vjp(jnp.exp)
    exp.defvjp(lambda x: (jnp.exp(x), x), lambda x, weight: (weight * jnp.exp(x),))

    def errors(exp):
        def joint_nll(p):
            return jnp.sum((MEANS - exp(p["u"])) ** 2 + (p["u"] - exp(p["a"])) ** 2)

        fit = stmort.laplace(joint_nll, {"a": 0.0, "u": np.zeros(GROUPS)}, "u").fit()
        return fit.std_errors["u"], fit.derive(lambda p: exp(p["u"] + p["a"])).std_error

    np.testing.assert_allclose(errors(exp), errors(jnp.exp), rtol=1e-7)
