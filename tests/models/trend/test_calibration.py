import numpy as np
import pytest

from benchmarks.trend_simulated import BENDS, YEARS, calibrated, finds, planted, shocked, straight
from stmort.models.trend.calibration import calibrate_index
from stmort.models.trend.noise import ordinary_variance, pilot_trend


def test_planted_changes_are_found_within_two_years():
    assert sum(finds(calibrated(planted(seed)), BENDS) for seed in range(10)) >= 8


def test_a_straight_line_has_no_changes():
    assert sum(calibrated(straight(seed)).heaviest.k == 0 for seed in range(10)) >= 9


@pytest.mark.parametrize(("first", "length"), [(0, 2), (18, 1), (40, 5), (98, 2)])
def test_an_unmarked_shock_is_set_aside_wherever_it_falls(first, length):
    calibration = calibrated(shocked(0, first, length))
    assert set(calibration.shocks) >= set(range(first, first + length))
    assert calibration.heaviest.k == 0 and calibration.heaviest.slope == pytest.approx(-0.01, abs=2e-4)
    assert np.sqrt(calibration.latest_variance) == pytest.approx(0.012, rel=0.4)


def test_early_noise_passes_neither_for_changes_nor_for_todays_noise():
    calibration = calibrated(straight(0, np.geomspace(0.06, 0.01, 100)))
    assert calibration.heaviest.k == 0 and calibration.variance[0] > 9 * calibration.latest_variance


def test_missing_years_keep_the_calendar_and_empty_ends_are_cut():
    values = planted(0)
    values[[0, 1, 28, 29, 30, 31, 32, 70, 99]] = np.nan
    calibration = calibrated(values)
    assert finds(calibration, BENDS) and calibration.years[[0, -1]].tolist() == [2, 98]


def test_weights_do_not_depend_on_units_level_or_slope():
    one = calibrated(planted(1))
    other = calibrate_index(0, YEARS, 3 + 0.02 * YEARS - planted(1) / 20, np.full(100, 1e-8 / 400))
    assert [line.years for line in one.lines] == [line.years for line in other.lines]
    np.testing.assert_allclose(*([line.weight for line in c.lines] for c in (one, other)), atol=1e-6)
    assert sum(line.weight for line in one.lines) == pytest.approx(1)


def test_a_series_with_no_noise_has_finite_estimates():
    bent, flat = calibrated(planted(0, noise=0.0)), calibrated(np.zeros(30))
    assert bent.heaviest.years == BENDS and flat.heaviest.k == 0
    assert np.isfinite([bent.estimate.covariance, flat.estimate.covariance]).all()


def test_the_pilot_trend_ignores_a_war():
    np.testing.assert_allclose(pilot_trend(YEARS, YEARS + 50.0 * (abs(YEARS - 40) < 3)), YEARS)


def test_the_variance_of_normal_noise_is_unbiased_and_keeps_its_floor():
    years, noise = np.arange(1000), np.random.default_rng(0).normal(size=1000)
    assert ordinary_variance(years, noise, np.zeros(1000)).mean() == pytest.approx(noise.var(), rel=0.05)
    assert ordinary_variance(YEARS, noise[:100], np.full(100, 4.0)).min() == 4
