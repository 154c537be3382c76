"""What a covariate does for `Pooled`, in simulated small places whose score has a planted effect, or none.

    python benchmarks/covariates.py [--runs 10]

Each run has new scores and new deaths, over the same smooth map of everything else that affects mortality.
With STMORT_DATA, random scores are also given to real places, where any effect that is found is a false one.
"""

import argparse
import logging
import os

import numpy as np
import pandas as pd
from league_cases import read_source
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


def placebo(name: str, seed: int) -> float:
    """The share of ages at which a random score's interval holds no effect, for men in 2010-2017."""
    whole, neighbours = read_source(name)
    panel = whole.select(sex="male", years=(2010, 2017))
    scores = pd.Series(np.random.default_rng(seed).normal(size=len(panel.locations)), panel.locations)
    (effect,) = stmort.Pooled(neighbours, covariates=scores).fit(panel).to_dict()["covariates"].values()
    return np.mean((np.array(effect["lower"]) <= 1) & (np.array(effect["upper"]) >= 1))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--runs", type=int, default=10, help="panels of each kind (default: 10)")
    runs = range(parser.parse_args().runs)
    logging.getLogger("stmort").setLevel(logging.ERROR)
    for name, planted in {"planted effect": PLANTED, "no effect": 0 * PLANTED}.items():
        means = pd.DataFrame([score(seed, planted) for seed in runs]).mean()
        print(f"{name}: " + ", ".join(f"{what} {value:.3f}" for what, value in means.items()), flush=True)
    for name in ("belgium", "mexico", "bavaria") if os.environ.get("STMORT_DATA") else ():
        print(f"{name}: effects covered {np.mean([placebo(name, seed) for seed in runs]):.3f}", flush=True)


if __name__ == "__main__":
    main()
