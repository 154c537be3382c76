"""Does the pandemic stay out of `Pooled`'s trend and intervals? And does the search find only real shocks?

    STMORT_DATA=... python benchmarks/shocks.py [widths] [search]

The accuracy of forecasts from 2020 and 2021 is in the league's pandemic cases.
"""

import numpy as np
import pandas as pd
from league_cases import read_countries, read_source
from runner import main, show

import stmort
from stmort.models.crises import weigh_crises

YEARS_AHEAD = 17
CALM_YEARS = (1955, 2019)
CALM_WINDOW = 20


def national_life_expectancy(fit: stmort.Fit) -> np.ndarray:
    """The median and the 95% interval, with places weighted by their last year's exposures."""
    forecast = fit.forecast(int(fit.panel.years[-1]) + YEARS_AHEAD, draws=4000)
    drawn = stmort.life_table(forecast, regions="all").life_expectancy().draws()
    return np.percentile(drawn[..., -1], [50, 2.5, 97.5])


def widths() -> None:
    panel, neighbours = read_source("us-2023")
    rows = []
    for last in (2019, 2023):
        fit = stmort.Pooled(neighbours).fit(panel.select(years=(None, last)))
        median, lower, upper = national_life_expectancy(fit)
        rows.append({"fitted to": last, "shocks": fit.shocks, "median": median, "width": upper - lower})
    table = pd.DataFrame(rows).assign(ratio=lambda table: table["width"] / table["width"][0])
    show(f"US life expectancy {YEARS_AHEAD} years ahead, and its 95% interval", table, ".3f")


def search() -> None:
    countries = read_countries(1900, 2019)
    histories, flagged, windows = [], [], 0
    for country in countries.locations:
        for sex in countries.sexes:
            panel = countries.select(locations=country, sex=sex)
            histories.append({"country": country, "sex": sex, "shocks": weigh_crises([panel]).likely})
            for first in range(CALM_YEARS[0], CALM_YEARS[1] - CALM_WINDOW + 2, 5):
                window = panel.select(years=(first, first + CALM_WINDOW - 1))
                if window.cells().observed.any(axis=(0, 1)).all():
                    windows += 1
                    if found := weigh_crises([window]).likely:
                        flagged.append({"country": country, "sex": sex, "from": first, "shocks": found})
    show("Shocks since 1900", histories)
    show(f"Shocks in {len(flagged)} of {windows} calm windows of {CALM_WINDOW} years", flagged)


if __name__ == "__main__":
    main(widths, search)
