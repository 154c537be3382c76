"""Time and memory against the release 0.1 and against TMB, in one run. Leave the machine to it.

    STMORT_DATA=... python benchmarks/speed.py [PART ...] [--release FOLDER|COMMIT] [--record FILE]

Ours and the release's are whole processes, with imports, compilation and the libraries' default threads.
TMB's time is its fit alone, without R's start or the C++ compiler. It needs Debian's r-cran-tmb,
r-cran-rcppeigen, r-base-dev, r-cran-jsonlite and libopenblas0-pthread.

The release's two longest runs are stopped once they have passed the target, so those ratios are lower bounds.
"""

import argparse
import json
import math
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
from simulate import counties
from speed_runs import Record, Tree, describe, faster, say, within
from suite import CASES, NEIGHBOURS, US_AGE5, data_folder

HERE = Path(__file__).resolve().parent
RELEASE = "54980fd"
TMB_CASES = {"gaussian": (CASES["us-rates-men"], 60), "poisson": (CASES["us-age5"], 50)}  # with the targets
PAST_THE_TARGET = 1.1  # times the target, at which a long run of the release is stopped
FORECAST = "-m", "stmort", "forecast", "--out", "out"
SCRIPT = """
import sys, stmort
panel = stmort.read_panel(sys.argv[1]).select(years=(1999, 2019))
forecast = stmort.Pooled("us-states").fit(panel).forecast(to=2029)
print(len(forecast.to_frame()), len(forecast.summary()))
"""


@dataclass(frozen=True)
class Setup:
    ours: Tree
    release: Tree
    record: Record
    data: Path
    scratch: Path
    to_the_end: bool

    def limit(self, ours: Run, times: float) -> float:
        return math.inf if self.to_the_end else PAST_THE_TARGET * times * ours.seconds


def states(setup: Setup) -> None:
    print("The default model: 51 US states x 19 ages x 21 years, ten years ahead, with its report")
    source = setup.data / US_AGE5
    job = *FORECAST, source, "--years", "1999:2019", "--neighbours", "us-states", "--to", 2029
    first, repeat = setup.ours.runs("states", *job, firsts=3, repeats=3)
    old_first, old_repeat = setup.release.runs("states", *job, repeats=1)
    faster("first run, against the release", first, old_first, 3)
    within("repeat run, against the release", repeat, old_repeat, 1.5)
    _, script = setup.ours.runs("script", "-c", SCRIPT, source, repeats=3)
    within("a script's second run, against the command's", script, repeat, 1.2)


def belgium(setup: Setup) -> None:
    print("A backtest of the four default models: men in 11 Belgian provinces, 1995-2019, four origins")
    cells = setup.data / "belgium/provinces.csv", "--sex", "male", "--years", "1995:2019"
    options = (
        "--neighbours",
        setup.data / "belgium/neighbours.csv",
        "--origins",
        "2008:2014:2",
        "--horizon",
        5,
    )
    job = "belgium", "-m", "stmort", "backtest", *cells, *options, "--out", "out"
    faster("first run, against the release", *setup.ours.runs(*job), *setup.release.runs(*job), 5)


def demo(setup: Setup) -> None:
    print("stmort demo")
    job = "demo", "-m", "stmort", "demo"
    faster("first run, against the release", *setup.ours.runs(*job), *setup.release.runs(*job), 3)


def single_ages(setup: Setup) -> None:
    print("The default model: Swedish men, ages 0-100, ten years ahead")
    files = setup.data / "hmd/SWE.Deaths_1x1.txt", "--exposure", setup.data / "hmd/SWE.Exposures_1x1.txt"
    job = *FORECAST, *files, "--sex", "male", "--ages", "0:100", "--to", 2029, "--no-report", "--years"
    (ours,) = setup.ours.runs("Sweden from 1950", *job, "1950:2019")
    (old,) = setup.release.runs("Sweden from 1950", *job, "1950:2019", limit=setup.limit(ours, 5))
    faster("1950-2019, against the release", ours, old, 5)
    say("its memory", f"{ours.gigabytes:.2f} GB", "under 2", ours.gigabytes < 2)
    # The longer history holds the 1918 pandemic, for which the default adds terms.
    for model, options in [("the same terms", ("--shocks", "none")), ("terms for its shocks", ())]:
        (longer,) = setup.ours.runs(f"Sweden from 1880, {model}", *job, "1880:2019", *options)
        within(f"1880-2019 with {model}, against 1950-2019", longer, ours, 2.5)


