"""How often the 90% interval for period life expectancy at 65 holds the observed value, years later.

    STMORT_DATA=... python benchmarks/trend_coverage.py [--origins 1975,1985,1995] [--out rows.csv]

The 32 populations of `hmd/` are calibrated and pooled afresh at each origin, on the years up to it. The
filter's prior and window, and the form of reversion, were chosen on every other country in alphabetical
order, and the other eight are reported apart. It takes about seven minutes of CPU. Shares are in
percent, and the rest in years.
"""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from jax import Array
from runner import main, show
from trend import read_hmd

import stmort
from stmort.engine.propagator import Process, propagate
from stmort.models.trend.reference import COUNTRIES, LAST_YEAR

HORIZONS, MAIN_HORIZON, LEVEL, RECENT_YEARS = (5, 10, 20, 30, 40), 20, 90, 30
HELD_OUT = COUNTRIES[1::2]
VARIANTS: dict[str, dict[str, Any]] = {
    "Trend changes, the default": {},
    "... reverting slopes": {"slopes": "reverting"},
    "... pooling likelihood": {"pooling": "likelihood"},
    "... pooling bayesian": {"pooling": "bayesian"},
    "... pooling joint": {"pooling": "joint"},
    "The paper's procedure": {"intervals": "paper"},
    "... with pooling likelihood": {"intervals": "paper", "pooling": "likelihood"},
}


def last_years(path: Callable[..., Array], state: Any, key: Array) -> Array:
    return path(state, key)[..., np.array(HORIZONS) - max(HORIZONS) - 1]


def predicted(fit: stmort.Fit) -> pd.DataFrame:
    """Life expectancy at the horizons. Only those years are kept, which spares two centuries of draws."""
    whole, panel = fit.process(max(HORIZONS)), fit.panel
    process, years = Process(last_years, whole.state, (whole.path,)), panel.years[-1] + np.array(HORIZONS)
    draws = propagate(process, panel.locations, panel.ages, years, n_draws=1000)
    return stmort.Forecast(fit, draws).life_expectancy(65).to_frame(LEVEL)


def fits(hmd: stmort.Panel, origin: int) -> Iterator[tuple[str, stmort.Fit]]:
    past = hmd.select(years=(None, origin))
    pool = stmort.TrendPool.from_panel(past)
    for panel in past.by_sex():
        for name, options in VARIANTS.items():
            yield name, stmort.TrendChangeCBD(reference=pool, **options).fit(panel)
        recent = panel.select(years=(origin - RECENT_YEARS + 1, None))
        yield "Random walk, whole history", stmort.CBD().fit(panel)
        yield f"Random walk, last {RECENT_YEARS} years", stmort.CBD().fit(recent)


def scored(rows: pd.DataFrame) -> pd.DataFrame:
    missed_by = (rows["observed"] - rows["observed"].clip(rows["lower"], rows["upper"])).abs()
    width = rows["upper"] - rows["lower"]
    return rows.assign(
        horizon=rows["year"] - rows["origin"],
        inside=100 * (missed_by == 0),
        above=100 * (rows["observed"] > rows["upper"]),
        width=width,
        error=(rows["ex"] - rows["observed"]).abs(),
        interval_score=width + 200 / (100 - LEVEL) * missed_by,
    )


def show_scores(rows: pd.DataFrame) -> None:
    ahead = rows[rows["horizon"] == MAIN_HORIZON]
    held_out = ahead[ahead["location"].isin(HELD_OUT)]
    for title, part in {"All countries": ahead, "The eight held out": held_out}.items():
        scores = part.groupby("model", sort=False)[["inside", "above", "width", "error", "interval_score"]]
        show(f"{title}: {scores.size().max()} forecasts, {MAIN_HORIZON} years ahead", scores.mean())
    show("Inside, by origin", ahead.pivot_table("inside", "model", "origin", sort=False))
    for score in ("inside", "interval_score"):
        show(f"By horizon: {score}", rows.pivot_table(score, "model", "horizon", sort=False))


def coverage(origins: tuple[int, ...] = (1975, 1985, 1995), out: Path | None = None) -> None:
    hmd = read_hmd(LAST_YEAR)
    observed = (
        stmort.life_table(hmd.select(years=(min(origins), None)), draws=2).life_expectancy(65).to_frame()
    )
    observed = observed[["location", "sex", "year", "ex"]].rename(columns={"ex": "observed"}).dropna()

    frames = [predicted(fit).assign(model=m, origin=year) for year in origins for m, fit in fits(hmd, year)]
    rows = scored(pd.concat(frames).merge(observed))
    if out:
        rows.to_csv(out, index=False)
    show_scores(rows)


if __name__ == "__main__":
    main(coverage)
