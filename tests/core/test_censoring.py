import numpy as np
import pytest
from scipy import stats

from stmort._core.censoring import chances_within, within_range
from stmort_kernels.likelihoods import censored, poisson


@pytest.mark.parametrize("low", [0, 1])
def test_the_censored_poisson_is_scipys_in_numpy_and_in_jax(low):
    means, possible = np.array([1e-6, 0.3, 5.0, 80.0]), np.arange(low, 10.0)
    each = stats.poisson.pmf(possible, means[:, None])
    chances = each / each.sum(axis=1, keepdims=True)
    log_total, mean, variance = within_range(np.log(means), possible)
    in_jax = censored(lambda count: poisson(count, np.log(means)), possible)
    np.testing.assert_allclose([log_total - means, in_jax], [np.log(each.sum(axis=1))] * 2, atol=1e-12)
    np.testing.assert_allclose(chances_within(np.log(means), possible), chances)
    np.testing.assert_allclose(mean, chances @ possible)
    np.testing.assert_allclose(
        variance, np.sum(chances * (possible - mean[:, None]) ** 2, axis=1), atol=1e-12
    )