def every_county(setup: Setup) -> None:
    print("The default model: 3,100 simulated counties x 19 ages x 20 years, ten years ahead")
    (panel, truth), source = counties(3100), setup.scratch / "counties.csv"
    panel.to_frame().to_csv(source, index=False)

    def accuracy(folder: Path) -> str:
        rates = pd.read_csv(folder / "out/forecast.csv", usecols=["rate", "lower", "upper"]).to_numpy().T
        median, lower, upper = np.log(rates).reshape(3, *truth.shape[:2], -1)[..., : len(panel.years)]
        error, inside = np.sqrt(np.mean((median - truth) ** 2)), np.mean((lower <= truth) & (truth <= upper))
        return f"RMSE of fitted log rates {error:.4f}, with {inside:.1%} inside their 95% intervals"

    job = "counties", *FORECAST, source, "--neighbours", "us-counties", "--to", 2029, "--no-report"
    (ours,) = setup.ours.runs(*job, read=accuracy)
    print(f"  {ours.output}", flush=True)
    (old,) = setup.release.runs(*job, limit=setup.limit(ours, 2))
    faster("first run, against the release", ours, old, 2)
    figure = f"{ours.gigabytes:.2f} GB against {'at least ' if old.stopped else ''}{old.gigabytes:.2f} GB"
    say("its memory", figure, "no more", ours.gigabytes <= old.gigabytes)


def laws(setup: Setup) -> None:
    print(setup.ours.runs("laws", HERE / "laws.py", "speed")[0].output.rstrip())


def tmb_fit(likelihood: str, data: Path) -> list[Run]:
    """One TMB fit. Its `output` is the log-likelihood."""
    case, _ = TMB_CASES[likelihood]
    script = "Rscript", HERE / "tmb/geosiler.R", data / case.source, data / NEIGHBOURS["us"]
    measure(*script, case.sex, case.first, case.first + 2, likelihood, "start")  # compiles the template
    run = measure(*script, case.sex, case.first, case.origin, likelihood)
    result = json.loads(run.output)
    return [Run(result["seconds"], run.gigabytes, str(result["loglik"]))]


def geosiler(likelihood: str, setup: Setup) -> None:
    print(f"GeoSiler, {likelihood}: 49 US states, ten years ahead")
    case, times = TMB_CASES[likelihood]
    cells = "--sex", case.sex, "--years", f"{case.first}:{case.origin}", "--drop", "Alaska,Hawaii"
    model = "--model", "geosiler", "--likelihood", likelihood, "--neighbours", "us-states"
    options = "--suppressed", "missing", "--to", case.origin + 10, "--no-report"
    job = likelihood, *FORECAST, setup.data / case.source, *cells, *model, *options

    def loglik(folder: Path) -> str:
        return str(json.loads((folder / "out/fit.json").read_text())[0]["loglik"])

    first, repeat = setup.ours.runs(*job, firsts=3, repeats=3, read=loglik)
    print(f"  first run {describe(first)}, repeat {describe(repeat)}; now TMB", flush=True)
    (peer,) = setup.record.get(f"TMB, {likelihood}", partial(tmb_fit, likelihood, setup.data))
    faster("first run, against TMB", first, peer, times)
    faster("repeat run, against TMB", repeat, peer, 100)
    ours, theirs = float(first.output), float(peer.output)
    say("log-likelihood", f"{ours:.4f} against {theirs:.4f}", "within 0.01", abs(ours - theirs) < 0.01)


PARTS: dict[str, Callable[[Setup], None]] = {
    "states": states,
    "belgium": belgium,
    "demo": demo,
    "single-ages": single_ages,
    "laws": laws,
    "gaussian": partial(geosiler, "gaussian"),
    "poisson": partial(geosiler, "poisson"),
    "counties": every_county,  # last: it swells this process, whose peak memory its children inherit
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}; by default, all")
    parser.add_argument("--release", default=RELEASE, metavar="FOLDER|COMMIT", help=f"by default {RELEASE}")
    parser.add_argument("--record", type=Path, metavar="FILE", help="keep each run here, and resume from it")
    parser.add_argument("--to-the-end", action="store_true", help="never stop a run of the release")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"there is no part {min(unknown)}")
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.pop(name, None)
    data, record, failed = data_folder().resolve(), Record(options.record), []
    os.environ["STMORT_DATA"] = str(data)
    with tempfile.TemporaryDirectory() as scratch:
        trees = Tree(HERE.parent, record), Tree.of_release(options.release, Path(scratch), record)
        setup = Setup(*trees, record, data, Path(scratch), options.to_the_end)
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
