"""Time and memory against TMB, in one run. Leave the machine to it.

    STMORT_DATA=... python benchmarks/speed.py [gaussian] [poisson] [pooled] [counties] [trend]

TMB's time is its fit alone, without R's start or the C++ compiler. Ours is the whole process, imports and
compilation included. It needs Debian's r-cran-tmb, r-cran-rcppeigen, r-base-dev, r-cran-jsonlite and
libopenblas0-pthread, and takes about half an hour.
"""

import json
import statistics
import sys
import tempfile
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
from processes import Run, forecast, measure
from simulate import counties
from suite import CASES, NEIGHBOURS, data_folder

HERE = Path(__file__).parent
PEERS = {"gaussian": CASES["us-rates-men"], "poisson": CASES["us-age5"]}
REPEATS = 5


@cache
def tmb(likelihood: str) -> Run:
    """One TMB fit. Its `output` is the log-likelihood."""
    case, folder = PEERS[likelihood], data_folder()
    script = "Rscript", HERE / "tmb/geosiler.R", folder / case.source, folder / NEIGHBOURS["us"]
    measure(*script, case.sex, case.first, case.first + 2, likelihood, "start")  # compiles the template
    run = measure(*script, case.sex, case.first, case.origin, likelihood)
    result = json.loads(run.output)
    print(
        f"TMB, {likelihood}: {result['seconds']:.0f} s, {run.gigabytes:.2f} GB, loglik {result['loglik']:.4f}"
    )
    return Run(result["seconds"], run.gigabytes, str(result["loglik"]))


def show(what: str, ours: Run, peer: Run) -> None:
    print(
        f"  {what:<24}{ours.seconds:7.1f} s {ours.gigabytes:6.2f} GB   TMB's time / ours: "
        f"{peer.seconds / ours.seconds:6.2f}   our memory / TMB's: {ours.gigabytes / peer.gigabytes:.2f}",
        flush=True,
    )


def states(likelihood: str, options: list[str], folder: Path) -> None:
    """The panel that TMB fitted, forecast ten years ahead: once with an empty cache, and then again."""
    case, peer = PEERS[likelihood], tmb(likelihood)
    cells = ["--sex", case.sex, "--years", f"{case.first}:{case.origin}", "--drop", "Alaska,Hawaii"]
    arguments = [data_folder() / case.source, *cells, "--neighbours", "us-states", "--to", case.origin + 10]
    first, *repeats = (forecast(folder, *arguments, *options) for _ in range(1 + REPEATS))
    (fit,) = json.loads((folder / "out/fit.json").read_text())
    print(f"{fit['model']}, {likelihood}: {fit['solver']} solver, loglik {fit['loglik']:.4f}")
    show("first run", first, peer)
    show(f"repeat, median of {REPEATS}", statistics.median_low(repeats), peer)


def geosiler(likelihood: str, folder: Path) -> None:
    states(likelihood, ["--model", "geosiler", "--likelihood", likelihood, "--suppressed", "missing"], folder)


def every_county(folder: Path) -> None:
    """The default model on simulated counties, ten years ahead, each with an empty cache."""
    peer, runs = tmb("poisson"), {}
    for count in (310, 3100):
        panel, truth = counties(count)
        panel.to_frame().to_csv(folder / "counties.csv", index=False)
        options = "--neighbours", "us-counties", "--to", panel.years[-1] + 10
        runs[count] = forecast(folder, folder / "counties.csv", *options)
        rates = pd.read_csv(folder / "out/forecast.csv", usecols=["rate", "lower", "upper"]).to_numpy().T
        median, lower, upper = np.log(rates).reshape(3, *truth.shape[:2], -1)[..., : len(panel.years)]
        error, inside = np.sqrt(np.mean((median - truth) ** 2)), np.mean((lower <= truth) & (truth <= upper))
        print(f"Pooled, {count:,} simulated counties: RMSE of log rates {error:.4f}, coverage {inside:.1%}")
        show("first run", runs[count], peer)
    print(f"  Ten times the counties took {runs[3100].seconds / runs[310].seconds:.1f} times as long.")


def trend(folder: Path) -> None:
    peer, run = tmb("poisson"), measure(sys.executable, HERE / "trend_speed.py", STMORT_CACHE=folder)
    print("Trend changes: 32 populations, every pooling, the joint fit and 10,000 paths")
    show("first run", run, peer)


PARTS: dict[str, Callable[[Path], None]] = {
    "gaussian": partial(geosiler, "gaussian"),
    "poisson": partial(geosiler, "poisson"),
    "pooled": partial(states, "poisson", []),
    "counties": every_county,
    "trend": trend,
}


def main() -> None:
    if set(sys.argv[1:]) - set(PARTS):
        sys.exit(__doc__)
    for name in sys.argv[1:] or PARTS:
        with tempfile.TemporaryDirectory() as folder:
            PARTS[name](Path(folder))


if __name__ == "__main__":
    main()
