"""Mixed models on the simulated data that glmmTMB fitted, in its parameterisation. Each is built once."""

from functools import cache
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pandas as pd

import stmort
from stmort.structures import Independent
from stmort_kernels import likelihoods

FOLDER = Path(__file__).parent / "glmmtmb"
DATA = pd.read_csv(FOLDER / "data.csv")
VALUES = pd.read_csv(FOLDER / "values.csv")


def predictor(p, d):
    return p["beta"][0] + p["beta"][1] * d["x"] + p["b"][d["group"]]


def intercepts(p):
    return Independent().nll(p["b"], jnp.exp(p["theta"]))


def binomial(p, d):
    return intercepts(p) - likelihoods.binomial(d["binomial"], d["trials"], predictor(p, d)).sum()


def poisson(p, d):
    return intercepts(p) - likelihoods.poisson(d["poisson"], predictor(p, d)).sum()


def negative_binomial(p, d):
    cells = likelihoods.negative_binomial(d["negative_binomial"], predictor(p, d), jnp.exp(p["betad"]))
    return intercepts(p) - cells.sum()


def slopes(p, d):
    sd, rho = jnp.exp(p["theta"][:2]), p["theta"][2] / jnp.sqrt(1 + p["theta"][2] ** 2)
    level, slope = p["b"].T
    prior = Independent().nll(level, sd[0])
    prior += Independent().nll(slope - rho * sd[1] / sd[0] * level, sd[1] * jnp.sqrt(1 - rho**2))
    eta = p["beta"][0] + level[d["group"]] + (p["beta"][1] + slope[d["group"]]) * d["x"]
    return prior - likelihoods.poisson(d["slopes"], eta).sum()


def crossed(p, d):
    prior = Independent().nll(p["b"], jnp.exp(p["theta"][0])) + Independent().nll(
        p["item"], jnp.exp(p["theta"][1])
    )
    return prior - likelihoods.poisson(d["crossed"], predictor(p, d) + p["item"][d["item"]]).sum()


MODELS = {
    "binomial": (binomial, {}, ["b"]),
    "poisson": (poisson, {}, ["b"]),
    "negative_binomial": (negative_binomial, {"betad": 0.0}, ["b"]),
    "slopes": (slopes, {"theta": np.zeros(3), "b": np.zeros((40, 2))}, ["b"]),
    "crossed": (crossed, {"theta": np.zeros(2), "item": np.zeros(6)}, ["b", "item"]),
    "reml": (poisson, {}, ["b", "beta"]),
}


@cache
def model(name, solver):
    joint_nll, extra, random = MODELS[name]
    start = {"beta": np.zeros(2), "theta": 0.0, "b": np.zeros(40), **extra}
    return stmort.laplace(joint_nll, start, random, data=DATA, solver=solver)


@cache
def fitted(name):
    return model(name, "auto").fit()
