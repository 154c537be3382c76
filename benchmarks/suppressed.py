"""Suppressed counts as censored under each of CDC WONDER's two rules, and as missing.

    STMORT_DATA=... python benchmarks/suppressed.py

Bavaria's small counts are suppressed here, so fitted deaths can be set against the true ones. Each panel is
written as a table and read back with no option, so the reader has to tell the rule from the table.
In Minnesota's counties the publisher suppressed them.
"""

import logging

import numpy as np
import pandas as pd
from league_cases import read_source

import stmort

BANDS = {"under 30": (0, 30), "30-44": (30, 45), "45-59": (45, 60), "60 and over": (60, np.inf)}


def fitted_deaths(panel: stmort.Panel, neighbours: object) -> np.ndarray:
    """At the median rates, which are what forecast.csv holds."""
    fit = stmort.Pooled(neighbours).fit(panel)
    return fit.forecast(int(panel.years[-1]), draws=2).rates()[0] * np.nan_to_num(panel.cells().exposure)


def as_published(panel: stmort.Panel, lowest: int) -> stmort.Panel:
    """The panel with its counts from `lowest` to 9 suppressed."""
    table = panel.to_frame().drop(columns=["rate", "suppressed"])
    table["deaths"] = table["deaths"].astype(object).mask(table["deaths"].between(lowest, 9), "Suppressed")
    return stmort.read_panel(table).select(locations=panel.locations)


def bavaria(sex: str) -> None:
    whole, neighbours = read_source("bavaria")
    panel = whole.select(sex=sex)
    zeros_printed, zeros_suppressed = as_published(panel, 1), as_published(panel, 0)
    fitted = {
        "1-9 censored": fitted_deaths(zeros_printed, neighbours),
        "0-9 censored": fitted_deaths(zeros_suppressed, neighbours),
        "0-9 missing": fitted_deaths(zeros_suppressed.select(suppressed="missing"), neighbours),
    }
    rows = {}
    for band, (start, end) in (BANDS | {"all": (0, np.inf)}).items():
        ages = (panel.ages.starts >= start) & (panel.ages.starts < end)
        true = panel.cells().deaths[:, ages]
        errors = {name: deaths[:, ages].sum() / np.nansum(true) - 1 for name, deaths in fitted.items()}
        rows[band] = {"cells under 10": np.mean(true < 10)} | errors
    table = (100 * pd.DataFrame(rows).T).round(1)
    print(f"\nBavaria, {sex}: fitted deaths against the true total, percent\n{table}", flush=True)


def minnesota() -> None:
    panel, neighbours = read_source("minnesota")
    suppressed = panel.cells().suppressed
    print(f"\nMinnesota: {suppressed.mean():.0%} of cells are suppressed, within {panel.suppressed_range}")
    for treatment in ("censored", "missing"):
        deaths = fitted_deaths(panel.select(suppressed=treatment), neighbours)[suppressed]
        print(f"  {treatment}: {deaths.mean():.2f} deaths a cell, over 9 in {np.mean(deaths > 9):.1%}")


if __name__ == "__main__":
    logging.getLogger("stmort").setLevel(logging.ERROR)
    bavaria("male")
    bavaria("female")
    minnesota()
