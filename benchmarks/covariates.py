"""What a covariate does for `Pooled`, in simulated small places whose score has a planted effect, or none.

    python benchmarks/covariates.py [simulated] [placebo] [--runs 10]

Each run has new scores and new deaths, over the same smooth map of everything else that affects mortality.
`placebo` needs STMORT_DATA. It gives random scores to real places, where any effect is a false one.
"""

import numpy as np
import pandas as pd
from league_cases import read_source
from runner import main, show
from simulate import FIVE_YEAR_AGES, grid, simulate, with_covariate

import stmort

MAP, MEDIAN_PEOPLE, N_YEARS = grid(6, 8), 10_000, 10
PLANTED = np.interp(FIVE_YEAR_AGES.midpoints, [15, 45, 90], [0.15, 0.3, 0.05])  # not at the model's knots


def score(seed: int, planted: np.ndarray) -> dict[str, float]:
    rng, count = np.random.default_rng(seed), len(MAP.locations)
    people, scores = rng.lognormal(np.log(MEDIAN_PEOPLE), 1.0, count), rng.normal(size=count)
    panel, truth = with_covariate(simulate(MAP, people, FIVE_YEAR_AGES, N_YEARS), scores, planted, seed)
    table = pd.DataFrame({"location": MAP.locations, "score": scores})
    fit, plain = (stmort.Pooled(MAP, covariates=given).fit(panel) for given in (table, None))
    effect = fit.to_dict()["covariates"]["score"]
    ratio = np.exp(planted * effect["unit"])
    return {
        "error with": np.sqrt(np.mean((fit.mode - truth) ** 2)),
        "error without": np.sqrt(np.mean((plain.mode - truth) ** 2)),
        "effects covered": np.mean((effect["lower"] <= ratio) & (ratio <= effect["upper"])),
    }


def holds_no_effect(name: str, seed: int) -> float:
    """The share of ages at which a random score's interval holds no effect, for men in 2010-2017."""
    whole, neighbours = read_source(name)
    panel = whole.select(sex="male", years=(2010, 2017))
    scores = pd.Series(np.random.default_rng(seed).normal(size=len(panel.locations)), panel.locations)
    (effect,) = stmort.Pooled(neighbours, covariates=scores).fit(panel).to_dict()["covariates"].values()
    return np.mean((np.array(effect["lower"]) <= 1) & (np.array(effect["upper"]) >= 1))


def simulated(runs: int = 10) -> None:
    effects = {"planted effect": PLANTED, "no effect": 0 * PLANTED}
    trials = {
        name: pd.DataFrame([score(seed, effect) for seed in range(runs)]) for name, effect in effects.items()
    }
    show(f"Means of {runs} simulated panels", pd.concat(trials).groupby(level=0).mean(), ".3f")


def placebo(runs: int = 10) -> None:
    panels = ("belgium", "mexico", "bavaria")
    shares = {name: np.mean([holds_no_effect(name, seed) for seed in range(runs)]) for name in panels}
    show("Ages at which a random score's interval holds no effect", shares, ".1%")


if __name__ == "__main__":
    main(simulated, placebo)
