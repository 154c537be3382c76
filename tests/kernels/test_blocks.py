from functools import reduce

import jax
import numpy as np
import pytest

from stmort_kernels import backend, blocks


def random_factors(n):
    random = np.random.default_rng(0)
    ties = np.diag(random.uniform(-0.9, 0.9, n - 1), 1)
    roots = random.normal(size=(3, 5)), random.normal(size=(2, 5))
    return np.diag(random.uniform(2, 3, n)) + ties + ties.T, *(root @ root.T for root in roots)


CASES = {
    "four links": random_factors(4),
    "seven links": random_factors(7),
    "two links": random_factors(2),
    "one link": random_factors(1),
    "repeated eigenvalues": (np.eye(4), 2 * np.eye(3) - 0.5 * (1 - np.eye(3)), np.eye(2)),
}


@pytest.fixture(scope="module", params=CASES)
def case(request):
    """The factorisation, and the dense matrix. Some weights are zero, as for missing cells."""
    factors = CASES[request.param]
    weight = np.maximum(np.random.default_rng(1).normal(1, 2, (len(factors[0]), 6)), 0)
    return blocks.factorise(factors, weight), reduce(np.kron, factors) + np.diag(weight.ravel())


def test_log_determinant_and_solve(case):
    system, matrix = case
    rhs = np.random.default_rng(2).normal(size=(len(matrix) // 6, 3, 6))
    found = np.asarray(blocks.solve(system, rhs))
    assert system.logdet == pytest.approx(np.linalg.slogdet(matrix).logabsdet, rel=1e-12)
    for column in range(3):
        np.testing.assert_allclose(matrix @ found[:, column].ravel(), rhs[:, column].ravel())


def test_selected_inverse_gives_variances_and_gradients(case):
    system, matrix = case
    diagonal, gradients = blocks.selected_inverse(system)
    factors, inverse = [np.asarray(factor) for factor in system.factors], np.linalg.inv(matrix)
    np.testing.assert_allclose(np.ravel(diagonal), np.diag(inverse))
    for axis, gradient in enumerate(map(np.asarray, gradients)):
        for i, j in np.ndindex(gradient.shape):
            change = np.zeros_like(gradient)
            change[i, j] = axis > 0 or abs(i - j) <= 1
            expected = np.trace(inverse @ reduce(np.kron, [*factors[:axis], change, *factors[axis + 1 :]]))
            assert gradient[i, j] == pytest.approx(expected, abs=1e-12)


def test_an_indefinite_matrix_gives_nan_even_with_a_positive_determinant():
    inverse, logdet = jax.jit(blocks.inverse_and_logdet)(np.diag([1.0, -1.0, -1.0]))
    assert np.isnan(logdet) and np.isnan(inverse).any()


@pytest.mark.parametrize("size", [backend.PANEL + 1, 2 * backend.PANEL, 2 * backend.PANEL + 50])
def test_products_that_numpy_makes_by_halves_are_whole(size):
    rows = np.random.default_rng(3).normal(size=(size, size))
    matrix = rows @ rows.T + np.eye(size)
    np.testing.assert_allclose(blocks.inverse_and_logdet(matrix)[0], np.linalg.inv(matrix), atol=1e-10)
    np.testing.assert_allclose(
        backend.symmetric_product(rows @ matrix, rows), rows @ matrix @ rows.T, atol=1e-6
    )
    inverse, logdet = backend.lapack_inverse(matrix)
    np.testing.assert_allclose(inverse, np.linalg.inv(matrix), atol=1e-10)
    assert logdet == pytest.approx(np.linalg.slogdet(matrix).logabsdet)
    assert np.isnan(backend.lapack_inverse(-matrix)[1])
