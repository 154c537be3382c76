"""Learn life expectancy in an open age group again, for each open age and each width of the group before it.

    python data/open_group/build.py FOLDER

FOLDER holds the Human Mortality Database's `XXX.Deaths_1x1.txt` and `XXX.Exposures_1x1.txt` for each country.
Each year's counts, for women, men and both, are summed into the groups. The truth is the life expectancy of
the same counts in single ages to 110+. The coefficients are those of least squares, on the log scale.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import stmort
from stmort.measures.lifetable.open_group import OPEN_AGES, SPAN, WIDEST, OpenGroupRule, rate_before

FIRST_YEAR = 1960  # before it, ages at death over 80 are less reliable
AGES = np.arange(OPEN_AGES[0], OPEN_AGES[1] + 1, 5)
WIDTHS = (1, *range(5, WIDEST + 1, 5))


def read(deaths: Path) -> np.ndarray:
    """One country's deaths, exposures and life expectancies: (quantity, age, table)."""
    panel = stmort.read_panel(deaths, exposure=str(deaths).replace("Deaths", "Exposures"))
    panel = panel.select(years=(max(FIRST_YEAR, panel.years[0]), None))
    counts = np.nan_to_num([panel.deaths, panel.exposure])[:, :, 0]  # (quantity, sex, age, year)
    by_sex = [counts[:, panel.sexes.index(sex)] for sex in ("female", "male")]
    labels = {"locations": ["all"], "ages": panel.ages, "years": panel.years}
    parts = []
    for sex, (died, exposed) in zip(("female", "male", "both"), [*by_sex, sum(by_sex)], strict=True):
        table = stmort.life_table(stmort.Panel.from_arrays(died[None], exposed[None], sex=sex, **labels))
        ex = table.to_frame().pivot(index="age_start", columns="year", values="ex")
        parts.append([died, exposed, ex])
    return np.concatenate(parts, axis=-1)


def learn(tables: np.ndarray, open_age: int, width: int) -> OpenGroupRule:
    deaths, exposure, ex = tables
    starts = np.arange(open_age - max(width, SPAN), open_age + 1, width)
    rates = np.add.reduceat(deaths, starts) / np.add.reduceat(exposure, starts)
    rate = rates[-1]
    ratio = rate / rate_before(rates, stmort.Ages(starts, np.r_[starts[1:], np.inf]))
    design = np.column_stack([np.ones_like(rate), np.log(rate), np.log(ratio)])
    coefficients = np.linalg.lstsq(design, np.log(ex[open_age] * rate))[0]
    return OpenGroupRule(*coefficients, rate.min(), rate.max(), ratio.min(), ratio.max())


def main(folder: Path) -> None:
    tables = np.concatenate([read(path) for path in sorted(folder.glob("*.Deaths_1x1.txt"))], axis=-1)
    rows = [
        {"open_age": age, "width": width, **learn(tables, age, width)._asdict()}
        for age in AGES
        for width in WIDTHS
    ]
    pd.DataFrame(rows).to_csv(Path(__file__).with_name("rules.csv"), index=False, float_format="%.4f")
    print(f"Learnt from {tables.shape[-1]:,} tables.")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
