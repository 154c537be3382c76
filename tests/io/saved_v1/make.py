"""Write a small saved fit of each model, from simulated data, and what each of them forecasts.

    python tests/io/saved_v1/make.py [NAME ...]

These files promise that format version 1 stays readable. Once it is released, add files and replace none.
"""

import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import stmort
from stmort import skeletons, structures, terms

HERE = Path(__file__).parent
TO, DRAWS, SEED = 2022, 400, 7
ROAD = [("North", "Middle"), ("Middle", "South")]


def simulated(starts, first_year):
    """Three invented places, with an infant, a constant and a Gompertz hazard that fall over the years."""
    random, years = np.random.default_rng(1), np.arange(first_year, 2020)
    ages = stmort.Ages(starts, [*starts[1:], starts[-1] + 5])
    age, shape = ages.midpoints[:, None], (3, len(ages), len(years))
    hazard = 0.01 * np.exp(-1.2 * age) + 3e-4 + 3e-5 * np.exp(0.095 * age)
    trend = np.cumsum(random.normal(-0.012, 0.01, len(years)))
    local = random.normal(0, 0.08, (3, 1, 1)) + random.normal(0, 0.02, shape).cumsum(axis=2)
    exposure = np.full(shape, 2e5)
    deaths = random.poisson(exposure * hazard * np.exp(trend + local))
    return stmort.Panel.from_arrays(
        deaths, exposure, locations=["North", "Middle", "South"], ages=ages, years=years, sex="female"
    )


def cases():
    """Each file's name, with its model and its data."""
    all_ages = simulated([0, 1, 5, 15, 30, 45, 60, 70, 80, 90], 2010)
    old_ages = simulated([60, 65, 70, 75, 80, 85], 1970).select(locations="North")
    income = pd.DataFrame({"location": all_ages.locations, "income": [1.0, 0.4, 0.2]})
    composed = stmort.LatentModel(
        skeletons.FreeLevels(),
        [
            terms.Trend(),
            terms.Covariate("income", income),
            terms.Field(structures.SparsePrecision(np.eye(3)), structures.AR1(0.2), structures.AR1(0.8)),
        ],
        "gaussian",
    )
    return {
        "no-change": (stmort.NoChange(), all_ages),
        "national-drift": (stmort.NationalDrift(), all_ages),
        "lee-carter": (stmort.LeeCarter(jump_off="observed"), all_ages),
        "li-lee": (stmort.LiLee(), all_ages),
        "apc": (stmort.APC(), old_ages),
        "renshaw-haberman": (stmort.RenshawHaberman(), old_ages),
        "m7": (stmort.M7(), old_ages),
        "plat": (stmort.Plat(reduced=True, shocks=(2019,)), old_ages),
        "product-ratio": (stmort.HyndmanUllah(order=2, coherent=True), all_ages),
        "law": (stmort.LawModel("gompertz"), old_ages.select(years=(2010, None))),
        "relational": (stmort.RelationalModel(standard=all_ages.select(locations="South")), all_ages),
        "cbd": (stmort.CBD(), old_ages),
        "trend-change-cbd": (stmort.TrendChangeCBD(), old_ages),
        "geosiler": (stmort.GeoSiler(ROAD), all_ages),
        "pooled": (stmort.Pooled(ROAD), all_ages),
        "composed": (composed, all_ages),
    }


def last_draws(fit):
    """Log rates (draw, age) of the first location in the last year."""
    return fit.forecast(TO, draws=DRAWS, seed=SEED).draws.log_rates()[:, 0, :, -1]


def main(names):
    for name, (model, panel) in cases().items():
        if name in names or not names:
            fit, path = model.fit(panel), HERE / f"{name}.stmort"
            stmort.save_fit(fit, path)
            draws = last_draws(fit)
            np.testing.assert_array_equal(last_draws(stmort.load_fit(path)), draws)
            expected = {
                "loglik": fit.loglik,
                "mean": draws.mean(axis=0).tolist(),
                "sd": draws.std(axis=0).tolist(),
            }
            path.with_suffix(".json").write_text(json.dumps(expected) + "\n")
            print(f"{name}: {path.stat().st_size:,} bytes, and the same draws once loaded")


if __name__ == "__main__":
    main(sys.argv[1:])
