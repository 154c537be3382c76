"""Textbook intervals for a weighted sum of Poisson counts, such as a standardised rate.

With weights w and counts d by age, the sum is y = sum w d, and its variance is v = sum w^2 d. Where the
weights are all the same, as in a crude rate, each method gives the exact Poisson interval.
"""

import numpy as np

from stmort.errors import ModelError

METHODS = ("tiwari", "fay-feuer", "dobson")


def check_method(method: str) -> None:
    if method not in METHODS:
        raise ModelError(f"The interval is {', '.join(METHODS)}, not {method!r}.")


def poisson_interval(weights: np.ndarray, deaths: np.ndarray, level: float, method: str) -> np.ndarray:
    """The lower and upper ends, stacked, for `weights` and `deaths` whose first axis is age.

    Fay and Feuer (1997) take y to be gamma, and for the upper end add a death with the largest weight.
    Tiwari, Clegg and Zou (2006) add one with the mean weight. Dobson and others (1991) stretch the exact
    interval of the total count to the mean y and the variance v.
    """
    tail, used = (100 - level) / 200, weights > 0
    deaths = np.where(used, deaths, 0.0)
    total, variance = (weights * deaths).sum(axis=0), (weights**2 * deaths).sum(axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        mean, mean_square = (powers.sum(axis=0) / used.sum(axis=0) for powers in (weights, weights**2))
        if method == "dobson":
            count = deaths.sum(axis=0)
            stretch = np.where(count > 0, np.sqrt(variance / count), mean)
            exact = np.stack([_gamma(tail, count, count), _gamma(1 - tail, count + 1, count + 1)])
            return np.maximum(total + stretch * (exact - count), 0)
        if method == "fay-feuer":
            mean, mean_square = weights.max(axis=0), weights.max(axis=0) ** 2
        upper = _gamma(1 - tail, total + mean, variance + mean_square)
        return np.stack([_gamma(tail, total, variance), upper])


def _gamma(probability: float, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """The quantile of the gamma distribution with this mean and variance."""
    from scipy.special import gammaincinv

    return np.where(mean == 0, 0.0, gammaincinv(mean**2 / variance, probability) * variance / mean)
