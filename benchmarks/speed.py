"""Time and memory against the release 0.2 and against TMB, in one run. Leave the machine to it.

    STMORT_DATA=... python benchmarks/speed.py [PART ...] [--release FOLDER|COMMIT] [--record FILE]

`--record` keeps each run, so that the script can resume. Ours and the release's are whole processes, with
imports, compilation and the libraries' default threads. TMB's time is its fit alone, without R's start or
the C++ compiler. It needs Debian's r-cran-tmb, r-cran-rcppeigen, r-base-dev, r-cran-jsonlite and
libopenblas0-pthread.
"""

import json
import os
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import runner
import simulate
from processes import Failed, Run, measure
from speed_runs import Record, Tree
from suite import CASES, NEIGHBOURS

from stmort import Neighbours
from stmort.io.write import write_csv

HERE = Path(__file__).resolve().parent
RELEASE = "4674498"
TMB_CASES = {"gaussian": CASES["us-rates-men"], "poisson": CASES["us-age5"]}
FORECAST = "-m", "stmort", "forecast", "--out", "out"
SCRATCH = tempfile.TemporaryDirectory()


def _loglik(folder: Path) -> str:
    return str(json.loads((folder / "out/fit.json").read_text())[0]["loglik"])


def _ours(record: Path | None, name: str, job: tuple[object, ...], **counts: int) -> list[Run]:
    return Tree(HERE.parent, Record(record)).runs(name, *job, read=_loglik, **counts)


def _released(release: str, record: Path | None, name: str, job: tuple[object, ...], **counts: int) -> Run:
    tree = Tree.of_release(release, Path(SCRATCH.name), Record(record))
    return tree.runs(name, *job, read=_loglik, **counts)[0]


def _show(title: str, runs: dict[str, Run]) -> None:
    """Each run's time is also given over the first one's."""
    table = pd.DataFrame(runs.values(), list(runs))
    table["times as long"] = table["seconds"] / table["seconds"].iloc[0]
    table["log-likelihood"] = table["output"].astype(float)
    runner.show(title, table.drop(columns=["output", "stopped"]), ".2f")


def _written(name: str, simulated: simulate.Simulated, graph: Neighbours | None = None) -> tuple[object, ...]:
    """The arguments that forecast a simulated panel ten years ahead, with no report."""
    cells, pairs = Path(SCRATCH.name, f"{name}.csv"), Path(SCRATCH.name, f"{name}-neighbours.csv")
    write_csv(simulated.panel.to_frame(), cells)
    if graph:
        ends = np.array(graph.locations)[graph.edges]
        write_csv(pd.DataFrame(ends, columns=["location", "neighbour"]), pairs)
    options = "--neighbours", pairs if graph else "us-counties", "--to", simulated.panel.years[-1] + 10
    return *FORECAST, cells, *options, "--no-report"


def states(release: str = RELEASE, record: Path | None = None) -> None:
    file = runner.data_folder().resolve() / "us/states_age5_1999_2023.csv"
    job = *FORECAST, file, "--neighbours", "us-states", "--to", 2040
    first, repeat = _ours(record, "states", job, firsts=3, repeats=3)
    released = _released(release, record, "states", job, firsts=3)
    runs = {"first run": first, "repeat": repeat, "release": released}
    _show("51 US states x 19 ages, 1999-2023, to 2040, with the report", runs)


def single_ages(release: str = RELEASE, record: Path | None = None) -> None:
    jobs = {f"{n} years": _written(f"regions{n}", *simulate.single_age_regions(n)) for n in (40, 80)}
    runs = {name: _ours(record, name, job)[0] for name, job in jobs.items()}
    runs["release, 40 years"] = _released(release, record, "40 years", jobs["40 years"])
    _show("21 simulated regions x 101 ages", runs)


def sweden(record: Path | None = None) -> None:
    folder = runner.data_folder().resolve() / "hmd"
    files = folder / "SWE.Deaths_1x1.txt", "--exposure", folder / "SWE.Exposures_1x1.txt"
    job = *FORECAST, *files, "--sex", "male", "--ages", "0:100", "--to", 2029, "--no-report", "--years"
    runs = {years: _ours(record, f"Sweden {years}", (*job, years))[0] for years in ("1985:2019", "1950:2019")}
    _show("Swedish men, ages 0-100", runs)


def counties(release: str = RELEASE, record: Path | None = None) -> None:
    job = _written("counties", simulate.counties(3100))
    runs = {"ours": _ours(record, "counties", job)[0], "release": _released(release, record, "counties", job)}
    _show("3,100 simulated counties x 19 ages x 20 years", runs)


def large_map(record: Path | None = None) -> None:
    sides = {"2,000": (40, 50), "20,000": (125, 160)}
    jobs = {name: _written(name, *simulate.small_areas(*own)) for name, own in sides.items()}
    runs = {name: _ours(record, name, job)[0] for name, job in jobs.items()}
    _show("Simulated places x 19 ages x 10 years", runs)


def _tmb_fit(likelihood: str, data: Path) -> list[Run]:
    """One TMB fit. Its `output` is the log-likelihood."""
    case = TMB_CASES[likelihood]
    script = "Rscript", HERE / "tmb/geosiler.R", data / case.source, data / NEIGHBOURS["us"]
    measure(*script, case.sex, case.first, case.first + 2, likelihood, "start")  # compiles the template
    run = measure(*script, case.sex, case.first, case.origin, likelihood)
    result = json.loads(run.output)
    return [Run(result["seconds"], run.gigabytes, str(result["loglik"]))]


def tmb(likelihoods: tuple[str, ...] = tuple(TMB_CASES), record: Path | None = None) -> None:
    data = runner.data_folder().resolve()
    for likelihood in likelihoods:
        case = TMB_CASES[likelihood]
        cells = "--sex", case.sex, "--years", f"{case.first}:{case.origin}", "--drop", "Alaska,Hawaii"
        model = "--model", "geosiler", "--likelihood", likelihood, "--neighbours", "us-states"
        options = "--suppressed", "missing", "--to", case.origin + 10, "--no-report"
        job = *FORECAST, data / case.source, *cells, *model, *options
        first, repeat = _ours(record, likelihood, job, firsts=3, repeats=3)
        runner.say(f"Ours took {first.seconds:.1f} s. TMB takes several minutes.")
        (peer,) = Record(record).get(f"TMB, {likelihood}", partial(_tmb_fit, likelihood, data))
        _show(f"GeoSiler, {likelihood}: 49 US states", {"first run": first, "repeat": repeat, "TMB": peer})


if __name__ == "__main__":
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.pop(name, None)
    try:  # the largest come last: they swell this process, whose peak memory its children inherit
        with SCRATCH:
            runner.main(states, sweden, single_ages, tmb, counties, large_map)
    except (Failed, FileNotFoundError) as error:
        sys.exit(str(error))
