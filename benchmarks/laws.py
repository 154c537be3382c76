"""Mortality laws on real schedules: convergence, the quality of the optima, and speed against SciPy.

    STMORT_DATA=... python benchmarks/laws.py [convergence] [speed] [--sample N]

The schedules are those of New South Wales, and of the Human Mortality Database since 1950, at ages 0-99.
`--sample` of them are given to the slower searches.
"""

import os
import resource
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from runner import data_folder, main, show

import stmort
from stmort.engine.optimise_batch import minimise_batch
from stmort.models.curves.schedules import Schedules
from stmort.models.laws.fitting import schedule_loss
from stmort.models.laws.gauss import gauss_nodes
from stmort.models.laws.quadrature import _cuts
from stmort.models.laws.starts import starts_for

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
    return stmort.read_panel(data_folder() / name).select(years=(1950, None), ages=(0, 99))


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


def convergence(sample: int = 200) -> None:
    rows = []
    panels = {name: read(name) for name in ("nsw", "hmd")}
    panels |= {f"{name}, thinned": thinned(panel) for name, panel in panels.items()}
    for law in map(stmort.Law.named, RANGES):
        for name, panel in panels.items():
            fit = stmort.fit_law(panel, law)
            table = fit.to_frame()[fit._schedules.used.any(axis=1)]
            drawn = table.sample(min(sample, len(table)), random_state=2)
            excess = drawn["deviance"] - best_of_random_starts(law, fit._schedules.take(drawn.index))
            rows.append(
                {
                    "law": law.name,
                    "data": name,
                    "schedules": len(table),
                    "converged, %": 100 * table["converged"].mean(),
                    "within 1, %": 100 * (excess <= 1).mean(),
                    "worst excess": excess.max(),
                    "median deviance": table["deviance"].median(),
                }
            )
    show(f"Deviances against the best of {RANDOM_STARTS} random starts", rows, ".2f")


def timed(fitter: str, problems: Path, count: int) -> tuple[float, float, np.ndarray]:
    """In a new process: its CPU seconds, those of the fits alone, and the deviances.

    The cache is a folder beside `problems`, which is empty until the first run.
    """

    def spent() -> float:
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    start, script = spent(), Path(__file__).with_name("laws_process.py")
    command = [sys.executable, str(script), fitter, str(problems), str(count)]
    cache = {"STMORT_CACHE": str(problems.with_name("cache"))}
    output = subprocess.check_output(command, env=os.environ | cache, text=True)
    fitting, *deviances = map(float, output.split())
    return spent() - start, fitting, np.array(deviances)


def speed(sample: int = 200) -> None:
    every = Schedules.of(read("hmd"), None)
    rows = every.take(
        np.random.default_rng(3).permutation(np.flatnonzero(every.used.all(axis=1))[:TIMED_SCHEDULES])
    )
    nodes, weights = zip(*(gauss_nodes(_cuts(age, age + 1, annual=False)) for age in range(100)), strict=True)
    for law in map(stmort.Law.named, ("siler", "heligman-pollard")):
        with tempfile.TemporaryDirectory() as folder:
            np.savez(
                problems := Path(folder) / f"{law.name}.npz",
                deaths=rows.deaths,
                exposure=rows.exposure,
                starts=starts_for(law, rows),
                bounds=[(entry.lower, entry.upper) for entry in law._space.entries],
                nodes=np.concatenate(nodes),
                weights=np.concatenate(weights),
            )
            whole, _, ours = timed("stmort", problems, len(rows))
            their_whole, loop, theirs = timed("scipy", problems, sample)
        scaled_up = their_whole + loop * (len(rows) / len(theirs) - 1)
        gaps = theirs - ours[: len(theirs)]
        figures = {"stmort": whole, "SciPy": scaled_up, "ratio": scaled_up / whole}
        figures |= {"same optimum": np.mean(np.abs(gaps) <= 1), "SciPy's is better": np.mean(gaps < -1)}
        show(f"{law.name}: CPU seconds of a whole process, for {len(rows):,} schedules", figures, ".2f")


if __name__ == "__main__":
    main(speed, convergence)
