"""The same fits and forecasts on the CPU and on a GPU, with simulated data. It needs the `cuda` extra.

    python benchmarks/gpu.py [--device gpu:0] [--counties 1000]

Each runs twice, and the second is timed, so that compilation is left out.
"""

import argparse
import sys
import time
from collections.abc import Callable
from functools import partial

import numpy as np
from simulate import counties, from_geosiler, grid

import stmort
from stmort.engine.devices import on_device


def timed(model: Callable[..., stmort.Model], panel: stmort.Panel, device: str) -> tuple[float, np.ndarray]:
    for _ in range(2):
        began = time.perf_counter()
        rates = model(device=device).fit(panel).forecast(int(panel.years[-1]) + 10, device=device).rates()
    return time.perf_counter() - began, np.log(rates)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--device", default="gpu")
    parser.add_argument("--counties", type=int, default=1000, help="up to 3100")
    options = parser.parse_args()
    with on_device(options.device) as name:
        print(f"The CPU against {name}")
    states = grid(7, 7)
    cases = {
        f"GeoSiler, {likelihood}, 49 locations": (
            partial(stmort.GeoSiler, states, likelihood=likelihood),
            from_geosiler(states, 16, likelihood, seed=0).panel,
        )
        for likelihood in ("gaussian", "poisson")
    }
    cases[f"Pooled, {options.counties} counties"] = (
        partial(stmort.Pooled, "us-counties"),
        counties(options.counties).panel,
    )
    for title, (model, panel) in cases.items():
        (cpu, expected), (other, found) = (timed(model, panel, device) for device in ("cpu", options.device))
        difference = np.abs(found - expected).max()
        print(f"{title}: {cpu:.1f} s / {other:.1f} s = {cpu / other:.1f}; log rates within {difference:.1e}")


if __name__ == "__main__":
    try:
        main()
    except stmort.StmortError as error:
        sys.exit(str(error))
