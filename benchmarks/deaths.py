"""Numbers of deaths: how often the 95% interval holds a place's yearly total, given the true population.

    STMORT_DATA=... python benchmarks/deaths.py [CASE ...]

The cases are calm ones of the league, by default two from each of seven panels. Cells whose count is not
known are left out of both sides.
"""

import logging
import sys

import numpy as np
import pandas as pd
from league_cases import CALM

import stmort

CASES = (
    "us-rates-women-2009",
    "us-age5-all-2012",
    "us-age10-men-2009",
    "bavaria-men-2011",
    "belgium-women-2011",
    "mexico-women-2011",
    "countries-men-2004",
    "us-rates-men-2000",
    "us-age5-all-2009",
    "us-age10-women-2012",
    "bavaria-women-2014",
    "belgium-men-2005",
    "mexico-men-2008",
    "countries-women-1989",
)


def inside(name: str) -> pd.Series:
    case = CALM[name]
    panel, neighbours = case.load()
    forecast = (
        stmort.Pooled(neighbours).fit(panel.select(years=(None, case.origin))).forecast(case.last, draws=400)
    )
    cells = panel.select(years=(case.origin + 1, None)).to_frame()
    cells["exposure"] = np.where(cells["deaths"].isna(), 0, cells["exposure"].fillna(0))
    found = forecast.deaths(cells).to_frame().set_index(["location", "year"])
    totals = cells.groupby(["location", "year"])["deaths"].sum(min_count=1).dropna()
    return totals.between(found["lower"].reindex(totals.index), found["upper"].reindex(totals.index))


if __name__ == "__main__":
    logging.getLogger("stmort").setLevel(logging.ERROR)
    shares = []
    for name in sys.argv[1:] or CASES:
        covered = inside(name)
        shares.append(covered.mean())
        print(f"{name}: {covered.mean():.1%} of {len(covered)} totals", flush=True)
    print(f"The mean of the cases: {np.mean(shares):.1%}. Target: 90-99%")
