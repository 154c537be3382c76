"""The open age group: life expectancy from grouped counts, against that of the same counts in single ages.

    STMORT_DATA=... python benchmarks/open_group.py

The rule was learnt on `hmd/`. It is judged here on the twelve populations of `hmd_more/`, and on the US.
"""

import logging
from pathlib import Path

import numpy as np
import pandas as pd
from league_cases import data_folder

import stmort

CLOSURES = ("constant", "learnt")


def grouped(counts: pd.DataFrame, open_age: int, width: int) -> pd.DataFrame:
    """Counts summed into groups of this width, which end in an open one. Infants keep their own."""
    starts = np.union1d([0, 1, 5], np.arange(open_age, 5, -width))
    age = starts[np.searchsorted(starts, counts["age_start"], side="right") - 1]
    groups = counts.assign(age=age).groupby(["location", "sex", "year", "age"], as_index=False)
    return groups[["deaths", "exposure"]].sum()


def e0(source: pd.DataFrame | stmort.Panel, **options: str) -> pd.Series:
    return stmort.life_table(source, **options).to_frame([0]).set_index(["location", "sex", "year"])["ex"]


def other_populations(folder: Path) -> None:
    counts = pd.read_csv(folder / "hmd_more/populations.csv.gz")
    truth, rows = e0(stmort.read_panel(folder / "hmd_more/populations.csv.gz")), []
    for open_age in (50, 60, 65, 70, 75, 80, 83, 85, 90):
        for width in (1, 5, 10, 20):
            groups = grouped(counts, open_age, width)
            for closure in CLOSURES:
                error = e0(groups, closure=closure) - truth
                recent = error[error.index.get_level_values("year") >= 2000]
                scores = {"RMSE": rms(error), "RMSE from 2000": rms(recent), "bias": error.mean()}
                rows.append({"open from": open_age, "width": width, "closure": closure, **scores})
    print(f"The error of e0 in years, over {len(truth):,} tables. Target: 0.08 from five-year groups to 85+")
    print(pd.DataFrame(rows).pivot(index=["open from", "width"], columns="closure").round(3).to_string())


def rms(errors: pd.Series) -> float:
    return float(np.sqrt((errors**2).mean()))


def united_states(folder: Path) -> None:
    states = stmort.read_panel(folder / "us/states_age5_1999_2023.csv").select(years=2019)
    found = {name: round(e0(states, regions="US", closure=name).item(), 2) for name in CLOSURES}
    print(f"\nUS e0 in 2019, from the states' counts: {found}. Target: within 0.2 of 78.99")


if __name__ == "__main__":
    logging.getLogger("stmort").setLevel(logging.ERROR)
    other_populations(data_folder())
    united_states(data_folder())
