"""The open age group: life expectancy from grouped counts, against that of the same counts in single ages.

    STMORT_DATA=... python benchmarks/open_group.py

The rule was learnt on `hmd/`. It is judged here on the twelve populations of `hmd_more/`, and on the US.
"""

import numpy as np
import pandas as pd
from runner import data_folder, main, show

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


def other_populations() -> None:
    path = data_folder() / "hmd_more/populations.csv.gz"
    counts = pd.read_csv(path)
    truth, rows = e0(stmort.read_panel(path)), []
    for open_age in (50, 60, 65, 70, 75, 80, 83, 85, 90):
        for width in (1, 5, 10, 20):
            groups = grouped(counts, open_age, width)
            for closure in CLOSURES:
                error = e0(groups, closure=closure) - truth
                recent = error[error.index.get_level_values("year") >= 2000]
                scores = {"RMSE": rms(error), "RMSE from 2000": rms(recent), "bias": error.mean()}
                rows.append({"open from": open_age, "width": width, "closure": closure, **scores})
    table = pd.DataFrame(rows).pivot(index=["open from", "width"], columns="closure")
    show(f"The error of e0 in years, over {len(truth):,} tables", table, ".3f")


def rms(errors: pd.Series) -> float:
    return float(np.sqrt((errors**2).mean()))


def united_states() -> None:
    states = stmort.read_panel(data_folder() / "us/states_age5_1999_2023.csv").select(years=2019)
    found = {name: e0(states, regions="US", closure=name).item() for name in CLOSURES}
    show("US e0 in 2019, from the states' counts. The database's single ages give 78.99", found)


if __name__ == "__main__":
    main(other_populations, united_states)
