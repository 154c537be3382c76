"""A Poisson count that is known to lie in a range.

`bounds` stack the least and the most deaths of each cell, as `Panel.bounds` does. The count is the least plus
a whole number: only the known part of a sum can be fractional.
"""

import numpy as np

ROUNDING = 0.01  # by which a range that was printed and read again may fall short of a whole width


def n_possible(bounds: np.ndarray) -> np.ndarray:
    """How many counts each range allows."""
    return np.floor(bounds[1] - bounds[0] + ROUNDING) + 1


def within_range(log_mean: np.ndarray, bounds: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The log of the sum of mean^k / k! over the possible counts k, and the count's mean and variance.

    Terms are taken relative to the largest, so that the sums are accurate far into both tails.
    """
    from scipy.special import gammaln

    least, size = bounds[0], n_possible(bounds)
    likeliest = least + np.clip(np.floor(np.exp(log_mean) - least), 0, size - 1)
    log_largest = likeliest * log_mean - gammaln(likeliest + 1)
    log_term = least * log_mean - gammaln(least + 1) - log_largest
    total, first, second = np.zeros((3, *log_term.shape))
    for step in range(int(size.max(initial=1))):
        term = np.exp(np.where(step < size, log_term, -np.inf))
        total += term
        first += step * term
        second += step**2 * term
        log_term += log_mean - np.log(least + step + 1)
    above = first / total
    return log_largest + np.log(total), least + above, second / total - above**2


def censored_loss(log_mean: np.ndarray, bounds: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    """Minus the log-likelihood of suppressed counts, and its first two derivatives in each log mean."""
    log_total, mean_in_range, variance_in_range = within_range(log_mean, bounds)
    mean = np.exp(log_mean)
    return float(np.sum(mean - log_total)), mean - mean_in_range, mean - variance_in_range


def best_log_chance(bounds: np.ndarray) -> np.ndarray:
    """The largest log-probability that any Poisson mean gives to each range.

    At that mean, the count just below the range is as likely as the last one in it.
    """
    from scipy.special import gammaln

    least, size = np.where(bounds[0] > 0, bounds[0], 1.0), n_possible(bounds)
    log_mean = (gammaln(least + size) - gammaln(least)) / size
    return np.where(bounds[0] > 0, within_range(log_mean, bounds)[0] - np.exp(log_mean), 0.0)
