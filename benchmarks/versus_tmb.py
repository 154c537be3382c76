"""`stmort.laplace` against live TMB on five models, and alone on the largest problems that it is meant for.

    python benchmarks/versus_tmb.py [MODEL ...] [--jobs N] [--again stmort|tmb|both] [--results FOLDER]

Each side of each model runs in a process of its own, on one core, and its result is kept in the folder. So a
second run resumes, and `--again stmort` times only our side against the stored times of TMB. Times are CPU
seconds. The model `scale` is the largest problems, which need no TMB. The others need R with the packages TMB
and jsonlite, and a C++ compiler. Linux only.

TMB has two libraries for derivatives, and each figure is against the better of two runs. One compiles the
template `alone`, with CppAD, which compiles sooner. The other runs it with TMBad, which is given all five
templates `together`, so its compilation does not count.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from queue import SimpleQueue

import numpy as np
from scipy import sparse

TEMPLATES = Path(__file__).parent / "laplace"
NAMES = ("state_space", "volatility", "spde", "kronecker", "crossed")
NEEDS_TMBAD = ("spde",)  # with CppAD, this runs for many minutes
LARGE = [("state_space", 10_000), ("state_space", 100_000), ("spde", 100), ("crossed", 5_000)]
EVALUATIONS = 20
ONE_TEMPLATE = threading.Lock()
FREE_CORES: SimpleQueue = SimpleQueue()
ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


def moves(count: int) -> np.ndarray:
    """Where both sides are timed: about one standard error from the optimum, in every fixed effect."""
    return np.random.default_rng(0).standard_normal((EVALUATIONS, count))


def megabytes() -> float:
    peak = next(line for line in Path("/proc/self/status").read_text().splitlines() if "VmHWM" in line)
    return int(peak.split()[1]) / 1024


def measure(name: str, size: int | None) -> dict:
    """Our side, in this process. With a `size`, the model is built and evaluated but not fitted."""
    import jax.monitoring
    from laplace_models import MODELS

    import stmort

    problem, clock, compiling = MODELS[name](*[size] if size else []), time.process_time, [0.0, 0.0]

    def began(event: str, value: float, **details: object) -> None:
        if event.endswith("backend_compile_duration"):
            compiling[1] = clock()

    def ended(event: str, seconds: float, **details: object) -> None:
        if event.endswith("backend_compile_duration"):
            compiling[0] += clock() - compiling[1]

    def timed(task):
        """A task's result, and its CPU time apart from compilation."""
        before, start = compiling[0], clock()
        return task(), clock() - start - (compiling[0] - before)

    jax.monitoring.register_scalar_listener(began)
    jax.monitoring.register_event_duration_secs_listener(ended)
    model, build = timed(lambda: stmort.laplace(problem.define(), problem.start, "u", data=problem.data))
    result = {"build": build, "at_start": float(model.objective(model.start)), "model": repr(model)}
    if size:
        points, mode = model.start + 0.01 * moves(len(model.start))[:2], model.mode(model.start)["u"]
    else:
        fit, optimising = timed(model.fit)
        errors, reporting = timed(lambda: fit.std_errors)
        if not fit.converged:
            raise SystemExit(str(fit.status))
        table, mode = fit.to_frame(), fit.estimates["u"]
        points = table.estimate.to_numpy() + moves(len(table)) * table.std_error.to_numpy()
        result |= {
            "fit": optimising + reporting,
            "objective": -fit.loglik,
            "estimates": [*table.estimate, *mode.ravel("F")],
            "std_errors": [*table.std_error, *errors["u"].ravel("F")],
        }
    result["compilation"] = compiling[0]
    # One call gives the objective and the gradient, as in the fit itself.
    guess = np.asarray(mode).ravel()
    values, seconds = timed(lambda: [float(model._marginal.evaluate(x, guess).value) for x in points])
    if not np.isfinite(values).all():
        raise SystemExit("An evaluation failed.")
    return result | {"evaluation": seconds / len(points), "megabytes": megabytes()}


