"""One check of everything that a structure can do, against a covariance built by hand."""

import jax
import numpy as np
from scipy import stats

POINTS = np.arange(5.0)
X = np.random.default_rng(0).normal(size=5)


def check_family(build, covariance, values):
    """`build(value)` is the structure, and `covariance(value)` what it should be over five points."""

    @jax.jit
    def evaluate(value):
        structure = build(value)
        nll = jax.jvp(lambda value: build(value).nll(X, 0.7), (value,), (1.0,))
        return structure.covariance(POINTS), structure.precision(POINTS), structure.logdet(POINTS), *nll

    def nll(value):
        return -stats.multivariate_normal.logpdf(X, cov=0.49 * covariance(value))

    for value in values:
        matrix, slope = covariance(value), (nll(value + 1e-6) - nll(value - 1e-6)) / 2e-6
        expected = matrix, np.linalg.inv(matrix), -np.linalg.slogdet(matrix).logabsdet, nll(value), slope
        for found, wanted in zip(evaluate(value), expected, strict=True):
            np.testing.assert_allclose(found, wanted, rtol=1e-6, atol=1e-8)
