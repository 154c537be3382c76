"""`stmort.laplace` on 10,000 random intercepts, against a tenth as many and against glmmTMB.

    python benchmarks/groups.py [--groups N]

A Poisson mixed model on simulated data, with 10 observations a group. Times are CPU seconds for a fit with
its standard errors; ours include compilation. The comparison is left out if R or glmmTMB is absent.
"""

import argparse
import shutil
import subprocess
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.stats import norm, poisson

import stmort

SIZE = 10

GLMMTMB = """
suppressMessages(library(glmmTMB))
d <- read.csv(commandArgs(TRUE)[1])
used <- system.time(fit <- glmmTMB(y ~ x + (1 | group), d, poisson))
cat(sprintf("%.12g", c(sum(used[1:2]), logLik(fit), summary(fit$sdr, "fixed"))))
"""


class Run(NamedTuple):
    seconds: float
    loglik: float
    estimates: np.ndarray
    std_errors: np.ndarray


def simulate(groups: int) -> dict[str, np.ndarray]:
    rng = np.random.default_rng(0)
    group, x = np.repeat(np.arange(groups), SIZE), rng.standard_normal(groups * SIZE)
    y = rng.poisson(np.exp(0.5 + 0.3 * x + rng.normal(0, 0.7, groups)[group]))
    return {"group": group, "x": x, "y": y.astype(float)}


def joint_nll(p: dict[str, jax.Array], data: dict[str, jax.Array]) -> jax.Array:
    mean = jnp.exp(p["beta"][0] + p["beta"][1] * data["x"] + p["u"][data["group"]])
    return -norm.logpdf(p["u"], 0, jnp.exp(p["log_sd"])).sum() - poisson.logpmf(data["y"], mean).sum()


def ours(groups: int) -> Run:
    data, start = simulate(groups), {"beta": np.zeros(2), "log_sd": 0.0, "u": np.zeros(groups)}
    began = time.process_time()
    model = stmort.laplace(joint_nll, start, ["u"], data=data)
    built = time.process_time()
    fit = model.fit()
    errors = fit.std_errors
    ended = time.process_time()
    if not fit.converged:
        raise SystemExit(str(fit.status))
    print(
        f"stmort, {groups:,} groups, {fit.solver}: {built - began:.1f} s to check and compile, "
        f"{ended - built:.1f} s to fit"
    )
    fixed = (np.append(named["beta"], named["log_sd"]) for named in (fit.estimates, errors))
    return Run(ended - began, fit.loglik, *fixed)


def glmmtmb(groups: int) -> Run | None:
    if not shutil.which("Rscript"):
        return None
    data = simulate(groups)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "data.csv"
        np.savetxt(path, np.column_stack([*data.values()]), "%.17g", ",", header=",".join(data), comments="")
        done = subprocess.run(["Rscript", "-e", GLMMTMB, path], capture_output=True, text=True)
    if done.returncode:
        print(done.stderr.strip())
        return None
    seconds, loglik, *table = map(float, done.stdout.split())
    print(f"glmmTMB, {groups:,} groups: {seconds:.1f} s, from a template compiled beforehand")
    return Run(seconds, loglik, *np.reshape(table, (2, -1)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--groups", type=int, default=10_000)
    groups = parser.parse_args().groups
    jax.config.update("jax_enable_compilation_cache", False)

    large, small, rival = ours(groups), ours(groups // 10), glmmtmb(groups)
    print(f"Time for ten times the groups: {large.seconds / small.seconds:.1f}x (linear would be 10x)")
    if rival is None:
        print("No comparison: glmmTMB did not run.")
        return
    print(f"Time over glmmTMB's: {large.seconds / rival.seconds:.2f}x")
    for field in ("loglik", "estimates", "std_errors"):
        gap = np.max(np.abs(getattr(large, field) - getattr(rival, field)))
        print(f"Largest difference in {field}: {gap:.1e} (target: at most 1e-3)")


if __name__ == "__main__":
    main()
