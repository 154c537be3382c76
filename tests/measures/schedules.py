"""Simulated rates, panels and forecasts for the measures' tests."""

from types import SimpleNamespace

import numpy as np
from hypothesis import strategies as st

from stmort.ages import Ages
from stmort.engine.draws import Draws, Store
from stmort.models.forecast import Forecast
from stmort.panel import Panel


def ages_from(starts, end=np.inf):
    return Ages(starts, [*starts[1:], end])


SINGLE = ages_from(np.arange(111))
FIVES = ages_from([0, 1, *range(5, 90, 5)])
TENS = ages_from([0, 1, *range(5, 90, 10)])
TO_84 = FIVES[:-1]


def hazard(age):
    odds = 3e-5 * np.exp(0.1 * age)
    return 0.01 * np.exp(-1.5 * age) + 2e-4 + odds / (1 + odds)


def panel_of(deaths, exposure, ages, sex="both", **options):
    """From arrays (location, age, year), or (age,) for one table."""
    deaths, exposure = np.broadcast_arrays(deaths, exposure)
    if deaths.ndim == 1:
        deaths, exposure = deaths[None, :, None], exposure[None, :, None]
    locations, years = [f"L{i}" for i in range(len(deaths))], 2000 + np.arange(deaths.shape[2])
    return Panel.from_arrays(
        deaths, exposure, locations=locations, ages=ages, years=years, sex=sex, **options
    )


def forecast_of(rates, ages, exposure=1000.0, fitted=1):
    """A forecast whose draws are `rates` (draw, location, age, year), after `fitted` years of data."""
    store = Store(len(rates), rates.shape[1:])
    store.write(0, np.log(rates))
    panel = panel_of(rates[0, ..., :fitted] * exposure, exposure, ages)
    draws = Draws(panel.locations, ages, 2000 + np.arange(rates.shape[-1]), len(rates), store, None)
    return Forecast(SimpleNamespace(panel=panel, model=SimpleNamespace()), draws)


def noisy_rates(ages, draws=30, locations=3, years=4, seed=0):
    noise = np.random.default_rng(seed).normal(0, 0.1, (draws, locations, len(ages), years))
    return hazard(ages.midpoints)[:, None] * np.exp(noise)


@st.composite
def wild_schedules(draw):
    """Any ages, with rates from zero to far above one."""
    generator = np.random.default_rng(draw(st.integers(0, 2**32)))
    widths = generator.choice([7 / 365, 1, 4, 5, 10], draw(st.integers(1, 25)))
    ages = ages_from(draw(st.sampled_from([0, 60])) + np.cumsum([0, *widths]))
    rates = np.exp(generator.normal(-3, 2.5, (5, len(ages)))) * (generator.random((5, len(ages))) > 0.2)
    rates[:, -1] += 0.1
    return ages, rates
