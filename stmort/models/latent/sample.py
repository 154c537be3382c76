"""The exact posterior of a regional fit's log rates, given its parameters, for the sampler.

Let the log rates have the prior covariance K, and at their mode let the likelihood have the score a and the
weights W. Laplace's covariance is S = (K^-1 + W)^-1. For a root C of S, and log rates at the mode plus
d = C x, the exact log-density of x is

    loglik(mode + d) - a'd + d'W d / 2 - x'x / 2

which is the standard normal's, but for what the likelihood has beyond its second order. K may be singular.
"""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from stmort.engine.latent.cells import Observations
from stmort.engine.latent.prior import Prior
from stmort.engine.latent.solvers.dense import DenseSystem
from stmort.engine.sampling import Sample, Settings, run_chains
from stmort.errors import ModelError
from stmort.likelihoods import Likelihood
from stmort.models.latent.problem import Problem

MOST_CELLS = 5000  # S is dense, and every step of the sampler multiplies by its root twice
NO_VARIANCE = 1e-12  # share of the largest eigenvalue of S, below which another is rounding error


class _Expansion(NamedTuple):
    mode: np.ndarray
    score: np.ndarray
    weight: np.ndarray
    root: np.ndarray
    observations: Observations


def _log_density(likelihood: Likelihood, at: _Expansion, position: Array) -> Array:
    change = (at.root @ position).reshape(at.mode.shape)
    loglik = likelihood.log_density(at.observations, at.mode + change)
    return jnp.sum(loglik - at.score * change + at.weight * change**2 / 2) - position @ position / 2


def require_moderate_size(n_cells: int, n_random_terms: int) -> None:
    if not n_random_terms:
        raise ModelError("This model has no random term, so Laplace's method has no part in its intervals.")
    if n_cells > MOST_CELLS:
        raise ModelError(
            f"The sampler takes up to {MOST_CELLS:,} cells, and this fit has {n_cells:,}. Check a fit to "
            "part of the panel, such as its smallest locations or its last years."
        )


def sample_log_rates(
    problem: Problem,
    values: np.ndarray,
    mode: np.ndarray,
    score: np.ndarray,
    centre: np.ndarray,
    settings: Settings,
    seed: int,
) -> Sample:
    """At the parameters' `values`. The fit's own draws have this `centre`, and are what is checked."""
    observations = problem.observations
    weight = np.maximum(problem.density(values, observations, mode).terms.weight, 0.0)
    prior = Prior.of(problem.effects()(values).effects, mode.shape)
    variances, directions = np.linalg.eigh(DenseSystem.of(prior, weight).covariance)
    kept = variances > NO_VARIANCE * variances[-1]
    root = directions[:, kept] * np.sqrt(variances[kept])

    log_density = partial(_log_density, problem.density.at(values))
    chains = run_chains(
        log_density, _Expansion(mode, score, weight, root, observations), kept.sum(), settings, seed
    )
    log_rates = mode + (chains.positions @ root.T).reshape(-1, *mode.shape)
    variance = np.sum(root**2, axis=1).reshape(mode.shape)
    sd = np.sqrt(np.where(variance > NO_VARIANCE * variances[-1], variance, np.nan))
    return Sample({"log_rate": log_rates}, {"log_rate": (log_rates - centre) / sd}, chains.statistics)
