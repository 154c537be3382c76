"""What `sample` gains over plain NUTS, and what it says of Laplace's method. All the data are simulated."""

import os
import time

import blackjax
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import runner
from blackjax.diagnostics import ess_bulk
from jax.flatten_util import ravel_pytree
from laplace_models import kronecker, spde
from scipy import special, stats

import stmort
from stmort.engine.compilation import XLA_OPTIONS
from stmort.engine.joint.matrices import scipy_products

CHAINS, WARM_UP = 4, 200
SPATIAL = {"grid-30": lambda: kronecker(30), "mesh-12": lambda: spde(12)}


def plain_nuts(joint_nll, data, estimates, draws):
    """The least effective draws of any parameter, with Stan's adaptation of a diagonal mass matrix."""
    start, unravel = ravel_pytree(estimates)

    def log_density(x):
        with scipy_products():
            return -joint_nll(unravel(x), data)

    def chain(key):
        first, *keys = jax.random.split(key, 2)
        (state, tuned), _ = blackjax.window_adaptation(blackjax.nuts, log_density).run(first, start, WARM_UP)

        def step(state, key):
            state, _ = blackjax.nuts(log_density, **tuned).step(key, state)
            return state, state.position

        return jax.lax.scan(step, state, jax.random.split(keys[0], draws // CHAINS))[1]

    run = jax.jit(chain, compiler_options=XLA_OPTIONS)
    chains = jnp.stack([run(key) for key in jax.random.split(jax.random.key(0), CHAINS)])
    return float(jax.jit(ess_bulk)(chains).min())


def speed(models=tuple(SPATIAL), draws=2000):
    """Each side's time counts its compilation and warm-up. Ours counts the fit too, at which both start."""
    rows = {}
    for name in models:
        problem = SPATIAL[name]()
        began, joint_nll = time.process_time(), problem.define()
        fit = stmort.laplace(joint_nll, problem.start, "u", data=problem.data).fit()
        sample = fit.sample(draws, n_warmup=WARM_UP)
        ours, between = sample.to_frame().ess.min(), time.process_time()
        runner.say(f"{name}, {between - began:.1f} s: {sample}")
        theirs = plain_nuts(joint_nll, problem.data, fit.estimates, draws)
        seconds = between - began, time.process_time() - between
        rows[name] = {"ess": ours, "seconds": seconds[0], "plain ess": theirs, "plain seconds": seconds[1]}
        rows[name]["times as many a second"] = ours / seconds[0] / (theirs / seconds[1])
    runner.show("The least effective draws of any parameter", pd.DataFrame(rows).T, ".1f")


def binary_pairs(count=1000, sd=2.0):
    rng = np.random.default_rng(0)
    y = rng.binomial(1, special.expit(rng.normal(0, sd, (count, 1))), (count, 2)).astype(float)

    def joint_nll(p):
        logit = p["sd"] * p["z"][:, None]
        return jnp.sum(p["z"] ** 2) / 2 + jnp.sum(jnp.logaddexp(0.0, logit) - y * logit)

    fit = stmort.laplace(joint_nll, {"sd": 1.0, "z": np.zeros(count)}, "z", bounds={"sd": (0, None)}).fit()
    sample, shares = fit.sample(4000), [0.025, 0.5, 0.975]
    grid, z = np.linspace(0.5, 5, 2001), np.linspace(-8, 8, 801)
    chance, counts = special.expit(np.outer(grid, z)), np.bincount(y.sum(axis=1).astype(int))
    each = [chance**k * (1 - chance) ** (2 - k) @ stats.norm.pdf(z) for k in range(3)]
    rows = {
        "exact": np.interp(shares, np.cumsum(special.softmax(counts @ np.log(each))), grid),
        "sample": np.quantile(sample["sd"], shares),
        "Laplace": stats.norm.ppf(shares, fit.estimates["sd"], fit.std_errors["sd"]),
    }
    runner.show(sample.verdict, pd.DataFrame(rows, shares).T, ".3f")


def small_counts(thinning=(0.0001, 0.001, 0.01), draws=2000):
    """`Pooled` on twelve states, of whose people and deaths only a share is kept."""
    states = "Washington Oregon California Nevada Idaho Montana Wyoming Utah Colorado Arizona Texas Oklahoma"
    whole = stmort.read_panel("simulated-us").select(
        sex="male", locations=states.split(), ages=(15, 84), years=(2010, 2019)
    )
    cells, rows = whole.cells(), {}
    for share in thinning:
        deaths = np.random.default_rng(0).binomial(np.nan_to_num(cells.deaths).astype(int), share)
        labels = {"locations": whole.locations, "ages": whole.ages.labels, "years": whole.years}
        panel = stmort.Panel.from_arrays(deaths, share * cells.exposure, **labels)
        sample = stmort.Pooled("us-states").fit(panel).sample(draws)
        table = sample.to_frame()
        runner.say(repr(sample))
        rows[share] = {
            "cells": deaths.size,
            "median deaths": np.median(deaths),
            "zeros": np.mean(deaths == 0),
            "mean coverage": table.coverage.mean(),
            "least coverage": table.coverage.min(),
            "mean shift": table["shift"].mean(),
            "largest shift": table["shift"].abs().max(),
            "mean sd ratio": table.sd_ratio.mean(),
            "agrees": sample.agrees,
        }
    runner.show("The fit's 95% intervals of log rates, by the sampler", pd.DataFrame.from_dict(rows, "index"))


if __name__ == "__main__":
    os.environ["STMORT_CACHE"] = "off"
    runner.main(speed, binary_pairs, small_counts)
