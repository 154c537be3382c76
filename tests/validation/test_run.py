import numpy as np
import pytest

from stmort import Fit, LeeCarter, ModelError, backtest
from stmort.models.registry import build_model
from tests.models.rivals import panel_of
from tests.validation.toys import PANEL

RIVALS = ["lee-carter", "lee-carter-poisson", "li-lee", "no-change", "national-drift"]


class Recorder:
    """Wraps a model, and keeps every draw that it forecasts."""

    def __init__(self, model):
        self.model, self.drawn = model, []

    def fit(self, panel):
        self.fitted = self.model.fit(panel)
        return self

    def forecast(self, to):
        forecast = self.fitted.forecast(to, draws=20)
        self.drawn.append(forecast.draws.log_rates())
        return forecast


@pytest.mark.parametrize("name", ["pooled", *RIVALS])
def test_no_leak_the_test_years_do_not_touch_the_forecast(name):
    deaths, exposure = PANEL.deaths[0].copy(), PANEL.exposure[0].copy()
    deaths[..., 12:] *= 6
    exposure[..., 12:] *= 2
    model = Recorder(build_model(name, neighbours=[("North", "East"), ("East", "South")], lenient=True))
    before, after = (
        backtest(panel, [model], horizon=3, draws=20) for panel in (PANEL, panel_of(deaths, exposure))
    )
    np.testing.assert_array_equal(*model.drawn)
    assert after.by()["bias"].item() == pytest.approx(before.by()["bias"].item() - np.log(3))


def test_draws_are_made_on_the_device_that_is_asked_for_or_else_on_the_models_own(monkeypatch):
    class OnItsOwn(LeeCarter):
        device = "cpu:0"

    asked, forecast = [], Fit.forecast

    def spy(fit, to, **options):
        asked.append(options.get("device"))
        return forecast(fit, to, **options)

    monkeypatch.setattr(Fit, "forecast", spy)
    for device in (None, "cpu"):
        backtest(PANEL, [LeeCarter(), OnItsOwn()], horizon=1, draws=10, device=device)
    assert asked == [None, "cpu:0", "cpu", "cpu"]
    with pytest.raises(ModelError, match="Unknown device"):
        backtest(PANEL, [LeeCarter()], horizon=1, device="abacus")
