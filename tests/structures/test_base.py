import jax
import numpy as np
import pytest
from scipy import sparse, stats
from scipy.linalg import toeplitz

from stmort import ModelError, Parameter
from stmort.structures import AR1, Independent, Kronecker, Shared, SparsePrecision
from tests.structures.gaussians import check_family

ROOT = np.random.default_rng(0).normal(size=(5, 7))
PRECISION = ROOT @ ROOT.T


def test_independent():
    check_family(lambda _: Independent(), lambda _: np.eye(5), [0.0])


def test_any_precision_dense_or_sparse():
    structure = SparsePrecision(sparse.csr_array(PRECISION))
    assert structure == SparsePrecision(PRECISION.tolist())
    check_family(lambda _: structure, lambda _: np.linalg.inv(PRECISION), [0.0])
    np.testing.assert_allclose(structure.to_scipy(5).toarray(), PRECISION)


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (np.ones((2, 3)), "square, symmetric"),
        ([[2, 1], [0, 2]], "square, symmetric"),
        ([[1, 0], [0, np.nan]], "finite numbers"),
        ([[1, -1], [-1, 1]], "not positive definite"),
        ([[0, 1], [1, 0]], "not positive definite"),
        (-np.eye(2), "not positive definite"),
        ([[1, 2, 2], [2, 1, 2], [2, 2, 1]], "not positive definite"),
    ],
)
def test_a_matrix_that_is_no_precision_is_refused(matrix, message):
    with pytest.raises(ModelError, match=message):
        SparsePrecision(matrix)


def test_factors_follow_the_axes_in_order_and_further_axes_are_copies():
    x = np.random.default_rng(1).normal(size=(5, 2, 3, 2))
    product = Kronecker(Kronecker(SparsePrecision(PRECISION), Independent()), AR1(0.6, marginal=True))
    covariance = np.kron(np.kron(np.linalg.inv(PRECISION), np.eye(2)), toeplitz([1, 0.6, 0.36]))
    expected = -stats.multivariate_normal.logpdf(x.reshape(30, 2).T, cov=4 * covariance).sum()
    assert jax.jit(product.nll)(x, 2.0) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(
    ("density", "message"),
    [
        (AR1(), "AR1 needs a value for rho"),
        (Shared(AR1(Parameter(0.5)), 0.5), "AR1 needs a value for rho"),
        (Kronecker(Independent(), Independent()), "2 structures need as many axes"),
        (SparsePrecision(PRECISION), "5 rows, and its axis 4"),
    ],
)
def test_a_density_that_cannot_be_evaluated_says_why(density, message):
    with pytest.raises(ModelError, match=message):
        density.nll(np.zeros(4))
