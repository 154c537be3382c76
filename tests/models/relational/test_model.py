import numpy as np
import pytest

from stmort import DataError, NoChange, RelationalModel, backtest
from tests.models.laws.planted import panel_of


@pytest.fixture(scope="module")
def falling(men):
    """Six small places whose odds of dying fall by 4% a year."""
    rates = men.select(locations="sweden").rates.ravel()
    dead = -np.expm1(-5 * (np.cumsum(rates) - rates / 2))[:, None]
    ratio = np.exp(np.linspace(-0.3, 0.3, 6)[:, None, None] - 0.04 * np.arange(20))
    truth = ratio * rates[:, None] / (1 - (1 - ratio) * dead)
    return panel_of(np.random.default_rng(0).poisson(5e3 * truth), 5e3, men.ages, sex="male")


def test_the_drift_is_recovered_against_a_given_standard(falling, men):
    model = RelationalModel(standard=men.select(locations="sweden").to_frame())
    fit = model.fit(falling.select(years=(None, 2014)))
    assert fit.converged
    np.testing.assert_allclose(fit.parameters["alpha_drift"], -0.04, atol=0.012)
    np.testing.assert_allclose(fit.parameters["beta"], 1, atol=0.05)


def test_it_enters_a_backtest_with_the_panels_own_standard(falling):
    scores = backtest(falling, {"brass": RelationalModel(), "flat": NoChange()}, horizon=5, draws=250).by(
        "overall"
    )
    scores = scores.set_index("model")
    assert scores.loc["brass", "deviance"] < min(1.4, scores.loc["flat", "deviance"])
    assert 0.9 < scores.loc["brass", "coverage95"] < 0.995


def test_a_standard_must_cover_the_ages(falling, men):
    with pytest.raises(DataError, match="does not cover the age 35-39"):
        RelationalModel(standard=men.select(locations="sweden", ages=(50, None))).fit(falling)
