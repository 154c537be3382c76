"""Mortality laws on real schedules: convergence, the quality of the optima, and speed against SciPy.

    STMORT_DATA=... python benchmarks/laws.py [convergence] [speed] [--sample N]

The schedules are those of New South Wales, and of the Human Mortality Database since 1950, at ages 0-99.
"""

import argparse
import logging
import os
import sys
import time
from dataclasses import replace
from pathlib import Path

os.environ.pop("JAX_COMPILATION_CACHE_DIR", None)  # the timings include compilation

import numpy as np
from scipy.optimize import least_squares
from scipy.special import xlogy

import stmort
from stmort.engine.optimise_batch import minimise_batch
from stmort.models.curves.schedules import Schedules
from stmort.models.laws.fitting import schedule_loss
from stmort.models.laws.quadrature import _cuts, gauss_nodes
from stmort.models.laws.search import starts_for

RANDOM_STARTS, TIMED_SCHEDULES = 20, 2000

# Random starts are uniform on the working scale between these values.
CHILDHOOD = {"A": (1e-4, 0.02), "B": (1e-3, 0.5), "C": (0.05, 0.3)}
HUMP = {"D": (1e-4, 0.02), "E": (0.5, 30), "F": (15, 100)}
NATURAL = {"a0": (-7, -2), "a1": (0.02, 2), "a2": (5e-4, 3e-3), "a3": (1e-7, 1e-4), "c": (0.06, 0.15)}
RANGES = {
    "siler": {"a1": (1e-3, 0.3), "b1": (0.3, 20), "a2": (1e-5, 3e-3), "a3": (1e-6, 3e-4), "b3": (0.06, 0.14)},
    "heligman-pollard": {**CHILDHOOD, **HUMP, "G": (1e-6, 3e-4), "H": (1.06, 1.15)},
    "hannerz": NATURAL,
    "hannerz-mixture": {**NATURAL, "alpha": (0.8, 0.999), "a4": (0, 12), "a5": (50, 500)},
}


def read(name: str) -> stmort.Panel:
    if not (folder := os.environ.get("STMORT_DATA")):
        sys.exit("Set STMORT_DATA to the folder that holds nsw/ and hmd/.")
    return stmort.read_panel(Path(folder) / name).select(years=(1950, None), ages=(0, 99))


def thinned(panel: stmort.Panel) -> stmort.Panel:
    """A fifth of the population, with each death kept at random."""
    kept = np.random.default_rng(0).binomial(np.nan_to_num(panel.deaths).round().astype(int), 0.2)
    return replace(panel, deaths=np.where(np.isnan(panel.deaths), np.nan, kept), exposure=panel.exposure / 5)


def best_of_random_starts(law: stmort.Law, schedules: Schedules) -> np.ndarray:
    """Every start is followed to its end."""
    low, high = (law._space.pack({name: ends[i] for name, ends in RANGES[law.name].items()}) for i in (0, 1))
    rows, no_penalty = np.arange(len(schedules)).repeat(RANDOM_STARTS), np.zeros((len(schedules), len(low)))
    starts = np.random.default_rng(1).uniform(low, high, (len(rows), len(low)))
    loss, data = schedule_loss(law, schedules), (no_penalty, no_penalty, *schedules.arrays)
    found = minimise_batch(loss, starts, *data, rows=rows, derivatives=True, tolerance=1e-5)
    return 2 * found.value.reshape(-1, RANDOM_STARTS).min(axis=1)


def convergence(sample: int) -> None:
    print(f"Targets: 99% converged; 99% of a sample within 1 of the best of {RANDOM_STARTS} random starts.")
    print(
        f"{'law':<18}{'data':<14}{'schedules':>10}{'converged':>11}{'sample':>8}"
        f"{'within 1':>10}{'worst':>8}{'median deviance':>17}"
    )
    panels = {name: read(name) for name in ("nsw", "hmd")}
    panels |= {f"{name}, thinned": thinned(panel) for name, panel in panels.items()}
    for law in map(stmort.Law.named, RANGES):
        for name, panel in panels.items():
            fit = stmort.fit_law(law, panel)
            table = fit.to_frame()[fit._schedules.used.any(axis=1)]
            drawn = table.sample(min(sample, len(table)), random_state=2)
            excess = drawn["deviance"] - best_of_random_starts(law, fit._schedules.take(drawn.index))
            print(
                f"{law.name:<18}{name:<14}{len(table):>10}{table['converged'].mean():>11.2%}{len(drawn):>8}"
                f"{(excess <= 1).mean():>10.1%}{excess.max():>8.2f}{table['deviance'].median():>17.1f}",
                flush=True,
            )


