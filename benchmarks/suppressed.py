"""Suppressed counts as censored under each of CDC WONDER's two rules, and as missing.

    STMORT_DATA=... python benchmarks/suppressed.py [bavaria] [minnesota]

Bavaria's small counts are suppressed here, so fitted deaths can be set against the true ones. Each panel is
written as a table and read back with no option, so the reader has to tell the rule from the table.
In Minnesota's counties the publisher suppressed them.
"""

import numpy as np
import pandas as pd
from league_cases import read_source
from runner import main, show

import stmort

BANDS = {"under 30": (0, 30), "30-44": (30, 45), "45-59": (45, 60), "60 and over": (60, np.inf)}


def fitted_deaths(panel: stmort.Panel, neighbours: object) -> np.ndarray:
    """Each cell's mean over the draws. Unlike medians, means add up."""
    forecast = stmort.Pooled(neighbours).fit(panel).forecast(int(panel.years[-1]), draws=400)
    return np.exp(forecast.draws.log_rates()).mean(axis=0) * np.nan_to_num(panel.cells().exposure)


def as_published(panel: stmort.Panel, lowest: int) -> stmort.Panel:
    """The panel with its counts from `lowest` to 9 suppressed."""
    table = panel.to_frame().drop(columns=["rate", "suppressed"])
    table["deaths"] = table["deaths"].astype(object).mask(table["deaths"].between(lowest, 9), "Suppressed")
    return stmort.read_panel(table).select(locations=panel.locations)


def errors_by_age(sex: str) -> pd.DataFrame:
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
    return pd.DataFrame(rows).T


def bavaria() -> None:
    for sex in ("male", "female"):
        show(f"Bavaria, {sex}: fitted deaths against the true total", errors_by_age(sex), ".1%")


def minnesota() -> None:
    panel, neighbours = read_source("minnesota")
    hidden, rows = panel.cells().suppressed, []
    for treatment in ("censored", "missing"):
        deaths = fitted_deaths(panel.select(suppressed=treatment), neighbours)[hidden]
        rows.append({"taken as": treatment, "deaths a cell": deaths.mean(), "over 9": np.mean(deaths > 9)})
    show(f"Minnesota: the {hidden.mean():.0%} of cells that are suppressed", rows, ".2f")


if __name__ == "__main__":
    main(bavaria, minnesota)
