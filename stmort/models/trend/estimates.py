"""Estimates of theta = (p, mu, sigma), and the distributions that parameters are drawn from.

In any year the trend changes with probability p, by a lognormal(mu, sigma) amount of either sign.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stmort.errors import ModelError
from stmort.models.trend.indices import matrix_root
from stmort.models.trend.search import SPREAD

THETA_NAMES = ("p", "mu", "sigma")
TYPICAL_MU = (-4.5, -7.3)  # for kappa1 and kappa2 where no change was seen: the paper's values for US men
LATTICE_POINTS, LATTICE_STEP = 1021, 76  # a Korobov lattice, which covers the unit cube evenly


@dataclass(frozen=True, eq=False)
class Estimate:
    """The `mean` of (p, mu, sigma) and its `covariance`.

    With `atoms` (n, 3), parameters are drawn from those rows with the given `probabilities`. Otherwise they
    are drawn from correlated Beta, Normal and Gamma distributions with this mean and these variances.
    """

    mean: np.ndarray
    covariance: np.ndarray
    atoms: np.ndarray | None = None
    probabilities: np.ndarray | None = None

    def __post_init__(self) -> None:
        (p, _, sigma), variances = self.mean, np.diag(self.covariance)
        if not (np.isfinite(self.mean).all() and np.isfinite(self.covariance).all() and variances.min() >= 0):
            raise ModelError("Trend-change parameters need finite means, and variances of zero or more.")
        if not (0 < p < 1 and variances[0] < p * (1 - p)):
            raise ModelError(
                f"No Beta distribution has the mean {p:g} and the variance {variances[0]:g}: the mean p must "
                "lie between 0 and 1, and the variance below p (1 - p)."
            )
        if sigma <= 0:
            raise ModelError(f"No Gamma distribution has the mean {sigma:g}: sigma must be positive.")

    @property
    def std_errors(self) -> np.ndarray:
        return np.sqrt(np.diag(self.covariance))

    def summary(self) -> tuple[dict[str, float], dict[str, float]]:
        """The means and standard errors, by name."""
        means = dict(zip(THETA_NAMES, self.mean, strict=True))
        return means, dict(zip(THETA_NAMES, self.std_errors, strict=True))

    def quantiles(self, scores: np.ndarray) -> np.ndarray:
        """The Beta, Normal and Gamma values at standard normal `scores` (n, 3). No variance, no spread."""
        from scipy.special import betaincinv, gammaincinv, ndtr

        (p, _, sigma), variances = self.mean, np.diag(self.covariance)
        values = self.mean + scores * self.std_errors
        if variances[0] > 0:
            size = p * (1 - p) / variances[0] - 1
            values[:, 0] = betaincinv(p * size, (1 - p) * size, ndtr(scores[:, 0]))
        if variances[2] > 0:
            values[:, 2] = gammaincinv(sigma**2 / variances[2], ndtr(scores[:, 2])) * variances[2] / sigma
        return values

    def table(self) -> tuple[np.ndarray, np.ndarray]:
        """Parameter sets (n, 3) and their probabilities. Each simulated path draws one row."""
        if self.atoms is not None and self.probabilities is not None:
            return self.atoms, self.probabilities
        from scipy.special import ndtri

        scores = ndtri(lattice(LATTICE_POINTS, LATTICE_STEP, (0, 340, 680)))
        uncorrelated = np.linalg.qr(scores)[0] * np.sqrt(LATTICE_POINTS)
        scale = np.where(self.std_errors > 0, self.std_errors, 1.0)
        scores = uncorrelated @ matrix_root(self.covariance / np.outer(scale, scale)).T
        return self.quantiles(scores), np.full(LATTICE_POINTS, 1 / LATTICE_POINTS)


def lattice(n_points: int, step: int, shifts: Sequence[int]) -> np.ndarray:
    """A Korobov lattice (n_points, dimensions) inside the unit cube, with a shift for each dimension."""
    steps = np.arange(n_points)[:, None] * step ** np.arange(len(shifts))
    return ((steps + np.array(shifts)) % n_points + 0.5) / n_points


def likelihood_estimate(theta: Sequence[float], n_changes: float, n_chances: int) -> Estimate:
    """`theta` with the inverse of its information, from so many changes in so many years."""
    p, _, sigma = theta
    variances = [p * (1 - p) / n_chances, sigma**2 / n_changes, sigma**2 / (2 * n_changes)]
    return Estimate(np.array(theta), np.diag(variances))


def from_changes(sizes: np.ndarray, weights: np.ndarray, n_chances: int, index: int) -> Estimate:
    """The most likely theta for changes of these `sizes`, each of which counts `weights` times.

    SPREAD squared joins the sum of squares, so that sigma is never zero. With less than one change in all,
    the rest of one has the typical size for the `index`, and p is at least that of half a change.
    """
    seen, logs = float(weights.sum()), np.log(sizes)
    count = max(seen, 1.0)
    mu = (weights @ logs + (count - seen) * TYPICAL_MU[index]) / count
    sigma = np.sqrt((weights @ (logs - mu) ** 2 + SPREAD**2) / count)
    return likelihood_estimate((max(seen, 0.5) / n_chances, mu, sigma), count, n_chances)


def normalised(weights: Sequence[float] | np.ndarray) -> np.ndarray:
    """Weights that sum to one."""
    given = np.asarray(weights, dtype=float)
    if not np.isfinite(given).all() or (given < 0).any():
        raise ModelError("Weights must be finite, and cannot be negative.")
    if not given.any():
        raise ModelError("The weights are all zero: at least one must be positive.")
    ratios = given / given.max()  # the sum of the weights themselves may overflow
    return ratios / ratios.sum()


def empirical(atoms: np.ndarray, weights: Sequence[float] | np.ndarray) -> Estimate:
    """The distribution that draws the rows of `atoms` (n, 3) in proportion to `weights`."""
    probabilities = normalised(weights)
    mean = probabilities @ atoms
    return Estimate(mean, (probabilities * (atoms - mean).T) @ (atoms - mean), atoms, probabilities)


def mixture(estimates: Sequence[Estimate], weights: Sequence[float] | np.ndarray) -> Estimate:
    """The paper's equations 1 and 2: the weighted mean, and the covariance within plus that between."""
    between = empirical(np.array([estimate.mean for estimate in estimates]), weights)
    within = np.tensordot(normalised(weights), [estimate.covariance for estimate in estimates], axes=1)
    return Estimate(between.mean, within + between.covariance)
