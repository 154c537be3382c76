import numpy as np
import pytest
from scipy.linalg import toeplitz

from stmort import ModelError, Parameter
from stmort.structures import AR1, DampedTrend, Independent, RandomWalk
from tests.structures.gaussians import check_family

RHOS, SUM = [0.0, -0.5, 0.95], np.tri(5)


def correlation(rho):
    return toeplitz(rho ** np.arange(5))


def test_ar1_has_unit_innovations():
    check_family(AR1, lambda rho: correlation(rho) / (1 - rho**2), RHOS)


def test_a_marginal_ar1_has_unit_variance():
    check_family(lambda rho: AR1(rho, marginal=True), correlation, RHOS)


def test_a_random_walk_sums_independent_steps():
    check_family(RandomWalk, lambda first: SUM @ np.diag([first**2, 1, 1, 1, 1]) @ SUM.T, [0.2, 30.0])


def test_a_damped_trend_sums_an_ar1():
    check_family(DampedTrend, lambda rho: SUM @ correlation(rho) @ SUM.T, RHOS)


def test_an_open_correlation_is_estimated_unless_there_is_one_point():
    assert AR1().resolve("abc").rho == Parameter(0.8, -1, 1)
    assert AR1().resolve("a") == Independent()


@pytest.mark.parametrize(
    "structure", [AR1(1), AR1(-1), AR1(np.nan), DampedTrend(1.2), RandomWalk(-1)], ids=repr
)
def test_impossible_settings_are_refused(structure):
    with pytest.raises(ModelError, match=f"{type(structure).__name__}'s"):
        structure.resolve("abc")
