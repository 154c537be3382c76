"""Pooled on single years of age with small counts: 21 simulated locations x 101 ages x 40 years.

    python benchmarks/single_ages.py

The forecast of ten more years is set against the true rates, whose only error is Poisson noise. The
planted field changes slowly, so that little else is unknowable.
"""

import json
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import runner
from processes import forecast
from simulate import FIRST_YEAR, SINGLE_AGES, grid, simulate

from stmort.validation.scores import poisson_deviance

FITTED, AHEAD = 40, 10


def accuracy() -> None:
    panel, truth = simulate(grid(3, 7), np.geomspace(1e3, 1e6, 21), SINGLE_AGES, FITTED + AHEAD, 0.999)
    fitted = panel.select(years=(None, FIRST_YEAR + FITTED - 1))
    with tempfile.TemporaryDirectory() as name:
        folder, graph = Path(name), grid(3, 7)
        fitted.to_frame().to_csv(folder / "panel.csv", index=False)
        pairs = pd.DataFrame(np.array(graph.locations)[graph.edges], columns=["location", "neighbour"])
        pairs.to_csv(folder / "pairs.csv", index=False)
        run = forecast(
            folder, folder / "panel.csv", "--neighbours", folder / "pairs.csv", "--to", panel.years[-1]
        )
        (fit,) = json.loads((folder / "out/fit.json").read_text())
        rates = pd.read_csv(folder / "out/forecast.csv")["rate"].to_numpy().reshape(truth.shape)

    cells = panel.cells()
    test = cells.observed & (panel.years > fitted.years[-1])
    ours, floor = (
        poisson_deviance(cells.deaths[test], (m * cells.exposure)[test]).mean()
        for m in (rates, np.exp(truth))
    )
    figures = {
        "cells with no deaths": np.mean(cells.deaths == 0),
        "with no exposure": np.sum(cells.exposure == 0),
        "seconds": run.seconds,
        "GB": run.gigabytes,
        "deviance a cell": ours,
        "over the true rates'": ours / floor,
    }
    runner.show(f"{fit['status']} The {fit['solver']} solver", figures)


if __name__ == "__main__":
    runner.main(accuracy)
