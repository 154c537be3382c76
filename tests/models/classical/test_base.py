from dataclasses import replace

import numpy as np
import pytest

from stmort import LeeCarter, ModelError, NoChange, load_fit, save_fit
from tests.models.rivals import ALL_RIVALS, OLD_TRUTH, OLD_YEARS, old_panel, simulated

EVERY_RIVAL = pytest.mark.parametrize("model", ALL_RIVALS.values(), ids=ALL_RIVALS)


@EVERY_RIVAL
@pytest.mark.parametrize("shocks", [(2014, 2015), (2007,)])
def test_a_marked_shock_shows_in_its_years_and_leaves_the_forecast_alone(model, shocks):
    calm, struck = old_panel(), np.isin(OLD_YEARS, shocks)
    panel = old_panel(calm.deaths[0] * np.where(struck, 1.5, 1.0))
    fit, without = (replace(model, shocks=shocks).fit(data) for data in (panel, calm))
    drawn = fit.forecast(2018, draws=100).draws
    assert fit.shocks == shocks
    np.testing.assert_array_equal(drawn.centre[..., 16:], without.process(3).centre[..., 16:])
    np.testing.assert_allclose(np.exp(drawn.centre[..., :16][..., struck]), panel.rates[0][..., struck])
    spread = drawn.log_rates()[..., :16][..., struck].std(axis=0)
    assert np.mean(spread * np.sqrt(panel.deaths[0][..., struck])) == pytest.approx(1, abs=0.1)
    assert np.abs(fit.log_rates_without_shocks(0) - OLD_TRUTH)[..., struck].mean() < 0.06


def test_shocks_outside_the_panel_change_nothing_and_too_many_are_named():
    fit = NoChange(shocks=[2020]).fit(simulated())
    assert fit.shocks == () and fit.log_rates_without_shocks(3) is None
    with pytest.raises(ModelError, match="has 2 besides its shock years"):
        NoChange(shocks=range(2002, 2012)).fit(simulated())


@EVERY_RIVAL
def test_a_saved_fit_gives_the_same_draws(model, tmp_path):
    fit = replace(model, shocks=(2015,)).fit(old_panel())
    save_fit(fit, tmp_path / "fit.stmort")
    again = load_fit(tmp_path / "fit.stmort")
    assert again.model == fit.model
    np.testing.assert_array_equal(*(f.forecast(2020, draws=6).draws.log_rates() for f in (fit, again)))


@EVERY_RIVAL
def test_a_forecast_of_no_years_has_the_fitted_ones(model):
    rates = model.fit(old_panel()).forecast(2015, draws=20).rates()
    np.testing.assert_allclose(np.log(rates[0]), OLD_TRUTH, atol=0.15)


def test_draws_depend_on_the_seed_and_not_on_how_many_are_made_at_once(monkeypatch):
    fit = LeeCarter().fit(simulated())
    whole, other = (fit.forecast(2014, draws=20, seed=seed).draws.log_rates() for seed in (0, 1))
    monkeypatch.setattr("stmort.engine.algebra.BATCH_CELLS", 1000)
    np.testing.assert_array_equal(fit.forecast(2014, draws=14).draws.log_rates(), whole[:14])
    assert not np.allclose(whole, other)
