"""A Poisson count that is known to lie in a range."""

import numpy as np


def within_range(log_mean: np.ndarray, possible: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The log of the sum of mean^k / k! over the possible counts k, and the count's mean and variance."""
    from scipy.special import gammaln, logsumexp

    terms = log_mean[:, None] * possible - gammaln(possible + 1)
    total = logsumexp(terms, axis=1)
    chances = np.exp(terms - total[:, None])
    mean = chances @ possible
    return total, mean, chances @ possible**2 - mean**2
