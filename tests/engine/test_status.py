import numpy as np
import pytest

from stmort import Parameter
from stmort.engine.optimise import Evaluation, Minimum, minimise
from stmort.engine.parameters import Space
from stmort.engine.status import assess

pytestmark = pytest.mark.filterwarnings("error")


def at(hessian, gradient=0.0, x=0.0, value=0.0, **options):
    """Assess unbounded parameters p0, p1, ... at a point with these derivatives."""
    hessian = np.array(hessian, dtype=float)
    space, ones = Space.of({f"p{i}": Parameter(0.0) for i in range(len(hessian))}), np.ones(len(hessian))
    return assess(space, Minimum(x * ones, value, gradient * ones, hessian, 0.0, True, 1), hessian, **options)


def fitted(parameters, centre, sd, tolerance=1e-8, **options):
    """Search for the natural values nearest to `centre`, each with the error `sd`, and assess them."""
    space, precision = Space.of(parameters), np.array(sd, dtype=float) ** -2

    def objective(x):
        natural, slope, bend = space.transform(x)
        gradient = precision * (natural - centre) * slope
        value = np.sum(precision * (natural - centre) ** 2) / 2
        return Evaluation(value, gradient, np.diag(precision * slope**2 + gradient * bend))

    minimum = minimise(objective, space.pack(), curvature="exact", tolerance=tolerance)
    return assess(space, minimum, minimum.curvature, **options)


def test_a_proper_minimum_has_the_inverse_hessian_as_covariance_in_any_units():
    units = np.array([1e-4, 1, 1e6])
    hessian = np.outer(units, units) * [[2, 1, 0], [1, 3, -1], [0, -1, 4]]
    status, covariance = at(hessian)
    assert str(status) == "Converged."
    np.testing.assert_allclose(covariance, np.linalg.inv(hessian))


def test_a_large_parameter_with_a_large_error_is_not_flat():
    assert at([[1e-12]], x=1e7)[0].converged
    assert at([[1e-12]], x=1.0)[0].flat == ("p0",)


@pytest.mark.parametrize(
    ("hessian", "flat"),
    [
        (np.diag([0, 1, 4]), ("p0",)),
        (np.diag([-1, 1, 4]), ("p0",)),
        ([[1, 1, 0], [1, 1, 0], [0, 0, 4]], ("p0", "p1")),
        ([[1, 2, 0], [2, 1, 0], [0, 0, 4]], ("p0", "p1")),
    ],
    ids=["unused", "maximum", "ridge", "saddle"],
)
def test_flat_parameters_are_named_and_the_others_keep_their_errors(hessian, flat):
    status, covariance = at(hessian)
    assert (status.converged, status.failed_step, status.flat) == (False, "outer", flat)
    assert f"flat in {', '.join(flat)}: give these fixed values or priors" in str(status)
    assert not covariance[: len(flat)].any()
    assert covariance[2, 2] == pytest.approx(0.25)


def test_a_ridge_spread_over_hundreds_of_parameters_is_seen():
    assert len(at(np.eye(300) - 1 / 300)[0].flat) == 300


def test_each_failed_step_is_named():
    assert "the inner step failed. The random effects' mode" in str(at([[1]], inner_converged=False)[0])
    assert "the outer step failed. The log-likelihood was still rising, by about 2." in str(at([[1]], 2)[0])
    for status, covariance in (at([[np.nan]]), at([[1]], value=np.inf)):
        assert "not finite" in str(status) and not status.converged
        assert covariance == 0


@pytest.mark.parametrize("tolerance", [1e-4, 1e-10])
@pytest.mark.parametrize(
    ("parameter", "beyond"),
    [
        (Parameter(0.5, lower=0), -1),
        (Parameter(1e-6, lower=0), -1),
        (Parameter(0.5, upper=1), 2),
        (Parameter(0.5, 0, 1), -1),
        (Parameter(0.5, 0, 1), 2),
        (Parameter(1 - 1e-6, 0, 1), 2),
    ],
)
def test_an_optimum_beyond_a_bound_is_held_at_it_and_is_no_failure(parameter, beyond, tolerance):
    status, covariance = fitted({"rho": parameter, "beta": Parameter(0.0)}, [beyond, 3], [1, 2], tolerance)
    assert str(status) == "Converged. At a bound: rho."
    np.testing.assert_allclose(covariance, np.diag([0, 4]))


@pytest.mark.parametrize(("parameter", "centre"), [(Parameter(1.0, 0), 0.001), (Parameter(0.5, 0, 1), 0.999)])
def test_a_vague_optimum_short_of_a_bound_is_not_at_it(parameter, centre):
    status, covariance = fitted({"rho": parameter}, [centre], [0.01], 1e-12)
    assert str(status) == "Converged."
    assert covariance.item() == pytest.approx(100, rel=0.01)


def test_a_search_stranded_at_a_bound_that_the_data_pull_away_from_has_not_converged():
    space, hessian = Space.of({"sd": Parameter(1.0, 0)}), np.array([[1e-4]])
    status, _ = assess(
        space, Minimum(np.array([-8.0]), 0.0, np.array([-0.01]), hessian, 0.5, False, 1), hessian
    )
    assert (status.converged, status.at_bound) == (False, ())


def test_the_shape_of_an_effect_whose_sd_is_zero_is_idle_not_flat():
    problem = {"sd": Parameter(1.0, 0), "rho": Parameter(0.0, -1, 1)}, [-1, 0], [1, np.inf]
    assert fitted(*problem)[0].flat == ("rho",)
    assert str(fitted(*problem, scales={"sd": ["rho"]})[0]) == "Converged. At a bound: sd."