def on_one_core(command: list, folder: str | Path | None = None) -> str:
    core = FREE_CORES.get()
    try:
        pinned = ["taskset", "--cpu-list", str(core), *command]
        done = subprocess.run(pinned, cwd=folder, env=os.environ | ONE_THREAD, capture_output=True, text=True)
    finally:
        FREE_CORES.put(core)
    if done.returncode:
        raise SystemExit(f"{' '.join(map(str, command))} failed:\n{done.stderr[-3000:]}")
    return done.stdout


def ours(name: str, size: int | None) -> dict:
    return json.loads(on_one_core([sys.executable, __file__, name, "--measure", str(size or 0)]))


def all_in_one() -> str:
    """A template that holds the body of each, and chooses by name."""
    opening = "operator()() {"
    parts = {name: (TEMPLATES / f"{name}.cpp").read_text().partition(opening) for name in NAMES}
    bodies = "".join(f'if (model == "{name}") {{{body}' for name, (_, _, body) in parts.items())
    return f"{parts[NAMES[0]][0]}{opening} DATA_STRING(model);\n{bodies}return 0; }}\n"


def theirs(name: str, variant: str, results: Path) -> dict:
    from laplace_models import MODELS

    def plain(value):
        if not sparse.issparse(value):
            return np.asarray(value).tolist()
        entries = value.tocoo()
        return {"i": entries.row, "j": entries.col, "x": entries.data, "shape": entries.shape}

    framework = "CppAD" if variant == "alone" and name not in NEEDS_TMBAD else "TMBad"
    _, start, data = MODELS[name]()
    n_fixed = sum(np.size(value) for key, value in start.items() if key != "u")
    problem = {
        "data": data | {"model": name},
        "start": start,
        "moves": moves(n_fixed),
        "framework": framework,
    }

    def run(template: Path) -> dict:
        template.with_name("problem.json").write_text(json.dumps(problem, default=plain))
        on_one_core(["Rscript", TEMPLATES.resolve() / "run.R", template.stem], template.parent)
        return json.loads(template.with_name("result.json").read_text())

    if variant == "alone":
        with tempfile.TemporaryDirectory() as folder:
            return run(Path(shutil.copy(TEMPLATES / f"{name}.cpp", folder)))
    with ONE_TEMPLATE:
        template = results / "all.cpp"
        if not template.exists() or template.read_text() != all_in_one():
            template.write_text(all_in_one())
        return run(template) | {"compilation": np.inf}


def total(result: dict) -> float:
    return result["compilation"] + result["build"] + result["fit"]


def show(header: list[str], rows: list[list[str]]) -> None:
    print(*(f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows)), "", sep="\n")


def compare(results: dict[str, tuple[dict, list[dict]]]) -> None:
    def row(title: str, figure, digits: int) -> list[str]:
        pairs = ((figure(own), min(map(figure, rivals))) for own, rivals in results.values())
        return [title, *(f"{own:,.{digits}f} / {best:,.{digits}f}" for own, best in pairs)]

    def ratios(figure) -> np.ndarray:
        return np.array([min(map(figure, rivals)) / figure(own) for own, rivals in results.values()])

    def gaps(own: dict, rivals: list[dict]) -> list[float]:
        rival = min(rivals, key=lambda result: result["objective"])
        errors = np.array(rival["std_errors"])
        return [
            max(abs(own[key] / rival[key] - 1) for key in ("at_start", "objective")),
            np.max(np.abs(np.subtract(own["estimates"], rival["estimates"])) / errors),
            np.max(np.abs(own["std_errors"] / errors - 1)),
        ]

    evaluation, whole = ratios(lambda r: r["evaluation"]), ratios(total)
    differences = np.array([gaps(*pair) for pair in results.values()]).T
    titles = ["Objective, relative", "Estimates, in standard errors", "Standard errors, relative"]
    show(
        ["stmort / TMB", *results],
        [
            row("Compilation, s", lambda r: r["compilation"], 1),
            row("Build, s", lambda r: r["build"], 1),
            row("Fit and standard errors, s", lambda r: r["fit"], 1),
            row("From source to standard errors, s", total, 1),
            row("A warm objective and gradient, ms", lambda r: 1e3 * r["evaluation"], 1),
            row("Peak memory, MB", lambda r: r["megabytes"], 0),
            ["Times as fast, from source", *(f"{ratio:.1f}" for ratio in whole)],
            ["Times as fast, an evaluation", *(f"{ratio:.1f}" for ratio in evaluation)],
            *([title, *(f"{x:.0e}" for x in gap)] for title, gap in zip(titles, differences, strict=True)),
        ],
    )
    print(f"Evaluations: a geometric mean of {np.exp(np.log(evaluation).mean()):.2f} times TMB's speed")
    print("Targets: 2 from source; 1 on the mean and 1/3 on each; differences of 1e-6, 0.01 and 0.01\n")


