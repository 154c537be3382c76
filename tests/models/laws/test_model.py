import numpy as np
import pytest

from stmort import DataError, LawModel, ModelError
from tests.models.laws.planted import SINGLE, panel_of, planted_rates


def test_a_planted_decline_is_forecast_through_a_missing_year():
    rng = np.random.default_rng(0)
    level = np.cumsum(rng.normal(-0.02, 0.01, (8, 1, 25)), axis=2)
    rates = planted_rates("gompertz", SINGLE)[None, :, None] * np.exp(level)
    deaths = rng.poisson(2e4 * rates[..., :20]).astype(float)
    deaths[0, :, 7] = np.nan
    fit = LawModel("gompertz").fit(panel_of(deaths, 2e4, SINGLE))
    assert fit.converged and fit.parameters["a"].shape == (8, 20)
    np.testing.assert_allclose(fit.parameters["b"], 0.095, rtol=0.02)
    median, lower, upper = fit.forecast(2024, draws=250).rates()[:, :, 60:]
    np.testing.assert_allclose(median[..., :20], rates[:, 60:, :20], rtol=0.04)
    assert np.mean(((lower < rates[:, 60:]) & (rates[:, 60:] < upper))[..., 20:]) > 0.85
    assert np.all(upper[..., -1] / lower[..., -1] < 1.25)


def test_mistakes_are_named():
    with pytest.raises(ModelError, match="Unknown law"):
        LawModel("lee-carter")
    with pytest.raises(DataError, match="3 years, and there are 2"):
        LawModel().fit(panel_of(np.ones((1, 100, 2)), 100, SINGLE))
    with pytest.raises(DataError, match="Too few points for siler"):
        LawModel().fit(panel_of(np.ones((1, 3, 5)), 100, SINGLE[:3]))
