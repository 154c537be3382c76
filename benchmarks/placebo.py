"""Excess deaths in calm years, where there should be none: how often the 95% interval holds zero.

    STMORT_DATA=... python benchmarks/placebo.py [--model pooled] [--cases us,bavaria,...]

Each case compares four years with a baseline of the years before them.
"""

from typing import NamedTuple

import pandas as pd
from runner import data_folder, main, show

import stmort
from stmort.models.registry import build_model


class Case(NamedTuple):
    source: str
    neighbours: str | None
    first: int
    start: int


YEARS_COMPARED = 4
CASES = {
    "us": Case("us/states_age5_1999_2023.csv", "us-states", 1999, 2016),
    "bavaria": Case("bavaria/districts.csv", "bavaria/neighbours.csv", 2001, 2014),
    "belgium": Case("belgium/provinces.csv", "belgium/neighbours.csv", 1999, 2016),
    "mexico": Case("mexico/states.csv", "mexico/neighbours.csv", 1998, 2016),
    "minnesota": Case("us/wonder_cmf_mn_county_1999_2016.txt", None, 1999, 2013),  # 64% is suppressed
}


def holding_zero(rows: pd.DataFrame) -> float:
    rows = rows.dropna(subset=["excess_lower", "excess_upper"])
    return 100 * ((rows["excess_lower"] <= 0) & (rows["excess_upper"] >= 0)).mean()


def run_case(case: Case, model: str) -> dict[str, float]:
    panel = stmort.read_panel(data_folder() / case.source)
    panel = panel.select(years=(case.first, case.start + YEARS_COMPARED - 1))
    pairs = case.neighbours
    graph = pairs and stmort.Neighbours.build(
        data_folder() / pairs if "/" in pairs else pairs, panel.locations
    )
    excess = stmort.excess_deaths(panel, case.start, build_model(model, neighbours=graph))
    return {
        "rows": len(panel.locations) * YEARS_COMPARED,
        "location-years": holding_zero(excess.to_frame(["location", "year"])),
        "cells": holding_zero(excess.to_frame()),
        "total excess": 100 * (excess.to_frame(())["ratio"].item() - 1),
    }


def calm_years(cases: tuple[str, ...] = tuple(CASES), model: str = "pooled") -> None:
    table = pd.DataFrame([run_case(CASES[name], model) for name in cases], list(cases))
    rows = table["rows"]
    table.loc["all", ["rows", "location-years"]] = rows.sum(), rows @ table["location-years"] / rows.sum()
    show("Percent of 95% intervals that hold zero, and the total excess in percent", table, ".1f")


if __name__ == "__main__":
    main(calm_years)
