import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import linprog, minimize

from stmort.measures import population_weights
from tests.measures.weighting import problems

FLOORS = st.sampled_from([0, 1e-5, 0.004, 0.02])


def linear_programme(values, shares, total, floor):
    """Least absolute deviations by HiGHS, over the weights and a bound on each deviation."""
    one, zero = np.eye(len(values)), np.zeros(len(values))
    return linprog(
        np.r_[zero, zero + 1],
        A_ub=np.block([[one, -one], [-one, -one]]),
        b_ub=np.r_[shares, -shares],
        A_eq=[np.r_[zero + 1, zero], np.r_[values - total, zero]],
        b_eq=[1, 0],
        bounds=[(floor, None)] * len(values) + [(0, None)] * len(values),
    )


@given(problems(), FLOORS)
def test_least_absolute_agrees_with_a_linear_programme(problem, floor):
    best = linear_programme(*problem, floor)
    assume(best.success)
    weights = population_weights(*problem, weighting="least-absolute", floor=floor)
    assert np.abs(weights - problem[1]).sum() == pytest.approx(best.fun, abs=1e-7)
    assert_allclose([weights.sum(), weights @ problem[0]], [1, problem[2]], rtol=0, atol=1e-10)
    assert weights.min() >= floor


@given(problems(), FLOORS)
def test_least_squares_agrees_with_a_quadratic_programme(problem, floor):
    assume(linear_programme(*problem, floor).success)
    values, shares, total = problem
    rows = np.array([np.ones_like(values), values - total])
    best = minimize(
        lambda w: (np.sum((w - shares) ** 2) / 2, w - shares),
        shares,
        jac=True,
        method="SLSQP",
        bounds=[(floor, None)] * len(values),
        constraints={"type": "eq", "fun": lambda w: rows @ w - [1, 0], "jac": lambda w: rows},
        options={"ftol": 1e-15},
    )
    weights = population_weights(*problem, floor=floor)
    assert_allclose(weights, best.x, atol=1e-8)
    assert weights.min() >= floor


@pytest.mark.parametrize("weighting", ["least-squares", "least-absolute"])
def test_edge_cases(weighting):
    def weights(values, shares, total):
        return population_weights(values, shares, total, weighting=weighting, floor=0)

    assert_allclose(weights([70, 75, 80], [1, 1, 1], 80), [0, 0, 1], atol=1e-12)
    assert_allclose(weights([70, 80], [1, 0], 72), [0.8, 0.2])
    assert_allclose(weights([75, 75], [1, 3], 75), [0.25, 0.75])
    assert_allclose(weights([70, 79.999, 80], [1, 1, 0], 79.9995) @ [70, 79.999, 80], 79.9995, atol=1e-10)