AGES = np.arange(100.0)
_PIECES = [gauss_nodes(_cuts(age, age + 1, annual=False)) for age in AGES]
NODES, WEIGHTS = map(np.concatenate, zip(*_PIECES, strict=True))
FIRST_NODES = np.cumsum([0] + [len(nodes) for nodes, _ in _PIECES[:-1]])


def siler(a1: float, b1: float, a2: float, a3: float, b3: float) -> np.ndarray:
    """Each year of age's deaths over its person-years, from the closed form of the survival function."""
    cumulative = a2 * NODES - a1 / b1 * np.expm1(-b1 * NODES) + a3 / b3 * np.expm1(b3 * NODES)
    edges = np.append(AGES, 100)
    alive = np.exp(a1 / b1 * np.expm1(-b1 * edges) - a2 * edges - a3 / b3 * np.expm1(b3 * edges))
    return -np.diff(alive) / np.add.reduceat(WEIGHTS * np.exp(-cumulative), FIRST_NODES)


def heligman_pollard(
    A: float, B: float, C: float, D: float, E: float, F: float, G: float, H: float
) -> np.ndarray:
    return np.log1p(A ** (AGES + B) ** C + D * np.exp(-E * np.log(AGES / F) ** 2) + G * H**AGES)


def scipy_loop(law: stmort.Law, rates, schedules: Schedules) -> np.ndarray:
    """MINPACK's Levenberg-Marquardt on deviance residuals, from our own starts and with our own bounds."""
    lower, upper = np.array([(entry.lower, entry.upper) for entry in law._space.entries]).T
    bounded = np.isfinite(upper)
    reach = np.where(bounded, upper - lower, 1.0)

    def residuals(x: np.ndarray, deaths: np.ndarray, exposure: np.ndarray) -> np.ndarray:
        power = np.exp(x)
        mean = exposure * rates(*(lower + reach * power / (1 + bounded * power)))
        signed = np.sign(deaths - mean) * np.sqrt(2 * np.abs(xlogy(deaths, deaths / mean) - deaths + mean))
        return np.where(np.isfinite(signed), signed, 1e6)

    problems = zip(starts_for(law, schedules), schedules.deaths, schedules.exposure, strict=True)
    with np.errstate(all="ignore"):
        return np.array(
            [
                min(2 * least_squares(residuals, x, args=data, method="lm").cost for x in starts)
                for starts, *data in problems
            ]
        )


def speed(sample: int) -> None:
    print(f"Target: 10 times a SciPy loop, on {TIMED_SCHEDULES:,} schedules with compilation (CPU seconds).")
    every = Schedules.of(read("hmd"), None)
    rows = every.take(np.flatnonzero(every.used.all(axis=1))[:TIMED_SCHEDULES])
    names = map(str, range(len(rows)))
    panel = stmort.Panel.from_arrays(
        rows.deaths[..., None], rows.exposure[..., None], locations=names, ages=rows.ages, years=[2000]
    )
    drawn = np.random.default_rng(3).permutation(len(rows))[:sample]
    for name, rates in (("siler", siler), ("heligman-pollard", heligman_pollard)):
        start = time.process_time()
        ours = stmort.fit_law(name, panel).to_frame()["deviance"].to_numpy()
        middle = time.process_time()
        theirs = scipy_loop(stmort.Law.named(name), rates, rows.take(drawn))
        own, loop = middle - start, (time.process_time() - middle) * len(rows) / len(drawn)
        print(
            f"{name:<18}stmort {own:5.1f}   SciPy {loop:6.1f} (scaled from {len(drawn)} schedules)   "
            f"{loop / own:4.1f} times   "
            f"SciPy's deviance is within 1 in {np.mean(np.abs(theirs - ours[drawn]) <= 1):.0%}, "
            f"and better in {np.mean(theirs < ours[drawn] - 1):.0%}",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="convergence|speed", help="by default, both")
    parser.add_argument("--sample", type=int, default=200, help="schedules given to the slower searches")
    options = parser.parse_args()
    logging.getLogger("stmort").setLevel(logging.ERROR)
    for part in (speed, convergence):  # speed comes first, while nothing is compiled
        if part.__name__ in options.parts or not options.parts:
            part(options.sample)


if __name__ == "__main__":
    main()
