from functools import reduce

import jax
import numpy as np

from stmort_kernels import kronecker

RANDOM = np.random.default_rng(0)
FACTORS = [RANDOM.normal(size=shape) for shape in [(3, 2), (2, 3), (5, 4)]]
PRODUCT = reduce(np.kron, FACTORS)
X = RANDOM.normal(size=(2, 3, 4))


def test_along_one_axis():
    found = jax.jit(kronecker.along, static_argnums=2)(FACTORS[1], X, 1)
    np.testing.assert_allclose(found, np.einsum("ja,iak->ijk", FACTORS[1], X))


def test_multiply_leaves_leading_axes_alone():
    found = jax.jit(kronecker.multiply)(FACTORS, np.stack([X, X**2]))
    assert found.shape == (2, 3, 2, 5)
    np.testing.assert_allclose(found.reshape(2, -1), [PRODUCT @ X.ravel(), PRODUCT @ X.ravel() ** 2])


def test_the_product_of_margins_has_every_margin():
    margins = kronecker.margins(np.exp(X))
    product = np.asarray(jax.jit(kronecker.outer)(margins))
    np.testing.assert_allclose(product, np.einsum("i,j,k->ijk", *margins))
    for summed in [(0, 1), (0, 2), (1, 2)]:
        np.testing.assert_allclose(product.sum(axis=summed), np.exp(X).sum(axis=summed))
