"""Causes of death ten years ahead: each against the four baselines, and their sum against a direct forecast.

    STMORT_DATA=... python benchmarks/league_causes.py [near] [far] [time] --results FOLDER

As in the league, each result is kept in the folder, and is not computed again. `pooled-0.2` fits a cause as
if it were all causes, as release 0.2 does in a loop. `direct` is `pooled` fitted to the sum of the causes,
and `unscaled` is `pooled` with its causes not scaled towards that.
"""

import resource
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from league import read_results, run
from league_cases import SEXES, Case
from processes import forecast
from runner import data_folder, main, show

import stmort
from stmort.models.registry import build_model
from stmort.models.unseen import unseen_causes

BASELINES = ("no-change", "national-drift", "lee-carter", "li-lee")
HORIZON, ALL = 10, "all"
OURS, UNSUITED, DIRECT, UNSCALED = "pooled", "pooled-0.2", "direct", "unscaled"
# Each panel's first year and its origins. No test year is after 2019. `mexico` is the sum of its states.
ORIGINS = {
    "us": (1979, (1989, 1994, 1999, 2004, 2009)),
    "japan": (1995, (2004, 2006)),
    "mexico": (1998, (2007, 2009)),
    "mexico_states": (1998, (2009,)),
}
CASES = [
    Case(name, sex, first, origin, origin + HORIZON)
    for name, (first, origins) in ORIGINS.items()
    for sex in SEXES
    for origin in origins
]
FAR = [Case("us", sex, 1979, origin, 2019) for sex in SEXES for origin in (1989, 1994, 1999)]


class Unscaled(stmort.Pooled):
    def _for_all_causes(self, panel: stmort.Panel) -> None:
        return None


@cache
def read_causes(name: str) -> stmort.Panel:
    if name != "mexico":
        return stmort.read_panel(data_folder() / "causes" / f"{name}.csv.gz")
    cells = read_causes("mexico_states").to_frame().assign(location=name)
    labels = ["location", "sex", "cause", "age_start", "age_end", "year"]
    sums = cells.groupby(labels, as_index=False, dropna=False)[["deaths", "exposure"]].sum(min_count=1)
    return stmort.Panel.from_frame(sums)


def score(case: Case, name: str, draws: int) -> dict[str, Any]:
    """The deviance and the coverage of each cause and of their sum. A rival's sum is not scored."""
    panel = read_causes(case.panel).select(sex=case.sex, years=(case.first, case.last))
    neighbours = data_folder() / "mexico/neighbours.csv" if len(panel.locations) > 1 else None
    named = OURS if name == DIRECT else name
    model = Unscaled(neighbours) if name == UNSCALED else build_model(named, neighbours=neighbours)

    def tested(part: stmort.Panel) -> Any:
        return stmort.backtest(
            part, [model], origins=case.origin, horizon=case.last - case.origin, draws=draws
        )

    if name in (OURS, UNSCALED):
        rows = tested(panel).by("cause")
    else:
        seen = [cause for cause in panel.causes if cause not in unseen_causes(panel)]
        each = {cause: tested(panel.select(cause=cause)) for cause in ([ALL] if name == DIRECT else seen)}
        rows = pd.concat(result.by().assign(cause=cause) for cause, result in each.items())
    by_cause = rows.set_index("cause")[["deviance", "coverage95"]].to_dict("index")
    return {"deviance": rows["deviance"].mean(), "by_cause": by_cause}


def geometric_mean(ratios: pd.Series) -> float:
    return float(np.exp(np.log(ratios).mean()))


def by_panel(table: pd.DataFrame, how: Any) -> pd.DataFrame:
    return pd.concat([table.groupby("panel").agg(how), table.apply(how).to_frame("every case").T])


def scored(folder: Path, cases: list[Case], names: list[str], draws: int) -> pd.DataFrame:
    """A row for each case and cause, and a column for each score and model."""
    run(folder, cases, names, draws, score)
    return pd.DataFrame(
        {"panel": row.case.split("-")[0], "case": row.case, "cause": cause, "model": row.model, **scores}
        for row in read_results(folder, cases, names).itertuples()
        for cause, scores in row.by_cause.items()
    ).pivot(index=["panel", "case", "cause"], columns="model")


def print_causes(rows: pd.DataFrame) -> None:
    causes = rows.drop(index=ALL, level="cause")
    best = causes["deviance"][list(BASELINES)].min(axis=1)
    ratios = causes["deviance"][[OURS, UNSCALED, UNSUITED]].div(best, axis=0)
    ratios["ratio"] = ratios[OURS] / ratios[UNSUITED]
    show("Deviance over the best baseline's, by cause", ratios.groupby("cause").agg(geometric_mean))
    show("The same by panel", by_panel(ratios, geometric_mean))
    show(
        f"The worst of {len(ratios)}, of which {(ratios[OURS] > 1).sum()} are lost", ratios.nlargest(5, OURS)
    )
    show(
        "A cause's counts inside the 95% interval", by_panel(causes["coverage95"][ratios.columns[:3]], "mean")
    )


def print_totals(rows: pd.DataFrame, span: str) -> None:
    totals = rows.xs(ALL, level="cause")
    ratios = totals["deviance"][[OURS, UNSCALED]].div(totals["deviance", DIRECT], axis=0)
    show(
        f"{span}: all causes over the direct forecast",
        by_panel(ratios, geometric_mean),
    )
    show("Its range", ratios.agg(["min", "max"]))
    show(
        "All deaths inside the 95% interval", by_panel(totals["coverage95"][[OURS, UNSCALED, DIRECT]], "mean")
    )


def time() -> None:
    """The whole command for US men, with no compiled kernels. One cause's time is the mean of three."""

    def seconds(*options: str) -> np.ndarray:
        before = resource.getrusage(resource.RUSAGE_CHILDREN)
        with tempfile.TemporaryDirectory() as folder:
            done = forecast(
                Path(folder), data_folder() / "causes/us.csv.gz", "--sex", "male", "--to", 2032, *options
            )
        after = resource.getrusage(resource.RUSAGE_CHILDREN)
        return np.array([done.seconds, after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime])

    singly = np.mean([seconds("--cause", cause) for cause in ("heart", "neoplasms", "external")], axis=0)
    table = pd.DataFrame({"one cause": singly, "ten": seconds()}, ["elapsed", "CPU"])
    show("Seconds", table.assign(ratio=table["ten"] / table["one cause"]), ".1f")


def near(results: Path, draws: int = 200) -> None:
    rows = scored(results / "causes", CASES, [*BASELINES, DIRECT, OURS, UNSCALED, UNSUITED], draws)
    print_causes(rows)
    print_totals(rows, "Ten years ahead")


def far(results: Path, draws: int = 200) -> None:
    print_totals(scored(results / "causes-far", FAR, [DIRECT, OURS, UNSCALED], draws), "The US to 2019")


if __name__ == "__main__":
    main(near, far, time)
