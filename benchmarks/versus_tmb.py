"""`stmort.laplace` against live TMB on five models, and alone on the largest problems that it is meant for.

Times are CPU seconds on one core, on Linux. All but `scale` need R with the packages TMB and jsonlite, and a
C++ compiler. TMB has two libraries for derivatives, and each figure is against the better of them. The five
templates are compiled together, once for each library, and kept in `--folder`.
"""

import json
import os
import shutil
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import processes
import runner
from laplace_models import MODELS, Problem
from scipy import sparse

import stmort

TEMPLATES = Path(__file__).resolve().parent / "laplace"
NEEDS_TMBAD = ("spde",)  # with CppAD, this runs for many minutes
LARGE = [("state_space", 10_000), ("state_space", 100_000), ("spde", 100), ("crossed", 5_000)]
ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


def timed(task, *arguments):
    began = time.process_time()
    return task(*arguments), time.process_time() - began


def flat(named: dict) -> np.ndarray:
    """In R's order."""
    return np.concatenate([np.ravel(array, "F") for array in named.values()])


def with_errors(fit):
    if not (fit.converged and np.isfinite(fit.std_errors["u"]).all()):
        sys.exit(str(fit.status))
    return fit


def first_fit(problem: Problem, data: dict):
    return with_errors(stmort.laplace(problem.define(), problem.start, "u", data=data).fit())


def new_data(problem: Problem, count: int) -> list[dict]:
    rng = np.random.default_rng(0)  # as the bootstrap's, so these are its first data sets
    return [problem.data | {"y": problem.simulate(rng)} for _ in range(count)]


def all_in_one() -> str:
    """A template that holds the body of each, and chooses by name."""
    opening = "operator()() {"
    parts = {name: (TEMPLATES / f"{name}.cpp").read_text().partition(opening) for name in MODELS}
    bodies = "".join(f'if (model == "{name}") {{{body}' for name, (_, _, body) in parts.items())
    return f"{parts['state_space'][0]}{opening} DATA_STRING(model);\n{bodies}return 0; }}\n"


def in_tmb(name: str, template: Path, library: str, n_refits: int) -> dict:
    def plain(value):
        if not sparse.issparse(value):
            return np.asarray(value).tolist()
        entries = value.tocoo()
        return {"i": entries.row, "j": entries.col, "x": entries.data, "shape": entries.shape}

    problem = MODELS[name]()
    new = [{"y": data["y"]} for data in new_data(problem, n_refits)]
    given = {"data": problem.data | {"model": name}, "start": problem.start, "new": new}
    template.with_name("problem.json").write_text(json.dumps(given, default=plain))
    command = "Rscript", TEMPLATES / "run.R", template.stem, library
    processes.measure(*command, folder=template.parent, **ONE_THREAD)
    return json.loads(template.with_name("result.json").read_text())


def compiled_tmb(name: str, folder: Path, n_refits: int) -> list[dict]:
    """A run with each library."""
    runs = []
    for library in ["TMBad"] if name in NEEDS_TMBAD else ["TMBad", "CppAD"]:
        template = folder / library / "all.cpp"
        if not template.exists() or template.read_text() != all_in_one():
            template.parent.mkdir(parents=True, exist_ok=True)
            template.write_text(all_in_one())
        runs.append(in_tmb(name, template, library, n_refits))
    return runs


