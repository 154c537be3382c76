"""Where an index stands, and how it has lately moved: the start of a forecast with calibrated intervals.

The broken lines take the last slope as almost known, and count changes over the whole history. Here the
recent years are filtered under many parameter sets from a prior, and each is weighted by its likelihood.
"""

from dataclasses import dataclass

import numpy as np

from stmort.models.trend.calibration import Calibration
from stmort.models.trend.estimates import THETA_NAMES, TYPICAL_MU, Estimate, empirical, lattice
from stmort.models.trend.filtering import filter_trend

RECENT_YEARS = 50  # years with data that are filtered; trends changed far less often before 1950
TYPICAL_P = 0.04  # the prior median of p without pooling: about the rate in 16 countries since 1950
LOG_P_SD = 1.0  # the prior's spread: p is within a factor of five of its median, nine times in ten
LARGEST_P = 0.5
LARGEST_WALK = 1.0  # the walk's sd is uniform up to this multiple of the sd about the broken lines
NOISE_SHARES = (0.4, 1.3)  # the noise's variance is uniform between these multiples of that about the lines
FIRST_SLOPE_SD = 5.0  # in typical changes, which leaves the first slope all but unknown
PRIOR_POINTS, PRIOR_STEP = 251, 100  # a Korobov lattice in four dimensions
N_STARTS = 1024


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class RecentTrend:
    """The posterior of one index in its last year with data, as equally likely starts for a path.

    Parameters
    ----------
    thetas
        p, mu and sigma, over (start, 3).
    walk_sd, noise_sd
        The standard deviations of the level's own yearly step, and of a year's value about the level.
    state, covariance
        The mean (start, 2) and covariance (start, 2, 2) of the level and the slope.
    """

    thetas: np.ndarray
    walk_sd: np.ndarray
    noise_sd: np.ndarray
    state: np.ndarray
    covariance: np.ndarray

    @property
    def estimate(self) -> Estimate:
        """The posterior of p, mu and sigma."""
        return empirical(self.thetas, np.ones(len(self.thetas)))

    def central(self) -> "RecentTrend":
        """One start, at the posterior means and with no error."""
        return RecentTrend(
            thetas=self.thetas.mean(axis=0, keepdims=True),
            walk_sd=self.walk_sd.mean(keepdims=True),
            noise_sd=self.noise_sd.mean(keepdims=True),
            state=self.state.mean(axis=0, keepdims=True),
            covariance=np.zeros((1, 2, 2)),
        )

    def summary(self) -> tuple[dict[str, float], dict[str, float]]:
        """The posterior means and standard deviations, by name."""
        names = (*THETA_NAMES, "walk_sd", "noise_sd", "level", "slope")
        values = np.column_stack([self.thetas, self.walk_sd, self.noise_sd, self.state])
        variances = values.var(axis=0)
        variances[-2:] += np.diag(self.covariance.mean(axis=0))
        means, sds = values.mean(axis=0).tolist(), np.sqrt(variances).tolist()
        return dict(zip(names, means, strict=True)), dict(zip(names, sds, strict=True))


def recent_trend(calibration: Calibration, estimate: Estimate, *, pooled: bool) -> RecentTrend:
    """Filter an index's recent years. `estimate` is the prior of mu and sigma and, if `pooled`, of p."""
    first = np.flatnonzero(~np.isnan(calibration.values))[-RECENT_YEARS:][0]
    ordinary = calibration.ordinary_variance[first:]
    from_shocks = calibration.variance[first:] - ordinary
    thetas, walk_share, noise_share = _prior(estimate, estimate.mean[0] if pooled else TYPICAL_P)
    noise, walk = np.outer(noise_share, ordinary), np.outer(walk_share, ordinary)
    slope_sd = FIRST_SLOPE_SD * np.exp(TYPICAL_MU[calibration.index])
    loglik, last = filter_trend(calibration.values[first:], thetas, noise + from_shocks, walk, slope_sd)

    # Taking the components in order of slope keeps the slope's distribution all but exact.
    weights = np.exp(loglik - loglik.max())[:, None] * last.weight
    order = np.argsort(last.slope, axis=None)
    chosen = order[_by_weight(weights.ravel()[order], (np.arange(N_STARTS) + 0.5) / N_STARTS)]
    at = np.unravel_index(chosen, weights.shape)
    covariance = [last.level_variance[at], last.covariance[at], last.covariance[at], last.slope_variance[at]]
    return RecentTrend(
        thetas=thetas[at[0]],
        walk_sd=np.sqrt(walk[at[0], -1]),
        noise_sd=np.sqrt(noise[at[0], -1]),
        state=np.column_stack([last.level[at], last.slope[at]]),
        covariance=np.column_stack(covariance).reshape(-1, 2, 2),
    )


def _prior(estimate: Estimate, median_p: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Equally likely thetas, and the walk's and the noise's variances as shares of that about the lines."""
    from scipy.special import ndtri

    for_sizes, for_p, for_walk, for_noise = lattice(PRIOR_POINTS, PRIOR_STEP, (0, 63, 125, 188)).T
    table, probabilities = estimate.table()
    thetas = table[_by_weight(probabilities, for_sizes)]
    thetas[:, 0] = np.minimum(median_p * np.exp(LOG_P_SD * ndtri(for_p)), LARGEST_P)
    least, most = NOISE_SHARES
    return thetas, (LARGEST_WALK * for_walk) ** 2, least + (most - least) * for_noise


def _by_weight(weights: np.ndarray, quantiles: np.ndarray) -> np.ndarray:
    """The positions at these quantiles of a discrete distribution."""
    totals = np.cumsum(weights)
    return np.searchsorted(totals, quantiles * totals[-1])
