import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.stats import norm
from scipy import special, stats

import stmort
from stmort.densities import bessel_k, gamma_quantile, matern_correlation, poisson_logpmf


def test_bessel_k_equals_scipys():
    x, order = np.meshgrid(np.geomspace(1e-9, 600, 40), [0, 0.1, 0.5, 1, -2.3, 7, 25])
    np.testing.assert_allclose(bessel_k(x, order), special.kv(order, x), rtol=1e-9)
    np.testing.assert_array_equal(bessel_k(np.array([0, np.inf, -1]), 1.0), [np.inf, 0, np.nan])


def test_gamma_quantile_equals_scipys():
    p, shape = np.meshgrid([1e-30, 1e-8, 0.01, 0.3, 0.5, 0.7, 0.99, 1 - 1e-12], np.geomspace(0.01, 1e4, 25))
    np.testing.assert_allclose(
        gamma_quantile(p, shape, 2.0), stats.gamma.ppf(p, shape, scale=2), rtol=1e-9, atol=1e-300
    )
    np.testing.assert_array_equal(
        gamma_quantile(np.array([0, 1, 2, 0.5]), np.array([1, 1, 1, -1])), [0, np.inf, np.nan, np.nan]
    )


@pytest.mark.parametrize(
    ("ours", "scipys", "points"),
    [
        (bessel_k, lambda x, order: special.kv(order, x), [[1e-3, 0.7, 5.0], [0.4, 2.0, 9.0]]),
        (gamma_quantile, stats.gamma.ppf, [[0.01, 0.5, 0.9, 0.6, 0.7], [0.3, 2.0, 0.1, 1.0, 300.0]]),
    ],
)
def test_three_derivatives_in_both_arguments_equal_those_of_a_polynomial_through_scipys(ours, scipys, points):
    def along(function, t):
        return function(np.array(points[0]) * (1 + t / 10), np.array(points[1]) * (1 + t / 3))

    def derivatives(t):
        def slope(function):
            return lambda t: jax.jvp(function, (t,), (1.0,))[1]

        first = slope(lambda t: jnp.log(along(ours, t)))
        return first(t), slope(first)(t), slope(slope(first))(t)

    steps = 0.2 * np.cos(np.linspace(0, np.pi, 13))
    fitted = np.polynomial.polynomial.polyfit(steps, [np.log(along(scipys, t)) for t in steps], 12)
    np.testing.assert_allclose(jax.jit(derivatives)(0.0), fitted[1:4] * [[1], [2], [6]], rtol=1e-5, atol=1e-8)


def test_matern_has_its_closed_forms_and_a_gradient_at_no_distance():
    x = np.array([0, 1e-6, 0.3, 2, 40.0])
    for smoothness, factor in [(0.5, 1), (1.5, 1 + x), (2.5, 1 + x + x**2 / 3)]:
        np.testing.assert_allclose(matern_correlation(3 * x, 3.0, smoothness), factor * np.exp(-x), rtol=1e-9)
    slope = jax.jit(jax.grad(lambda length: matern_correlation(x, length, 0.5).sum()))(1.0)
    assert slope == pytest.approx(np.sum(x * np.exp(-x)))


def test_gamma_random_effects_stay_sparse_and_give_the_negative_binomial():
    y = np.random.default_rng(0).negative_binomial(3, 3 / 53, 60).astype(float)

    def joint_nll(p):
        means = gamma_quantile(norm.cdf(p["u"]), p["shape"], 50 / p["shape"])
        return -norm.logpdf(p["u"]).sum() - poisson_logpmf(y, means).sum()

    fit = stmort.laplace(joint_nll, {"shape": 2.0, "u": np.zeros(60)}, "u", bounds={"shape": (0, None)}).fit()
    shapes = np.linspace(1, 6, 501)[:, None]
    exact = stats.nbinom.logpmf(y, shapes, shapes / (shapes + 50)).sum(axis=1)
    assert fit.solver == "block-diagonal"
    assert fit.estimates["shape"] == pytest.approx(shapes[exact.argmax(), 0], abs=0.02)
    assert fit.loglik == pytest.approx(exact.max(), abs=0.1)
