import numpy as np
import pytest
from scipy import optimize, special

from stmort.engine.optimise import Evaluation, difference_hessian, minimise, predicted_gap

pytestmark = pytest.mark.filterwarnings("error")

COUNTS = np.array([3.0, 40, 2e5])


def rosenbrock(x, exact=True):
    return Evaluation(optimize.rosen(x), optimize.rosen_der(x), optimize.rosen_hess(x) if exact else None)


def poisson(x):
    """Half the deviance of COUNTS at log means x."""
    return Evaluation(special.kl_div(COUNTS, np.exp(x)).sum(), np.exp(x) - COUNTS, np.diag(np.exp(x)))


@pytest.mark.parametrize("curvature", ["exact", "none"])
def test_a_curved_valley_is_followed_and_no_point_is_evaluated_twice(curvature):
    visited = []

    def objective(x):
        visited.append(tuple(x))
        return rosenbrock(x, curvature == "exact")

    found = minimise(objective, np.array([-1.2, 1, 0.5]), curvature=curvature, tolerance=1e-12)
    assert found.converged
    np.testing.assert_allclose(found.x, 1, atol=1e-4)
    assert found.evaluations == len(visited) == len(set(visited))


def test_a_wrong_curvature_is_corrected_on_the_way():
    def objective(x):
        value, gradient, hessian = poisson(x)
        return Evaluation(value, gradient, hessian * np.array([8, 0.3, 3]))

    learning, trusting = (
        minimise(objective, np.log(COUNTS) + 0.5, curvature=k) for k in ("approximate", "exact")
    )
    assert learning.converged
    np.testing.assert_allclose(np.exp(learning.x), COUNTS, rtol=1e-3)
    assert learning.evaluations < trusting.evaluations / 2


def test_noisy_values_do_not_stop_a_search_with_good_gradients():
    random = np.random.default_rng(0)

    def objective(x):
        return poisson(x)._replace(value=poisson(x).value + random.normal(0, 5))

    found = minimise(objective, np.log(COUNTS) + 0.5, curvature="exact", noisy=True)
    assert found.converged
    np.testing.assert_allclose(np.exp(found.x), COUNTS, rtol=1e-3)


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("part", Evaluation._fields)
def test_anything_not_finite_is_a_step_too_far(part, bad):
    """x - log(x) / 100 has its minimum at 0.01, and a Newton step from 0.5 would cross zero."""
    refused = []

    def objective(x):
        if x[0] > 0:
            return Evaluation(x[0] - np.log(x[0]) / 100, 1 - 0.01 / x, np.diag(0.01 / x**2))
        refused.append(x)
        tempting = Evaluation(-100.0, np.ones(1), np.eye(1))
        return tempting._replace(**{part: np.full(np.shape(getattr(tempting, part)), bad)})

    found = minimise(objective, np.array([0.5]), curvature="exact")
    assert refused and found.converged
    assert found.x[0] == pytest.approx(0.01, rel=2e-3)


@pytest.mark.parametrize("curvature", ["exact", "approximate", "none"])
def test_a_parameter_that_changes_nothing_does_not_run_to_a_bound(curvature):
    def objective(x):
        gradient = np.array([np.exp(x[0]), 0])
        return Evaluation(gradient[0], gradient, None if curvature == "none" else np.diag(gradient))

    found = minimise(objective, np.zeros(2), curvature=curvature)
    assert found.converged and found.x[1] == pytest.approx(0, abs=1e-9)


def test_a_start_that_is_not_finite_comes_back_unconverged():
    found = minimise(lambda x: Evaluation(np.nan, x), np.ones(2))
    assert (found.value, found.converged, found.evaluations) == (np.inf, False, 1)


def test_running_out_of_steps_is_not_convergence():
    found = minimise(rosenbrock, np.array([-1.2, 1]), curvature="exact", max_steps=3)
    assert not found.converged and found.gap > 0.01


def test_with_no_parameters_there_is_nothing_to_search():
    found = minimise(lambda x: Evaluation(4.0, x), np.zeros(0))
    assert (found.value, found.converged, found.evaluations) == (4, True, 1)


def test_the_gap_of_a_quadratic_is_exact_in_any_units_and_positive_at_a_saddle():
    hessian, x, units = np.array([[2.0, 1], [1, 3]]), np.array([1.0, -2]), np.array([1e-3, 1e8])
    assert predicted_gap(units * (hessian @ x), np.outer(units, units) * hessian) == pytest.approx(5)
    assert predicted_gap(np.ones(2), np.diag([1.0, -1])) == pytest.approx(1)


def test_hessians_by_central_and_forward_differences():
    x, steps = np.array([0.3, -1, 2]), np.array([1e-6, 2e-6, 1e-7])
    for at_x, error in [(None, 1e-6), (optimize.rosen_der(x), 1e-2)]:
        found = difference_hessian(optimize.rosen_der, x, steps, at_x)
        np.testing.assert_allclose(found, optimize.rosen_hess(x), rtol=0, atol=error)
        np.testing.assert_array_equal(found, found.T)
