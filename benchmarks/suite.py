"""The forecast suite: each model's Poisson deviance and 95% coverage on real panels, case by case.

    STMORT_DATA=... python benchmarks/suite.py [--cases suite|hmd|all|NAME,...] [--models pooled,li-lee,...]

The first model is compared with the others. `hmd` is a second test bed, 16 countries as one panel, and `all`
prints both, each with its own means.
"""

import argparse
import sys
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
from league_cases import data_folder, five_year_groups, read_countries

import stmort
from stmort.models.registry import build_model

US_RATES, US_AGE5 = "us/states_sex_rates_1990_2017.csv", "us/states_age5_1999_2020.csv"
US_AGE10, BAVARIA = "us/wonder_ucd_state_sex_age10_1999_2020.txt", "bavaria/districts.csv"
NEIGHBOURS = {"us": "us/contiguous_states_neighbours.csv", "bavaria": "bavaria/neighbours.csv"}


@dataclass(frozen=True)
class Case:
    """Fit `first` to `origin`, and test on the years after it up to `last`."""

    source: str
    sex: str
    first: int
    origin: int
    last: int

    def load(self) -> tuple[stmort.Panel, stmort.Neighbours | None]:
        """The panel of fitted and test years, and its neighbours if it has any."""
        panel = _read(self.source).select(sex=self.sex, years=(self.first, self.last))
        pairs = NEIGHBOURS.get(self.source.partition("/")[0])
        return panel, stmort.Neighbours.build(data_folder() / pairs, panel.locations) if pairs else None


CASES = {
    "us-rates-men": Case(US_RATES, "male", 1990, 2005, 2015),
    "us-rates-women": Case(US_RATES, "female", 1990, 2005, 2015),
    "us-age5": Case(US_AGE5, "both", 1999, 2012, 2019),
    "us-age10-men": Case(US_AGE10, "male", 1999, 2012, 2019),
    "us-age10-women": Case(US_AGE10, "female", 1999, 2012, 2019),
    "bavaria-men": Case(BAVARIA, "male", 2001, 2012, 2017),
    "bavaria-women": Case(BAVARIA, "female", 2001, 2012, 2017),
}
# Sixteen countries as one panel, ages 0-99. The shortest series ends in 2008.
HMD_CASES = {
    f"{source}-{people}": Case(source, sex, 1979, 1998, 2008)
    for source in ("hmd-age5", "hmd-age1")
    for people, sex in (("men", "male"), ("women", "female"))
}
SETS = {"suite": CASES, "hmd": HMD_CASES, "all": CASES | HMD_CASES}


@cache
def _read(source: str) -> stmort.Panel:
    if source == "hmd-age1":
        return read_countries(1956, 2008)
    if source == "hmd-age5":
        return five_year_groups(_read("hmd-age1"))
    panel = stmort.read_panel(data_folder() / source)
    return panel.select(drop=["Alaska", "Hawaii"]) if source.startswith("us/") else panel


def run_case(case: Case, names: list[str], draws: int | None = None) -> pd.DataFrame:
    """The overall scores of the named models, a row each. A failed model's are NaN."""
    panel, neighbours = case.load()
    models = {name: build_model(name, neighbours=neighbours, lenient=True) for name in names}
    result = stmort.backtest(panel, models, origins=case.origin, horizon=case.last - case.origin, draws=draws)
    return result.by("overall").set_index("model").reindex(names)


def report(scores: pd.DataFrame, cases: list[str], names: list[str]) -> None:
    def table(column: str) -> pd.DataFrame:
        return scores[column].unstack().loc[cases, names].rename_axis(index=None, columns=None)

    def show(title: str, rows: pd.DataFrame, digits: int) -> None:
        print(f"\n{title}\n{rows.to_string(float_format=f'{{:.{digits}f}}'.format, na_rep='failed')}")

    deviance, coverage, cells = table("deviance"), 100 * table("coverage95"), table("cells")
    show("Mean Poisson deviance a cell", deviance, 2)
    coverage.loc["all cells"] = (coverage * cells).sum(skipna=False) / cells.sum()
    show("Counts inside the 95% interval, percent", coverage, 1)
    if len(names) > 1:
        ratios = deviance[names[1:]].rdiv(deviance[names[0]], axis=0)
        lost = [
            f"{case} to {', '.join(row.index[row > 1])}" for case, row in ratios.iterrows() if row.max() > 1
        ]
        ratios.loc["geometric mean"] = np.exp(np.log(ratios).mean(skipna=False))
        show(f"The deviance of {names[0]} over that of each other model", ratios, 3)
        print(f"\nCases lost by {names[0]}: {'; '.join(lost) or 'none'}.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument(
        "--cases", default="suite", help=f"{', '.join(SETS)}, or some of {', '.join(SETS['all'])}"
    )
    parser.add_argument("--models", default="pooled,lee-carter,no-change,national-drift")
    parser.add_argument(
        "--draws", type=int, help="fewer than the usual 1,000 make coverage quicker, and rougher"
    )
    options = parser.parse_args()
    cases, names = list(SETS.get(options.cases, options.cases.split(","))), options.models.split(",")
    if unknown := set(cases) - set(SETS["all"]):
        parser.error(f"no case is called {', '.join(sorted(unknown))}")
    scores = {}
    for case in cases:
        scores[case] = run_case(SETS["all"][case], names, options.draws)
        print(f"{case}: deviances {scores[case]['deviance'].round(2).to_dict()}", file=sys.stderr)
    for title, bed in [("The suite", CASES), ("Sixteen countries as one panel", HMD_CASES)]:
        if chosen := [case for case in scores if case in bed]:
            print(f"\n== {title} ==")
            report(pd.concat(scores), chosen, names)


if __name__ == "__main__":
    try:
        main()
    except stmort.StmortError as error:
        sys.exit(str(error))
