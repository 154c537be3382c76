import numpy as np
import pytest
from scipy.interpolate import BSpline, make_smoothing_spline

from stmort import ModelError
from stmort.skeletons import FreeLevels, PSpline, SmoothingSpline
from tests.skeletons.schedules import AGES, LOG_RATES, X, effect_of, starting_values

POSITION = (X**0.5 - X[0] ** 0.5) / (X[-1] ** 0.5 - X[0] ** 0.5)
NOISE = 0.01  # variance of the log rates that are smoothed


def posterior_mean(spline):
    """The spline's estimate from the log rates, and the penalty on roughness that its prior amounts to."""
    effect = effect_of(spline, starting_values())[1]()
    centre = effect.mean.ravel()
    smooth = centre + effect.age @ np.linalg.solve(effect.age + NOISE * np.eye(len(X)), LOG_RATES - centre)
    bent = np.eye(len(X)) - np.vander(POSITION, 2) @ np.linalg.pinv(np.vander(POSITION, 2))
    assert np.diag(bent @ effect.age @ bent).mean() == pytest.approx(spline.sd**2)
    assert np.abs(smooth - LOG_RATES).max() > 0.1
    return smooth, NOISE * np.diag(bent @ spline.curve_covariance(POSITION) @ bent).mean() / spline.sd**2


def test_the_smoothing_spline_is_scipys():
    smooth, penalty = posterior_mean(SmoothingSpline(0.3))
    np.testing.assert_allclose(smooth, make_smoothing_spline(POSITION, LOG_RATES, lam=penalty)(POSITION))


@pytest.mark.parametrize("segments", [1, np.int64(8), 40])
def test_the_p_spline_is_penalised_least_squares(segments):
    smooth, penalty = posterior_mean(PSpline(0.3, segments))
    basis = BSpline(np.linspace(-3, segments + 3, segments + 7) / segments, np.eye(segments + 3), 3)(POSITION)
    second = np.diff(np.eye(segments + 3), 2, axis=0)
    coefficients = np.linalg.solve(basis.T @ basis + penalty * second.T @ second, basis.T @ LOG_RATES)
    np.testing.assert_allclose(smooth, basis @ coefficients)


def test_free_levels_are_independent_lasting_and_centred_on_the_crude_ones():
    parameters, effect = effect_of(FreeLevels(), starting_values())
    age, year, centre = effect()
    assert not parameters
    np.testing.assert_allclose(centre.ravel(), LOG_RATES)
    np.testing.assert_array_equal(age, age[0, 0] * np.eye(len(X)))
    np.testing.assert_array_equal(year, np.ones((3, 3)))


def test_splines_that_cannot_be_built_are_refused():
    with pytest.raises(ModelError, match="at least 4 age groups"):
        SmoothingSpline().resolve(starting_values(LOG_RATES[:3], AGES[:3]))
    for segments in (0, 2.5, 1000):
        with pytest.raises(ModelError, match="from 1 to 200 segments"):
            PSpline(segments=segments)
