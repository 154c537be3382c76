"""Life tables and weights: accuracy against published tables, the coverage of intervals, and speed.

    STMORT_DATA=... python benchmarks/life_tables.py [accuracy] [coverage] [speed]

Only `accuracy` needs STMORT_DATA. The rates that are timed are simulated.
"""

import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from runner import data_folder, main, show

import stmort
from stmort.measures import life_expectancy
from stmort.measures.inequalities.weights import PLAIN, WEIGHTINGS
from stmort.measures.lifetable.old_age import LAWS
from stmort.measures.lifetable.years_lived import A0_RULES

SINGLE, FIVES, TENS = np.arange(111), np.r_[0, 1, 5:90:5], np.r_[0, 1, 5:90:10]
DRAWS, LOCATIONS, YEARS = 1000, 51, 40
SLAB, LOOPED = 50, 1000  # draws held at once, and how many of their tables the loop is timed on
SIZES = [(775, 111), (1550, 111), (3100, 111), (3100, 55), (3100, 28)]


def ages_from(starts: np.ndarray) -> stmort.Ages:
    return stmort.Ages(starts, np.r_[starts[1:], np.inf])


def seconds(work: Callable[[], object]) -> np.ndarray:
    """By the clock, and of CPU over all threads."""
    start = np.array([time.perf_counter(), time.process_time()])
    work()
    return np.array([time.perf_counter(), time.process_time()]) - start


def published(folder: Path, sex: str, kind: str) -> pd.DataFrame:
    return pd.read_csv(folder / f"NSW.{sex[0]}ltper_{kind}.txt", sep=r"\s+", skiprows=2)


def published_tables(folder: Path, panel: stmort.Panel) -> None:
    table, rows = stmort.life_table(panel), []
    for kind, starts in {"1x1": SINGLE, "5x1": np.r_[0, 1, 5:111:5]}.items():
        for sex, ours in table.to_frame(starts).groupby("sex"):
            differences = ours["ex"] - published(folder, str(sex), kind)["ex"].to_numpy()
            errors = differences.abs().groupby(ours["age_start"]).max()
            rows.append({"table": kind, "sex": sex, "e0": errors[0], "e65": errors[65]})
    show("New South Wales, 1971-2020: the largest difference from the published tables, in years", rows)


def grouped_ages(folder: Path, panel: stmort.Panel) -> None:
    table, counts, rows = stmort.life_table(panel), panel.to_frame().query("sex != 'both'"), []
    truth = np.concatenate(
        [published(folder, sex, "1x1")["ex"][:: len(SINGLE)] for sex in ("female", "male")]
    )

    def error(source: pd.DataFrame, **options: Any) -> float:
        return (stmort.life_table(source, **options).to_frame([0])["ex"] - truth).abs().max()

    for name, starts in (("five years", FIVES), ("ten years", TENS)):
        rates = table.to_frame(starts)
        groups = counts.assign(age=starts[np.searchsorted(starts, counts["age_start"], side="right") - 1])
        summed = groups.groupby(["sex", "year", "age"], as_index=False)[["deaths", "exposure"]].sum()
        others = {"with ax = n/2": error(rates, ax="midpoint"), "from summed counts": error(summed)}
        rows.append({"groups": name, "error": error(rates)} | others)
    show("The same tables' rates in groups to 85+: the largest difference from the published e0", rows)
    short = table.to_frame(FIVES).query("age_start < 85")
    rows = [{"closure": name, "error": error(short, closure=name)} for name in (*LAWS, "constant")]
    show("In five-year groups that stop at 84: the largest difference from the published e0", rows)


