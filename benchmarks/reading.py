"""Time and memory of reading a tidy CSV, against pandas.read_csv, up to 12 million rows.

    python benchmarks/reading.py [--rows 750000,3000000,12000000]

The files are simulated, in a temporary folder. Each reader runs in a process of its own; times are CPU
seconds and memory is the rise in peak resident size, both after imports.
"""

import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from runner import main, show

from stmort import Panel, read_panel
from stmort.io.write import write_csv

AGES = [0, 1, *range(5, 90, 5)]
YEARS = range(1991, 2021)
ROWS_A_LOCATION = len(AGES) * len(YEARS)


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


def against_pandas(rows: tuple[int, ...] = (750_000, 3_000_000, 12_000_000)) -> None:
    table = []
    for size in rows:
        locations = -(-size // ROWS_A_LOCATION)
        with tempfile.TemporaryDirectory() as folder:
            apart(write_file, path := Path(folder, "panel.csv"), locations)
            (ours, memory), (theirs, _) = apart(cost, read_panel, path), apart(cost, pd.read_csv, path)
        count = locations * ROWS_A_LOCATION
        times = {"stmort": ours, "pandas": theirs, "ratio": ours / theirs}
        table.append({"rows": count, **times, "bytes a row": memory / count})
    show("CPU seconds of reading", table, ".2f")


if __name__ == "__main__":
    main(against_pandas)
