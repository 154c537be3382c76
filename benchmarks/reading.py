"""Time and memory of reading a tidy CSV, against pandas.read_csv, up to 12 million rows.

    python benchmarks/reading.py [--rows 750000 3000000 12000000] [--against CHECKOUT [--runs 5]]

The files are simulated, in a temporary folder. Each reader runs in a process of its own; times are CPU
seconds and memory is the rise in peak resident size, both after imports. --against compares with another
version of stmort instead, by the median of several runs of each, taken in turn.
"""

import argparse
import multiprocessing
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from stmort import Panel, read_panel
from stmort.io.write import write_csv

AGES = [0, 1, *range(5, 90, 5)]
YEARS = range(1991, 2021)
ROWS_A_LOCATION = len(AGES) * len(YEARS)
COUNTIES = 3100
MOST_TIMES_PANDAS = 5
MOST_GROWTH = 1.5
"""Of the cost a row, from the smallest file to the largest, for growth to count as linear."""
TIMED_READING = """
import sys, time
from stmort import read_panel
start = time.process_time()
read_panel(sys.argv[1])
print(time.process_time() - start)
"""


def simulate(locations: int) -> pd.DataFrame:
    random = np.random.default_rng(0)
    exposure = random.uniform(100, 50_000, (locations, len(AGES), len(YEARS))).round(1)
    deaths = random.poisson(exposure * 1e-4 * np.exp(0.08 * np.array(AGES))[:, None])
    labels = [f"{i:05d}" for i in range(locations)]
    panel = Panel.from_arrays(deaths, exposure, locations=labels, ages=AGES, years=YEARS)
    return panel.to_frame().drop(columns=["rate", "suppressed"])


def write_file(path: Path, locations: int) -> None:
    write_csv(simulate(locations), path)


def cost(function: Callable[..., object], *args: Any) -> tuple[float, float]:
    """CPU seconds, and the bytes by which this process's peak memory rises."""
    peak, start = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.process_time()
    function(*args)
    rise = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - peak
    return time.process_time() - start, rise * (1 if sys.platform == "darwin" else 1024)


def apart(function: Callable[..., Any], *args: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *args).result()


def compare_reading(path: Path, sizes: list[int]) -> None:
    print(f"{'rows':>12} {'stmort s':>9} {'pandas s':>9} {'ratio':>6} {'µs a row':>9} {'bytes a row':>12}")
    ratios, by_row = [], []
    for size in sorted(sizes):
        locations = -(-size // ROWS_A_LOCATION)
        rows = locations * ROWS_A_LOCATION
        apart(write_file, path, locations)
        (seconds, memory), (theirs, _) = apart(cost, read_panel, path), apart(cost, pd.read_csv, path)
        ratios.append(seconds / theirs)
        by_row.append(np.array([1e6 * seconds, memory]) / rows)
        print(
            "{:12,} {:9.2f} {:9.2f} {:6.2f} {:9.2f} {:12.0f}".format(
                rows, seconds, theirs, ratios[-1], *by_row[-1]
            )
        )
    print(f"Reading: at most {max(ratios):.2f} times pandas.read_csv (target: {MOST_TIMES_PANDAS})")
    for name, growth in zip(("Time", "Memory"), by_row[-1] / by_row[0], strict=True):
        print(f"{name} a row, largest file over smallest: {growth:.2f} (linear: at most {MOST_GROWTH})")


def seconds_in(checkout: Path, path: Path) -> float:
    """CPU seconds of reading, with the stmort of a checkout."""
    folders = os.pathsep.join([str(checkout), str(checkout / "kernels")])
    command = [sys.executable, "-P", "-c", TIMED_READING, str(path)]
    return float(subprocess.check_output(command, env=os.environ | {"PYTHONPATH": folders}))


def compare_versions(path: Path, sizes: list[int], other: Path, runs: int) -> None:
    print(f"{'rows':>12} {'this s':>9} {'other s':>9} {'ratio':>6}")
    checkouts = (Path(__file__).parents[1], other)
    for size in sorted(sizes):
        locations = -(-size // ROWS_A_LOCATION)
        apart(write_file, path, locations)
        ours, theirs = np.median([[seconds_in(tree, path) for tree in checkouts] for _ in range(runs)], 0)
        print(f"{locations * ROWS_A_LOCATION:12,} {ours:9.2f} {theirs:9.2f} {ours / theirs:6.2f}")


def compare_writing(path: Path) -> None:
    frame = simulate(COUNTIES)
    frame = frame.assign(rate=frame["deaths"] / frame["exposure"]).drop(columns=["deaths", "exposure"])
    frame = frame.assign(lower=frame["rate"] / 1.1, upper=frame["rate"] * 1.1)
    ours, theirs = cost(write_csv, frame, path)[0], cost(lambda: frame.to_csv(path, index=False))[0]
    print(
        f"Writing {len(frame):,} rows of a forecast: {ours:.2f} s, {ours / theirs:.2f} times DataFrame.to_csv"
    )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--rows", type=int, nargs="+", default=[750_000, 3_000_000, 12_000_000])
    parser.add_argument("--against", type=Path, metavar="CHECKOUT")
    parser.add_argument("--runs", type=int, default=5)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        if options.against:
            compare_versions(Path(folder) / "panel.csv", options.rows, options.against, options.runs)
            return
        compare_reading(Path(folder) / "panel.csv", options.rows)
        compare_writing(Path(folder) / "forecast.csv")


if __name__ == "__main__":
    main()
