"""The league decades ahead: national life expectancy at birth, against Lee-Carter and the UN's projections.

    STMORT_DATA=... python benchmarks/league_long.py --results FOLDER [--models pooled,...] [--origins 1994]

Women and men are fitted apart, on 30 years. From 2010 they are scored on 2017-18, the middle
of a period of the UN's projections of 2012. From earlier origins they are scored 20 to 30 years ahead.
Results are kept in the folder, as in league.py.
"""

from pathlib import Path
from typing import Any, NamedTuple

import league
import numpy as np
import pandas as pd
from league_cases import five_year_groups, read_nations
from runner import data_folder, main, show

import stmort
from stmort.models.registry import build_model

HELD_OUT = ("BGR", "CHL", "ESP", "EST", "IRL", "ISR")  # no setting was chosen on their forecasts
WINDOW, FEWEST_YEARS, OPEN_FROM, LAST_CALM_YEAR = 30, 18, 95, 2019
UN_ORIGIN, UN_PERIOD, UN_YEARS = 2010, "2015-2020", (2017, 2018)
HORIZONS = {"21-25": (21, 25), "26-30": (26, 30)}


class Case(NamedTuple):
    panel: stmort.Panel
    origin: int

    @property
    def name(self) -> str:
        return f"{self.panel.locations[0]}-{self.panel.sex}-{self.origin}"

    def observed(self) -> pd.Series:
        later = self.panel.select(years=(self.origin + 1, LAST_CALM_YEAR))
        return _expectancy(stmort.life_table(five_year_groups(later, OPEN_FROM)))["ex"]


def _expectancy(table: Any) -> pd.DataFrame:
    return table.life_expectancy().to_frame().set_index("year")


def score_case(case: Case, name: str, draws: int) -> dict[str, Any]:
    """For each test year: the forecast less the truth, whether the interval held it, and its width."""
    past = case.panel.select(years=(case.origin - WINDOW + 1, case.origin))
    observed = case.observed()
    fit = build_model(name).fit(five_year_groups(past, OPEN_FROM))
    forecast = fit.forecast(int(observed.index[-1]), draws=draws)
    return _scores(_expectancy(stmort.life_table(forecast)).loc[observed.index], observed)


def _scores(forecast: pd.DataFrame, observed: pd.Series) -> dict[str, Any]:
    return {
        "year": observed.index.tolist(),
        "error_years": (forecast["ex"] - observed).tolist(),
        "inside": observed.between(forecast["lower"], forecast["upper"]).tolist(),
        "width": (forecast["upper"] - forecast["lower"]).tolist(),
    }


def un_results(cases: list[Case]) -> pd.DataFrame:
    table = pd.read_csv(data_folder() / "hmd_more/un_2012_projections.csv").query("period == @UN_PERIOD")
    table = table.rename(columns={"median": "ex", "lower95": "lower", "upper95": "upper"})
    table.index = table["hmd_code"] + "-" + table["sex"] + f"-{UN_ORIGIN}"
    rows = []
    for case in cases:
        if case.name in table.index:
            observed = case.observed()
            projected = table.loc[[case.name] * len(observed)].set_index(observed.index)
            rows.append({"case": case.name, "model": "un-2012"} | _scores(projected, observed))
    return pd.DataFrame(rows)


def summary(results: pd.DataFrame) -> pd.DataFrame:
    """A case's errors are averaged over its test years, and only then made absolute."""
    scores = ["error_years", "inside", "width"]
    rows = results.explode(["year", *scores]).astype(dict.fromkeys(["year", *scores], float))
    origin = rows["case"].str[-4:].astype(int)
    spans = [(rows["year"] - origin).between(*span) for span in HORIZONS.values()]
    has_un = rows["case"].isin(results.query("model == 'un-2012'")["case"]) & rows["year"].isin(UN_YEARS)
    rows["ahead"] = np.select([*spans, has_un], [*HORIZONS, "7-8"], "")
    rows["countries"] = np.where(rows["case"].str[:3].isin(HELD_OUT), "held out", "chosen on")
    labels = ["origin", "ahead", "countries", "model"]
    by_case = rows.assign(origin=origin).query("ahead != ''").groupby([*labels, "case"])[scores].mean()
    by_case.insert(0, "absolute_error", by_case["error_years"].abs())
    return by_case.groupby(labels).mean().assign(cases=by_case.groupby(labels).size())


def decades(
    results: Path,
    models: tuple[str, ...] = ("pooled", "lee-carter-observed"),
    origins: tuple[int, ...] = (1989, 1994, UN_ORIGIN),
    countries: tuple[str, ...] = (),
) -> None:
    cases = [
        Case(sex, origin)
        for origin in origins
        for nation in read_nations()
        if nation.locations[0] in (countries or nation.locations)
        if nation.years[0] + FEWEST_YEARS <= origin + 1 and nation.years[-1] >= UN_YEARS[-1]
        for sex in nation.split()
    ]
    league.run(results, cases, list(models), draws=400, score=score_case)
    found = pd.concat([league.read_results(results, cases, list(models)), un_results(cases)])
    show("Life expectancy at birth, in years", summary(found.reset_index(drop=True)), ".2f")


if __name__ == "__main__":
    main(decades)