def danish_men(starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Death rates, and the stationary population's shares, from the table of 2012."""
    panel = stmort.read_panel("denmark").select(sex="male", years=(2012, 2012))
    table = stmort.life_table(panel).to_frame(starts)
    return table["mx"].to_numpy(), (table["Lx"] / table["Lx"].sum()).to_numpy()


def coverage(samples: int = 2000) -> None:
    (rates, shares), ages, rows = danish_men(FIVES), ages_from(FIVES), []
    truth = life_expectancy(rates, ages, sex="male")
    for people in (1_000, 5_000, 50_000, 500_000):
        exposure = np.broadcast_to((people * shares)[:, None], (samples // 50, len(ages), 50))
        deaths = np.random.default_rng(0).poisson(exposure * rates[:, None])
        labels = {"locations": map(str, range(len(deaths))), "ages": ages, "years": range(1951, 2001)}
        panel = stmort.Panel.from_arrays(deaths, exposure, sex="male", **labels)
        found = stmort.life_table(panel, draws=200).life_expectancy().to_frame()
        covered = (found["lower"] < truth) & (truth < found["upper"])
        rows.append(
            {"people": people, "covered, %": 100 * covered.mean(), "bias": found["ex"].mean() - truth}
        )
    show(f"95% intervals of observed e0, in {samples:,} simulated populations of each size", rows)


def one_by_one(tables: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """The rival: a loop over tables by the same rules, vectorised over age, with its constants made once."""
    n, middles = np.diff(starts), ages_from(starts).midpoints
    after = np.minimum(np.arange(3, len(starts)), len(starts) - 2)
    halves, wide, gaps, found = n / 2, n.max() > 1, middles[after] - middles[1:-2], np.empty_like(tables)
    survivors, lived = np.ones(len(starts)), np.empty(len(starts))
    for i, rates in enumerate(tables):
        m, a = rates[:-1], halves.copy()
        if wide:
            u = n[2:] * (np.clip(np.log(rates[after] / rates[1:-2]) / gaps, -0.3, 0.3) - m[2:])
            a[1], a[2:] = 1.5, n[2:] * (-1 / np.expm1(-u) - 1 / u)
        a[0] = next(
            level + slope * m[0]
            for below, level, slope in A0_RULES["andreev-kingkade"]["male"]
            if m[0] < below
        )
        years = n / (1 + (n - np.minimum(a, 1 / m)) * m)
        np.cumprod(1 - years * m, out=survivors[1:])
        lived[:-1], lived[-1] = survivors[:-1] * years, survivors[-1] / rates[-1]
        found[i] = np.cumsum(lived[::-1])[::-1] / survivors
    return found


def speed_of_tables() -> None:
    rows, generator = [], np.random.default_rng(0)
    for starts in (TENS, FIVES, SINGLE):
        ages, rates, ours, loop = ages_from(starts), danish_men(starts)[0], np.zeros(2), np.zeros(2)
        for _ in range(DRAWS // SLAB):
            slab = rates[:, None] * generator.uniform(0.8, 1.2, (SLAB, LOCATIONS, 1, YEARS))
            sample = slab[:1].swapaxes(2, 3).reshape(-1, len(ages))[:LOOPED]
            ours += seconds(partial(life_expectancy, slab, ages, [0, 65], axis=2, sex="male"))
            loop += seconds(partial(one_by_one, sample, starts)) * SLAB * LOCATIONS * YEARS / LOOPED
        np.testing.assert_allclose(
            life_expectancy(sample, ages, starts, sex="male", closure="constant"), one_by_one(sample, starts)
        )
        ratios = dict(zip(("ratio", "ratio of CPU times"), loop / ours, strict=True))
        rows.append({"ages": len(ages), "stmort, s": ours[0], "loop, s": loop[0], **ratios})
    timed = DRAWS // SLAB * LOOPED
    show(
        f"e0 and e65 for {DRAWS:,} x {LOCATIONS} x {YEARS} tables (the loop is scaled up from {timed:,})",
        rows,
    )


def speed_of_weights() -> None:
    generator, problems, rows = np.random.default_rng(0), [], []
    for populations, ages in SIZES:
        values = np.linspace(78, 2, ages)[:, None] * generator.normal(1, 0.03, (ages, populations))
        shares = generator.lognormal(0, 1.5, (ages, populations))
        problems.append((values, shares, 0.998 * np.average(values, axis=1, weights=shares)))
    for name in WEIGHTINGS:
        if name not in PLAIN:
            solves = [partial(stmort.population_weights, *problem, weighting=name) for problem in problems]
            times = np.min([[seconds(solve)[1] for solve in solves] for _ in range(3)], axis=0)
            powers = np.linalg.lstsq(np.c_[np.log(SIZES), np.ones(len(SIZES))], np.log(times))[0]
            weights, (values, _, totals) = solves[2](), problems[2]
            errors = np.r_[weights.sum(axis=1) - 1, (weights * values).sum(axis=1) - totals]
            rows.append(
                {
                    "weighting": name,
                    "error in constraints": np.abs(errors).max(),
                    "CPU s": times[2],
                    "power of populations": powers[0],
                    "power of ages": powers[1],
                }
            )
    show("Weights for 3,100 populations x 111 ages, and how time grows", rows)


def accuracy() -> None:
    folder = data_folder() / "nsw"
    panel = stmort.read_panel(folder / "NSW.Deaths_1x1.txt", exposure=folder / "NSW.Exposures_1x1.txt")
    published_tables(folder, panel)
    grouped_ages(folder, panel)


def speed() -> None:
    speed_of_tables()
    speed_of_weights()


if __name__ == "__main__":
    main(accuracy, coverage, speed)
