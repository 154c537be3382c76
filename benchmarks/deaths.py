"""Numbers of deaths: how often the 95% interval holds a place's yearly total, given the true population.

    STMORT_DATA=... python benchmarks/deaths.py [--cases NAME,NAME]

The cases are calm ones of the league, by default two from each of seven panels. Cells whose count is not
known are left out of both sides.
"""

import numpy as np
import pandas as pd
from league_cases import CALM
from runner import main, show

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


def coverage(cases: tuple[str, ...] = CASES) -> None:
    shares = pd.Series({name: inside(name).mean() for name in cases}, name="inside")
    shares["mean of the cases"] = shares.mean()
    show("Yearly totals inside the 95% interval", shares, ".1%")


if __name__ == "__main__":
    main(coverage)
