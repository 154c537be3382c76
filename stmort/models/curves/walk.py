"""A random walk with drift behind each location's yearly parameters.

A small population's yearly estimates are mostly sampling error, which would pass for steps of the walk. So
this is a state-space model: each year's estimate is the walk plus sampling error, whose precision is that
year's information. The steps have one covariance for all locations, found by expectation-maximisation. Each
location has its own drift.
"""

from dataclasses import dataclass

import numpy as np

ROUNDS = 30
SAMPLED_LOCATIONS = 48  # enough to estimate the steps' covariance


@dataclass(frozen=True, eq=False)
class Walk:
    """The Gaussian posterior of each location's path and drift, on the working scale.

    `mean` is (location, year + 1, k), with the drift last. `root` (location, n, n) is a root of the
    covariance of those n numbers, and `step_root` (k, k) one of a step's.
    """

    mean: np.ndarray
    root: np.ndarray
    step_root: np.ndarray

    @property
    def errors(self) -> np.ndarray:
        return np.linalg.norm(self.root, axis=2).reshape(self.mean.shape)


def _steps(years: int) -> np.ndarray:
    """The matrix from a path and its drift to the steps less the drift."""
    return np.hstack([np.diff(np.eye(years), axis=0), -np.ones((years - 1, 1))])


def _posterior(
    estimates: np.ndarray, information: np.ndarray, covariance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    from scipy.linalg import lapack

    years, k = estimates.shape
    steps = _steps(years)
    precision = np.kron(steps.T @ steps, np.linalg.inv(covariance))
    precision.reshape(years + 1, k, years + 1, k)[range(years), :, range(years)] += information
    root = lapack.dtrtri(np.linalg.cholesky(precision), lower=True)[0].T
    pull = np.append(np.einsum("tij,tj->ti", information, estimates), np.zeros(k))
    return (root @ (root.T @ pull)).reshape(years + 1, k), root


def _step_covariance(estimates: np.ndarray, information: np.ndarray) -> np.ndarray:
    """Starts from the spread of the raw steps and their sampling errors, which is too large, and falls."""
    sample = np.unique(np.linspace(0, len(estimates) - 1, SAMPLED_LOCATIONS).astype(int))
    estimates, information = estimates[sample], information[sample]
    _, years, k = estimates.shape
    known = information.any(axis=(2, 3))
    raw = np.diff(estimates, axis=1)[known[:, 1:] & known[:, :-1]]
    sampling, steps = np.linalg.inv(information[known].mean(axis=0)), _steps(years)
    covariance = raw.T @ raw / max(len(raw), 1) + sampling
    for _ in range(ROUNDS):
        total = sampling / years  # a prior worth a fraction of one step keeps the matrix of full rank
        for location in zip(estimates, information, strict=True):
            mean, root = _posterior(*location, covariance)
            columns = np.concatenate([mean[..., None], root.reshape(years + 1, k, -1)], axis=2)
            moves = np.tensordot(steps, columns, 1)
            total = total + np.einsum("tir,tjr->ij", moves, moves, optimize=True)
        covariance = total / (len(estimates) * (years - 1))
    return covariance


def smooth(estimates: np.ndarray, information: np.ndarray, step_root: np.ndarray | None = None) -> Walk:
    """The walk behind estimates (location, year, k) with this information (location, year, k, k).

    A year without data has no information. Each location needs two years with some.
    """
    if step_root is None:
        step_root = np.linalg.cholesky(_step_covariance(estimates, information))
    n_locations, years, k = estimates.shape
    mean = np.empty((n_locations, years + 1, k))
    root = np.empty((n_locations, mean[0].size, mean[0].size))
    for i, location in enumerate(zip(estimates, information, strict=True)):
        mean[i], root[i] = _posterior(*location, step_root @ step_root.T)
    return Walk(mean, root, step_root)
