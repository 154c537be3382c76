"""Groups fitted together, against the same groups fitted apart: on real panels, and on simulated places.

    python benchmarks/league_groups.py [real] [held-out] [simulated] [command] --results FOLDER

The real cases need STMORT_DATA, and follow the league's rule for origins. As there, each result is kept in
the folder, and is not computed again. Times are CPU seconds. In `simulated` they are of a fit and its draws,
after a small fit has compiled what can be shared. In `command` they are of a whole process.
"""

import resource
import tempfile
import time
from dataclasses import dataclass
from functools import cache
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import processes
from league import read_results, run
from league_cases import (
    CALM,
    LAST_CALM_YEAR,
    LONGEST_HORIZON,
    ORIGIN_STEP,
    SEXES,
    Case,
    read_source,
)
from runner import data_folder, main, show
from simulate import FIVE_YEAR_AGES, Simulated, grid, simulate, with_groups

import stmort
from stmort.validation.scores import poisson_deviance

WAYS = ["together", "apart"]
YEARS = {"england_deprivation": (2001, 2015), "us_race": (1997, LAST_CALM_YEAR)}
REAL = [
    Case(name, sex, first, origin, min(origin + LONGEST_HORIZON, last))
    for name, (first, last) in YEARS.items()
    for sex in SEXES
    for origin in range(first + 10, last, ORIGIN_STEP)
]
# Places stand in for groups, in panels on which nothing about groups was chosen: the first few of each.
N_PLACES, STAND_INS = 4, ("belgium", "mexico", "bavaria", "countries")
HELD_OUT = [
    case
    for name in STAND_INS
    for sex in SEXES
    for case in [c for c in CALM.values() if (c.panel, c.sex) == (name, sex) and c.last - c.origin >= 5][-2:]
]
MAP, SHARES, N_YEARS = grid(3, 17), (0.58, 0.2, 0.13, 0.07, 0.02), 20


@dataclass(frozen=True)
class Nation:
    """Simulated places of a median number of `people`, whose groups' deviations have some `correlation`."""

    people: float
    correlation: float

    @property
    def name(self) -> str:
        return f"people-{self.people:.0f}-correlation-{self.correlation}"

    def load(self) -> Simulated:
        people = np.random.default_rng(1).lognormal(np.log(self.people), 1.0, len(MAP.locations))
        return with_groups(simulate(MAP, people, FIVE_YEAR_AGES, N_YEARS), MAP, SHARES, self.correlation)


SIMULATED = [Nation(4e6, 0.7), Nation(2e5, 0.7), Nation(2e5, 0.0)]


@cache
def read_groups(name: str) -> stmort.Panel:
    if name in YEARS:
        return stmort.read_panel(data_folder() / "groups" / f"{name}.csv")
    panel, _ = read_source(name)
    cells = panel.select(locations=panel.locations[:N_PLACES]).to_frame()
    return stmort.Panel.from_frame(cells.assign(group=cells["location"], location=name))


def forecasts(way: str, model: stmort.Pooled, panel: stmort.Panel, to: int, draws: int) -> list[Any]:
    """Each group's forecast. Those fitted apart have independent draws."""
    if way == "apart":
        return [model.fit(group).forecast(to, draws=draws) for group in panel.split("group")]
    together = model.fit(panel).forecast(to, draws=draws)
    return [together.select(group=group) for group in panel.groups]


def score_real(case: Case, way: str, draws: int) -> dict[str, float]:
    """The deviance of a cell, and the intervals of the gap in e0 between two groups, in the test years."""
    panel = read_groups(case.panel).select(sex=case.sex, years=(case.first, case.last))
    past, test = panel.select(years=(None, case.origin)), panel.select(years=(case.origin + 1, None))
    made = [
        forecast.select(years=(case.origin + 1, None))
        for forecast in forecasts(way, stmort.Pooled(), past, case.last, draws)
    ]
    medians = np.array([forecast.rates()[0] for forecast in made])
    deviance = poisson_deviance(test.deaths[:, 0], test.exposure[:, 0] * medians)

    # Both sides close their life tables alike. The observed gap holds sampling error, and the interval none.
    drawn = [forecast.life_expectancy(closure="constant").draws() for forecast in made]
    seen = [
        stmort.rates(group, draws=draws).life_expectancy(closure="constant") for group in test.split("group")
    ]
    observed = [measure.to_frame()["ex"].to_numpy() for measure in seen]
    pairs = list(combinations(range(len(made)), 2))
    gaps = np.hstack([(drawn[i] - drawn[j]).reshape(draws, -1) for i, j in pairs])
    truth = np.hstack([observed[i] - observed[j] for i, j in pairs])
    replicates = [measure.draws() for measure in seen]
    chance = np.hstack([(replicates[i] - replicates[j]).reshape(draws, -1) for i, j in pairs])
    known = np.isfinite(truth)
    gaps, truth, chance = gaps[:, known], truth[known], chance[:, known]
    lower, median, upper = np.quantile(gaps, [0.025, 0.5, 0.975], axis=0)
    low, high = np.nanquantile(gaps + chance - np.nanmedian(chance, axis=0), [0.025, 0.975], axis=0)
    return {
        "deviance": np.nanmean(deviance),
        "gap_covered": ((lower <= truth) & (truth <= upper)).mean(),
        "with_chance": ((low <= truth) & (truth <= high)).mean(),
        "gap_width": (upper - lower).mean(),
        "gap_error": np.abs(median - truth).mean(),
    }


