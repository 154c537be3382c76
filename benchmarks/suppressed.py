"""Suppressed counts as censored, and as missing.

    STMORT_DATA=... python benchmarks/suppressed.py

In Bavaria every count under 10 is hidden here, so the fitted deaths can be set against the true ones. In
Minnesota's counties the publisher hid them.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from suite import BAVARIA, Case, data_folder

import stmort

BANDS = [0, 15, 30, 45, 60, 75]


def fitted_deaths(panel: stmort.Panel, neighbours: object, suppressed: str) -> np.ndarray:
    """At the median rates, which are what forecast.csv holds."""
    fit = stmort.Pooled(neighbours).fit(panel.select(suppressed=suppressed))
    return fit.forecast(int(panel.years[-1]), draws=2).rates()[0] * np.nan_to_num(panel.cells().exposure)


def bavaria(sex: str) -> None:
    panel, neighbours = Case(BAVARIA, sex, 2001, 2017, 2017).load()
    small = panel.deaths < 10
    hidden = replace(panel, suppressed=small)
    columns = {"cells": np.ones_like(small[0]), "hidden": small[0], "deaths": panel.cells().deaths}
    columns |= {
        treatment: fitted_deaths(hidden, neighbours, treatment) for treatment in ("censored", "missing")
    }
    by_age = pd.DataFrame({name: values.sum(axis=(0, 2)) for name, values in columns.items()})
    sums = by_age.groupby(pd.cut(panel.ages.starts, [*BANDS, np.inf], right=False), observed=True).sum()
    sums = sums.set_axis([f"from {age}" for age in BANDS])
    sums.loc["mostly hidden"] = by_age[by_age["hidden"] > by_age["cells"] / 2].sum()
    sums.loc["all"] = by_age.sum()
    table = sums[["censored", "missing"]].div(sums["deaths"], axis=0) - 1
    table.insert(0, "cells hidden", sums["hidden"] / sums["cells"])
    print(
        f"\nBavaria, {sex}: fitted deaths against the true total, percent\n{(100 * table).round(1)}",
        flush=True,
    )


def minnesota() -> None:
    panel = stmort.read_panel(data_folder() / "us/wonder_cmf_mn_county_1999_2016.txt")
    for part in panel.by_sex():
        cells = part.cells()
        print(
            f"\nMinnesota, {part.sex}: {cells.suppressed.mean():.0%} of cells hidden, each of 0 to 9 deaths"
        )
        for treatment in ("censored", "missing"):
            deaths = fitted_deaths(part, "us-counties", treatment)[cells.suppressed]
            print(f"  {treatment}: {deaths.mean():.2f} deaths a cell, over 9 in {np.mean(deaths > 9):.1%}")


if __name__ == "__main__":
    bavaria("male")
    bavaria("female")
    minnesota()
