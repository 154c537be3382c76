import numpy as np
import pytest

from stmort.models.curves.walk import smooth


def test_sampling_error_is_not_taken_for_steps_of_the_walk():
    rng = np.random.default_rng(0)
    paths = np.cumsum(rng.normal(-0.02, 0.03, (40, 30, 1)), axis=1)
    walk = smooth(paths + rng.normal(0, 0.06, paths.shape), np.full((40, 30, 1, 1), 0.06**-2))
    assert walk.step_root.item() == pytest.approx(0.03, rel=0.15)
    assert walk.mean[:, -1].mean() == pytest.approx(-0.02, abs=0.003)
    assert np.std((walk.mean[:, :-1] - paths) / walk.errors[:, :-1]) == pytest.approx(1, abs=0.1)


def test_exact_sights_give_the_textbook_drift_and_bridge_a_missing_year():
    seen, information = np.array([0, 1, 99, 5, 8.0]), np.array([1e12, 1e12, 0, 1e12, 1e12])
    walk = smooth(seen.reshape(1, 5, 1), information.reshape(1, 5, 1, 1), np.eye(1))
    np.testing.assert_allclose(walk.mean.ravel(), [0, 1, 3, 5, 8, 2], atol=1e-6)
    assert walk.errors[0, -1, 0] == pytest.approx(1 / np.sqrt(4))
