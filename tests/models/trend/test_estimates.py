import numpy as np
import pytest
from scipy import stats

from benchmarks.trend import SE, THETA, from_table
from stmort import ModelError
from stmort.models.trend.estimates import Estimate, from_changes, normalised


@pytest.mark.parametrize("index", [0, 1])
def test_equations_1_and_2_give_the_papers_matrices_but_for_its_misprint(index):
    expected = SE[index].copy()
    if index == 0:
        expected[1, 2] = expected[2, 1] = -SE[0, 1, 2]
    # The tables' weights have three decimals, and those of the second sum to 0.999.
    np.testing.assert_allclose(from_table(index).mean, THETA[index], atol=5e-4)
    scale = np.sqrt(np.outer(np.diag(expected), np.diag(expected)))
    np.testing.assert_allclose(from_table(index).covariance / scale, expected / scale, atol=0.005)


def test_drawn_parameters_are_correlated_beta_normal_and_gamma():
    estimate = from_table(0)
    thetas, weights = estimate.table()
    np.testing.assert_allclose(weights @ thetas, estimate.mean, rtol=0.002)
    np.testing.assert_allclose(thetas.std(axis=0), estimate.std_errors, rtol=0.01)
    correlation = estimate.covariance / np.outer(estimate.std_errors, estimate.std_errors)
    np.testing.assert_allclose(np.corrcoef(thetas.T), correlation, atol=0.03)
    beta = stats.beta(*stats.beta.fit(thetas[:, 0], floc=0, fscale=1))
    for column, law in zip(
        thetas.T[::2], (beta, stats.gamma(*stats.gamma.fit(thetas[:, 2], floc=0))), strict=True
    ):
        assert stats.kstest(column, law.cdf).statistic < 0.02


def test_no_variance_means_no_spread():
    thetas, _ = Estimate(THETA[0], np.zeros((3, 3))).table()
    assert (thetas == THETA[0]).all()


def test_many_changes_give_the_lognormals_maximum_likelihood():
    sizes = np.random.default_rng(0).lognormal(-4, 0.5, 500)
    sigma, _, scale = stats.lognorm.fit(sizes, floc=0)
    found = from_changes(sizes, np.ones(500), 10_000, 0)
    np.testing.assert_allclose(found.mean, [0.05, np.log(scale), sigma], rtol=1e-3)


@pytest.mark.parametrize(
    ("sizes", "index", "expected"),
    [
        ([], 0, [0.5 / 50, -4.5, 0.3]),
        ([], 1, [0.5 / 50, -7.3, 0.3]),
        ([0.02], 0, [1 / 50, np.log(0.02), 0.3]),
        ([0.02] * 4, 0, [4 / 50, np.log(0.02), 0.15]),
    ],
)
def test_the_rules_for_no_change_one_change_and_equal_changes(sizes, index, expected):
    np.testing.assert_allclose(from_changes(np.array(sizes), np.ones(len(sizes)), 50, index).mean, expected)


@pytest.mark.parametrize(
    ("mean", "variances", "words"),
    [
        ([0.1, -4, 0.3], [0.1, 1, 1], "No Beta distribution has the mean 0.1 and the variance 0.1"),
        ([0.0, -4, 0.3], [0, 1, 1], "No Beta"),
        ([1.2, -4, 0.3], [0.01, 1, 1], "No Beta"),
        ([0.1, -4, 0.0], [0.01, 1, 1], "No Gamma"),
        ([0.1, np.nan, 0.3], [0.01, 1, 1], "finite means"),
        ([0.1, -4, 0.3], [0.01, -1, 1], "zero or more"),
    ],
)
def test_moments_that_no_distribution_has_are_refused(mean, variances, words):
    with pytest.raises(ModelError, match=words):
        Estimate(np.array(mean), np.diag(variances))


@pytest.mark.parametrize("unit", [1e-320, 1, 5e307])
def test_only_the_ratios_of_weights_matter(unit):
    np.testing.assert_allclose(normalised([unit, 3 * unit, 0]), [0.25, 0.75, 0])
