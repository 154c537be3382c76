import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

from stmort.engine.joint.limits import Box
from stmort.engine.joint.profile import profile
from stmort.engine.joint.search import find_optimum
from stmort.engine.optimise import Evaluation


def on_host(function):
    """An objective with its gradient by complex steps."""

    def objective(x):
        with np.errstate(all="ignore"):
            value = function(x)
            gradient = np.array([function(x + 1e-100j * unit).imag * 1e100 for unit in np.eye(len(x))])
        return Evaluation(value if np.isfinite([value, *gradient]).all() else np.inf, gradient)

    return objective


def search(function, start, lower=-np.inf, upper=np.inf):
    box = Box(*(np.array(part, dtype=float) for part in np.broadcast_arrays(start, lower, upper)))
    labels = list("abcdefgh"[: len(start)])
    return find_optimum(on_host(function), box, labels), box


@given(st.integers(0, 10_000))
def test_units_do_not_matter(seed):
    rng = np.random.default_rng(seed)
    design = np.column_stack([np.ones(60), rng.integers(2000, 2020, 60), rng.normal(size=(60, 2))])
    counts, units = rng.poisson(20, 60), 10.0 ** rng.integers(-6, 7, 4)
    beta = np.array([3.0, 0, 0, 0])
    for _ in range(20):
        information = design.T @ (np.exp(design @ beta)[:, None] * design)
        beta += np.linalg.solve(information, design.T @ (counts - np.exp(design @ beta)))
    errors = np.sqrt(np.diag(np.linalg.inv(information)))

    found, _ = search(
        lambda b: np.sum(np.exp(design @ (b * units)) - counts * (design @ (b * units))), [0] * 4
    )
    assert found.status.converged and not found.status.at_bound
    np.testing.assert_allclose((found.x * units - beta) / errors, 0, atol=1e-5)
    np.testing.assert_allclose(np.sqrt(np.diag(found.covariance)) * units, errors, rtol=1e-3)


@given(st.integers(0, 10_000), st.sampled_from([0.0, 0.5, 1.0]), st.sampled_from([1.0, np.inf]))
def test_bounded_least_squares_agrees_with_an_active_set_solver(seed, start, upper):
    rng = np.random.default_rng(seed)
    matrix, target = rng.normal(size=(8, 5)), 2 * rng.normal(size=8)
    expected = optimize.lsq_linear(matrix, target, (0, upper), method="bvls")
    found, _ = search(lambda x: np.sum((matrix @ x - target) ** 2) / 2, [start] * 5, 0, upper)
    assert found.status.converged
    np.testing.assert_allclose(found.x, expected.x, atol=1e-6)
    assert found.status.at_bound == tuple(np.array(list("abcde"))[expected.active_mask != 0])
    assert set(found.x[expected.active_mask != 0]) <= {0, upper}


def variance_component(spread):
    return lambda variance: 20 * (np.log(1 + variance) + spread / (1 + variance))


@pytest.mark.parametrize("start", [-6, 0, 8])
def test_a_log_sd_that_runs_away_is_reported(start):
    def function(x):
        return variance_component(0.8)(np.exp(2 * x[0])) + (x[1] - 1) ** 2

    found, box = search(function, [start, 0])
    assert found.status.converged
    assert found.status.at_bound == ("a",)
    assert "a levels off towards -inf" in str(found.status)
    interval = profile(on_host(function), box, found, 0, "a", 95)
    assert interval.lower == -np.inf
    assert function([interval.upper, 1]) - 16 == pytest.approx(1.920729, abs=1e-5)


@pytest.mark.parametrize("start", [-14, -6, 0, 8, 30])
@pytest.mark.parametrize("spread", [1.01, 3])
def test_the_level_ground_near_zero_variance_is_no_trap(start, spread):
    found, _ = search(lambda x: variance_component(spread)(np.exp(2 * x[0])), [start])
    assert found.status.converged and not found.status.at_bound
    assert np.exp(2 * found.x[0]) == pytest.approx(spread - 1)


def test_an_estimate_near_its_bound_keeps_its_standard_error():
    found, _ = search(lambda x: ((x[0] - 0.001) / 0.5) ** 2 / 2, [1], 0)
    assert not found.status.at_bound
    np.testing.assert_allclose([found.x[0], found.covariance[0, 0]], [0.001, 0.25])


def test_steps_into_a_region_that_is_not_finite_are_taken_back():
    def function(x):
        return 50 * np.log(x[0]) + 0.005 / (2 * x[0] ** 2)

    found, box = search(function, [5])
    assert found.status.converged
    assert found.x[0] == pytest.approx(0.01)
    interval = profile(on_host(function), box, found, 0, "a", 99)
    for end in (interval.lower, interval.upper):
        assert function([end]) - function([0.01]) == pytest.approx(3.317448, abs=1e-5)


@pytest.mark.parametrize("function", [lambda x: -x[0], lambda x: np.log(x[0]), lambda x: 0 * x[0]])
def test_no_minimum_is_not_convergence(function):
    assert not search(function, [1])[0].status.converged


def test_an_interval_that_the_likelihood_does_not_close_is_open():
    def function(x):
        return variance_component(1.2)(np.exp(2 * x[0]))

    found, box = search(function, [0])
    assert profile(on_host(function), box, found, 0, "a", 95).lower == -np.inf
