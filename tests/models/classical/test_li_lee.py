import numpy as np
import pytest

from stmort import LeeCarter, LiLee
from tests.models.rivals import INDEX, LEVEL, PATTERN, TRUTH, centre, exact

SIDES = np.array([1.0, -1.0, 1.0, -1.0])[:, None, None]


def test_a_shared_trend_is_all_in_the_common_factor():
    fit = LiLee().fit(exact())
    np.testing.assert_allclose(fit.parameters["common_b"], PATTERN[:, 0])
    np.testing.assert_allclose(fit.parameters["common_k"], INDEX, atol=1e-9)
    np.testing.assert_allclose(fit.process(3).centre, centre(LeeCarter(), exact()), atol=1e-9)


def test_locations_stay_together_where_lee_carter_lets_them_part():
    panel = exact(TRUTH + SIDES * 0.01 * np.arange(12))
    parting = {}
    for model in (LiLee(), LeeCarter()):
        gap = np.subtract(*centre(model, panel, horizon=100)[:2])
        parting[type(model)] = np.abs(gap[:, -1] - gap[:, :12].mean(axis=-1)).max()
    assert parting[LiLee] < 0.02
    assert parting[LeeCarter] > 1


def test_each_location_reverts_as_an_ar1_and_all_share_the_walk():
    own = 0.01 * np.array([3, 2, 3, 1, -1, 0, -2, -3, -1, -2, 1, -1])
    fit = LiLee().fit(exact(LEVEL[:1] + PATTERN * (INDEX + SIDES * own), exposure=1e12))
    slope, (squares,), *_ = np.linalg.lstsq(own[:-1, None], own[1:])
    assert fit.parameters["persistence"] == pytest.approx(slope[0], abs=0.01)

    drawn = fit.forecast(2014, draws=4000).draws.log_rates()[:, :, 0, 12:] / PATTERN[0, 0]
    gathered = squares / 10 * np.cumsum(slope ** (2 * np.arange(3)))
    np.testing.assert_allclose((drawn[:, 0] - drawn[:, 1]).var(axis=0), 2 * gathered, rtol=0.1)
    assert np.corrcoef(drawn[:, 0, -1], drawn[:, 1, -1])[0, 1] > 0.9
