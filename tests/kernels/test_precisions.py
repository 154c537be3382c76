import jax
import numpy as np
import pytest
from scipy import linalg, special

from stmort_kernels import precisions

SIZES = pytest.mark.parametrize("n", [1, 2, 5])
EDGES = np.array([[0, 1], [0, 3], [1, 3]])


def covariance(build):
    return np.linalg.inv(jax.jit(lambda: precisions.to_dense(build()))())


@SIZES
def test_ar1_and_its_running_sum(n):
    stationary, ones = linalg.toeplitz((-0.6) ** np.arange(n)) / 0.64, np.tri(n)
    np.testing.assert_allclose(covariance(lambda: precisions.ar1(-0.6, n)), stationary)
    np.testing.assert_allclose(
        covariance(lambda: precisions.accumulate(precisions.ar1(-0.6, n))), ones @ stationary @ ones.T
    )


@SIZES
def test_random_walk(n):
    root = np.tri(n) * np.r_[3.0, np.ones(n - 1)]
    np.testing.assert_allclose(covariance(lambda: precisions.random_walk(3, n)), root @ root.T)


def test_a_conditional_precision_dense_and_as_a_product():
    expected = np.array([[2, -0.5, 0, -0.5], [-0.5, 3, 0, -0.5], [0, 0, 4, 0], [-0.5, -0.5, 0, 5]])
    matrix = precisions.conditional(np.arange(2, 6), 0.5, EDGES)
    x = np.random.default_rng(0).normal(size=(4, 2, 3))
    np.testing.assert_array_equal(precisions.to_dense(matrix), expected)
    np.testing.assert_allclose(precisions.multiply(matrix, x), np.tensordot(expected, x, 1))


@pytest.mark.parametrize("rho", [0.0, -0.7])
def test_ar1_correlation_and_its_derivative(rho):
    value, slope = jax.jit(lambda rho: jax.jvp(lambda r: precisions.ar1_correlation(r, 4), (rho,), (1.0,)))(
        rho
    )
    np.testing.assert_allclose(value, linalg.toeplitz([1, rho, rho**2, rho**3]))
    np.testing.assert_allclose(slope, linalg.toeplitz([0, 1, 2 * rho, 3 * rho**2]))


def test_matern_is_the_bessel_form():
    points = np.array([0.0, 0.5, 4.0, 30.0])
    found, scaled = np.asarray(precisions.matern_correlation(4.0, points)), 3**0.5 * points[1:] / 4
    bessel = 2**-0.5 / special.gamma(1.5) * scaled**1.5 * special.kv(1.5, scaled)
    np.testing.assert_allclose(found[0], [1, *bessel])
    np.testing.assert_array_equal(found, found.T)
