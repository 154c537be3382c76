"""Do GeoSiler's estimates and 95% intervals recover what was planted in panels simulated from it?

    python benchmarks/recovery.py [--panels 200]

Each panel has 20 locations x 19 ages, with 15 years fitted and 5 forecast.
"""

import numpy as np
import pandas as pd
from runner import main, show
from simulate import FIRST_YEAR, GEOSILER, from_geosiler, grid

import stmort

FITTED, AHEAD = 15, 5


def trial(graph: stmort.Neighbours, likelihood: str, seed: int) -> dict[str, float]:
    """Each parameter's error in standard errors, and the share of true rates inside their intervals."""
    panel, truth = from_geosiler(graph, FITTED + AHEAD, likelihood, seed)
    fitted = panel.select(years=(None, FIRST_YEAR + FITTED - 1))
    fit = stmort.GeoSiler(graph, likelihood=likelihood).fit(fitted)
    # The fit counts time from the middle of its own years, which moves the curve's two levels.
    planted = GEOSILER | {name: GEOSILER[name] - GEOSILER["beta"] * AHEAD / 2 for name in ("b", "c")}
    errors = {name: (value - planted[name]) / fit.std_errors[name] for name, value in fit.parameters.items()}
    _, lower, upper = np.log(fit.forecast(int(panel.years[-1]), draws=400, seed=seed).rates())
    inside = (lower <= truth) & (truth <= upper)
    return errors | {"fitted rates": inside[..., :FITTED].mean(), "future rates": inside[..., FITTED:].mean()}


def trials(graph: stmort.Neighbours, likelihood: str, count: int) -> tuple[pd.DataFrame, pd.Series]:
    """The parameters' errors, a row a panel, and the coverage of parameters and of rates."""
    errors = pd.DataFrame([trial(graph, likelihood, seed) for seed in range(count)])
    rates = {name: errors.pop(name).mean() for name in ("fitted rates", "future rates")}
    return errors, pd.Series({"parameters": (errors.abs() < 1.96).to_numpy().mean(), **rates})


def recover(panels: int = 200) -> None:
    for likelihood in ("gaussian", "poisson"):
        errors, coverage = trials(grid(4, 5), likelihood, panels)
        show(f"{likelihood}: errors, in standard errors", errors.agg(["mean", "std"]).T, ".2f")
        show(f"{likelihood}: inside the 95% interval, in {panels} panels", coverage.to_dict(), ".1%")


if __name__ == "__main__":
    main(recover)
