import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import minimize

from stmort.engine.optimise_batch import minimise_batch

AGES = np.linspace(-1, 1, 12)


def poisson(x, deaths, ages):
    log_mean = x[0] + x[1] * ages
    return jnp.sum(jnp.exp(log_mean) - deaths * log_mean)


def scored(x, deaths, ages):
    design = jnp.stack([jnp.ones_like(ages), ages])
    mean = jnp.exp(x @ design)
    return poisson(x, deaths, ages), design @ (mean - deaths), design * mean[None] @ design.T


def rosenbrock(x, a):
    return (a - x[0]) ** 2 + 100 * (x[1] - x[0] ** 2) ** 2


def walled(x, a):
    return x[0] - a * jnp.log(x[0])  # NaN below zero, and flat in x[1]


@pytest.fixture(scope="module")
def deaths():
    rng = np.random.default_rng(0)
    return rng.poisson(np.exp(rng.uniform(1, 12, (300, 1)) + AGES)).astype(float)


@pytest.fixture(scope="module")
def minima(deaths):
    return minimise_batch(poisson, np.zeros((300, 2)), deaths, shared=(AGES,))


def test_every_problem_solves_its_score_equations(deaths, minima):
    design = np.stack([np.ones(12), AGES])
    mean = np.exp(minima.x @ design)
    assert minima.converged.all()
    np.testing.assert_allclose(mean @ design.T, deaths @ design.T, rtol=1e-4)
    np.testing.assert_allclose(minima.hessian, np.einsum("ia,na,ja->nij", design, mean, design), rtol=1e-10)
    np.testing.assert_allclose(minima.value, np.sum(mean - deaths * np.log(mean), axis=1), rtol=1e-10)


def test_bad_problems_leave_the_others_as_they_were(deaths, minima):
    spoilt, starts = deaths.copy(), np.zeros((300, 2))
    spoilt[3, 0], starts[7, 1], starts[200, 0] = np.nan, np.nan, 1e4
    found = minimise_batch(poisson, starts, spoilt, shared=(AGES,))
    assert np.flatnonzero(~found.converged).tolist() == [3, 7, 200]
    assert np.isposinf(found.value[[3, 7, 200]]).all()
    np.testing.assert_allclose(found.x[found.converged], minima.x[found.converged], rtol=1e-12)


def test_own_derivatives_and_several_starts_for_one_problem(deaths, minima):
    rows = np.array([5, 5, 9])
    found = minimise_batch(
        scored, [[0, 0], [9, -3], [1, 1]], deaths, shared=(AGES,), rows=rows, derivatives=True
    )
    np.testing.assert_allclose(found.x, minima.x[rows], atol=1e-5)


def test_a_curved_valley_from_an_indefinite_start():
    found = minimise_batch(rosenbrock, [[-1.2, 1.0], [0.0, 3.0]], np.array([1.0, 2.0]))
    assert found.converged.all()
    np.testing.assert_allclose(found.x[0], minimize(rosenbrock, [-1.2, 1.0], args=(1.0,)).x, atol=1e-4)
    np.testing.assert_allclose(found.x[1], [2, 4], atol=1e-4)


def test_running_out_of_steps_is_not_convergence():
    found = minimise_batch(rosenbrock, [[-1.2, 1.0]], np.array([1.0]), max_steps=4)
    assert not found.converged[0] and found.steps[0] == 4


def test_a_step_into_nan_is_refused_and_an_unused_parameter_stays():
    found = minimise_batch(walled, [[50.0, 7.0]], np.array([0.5]))
    assert found.converged[0]
    np.testing.assert_allclose(found.x[0], [0.5, 7], atol=1e-4)


def test_an_empty_batch():
    assert minimise_batch(rosenbrock, np.zeros((0, 2)), np.zeros(0)).x.shape == (0, 2)
