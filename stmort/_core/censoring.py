"""A Poisson count that is known to lie in a range."""

import numpy as np


def within_range(log_mean: np.ndarray, possible: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The log of the sum of mean^k / k! over the possible counts k, and the count's mean and variance."""
    from scipy.special import logsumexp

    terms = _log_terms(log_mean, possible)
    total = logsumexp(terms, axis=1)
    chances = np.exp(terms - total[:, None])
    mean = chances @ possible
    return total, mean, chances @ possible**2 - mean**2


def chances_within(log_mean: np.ndarray, possible: np.ndarray) -> np.ndarray:
    """The probability of each possible count, given that the count is one of them: (mean, count)."""
    from scipy.special import softmax

    return softmax(_log_terms(log_mean, possible), axis=1)


def _log_terms(log_mean: np.ndarray, possible: np.ndarray) -> np.ndarray:
    from scipy.special import gammaln

    return log_mean[:, None] * possible - gammaln(possible + 1)
