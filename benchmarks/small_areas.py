"""How good are `stmort.estimate`'s figures for small places? The measure is the standardised rate under 75.

    STMORT_DATA=... python benchmarks/small_areas.py [simulated] [nordic] [--seeds 3]

`simulated` has a known truth, which is not drawn from the default model. `nordic` splits each real count at
random into two halves, and predicts one from the other.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from runner import data_folder, main, show
from scipy.special import xlogy
from simulate import FIVE_YEAR_AGES, grid, simulate

import stmort

OPTIONS = {"measures": "standardised-rate", "standard": "european", "per": 100_000}
UNDER_75, SURE = (0, 74), 0.9


def small_places(
    seed: int, rows: int = 12, columns: int = 15
) -> tuple[stmort.Panel, stmort.Panel, stmort.Neighbours]:
    """Counts, their expectations and the map, for places of about 4,000 people over ten years.

    To a smooth field each place adds a level of its own, with heavy tails, and a trend of its own.
    """
    rng, graph = np.random.default_rng(seed), grid(rows, columns)
    count = len(graph.locations)
    panel, log_rates = simulate(graph, rng.lognormal(np.log(4000), 0.8, count), FIVE_YEAR_AGES, 10)
    level, pace = 0.06 * rng.standard_t(4, (count, 1, 1)), rng.normal(0, 0.005, (count, 1, 1))
    expected = panel.exposure[0] * np.exp(log_rates + level + pace * np.arange(-4.5, 5))
    labels = {"locations": panel.locations, "ages": panel.ages, "years": panel.years}
    counts, truth = (
        stmort.Panel.from_arrays(deaths, panel.exposure[0], **labels).select(ages=UNDER_75)
        for deaths in (rng.poisson(expected), expected)
    )
    return counts, truth, graph


def against_truth(counts: stmort.Panel, truth: stmort.Panel, graph: stmort.Neighbours) -> dict[str, float]:
    modelled = stmort.estimate(counts, model=stmort.Pooled(graph), draws=400, **OPTIONS).estimates
    observed, true = (_observed(panel).estimates for panel in (counts, truth))
    errors = [np.sqrt(np.mean((table["value"] - true["value"]) ** 2)) for table in (modelled, observed)]
    called = modelled["probability_worse"] > SURE
    return {
        "error over the observed rate's": errors[0] / errors[1],
        "inside the 95% interval": true["value"].between(modelled["lower"], modelled["upper"]).mean(),
        "true rank inside its interval": true["rank"]
        .between(modelled["rank_lower"], modelled["rank_upper"])
        .mean(),
        "called worse": called.mean(),
        "of those, truly worse": (true["ratio"][called] > 1).mean(),
    }


def split_half(panel: stmort.Panel, graph: stmort.Neighbours, seed: int) -> dict[tuple[str, str], float]:
    """The errors with which three estimates from one half predict the other half.

    A place's year is left out if any of its ages has no count, or nobody in it.
    """
    complete = (np.isfinite(panel.deaths) & (panel.exposure > 0)).all(axis=(0, 2))
    deaths = np.where(complete[None, :, None], panel.deaths, 0)
    first = np.random.default_rng(seed).binomial(deaths.astype(int), 0.5).astype(float)
    labels = {"locations": panel.locations, "ages": panel.ages, "years": panel.years}
    exposure = np.where(complete[:, None], panel.exposure[0] / 2, 0)
    seen, unseen = (stmort.Panel.from_arrays(d[0], exposure, **labels) for d in (first, deaths - first))
    countries = np.array([name[:2] for name in panel.locations])
    together = (countries[:, None] == countries).astype(float)
    national = np.tensordot(together, first[0], 1) / np.maximum(np.tensordot(together, exposure, 1), 1)
    fitted = stmort.estimate(seen, model=stmort.Pooled(graph), draws=400, **OPTIONS)
    guesses = {
        "model": (fitted.estimates, fitted.rates.rates()[0] * exposure),
        "observed": (_observed(seen).estimates, first[0]),
        "national": (
            _observed(replace(seen, deaths=(national * exposure)[None])).estimates,
            national * exposure,
        ),
    }
    target, died = _observed(unseen).estimates["value"], (deaths - first)[0].sum(axis=1)[complete]
    people = exposure.sum(axis=1)[complete]
    errors = {}
    for name, (table, expected) in guesses.items():
        squares, due = (table["value"] - target)[complete.ravel()] ** 2, expected.sum(axis=1)[complete]
        errors["root mean square error", name] = np.sqrt(squares.mean())
        errors["the same, by population", name] = np.sqrt(np.average(squares, weights=people))
        if name != "observed":  # whose zeros would give it no end
            errors["deviance of a place's deaths", name] = 2 * np.mean(xlogy(died, died / due) - died + due)
    return errors


def _observed(panel: stmort.Panel) -> stmort.Estimates:
    return stmort.estimate(panel, model="observed", draws=2, level=1, **OPTIONS)


def simulated(seeds: int = 3) -> None:
    trials = {f"seed {seed}": against_truth(*small_places(seed)) for seed in range(seeds)}
    show("Simulated places", pd.DataFrame(trials), ".3f")


def nordic() -> None:
    folder = data_folder() / "nordic"
    panel = stmort.read_panel(folder / "municipalities.csv.gz").select(ages=UNDER_75)
    graph = stmort.Neighbours.build(folder / "neighbours.csv", panel.locations)
    errors = pd.DataFrame({part.sex: split_half(part, graph, 0) for part in panel.by_sex()})
    show("Predicting one half of each count from the other", errors.sort_index(), ".3f")


if __name__ == "__main__":
    main(simulated, nordic)
