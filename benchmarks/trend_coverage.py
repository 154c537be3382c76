"""How often the 90% interval for period life expectancy at 65 holds the observed value, 20 years ahead.

    STMORT_DATA=... python benchmarks/trend_coverage.py [--origins 1975,1985,1995]

The 32 populations of `hmd/` are calibrated and pooled afresh at each origin, on the years up to it.
It takes about five minutes of CPU.
"""

import argparse
from collections.abc import Callable, Iterator
from typing import Any

import pandas as pd
from jax import Array
from trend import read_hmd

import stmort
from stmort.engine.propagator import Process, propagate

HORIZON, LEVEL, RECENT_YEARS = 20, 90, 30
POOLINGS = ("none", "likelihood", "bayesian", "joint")


def last_year(path: Callable[..., Array], state: Any, key: Array) -> Array:
    return path(state, key)[..., -1:]


def predicted(fit: stmort.Fit) -> pd.DataFrame:
    """Life expectancy at the horizon. Only that year is kept, which spares storing two centuries of draws."""
    whole, panel = fit.process(HORIZON), fit.panel
    process = Process(last_year, whole.state, (whole.path,))
    draws = propagate(process, panel.locations, panel.ages, panel.years[-1:] + HORIZON, n_draws=1000)
    return stmort.Forecast(fit, draws).life_expectancy(65).to_frame(LEVEL)


def fits(hmd: stmort.Panel, origin: int) -> Iterator[tuple[str, stmort.Fit]]:
    past = hmd.select(years=(None, origin))
    pool = stmort.TrendPool.from_panel(past)
    for panel in past.by_sex():
        recent = panel.select(years=(origin - RECENT_YEARS + 1, None))
        yield "Random walk, whole history", stmort.CBD().fit(panel)
        yield f"Random walk, last {RECENT_YEARS} years", stmort.CBD().fit(recent)
        for pooling in POOLINGS:
            model = stmort.TrendChangeCBD(pooling=pooling, reference=pool)
            yield f"Trend changes, pooling {pooling}", model.fit(panel)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--origins", default="1975,1985,1995", help="the last years fitted")
    origins = [int(year) for year in parser.parse_args().origins.split(",")]
    hmd = read_hmd(max(origins) + HORIZON)
    later = hmd.select(years=(min(origins) + HORIZON, None))
    observed = stmort.life_table(later, draws=2).life_expectancy(65).to_frame()
    observed = observed[["location", "sex", "year", "ex"]].rename(columns={"ex": "observed"})

    frames = [predicted(fit).assign(model=m, origin=year) for year in origins for m, fit in fits(hmd, year)]
    rows = pd.concat(frames).merge(observed)
    rows["inside"] = 100 * rows["observed"].between(rows["lower"], rows["upper"])
    rows["above"] = 100 * (rows["observed"] > rows["upper"])
    rows["width"], rows["error"] = rows["upper"] - rows["lower"], (rows["ex"] - rows["observed"]).abs()
    missed_by = (rows["observed"] - rows["observed"].clip(rows["lower"], rows["upper"])).abs()
    rows["interval_score"] = rows["width"] + 200 / (100 - LEVEL) * missed_by

    overall = rows.groupby("model")[["inside", "above", "width", "error", "interval_score"]].mean()
    table = overall.join(rows.pivot_table("inside", "model", "origin").add_prefix("inside_"))
    print(f"{len(rows) // len(table)} forecasts a model. Shares are in percent, and the rest in years.")
    print(table.to_string(float_format="{:.2f}".format))


if __name__ == "__main__":
    main()
