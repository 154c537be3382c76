import numpy as np
from scipy.linalg import toeplitz

from stmort.structures import AR1, ByAge
from stmort.structures.stacked import BothSexes

AGES, BASE = np.array([0.5, 14.0, 25.0, 55.0, 100.0]), AR1(0.5, marginal=True)
CORRELATION = toeplitz(0.5 ** np.arange(5))


def test_the_scale_is_log_linear_between_its_ages():
    structure, scales = ByAge(BASE, child=4.0, young=9.0, old=0.5), np.array([4, 6, 9, 1, 0.5])
    expected = CORRELATION * np.outer(scales, scales)
    np.testing.assert_allclose(structure.covariance(AGES), expected)
    np.testing.assert_allclose(structure.precision(AGES), np.linalg.inv(expected), atol=1e-12)
    np.testing.assert_allclose(structure.logdet(AGES), -np.linalg.slogdet(expected).logabsdet)


def test_women_and_men_are_correlated_and_men_vary_more():
    expected = np.block([[CORRELATION / 2, 0.6 * CORRELATION], [0.6 * CORRELATION, 2 * CORRELATION]])
    np.testing.assert_allclose(BothSexes(BASE, 0.6, men=2.0).covariance(np.tile(AGES, 2)), expected)
