"""A GPU against the CPU, on simulated data: agreement, and the times of a first run and of a repeat.

    python benchmarks/gpu.py [--jobs A,B] [--device gpu:0] [--minutes 8]

It needs JAX for CUDA, and runs from a checkout. `--device cpu:1` tries the compiled path with no GPU. Each
job has a process of its own and an empty cache. Its times leave out the imports and the simulation. A job
that would pass `--minutes` is stopped, and reported as such. Exits with 1 if any job fails or disagrees.
"""

import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

HERE = Path(__file__).resolve().parent
sys.path[1:1] = [str(HERE.parent), str(HERE.parent / "kernels")]

# ruff: noqa: E402
import numpy as np
import runner
from laplace_models import state_space
from processes import Failed, measure
from simulate import FIVE_YEAR_AGES, counties, grid, simulate

import stmort
from stmort.engine.devices import gpu_for, on_device

AGREEMENT = 0.02  # in each job's own unit: the optimiser stops within a tenth of a standard error
Work = Callable[[str], np.ndarray]  # from a device's name to the results that must agree


def regional(count: int) -> tuple[Work, int]:
    """`Pooled` to ten years ahead. The logs of the rates' intervals and of life expectancy must agree."""
    panel = counties(count).panel

    def work(device: str) -> np.ndarray:
        forecast = stmort.Pooled("us-counties", device=device).fit(panel).forecast(int(panel.years[-1]) + 10)
        return np.log(np.append(forecast.rates(), forecast.life_expectancy().to_frame()["ex"]))

    return work, panel.deaths.size


def laplace() -> tuple[Work, int]:
    """A state-space model with 10,000 random effects. Its log-likelihood must agree."""
    define, start, data, _ = state_space()

    def work(device: str) -> np.ndarray:
        return np.array(stmort.laplace(define(), start, ["u"], data=data, device=device).fit().loglik)

    return work, len(start["u"])


def laws() -> tuple[Work, int]:
    """Siler's law for 30,000 schedules. Their mean log-likelihood must agree."""
    graph = grid(30, 50)
    panel = simulate(graph, np.full(len(graph.locations), 1e6), FIVE_YEAR_AGES, 20).panel

    def work(device: str) -> np.ndarray:
        return np.array(stmort.fit_law("siler", panel, device=device).to_frame()["loglik"].mean())

    return work, panel.deaths.size


JOBS: dict[str, Callable[[], tuple[Work, int]]] = {
    "50-counties": partial(regional, 50),
    "3100-counties": partial(regional, 3100),
    "500-counties": partial(regional, 500),
    "laws": laws,
    "laplace": laplace,
}


def run_here(job: str, device: str, file: Path) -> None:
    """The CPU has little to compile, so it runs only once."""
    (work, size), seconds = JOBS[job](), []
    for _ in range(1 if device == "cpu" else 2):
        began = time.perf_counter()
        results = work(device)
        seconds.append(time.perf_counter() - began)
    np.savez(file, results=results, seconds=seconds, default=gpu_for(size))


def compare(job: str, device: str, deadline: float) -> bool:
    """Show one job's figures, and say whether the job is in order."""
    runs = []
    for name in (device, "cpu"):
        with tempfile.TemporaryDirectory() as folder:
            file, left = Path(folder, "run.npz"), max(deadline - time.perf_counter(), 0)
            command = sys.executable, __file__, "one-process", "--jobs", job, "--device", name, "--into", file
            if measure(
                *command, limit=left, STMORT_CACHE=folder, JAX_NUM_CPU_DEVICES=1 + (name == "cpu:1")
            ).stopped:
                runner.say(f"{job}: stopped on {name}, for want of time. Run it alone.")
                return True
            runs.append(dict(np.load(file)))
    there, here = runs
    (first, repeat), (cpu,), apart = (
        there["seconds"],
        here["seconds"],
        np.abs(there["results"] - here["results"]).max(),
    )
    figures = {"CPU": cpu, "first run": first, "repeat": repeat, "results within": apart}
    runner.show(f"{job}, in seconds. By default it goes to the {here['default']}", figures, ".3g")
    return bool(apart < AGREEMENT)


def one_process(jobs: tuple[str, ...] = tuple(JOBS), device: str = "gpu", into: Path | None = None) -> None:
    run_here(jobs[0], device, into)


def against_cpu(jobs: tuple[str, ...] = tuple(JOBS), device: str = "gpu", minutes: float = 8.0) -> None:
    if unknown := set(jobs) - set(JOBS):
        sys.exit(f"There is no job {min(unknown)}.")
    if device != "cpu:1":
        with on_device(device) as name:
            runner.say(f"The CPU against {name}")
    deadline, failed = time.perf_counter() + 60 * minutes - 10, []
    for job in jobs:
        try:
            if not compare(job, device, deadline):
                failed.append(job)
        except Failed as error:
            runner.say(str(error))
            failed.append(job)
    if failed:
        sys.exit(f"These jobs failed or disagree: {', '.join(failed)}.")


if __name__ == "__main__":
    runner.main(against_cpu, on_request=[one_process])
