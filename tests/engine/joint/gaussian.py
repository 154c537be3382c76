"""A balanced one-way Gaussian model on simulated data, whose fit has a closed form."""

from functools import cache

import numpy as np

import stmort
from stmort.structures import Independent

GROUPS, SIZE = 30, 4
_rng = np.random.default_rng(1)
Y = 3 + 1.5 * _rng.standard_normal((GROUPS, 1)) + 0.8 * _rng.standard_normal((GROUPS, SIZE))
MEANS = Y.mean(axis=1)
WITHIN = np.sum((Y - MEANS[:, None]) ** 2) / (GROUPS * (SIZE - 1))
START = {"mean": 0.0, "between": 1.0, "within": 1.0, "u": np.zeros(GROUPS)}


def joint_nll(p, y):
    residuals = y - p["mean"] - p["u"][:, None]
    return Independent().nll(p["u"], p["between"] ** 0.5) + Independent().nll(residuals, p["within"] ** 0.5)


def covariance(between, within):
    return np.kron(np.eye(GROUPS), between + within * np.eye(SIZE))


def simulate(p, rng, inflation=1.0):
    u = rng.normal(0, inflation * p["between"] ** 0.5, GROUPS)
    return {"u": u}, rng.normal(p["mean"] + u[:, None], p["within"] ** 0.5, (GROUPS, SIZE))


@cache
def model(*, reml):
    bounds = {"between": (0, None), "within": (0, None)}
    return stmort.laplace(joint_nll, START, ["u", "mean"] if reml else ["u"], data=Y, bounds=bounds)


@cache
def fitted(reml=False):
    return model(reml=reml).fit()
