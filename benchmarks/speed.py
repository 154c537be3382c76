"""Time and memory against the release 0.2 and against TMB, in one run. Leave the machine to it.

    STMORT_DATA=... python benchmarks/speed.py [PART ...] [--release FOLDER|COMMIT] [--record FILE]

Ours and the release's are whole processes, with imports, compilation and the libraries' default threads.
TMB's time is its fit alone, without R's start or the C++ compiler. It needs Debian's r-cran-tmb,
r-cran-rcppeigen, r-base-dev, r-cran-jsonlite and libopenblas0-pthread.
"""

import argparse
import json
import os
import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from processes import Failed, Run, measure
from simulate import Simulated, counties, single_age_regions, small_areas
from speed_runs import Record, Tree, describe, faster, say, within
from suite import CASES, NEIGHBOURS, data_folder

from stmort import Neighbours
from stmort.io.write import write_csv

HERE = Path(__file__).resolve().parent
RELEASE = "4674498"
TMB_CASES = {"gaussian": CASES["us-rates-men"], "poisson": CASES["us-age5"]}
FORECAST = "-m", "stmort", "forecast", "--out", "out"


@dataclass(frozen=True)
class Setup:
    ours: Tree
    release: Tree
    record: Record
    data: Path
    scratch: Path


def _loglik(folder: Path) -> str:
    return str(json.loads((folder / "out/fit.json").read_text())[0]["loglik"])


def against_release(
    setup: Setup, name: str, job: tuple[object, ...], times: float, runs: int = 1
) -> tuple[Run, Run]:
    ours, old = (tree.runs(name, *job, firsts=runs, read=_loglik)[0] for tree in (setup.ours, setup.release))
    faster("first run, against the release", ours, old, times)
    print(f"  log-likelihood: {float(ours.output):.2f} against {float(old.output):.2f}", flush=True)
    return ours, old


def _written(
    setup: Setup, name: str, simulated: Simulated, graph: Neighbours | None = None
) -> tuple[object, ...]:
    """The arguments that forecast a simulated panel ten years ahead, with no report."""
    cells, pairs = setup.scratch / f"{name}.csv", setup.scratch / f"{name}-neighbours.csv"
    write_csv(simulated.panel.to_frame(), cells)
    if graph:
        write_csv(
            pd.DataFrame(np.array(graph.locations)[graph.edges], columns=["location", "neighbour"]), pairs
        )
    options = "--neighbours", pairs if graph else "us-counties", "--to", simulated.panel.years[-1] + 10
    return *FORECAST, cells, *options, "--no-report"


def states(setup: Setup) -> None:
    print("The default model: 51 US states x 19 ages, 1999-2023, to 2040, with its report")
    job = *FORECAST, setup.data / "us/states_age5_1999_2023.csv", "--neighbours", "us-states", "--to", 2040
    against_release(setup, "states", job, 2, runs=3)
    print(f"  repeat: {describe(setup.ours.runs('states again', *job, repeats=3)[1])}", flush=True)


def single_ages(setup: Setup) -> None:
    print("The default model: 21 simulated regions x 101 ages x 40 years")
    ours, _ = against_release(setup, "single ages", _written(setup, "regions", *single_age_regions()), 5)
    say("its memory", f"{ours.gigabytes:.2f} GB", "under 4", ours.gigabytes < 4)


def sweden(setup: Setup) -> None:
    print("The default model: Swedish men, ages 0-100, ten years ahead")
    files = setup.data / "hmd/SWE.Deaths_1x1.txt", "--exposure", setup.data / "hmd/SWE.Exposures_1x1.txt"
    job = *FORECAST, *files, "--sex", "male", "--ages", "0:100", "--to", 2029, "--no-report", "--years"
    for first in (1985, 1950):
        print(f"  from {first}: {describe(*setup.ours.runs(f'Sweden from {first}', *job, f'{first}:2019'))}")


