"""Simulated populations. They share a shape wherever they can, and so a compilation."""

from dataclasses import replace
from functools import cache

import numpy as np

import stmort
from benchmarks.trend_simulated import AGES, broken_line, panel_of

N_YEARS, FIRST, LAST, BEND = 40, 1980, 2019, 2000
NOISE = np.array([[1e-4, 2e-6], [2e-6, 1.6e-7]])
OFFSETS = AGES - AGES.mean()


def trend(change=-0.015):
    """The true indices (year, 2): kappa1 bends once, and kappa2 is straight."""
    years = np.arange(N_YEARS)
    level = -2.5 - 0.005 * years + broken_line(N_YEARS, [BEND - FIRST], [change])
    return np.column_stack([level, 0.1 + 2e-4 * years])


def indices(seed=0, change=-0.015):
    return trend(change) + np.random.default_rng(seed).multivariate_normal([0, 0], NOISE, N_YEARS)


def panel(*kappas, sex="male"):
    return panel_of(np.array(kappas or [indices()]), FIRST, sex)


def without(panel, years):
    return replace(panel, deaths=np.where(np.isin(panel.years, years), np.nan, panel.deaths))


@cache
def fitted(intervals="calibrated"):
    return stmort.TrendChangeCBD(intervals=intervals).fit(panel())


def drawn_indices(forecast):
    """The first location's indices (draw, year, 2), read back from its rates."""
    rates = np.exp(forecast.draws.log_rates()[:, 0][:, [0, -1]])
    young, old = np.moveaxis(np.log(rates / (1 - rates / 2)), 1, 0)
    return np.stack([(young + old) / 2, (old - young) / np.ptp(OFFSETS)], axis=-1)