def score_simulated(case: Nation, way: str, draws: int) -> dict[str, float]:
    """The smallest group's fitted log rates against the planted ones, and the time for all the groups."""
    panel, truth = case.load()
    model, last = stmort.Pooled(MAP), int(panel.years[-1])
    forecasts(way, model, panel.select(years=(None, panel.years[2])), last, draws)
    started = time.process_time()
    drawn = [forecast.draws.log_rates() for forecast in forecasts(way, model, panel, last, draws)]
    seconds, medians = time.process_time() - started, np.median(drawn, axis=1)
    lower, upper = np.quantile(drawn[-1], [0.025, 0.975], axis=0)
    return {
        "deviance": poisson_deviance(panel.deaths[:, 0], panel.exposure[:, 0] * np.exp(medians)).mean(),
        "error": np.sqrt(np.mean((medians[-1] - truth[-1]) ** 2)),
        "covered": ((lower <= truth[-1]) & (truth[-1] <= upper)).mean(),
        "cpu_seconds": seconds,
    }


def command() -> None:
    """`stmort forecast` ten years ahead, with an empty cache and then again: all groups, and the largest."""
    panel, seconds = SIMULATED[0].load().panel, []
    for part in (panel, panel.split("group")[0]):
        with tempfile.TemporaryDirectory() as name:
            data, pairs = Path(name, "data.csv"), Path(name, "pairs.csv")
            part.to_frame().to_csv(data, index=False)
            pd.DataFrame(np.array(MAP.locations)[MAP.edges], columns=["from", "to"]).to_csv(
                pairs, index=False
            )
            for _ in range(2):
                before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
                processes.forecast(Path(name), data, "--neighbours", pairs, "--to", panel.years[-1] + 10)
                seconds.append(sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before)
    table = pd.DataFrame({"all groups": seconds[:2], "the largest": seconds[2:]}, ["first run", "repeat"])
    show("CPU seconds", table.assign(ratio=table["all groups"] / table["the largest"]), ".1f")


def scored(results: Path, cases: list[Any], score: Any, draws: int) -> pd.DataFrame:
    """A row for each case, and a column for each score and way."""
    run(results, cases, WAYS, draws, score)
    return read_results(results, cases, WAYS).pivot(index="case", columns="model")


def show_real(table: pd.DataFrame) -> None:
    ratios = (table["deviance", "together"] / table["deviance", "apart"]).rename("ratio")
    show("Deviance, together over apart", ratios, ".3f")
    table = table.drop(columns="deviance", level=0)
    table["deviance", "ratio"] = np.log(ratios)
    means = table.groupby(table.index.str.split("-").str[0]).mean()
    means.loc["all"] = table.mean()
    means["deviance", "ratio"] = np.exp(means["deviance", "ratio"])
    show("Means of the cases, geometric for the deviance", means.T, ".3f")


def real(results: Path, draws: int = 200) -> None:
    show_real(scored(results, REAL, score_real, draws))


def held_out(results: Path, draws: int = 200) -> None:
    show_real(scored(results, HELD_OUT, score_real, draws))


def simulated(results: Path, draws: int = 200) -> None:
    table = scored(results, SIMULATED, score_simulated, draws)
    table["error", "ratio"] = table["error", "together"] / table["error", "apart"]
    show("The smallest group's log rates, and the time for all groups", table.sort_index(axis=1).T, ".3f")


if __name__ == "__main__":
    main(real, held_out, simulated, command)
