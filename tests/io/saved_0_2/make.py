"""Fits as release 0.2 saved them, from simulated data, with the very numbers that it drew from each.

    python -m tests.io.saved_0_2.make  # with that release installed

These files promise that an old fit forecasts as it did. Replace none.
"""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import stmort
from tests.engine.joint import mixed
from tests.io.saved_v1.make import ROAD, simulated

HERE = Path(__file__).parent


def cases():
    """Each file's name, with its model and its data."""
    women = simulated([0, 1, 5, 15, 30, 45, 60, 70, 75, 80, 85], 2010)
    women = replace(women, ages=stmort.Ages(women.ages.starts, [*women.ages.starts[1:], np.inf]))
    men = replace(women, sexes=("male",), deaths=np.random.default_rng(2).poisson(1.4 * women.deaths))
    both = stmort.Panel.from_frame(pd.concat([women.to_frame(), men.to_frame()]))
    crisis = replace(women, deaths=np.round(women.deaths * np.where(women.years == 2019, 1.3, 1)))
    return {
        "pooled": (stmort.Pooled(ROAD), women),
        "pooled-shock": (stmort.Pooled(ROAD, shocks=(2019,)), crisis),
        "both-sexes": (stmort.Pooled(ROAD), both),
        "no-change": (stmort.NoChange(), women),
        "ensemble": (stmort.Ensemble([stmort.NoChange(), stmort.Pooled(ROAD)]), women),
    }


def results(fit):
    """Some draws and life expectancies of the first place in the last year, by sex where there are two."""
    forecast = fit.forecast(2022, draws=20, seed=7)
    parts = [forecast, *(forecast.by_sex() if hasattr(forecast, "by_sex") else [])]
    return {
        "draws": [part.draws.log_rates()[:3, 0, :, -1].tolist() for part in parts],
        "ex": [part.life_expectancy().draws()[:3, 0, 0, -1].tolist() for part in parts],
    }


def laplace_results(fit):
    return {"aic": fit.aic, "draws": np.asarray(fit.draws(3, seed=2)["b"]).tolist()}


def main():
    fits = {name: model.fit(panel) for name, (model, panel) in cases().items()}
    expected = {name: results(fit) for name, fit in fits.items()}
    fits["laplace"] = mixed.fitted("crossed")
    expected["laplace"] = laplace_results(fits["laplace"])
    for name, fit in fits.items():
        stmort.save_fit(fit, HERE / f"{name}.stmort")
    (HERE / "expected.json").write_text(json.dumps(expected) + "\n")


if __name__ == "__main__":
    main()
