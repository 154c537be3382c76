"""What a covariate does for `Pooled`, in simulated small places whose score has a planted effect, or none.

    python benchmarks/covariates.py [--runs 10]

Each run has new scores and new deaths, over the same smooth map of everything else that affects mortality.
"""

import argparse
import logging

import numpy as np
import pandas as pd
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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--runs", type=int, default=10, help="panels of each kind (default: 10)")
    runs = range(parser.parse_args().runs)
    logging.getLogger("stmort").setLevel(logging.ERROR)
    for name, planted in {"planted effect": PLANTED, "no effect": 0 * PLANTED}.items():
        means = pd.DataFrame([score(seed, planted) for seed in runs]).mean()
        print(f"{name}: " + ", ".join(f"{what} {value:.3f}" for what, value in means.items()), flush=True)


if __name__ == "__main__":
    main()