def scale(runs: list[dict]) -> None:
    figures = np.array([[r["compilation"] + r["build"], r["evaluation"], r["megabytes"]] for r in runs])
    rows = [
        [f"{name}({size:,})", f"{build:.1f}", f"{evaluation:.3f}", f"{memory:,.0f}"]
        for (name, size), (build, evaluation, memory) in zip(LARGE, figures, strict=True)
    ]
    show(["Model", "Compilation and build, s", "A warm objective and gradient, s", "Peak memory, MB"], rows)
    print(
        "A chain ten times as long takes {:.1f}, {:.1f} and {:.1f} times those".format(
            *figures[1] / figures[0]
        )
    )
    print("Targets: under 2,000 MB, and at most 15 times")


def main() -> None:
    choices = [*NAMES, "scale"]
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("models", nargs="*", metavar="MODEL", help=f"of {', '.join(choices)}; by default all")
    parser.add_argument("--jobs", type=int, default=1, help="runs at a time, each on a core of its own")
    parser.add_argument("--again", choices=["stmort", "tmb", "both"], help="ignore a side's stored results")
    parser.add_argument("--results", type=Path, default=Path(tempfile.gettempdir(), "stmort-versus-tmb"))
    parser.add_argument("--measure", type=int, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if not set(options.models) <= set(choices):
        parser.error(f"the models are {', '.join(choices)}")
    if options.measure is not None:
        print(json.dumps(measure(options.models[0], options.measure or None)))
        return
    options.results = options.results.resolve()
    options.results.mkdir(parents=True, exist_ok=True)
    for core in sorted(os.sched_getaffinity(0)):
        FREE_CORES.put(core)

    def stored(task: tuple) -> dict:
        name, variant = task
        side = "tmb" if variant in ("alone", "together") else "stmort"
        file = options.results / f"{name}-{variant or side}.json"
        if options.again in ("both", side) or not file.exists():
            print(f"Running {file.stem}", file=sys.stderr)
            result = theirs(name, variant, options.results) if side == "tmb" else ours(name, variant)
            file.write_text(json.dumps(result))
        return json.loads(file.read_text())

    wanted = options.models or choices
    names, large = [name for name in NAMES if name in wanted], LARGE if "scale" in wanted else []
    own, alone, together = ([(name, side) for name in names] for side in (None, "alone", "together"))
    tasks = [*together[:1], *alone, *own, *large, *together[1:]]  # the first has the longest compilation
    with ThreadPoolExecutor(options.jobs) as pool:
        found = dict(zip(tasks, pool.map(stored, tasks), strict=True))
    if names:
        compare(
            {name: (found[name, None], [found[name, "alone"], found[name, "together"]]) for name in names}
        )
    if large:
        scale([found[problem] for problem in large])


if __name__ == "__main__":
    main()
