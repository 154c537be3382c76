"""Simulated data, forecasts and a backtest that the tests of plots and reports share."""

from functools import cache
from pathlib import Path

import numpy as np

import stmort

HOSTILE = (
    "<script>alert(1)</script>",
    '</script><img src=x onerror="alert(2)">',
    "=SUM(A1) $\\nothing$ {{ 7*7 }} <!--",
)
LOCATIONS = ("Ohio", "Alaska", "Hawaii", *HOSTILE)
AGES = stmort.Ages([0, 1, 20, 45, 65, 85], [1, 20, 45, 65, 85, np.inf])
YEARS = np.arange(2005, 2020)
TO = 2030
YEARLY_FALL = 0.02


@cache
def panel():
    """Rates fall by 2% a year, and rise from one location to the next. Ohio has a suppressed female cell."""
    rates = np.array([5e-3, 3e-4, 1.5e-3, 6e-3, 3e-2, 0.15])[:, None] * (1 - YEARLY_FALL) ** (
        YEARS - YEARS[0]
    )
    rates = np.multiply.outer(np.outer([1, 1.4], 1.1 ** np.arange(len(LOCATIONS))), rates)
    exposure, suppressed = np.full(rates.shape, 2e6), np.zeros(rates.shape, bool)
    suppressed[0, 0, 1, 3], exposure[0, 0, 1, 3] = True, 2e4
    return stmort.Panel(
        sexes=("female", "male"),
        locations=LOCATIONS,
        ages=AGES,
        years=YEARS,
        deaths=np.random.default_rng(0).poisson(rates * exposure),
        exposure=exposure,
        rates=np.full(rates.shape, np.nan),
        suppressed=suppressed,
        notes=("Left out <b>two</b> rows.",),
    )


@cache
def forecasts():
    return [stmort.LeeCarter().fit(part).forecast(TO, draws=200) for part in panel().by_sex()]


class Steady:
    """Rates go on falling by a given share a year. It fails if its data end in `fails_at`."""

    def __init__(self, fall, fails_at=None):
        self.fall, self.fails_at = fall, fails_at

    def fit(self, data):
        if data.years[-1] == self.fails_at:
            raise stmort.ModelError("It broke <here>.")
        self.rates, self.last = data.cells().rates[..., -1:], data.years[-1]
        return self

    def forecast(self, to):
        return self.rates * (1 - self.fall) ** np.arange(1, to - self.last + 1)


@cache
def backtest(fails_at=None):
    """`<i>true</i>` knows the planted trend. `lee-carter` is a stand-in that knows half of it."""
    models = {
        "still": Steady(0),
        "<i>true</i>": Steady(YEARLY_FALL, fails_at),
        "lee-carter": Steady(YEARLY_FALL / 2),
    }
    return stmort.backtest(panel(), models, origins=[2013, 2015], horizon=4, draws=100)


def saved(name):
    return stmort.load_fit(Path(__file__).parents[1] / "io" / "saved_v1" / f"{name}.stmort")