def one_model(name: str, runs: list[dict], n_refits: int, n_bootstrap: int) -> dict:
    def tmb(search: str, *steps: str) -> float:
        return min(pd.DataFrame(run["refits"][search])[list(steps)].sum(axis=1).mean() for run in runs)

    def simulate(estimates, rng):
        return problem.data | {"y": problem.simulate(rng)}

    problem, best = MODELS[name](), min(runs, key=lambda run: run["objective"])
    fit, first = timed(first_fit, problem, problem.data)
    others = new_data(problem, n_refits)
    refits, seconds = timed(lambda: [with_errors(fit.refit(data)) for data in others])
    fresh, cached = timed(first_fit, problem, others[0])
    bootstrap, bootstrapping = timed(fit.bootstrap, simulate, n_bootstrap)
    tmb_first, errors = min(run["first"] for run in runs), np.array(best["std_errors"])
    tuned = pd.DataFrame(best["refits"]["tuned"]).objective
    return {
        "first: stmort": first,
        "first: stmort, from its cache": cached,
        "first: TMB": tmb_first,
        "refit: stmort": seconds / n_refits,
        "refit: TMB": tmb("usual", "taping", "search", "errors"),
        "refit: TMB tuned": tmb("tuned", "taping", "search", "errors"),
        "refit: TMB tuned, less taping": tmb("tuned", "search", "errors"),
        "bootstrap: stmort": first + bootstrapping,
        "bootstrap: TMB": tmb_first + n_bootstrap * tmb("usual", "taping", "search"),
        "bootstrap: TMB tuned": tmb_first + n_bootstrap * tmb("tuned", "taping", "search"),
        "bootstrap: TMB tuned, less taping": tmb_first + n_bootstrap * tmb("tuned", "search"),
        "failed fits": bootstrap.n_failed,
        "TMB's objective, relative": abs(fit.loglik / best["objective"] + 1),
        "TMB's estimates, in errors": np.max(abs(flat(fit.estimates) - best["estimates"]) / errors),
        "TMB's errors, relative": np.max(abs(flat(fit.std_errors) / errors - 1)),
        "tuned TMB's refits' objectives": np.max(abs(tuned + [refit.loglik for refit in refits])),
        "a fresh fit's estimates, in errors": np.max(
            abs(flat(refits[0].estimates) - flat(fresh.estimates)) / flat(fresh.std_errors)
        ),
        "a fresh fit's errors, relative": np.max(
            abs(flat(refits[0].std_errors) / flat(fresh.std_errors) - 1)
        ),
    }


def compiled(models=tuple(MODELS), refits=5, bootstrap=200, folder=None):
    """TMB's time for a bootstrap is its mean over the refits, times the number of fits."""
    folder = (folder or Path(tempfile.gettempdir(), "stmort-versus-tmb")).resolve()
    figures = {}
    for name in models:
        runner.say(name)
        figures[name] = one_model(name, compiled_tmb(name, folder, refits), refits, bootstrap)
    table = pd.DataFrame(figures)
    is_time = table.index.str.contains(":")
    runner.show("Seconds", table[is_time], ".2f")
    rivals = table[is_time & table.index.str.contains("TMB")]
    ratios = rivals / table.loc[[f"{row.partition(':')[0]}: stmort" for row in rivals.index]].to_numpy()
    runner.show("Times as fast", ratios.assign(mean=np.exp(np.log(ratios).mean(axis=1))), ".2f")
    runner.show("Largest differences", table[~is_time], ".1e")


def from_source(models=tuple(MODELS)):
    """TMB compiles each template alone, and with CppAD where it can, which compiles sooner."""
    seconds = {}
    for name in models:
        with tempfile.TemporaryDirectory() as folder:
            template = Path(shutil.copy(TEMPLATES / f"{name}.cpp", folder))
            run = in_tmb(name, template, "TMBad" if name in NEEDS_TMBAD else "CppAD", 0)
        problem = MODELS[name]()
        seconds[name] = {
            "stmort": timed(first_fit, problem, problem.data)[1],
            "TMB": run["compilation"] + run["first"],
        }
    runner.show("Seconds from source to standard errors", pd.DataFrame(seconds), ".1f")


def evaluate(name: str, size: int) -> None:
    problem = MODELS[name](size)
    model, build = timed(lambda: stmort.laplace(problem.define(), problem.start, "u", data=problem.data))
    print(build, timed(lambda: np.asarray(model.gradient(model.start + 0.01)))[1])


def scale():
    rows = {}
    for name, size in LARGE:  # each in a process of its own, for its peak memory
        script = f"import versus_tmb; versus_tmb.evaluate({name!r}, {size})"
        run = processes.measure(sys.executable, "-c", script, folder=TEMPLATES.parent, **ONE_THREAD)
        build, evaluation = map(float, run.output.split())
        rows[f"{name}({size:,})"] = {"build, s": build, "an evaluation, s": evaluation, "GB": run.gigabytes}
    runner.show("The largest problems", pd.DataFrame(rows).T, ".3g")


if __name__ == "__main__":
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    with tempfile.TemporaryDirectory() as empty:
        os.environ["STMORT_CACHE"] = empty
        runner.main(compiled, on_request=[from_source, scale])
