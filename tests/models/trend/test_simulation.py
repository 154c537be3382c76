from dataclasses import replace

import numpy as np
import pytest

import stmort
from stmort.models.trend.estimates import Estimate, empirical
from tests.models.trend import samples

TO, AHEAD, NEVER = 2039, 20, np.array([1e-12, -4.5, 0.3])


def paths(fit, draws=4000, **changed):
    return samples.drawn_indices(replace(fit, **changed).forecast(TO, draws=draws))


def change_variance(theta):
    """The variance that future changes add after AHEAD years: one made h years earlier has moved h times."""
    p, mu, sigma = theta
    return p * np.exp(2 * mu + 2 * sigma**2) * np.sum(np.arange(1, AHEAD + 1) ** 2)


def test_without_parameter_uncertainty_paths_have_the_moments_of_section_2_1():
    fit, thetas = samples.fitted("paper"), np.array([[0.2, -4.5, 0.3], [0.1, -7.0, 0.2]])
    estimates = (tuple(Estimate(theta, np.diag([0.01, 1, 1])) for theta in thetas),)
    model = stmort.TrendChangeCBD(parameter_uncertainty=False)
    last = paths(fit, model=model, estimates=estimates)[:, -1]
    variances = change_variance(thetas.T) + np.diag(fit.parameters["noise_covariance"][0])
    centre = [c.heaviest.level + AHEAD * c.heaviest.slope for c in fit.populations[0].calibrations]
    assert (np.abs(last.mean(axis=0) - centre) < 3 * np.sqrt(variances / len(last))).all()
    np.testing.assert_allclose(last.var(axis=0), variances, rtol=0.1)
    assert abs(np.corrcoef(last.T)[0, 1]) < 0.05


def test_noise_is_correlated_across_indices_and_fresh_each_year():
    fit, model = samples.fitted("paper"), stmort.TrendChangeCBD(parameter_uncertainty=False)
    drawn = paths(fit, model=model, estimates=((Estimate(NEVER, np.zeros((3, 3))),) * 2,))
    np.testing.assert_allclose(np.cov(drawn[:, -1].T), fit.parameters["noise_covariance"][0], rtol=0.15)
    np.testing.assert_allclose(fit.parameters["noise_covariance"][0], samples.NOISE, rtol=0.6)
    assert abs(np.corrcoef(drawn[:, -2:, 0].T)[0, 1]) < 0.05
    np.testing.assert_allclose(drawn[:, :40].mean(axis=0), samples.indices(), atol=1e-4)


def test_each_path_draws_its_parameters():
    thetas, weights = np.array([NEVER, [0.9, -6.0, 0.1]]), [0.7, 0.3]
    last = paths(samples.fitted("paper"), estimates=((empirical(thetas, weights),) * 2,))[:, -1]
    assert np.mean(np.abs(last[:, 1] - 0.112) > 0.003) == pytest.approx(0.3, abs=0.025)
    assert last[:, 1].var() == pytest.approx(0.3 * change_variance(thetas[1]), rel=0.15)


def test_each_path_starts_from_a_line_drawn_across_k_with_its_error():
    fit = samples.fitted("paper")
    (population,) = fit.populations
    level, slope = population.calibrations
    line = level.heaviest
    turned = {
        "years": (*line.years, samples.LAST),
        "changes": np.r_[line.changes, 0.05],
        "slope": line.slope + 0.05,
    }
    lines = replace(line, weight=0.8), replace(line, weight=0.2, **turned)
    population = replace(population, calibrations=(replace(level, lines=lines), slope))
    never = ((empirical(np.array([NEVER, NEVER]), [1, 1]),) * 2,)
    last = paths(fit, populations=(population,), estimates=never)[:, -1, 0]
    rising, step = last > line.level, np.array([1, AHEAD])
    assert rising.mean() == pytest.approx(0.2, abs=0.02)
    expected = step @ line.covariance @ step + population.noise_covariance[0, 0]
    assert last[~rising].var() == pytest.approx(expected, rel=0.1)