def every_county(setup: Setup) -> None:
    print("The default model: 3,100 simulated counties x 19 ages x 20 years")
    ours, old = against_release(setup, "counties", _written(setup, "counties", counties(3100)), 2)
    say(
        "its memory",
        f"{ours.gigabytes:.2f} GB against {old.gigabytes:.2f} GB",
        "no more",
        ours.gigabytes <= old.gigabytes,
    )


def large_map(setup: Setup) -> None:
    print("The default model: 2,000 and 20,000 simulated places x 19 ages x 10 years")
    small, large = (
        setup.ours.runs(name, *_written(setup, name, *small_areas(*sides)))[0]
        for name, sides in [("2000", (40, 50)), ("20000", (125, 160))]
    )
    within("20,000 against 2,000", large, small, 15)
    say("its memory", f"{large.gigabytes:.2f} GB", "under 8", large.gigabytes < 8)


def laws(setup: Setup) -> None:
    print(setup.ours.runs("laws", HERE / "laws.py", "speed")[0].output.rstrip())


def tmb_fit(likelihood: str, data: Path) -> list[Run]:
    """One TMB fit. Its `output` is the log-likelihood."""
    case = TMB_CASES[likelihood]
    script = "Rscript", HERE / "tmb/geosiler.R", data / case.source, data / NEIGHBOURS["us"]
    measure(*script, case.sex, case.first, case.first + 2, likelihood, "start")  # compiles the template
    run = measure(*script, case.sex, case.first, case.origin, likelihood)
    result = json.loads(run.output)
    return [Run(result["seconds"], run.gigabytes, str(result["loglik"]))]


def geosiler(likelihood: str, setup: Setup) -> None:
    print(f"GeoSiler, {likelihood}: 49 US states, ten years ahead")
    case = TMB_CASES[likelihood]
    cells = "--sex", case.sex, "--years", f"{case.first}:{case.origin}", "--drop", "Alaska,Hawaii"
    model = "--model", "geosiler", "--likelihood", likelihood, "--neighbours", "us-states"
    options = "--suppressed", "missing", "--to", case.origin + 10, "--no-report"
    job = likelihood, *FORECAST, setup.data / case.source, *cells, *model, *options

    first, repeat = setup.ours.runs(*job, firsts=3, repeats=3, read=_loglik)
    print(f"  first run {describe(first)}, repeat {describe(repeat)}; now TMB", flush=True)
    (peer,) = setup.record.get(f"TMB, {likelihood}", partial(tmb_fit, likelihood, setup.data))
    faster("first run, against TMB", first, peer, 100)
    faster("repeat run, against TMB", repeat, peer, 100)
    ours, theirs = float(first.output), float(peer.output)
    say("log-likelihood", f"{ours:.4f} against {theirs:.4f}", "within 0.01", abs(ours - theirs) < 0.01)


PARTS: dict[str, Callable[[Setup], None]] = {
    "states": states,
    "sweden": sweden,
    "single-ages": single_ages,
    "laws": laws,
    "gaussian": partial(geosiler, "gaussian"),
    "poisson": partial(geosiler, "poisson"),
    "counties": every_county,  # last: these swell this process, whose peak memory its children inherit
    "large-map": large_map,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}; by default, all")
    parser.add_argument("--release", default=RELEASE, metavar="FOLDER|COMMIT", help=f"by default {RELEASE}")
    parser.add_argument("--record", type=Path, metavar="FILE", help="keep each run here, and resume from it")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"there is no part {min(unknown)}")
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.pop(name, None)
    data, record, failed = data_folder().resolve(), Record(options.record), []
    os.environ["STMORT_DATA"] = str(data)
    with tempfile.TemporaryDirectory() as scratch:
        trees = Tree(HERE.parent, record), Tree.of_release(options.release, Path(scratch), record)
        setup = Setup(*trees, record, data, Path(scratch))
        for name in options.parts or PARTS:
            try:
                PARTS[name](setup)
            except (Failed, FileNotFoundError) as error:
                print(error, file=sys.stderr)
                failed.append(name)
    if failed:
        sys.exit(f"These parts could not be run: {', '.join(failed)}.")


if __name__ == "__main__":
    main()
