"""A Poisson count that is known to lie in a range, or outside it.

`bounds` stack the least and the most deaths of each cell, as `Panel.bounds` does. The count is the least plus
a whole number: only the known part of a sum can be fractional.
"""

from typing import NamedTuple

import numpy as np

from stmort._core.arithmetic import divided
from stmort_kernels.likelihoods import censored_poisson

ROUNDING = 0.01  # by which a range that was printed and read again may fall short of a whole width
COUNTS_ABOVE = 40  # the counts above a range that are worth drawing, for a mean near the range


def n_possible(bounds: np.ndarray) -> np.ndarray:
    """How many counts each range allows."""
    return np.floor(bounds[1] - bounds[0] + ROUNDING) + 1


def within_range(log_mean: np.ndarray, bounds: np.ndarray) -> tuple[np.ndarray, ...]:
    """The log of the sum of mean^k / k! over the possible counts k, and the count's mean and variance."""
    size = n_possible(bounds)
    return censored_poisson(log_mean, bounds[0], size, np.arange(size.max(initial=1)))[:3]


def at_their_middles(bounds: np.ndarray) -> np.ndarray:
    """The deaths, with each suppressed count at the middle of its range: rough, but it needs no model."""
    return bounds.mean(axis=0)


def at_their_means(
    deaths: np.ndarray, suppressed: np.ndarray, means: np.ndarray, bounds: np.ndarray
) -> np.ndarray:
    """The deaths, with each suppressed count at its mean given its range, if it is Poisson about `means`.

    Methods that need every count differ only in the model that gives the `means`.
    """
    filled = deaths.copy()
    if suppressed.any():
        filled[suppressed] = within_range(np.log(means[suppressed]), bounds[:, suppressed])[1]
    return filled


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


class Published(NamedTuple):
    """A Poisson count, given that it lies outside a range: its mean on each side, and the chance of each."""

    below: np.ndarray
    above: np.ndarray
    chance_above: np.ndarray

    @property
    def mean(self) -> np.ndarray:
        return self.below + self.chance_above * (self.above - self.below)


def published(mean: np.ndarray, low: float, high: float) -> Published:
    """What to expect of a count that was published, where those from `low` to `high` are not.

    E[D | D > high] = mean P(D >= high) / P(D > high),    E[D | D < low] = mean P(D < low - 1) / P(D < low)
    """
    from scipy.special import gammainc, gammaincc

    def at_least(count: float) -> np.ndarray:
        return gammainc(count, mean) if count > 0 else np.ones(mean.shape)

    def under(count: float) -> np.ndarray:
        return gammaincc(count, mean) if count > 0 else np.zeros(mean.shape)

    lower, upper = under(low), at_least(high + 1)
    return Published(
        below=divided(mean * under(low - 1), lower, max(low - 1, 0)),
        above=divided(mean * at_least(high), upper, high + 1),
        chance_above=divided(upper, lower + upper, 1),
    )


def draw_within(mean: np.ndarray, bounds: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Poisson counts, given that each lies in its range."""
    from scipy.special import gammaln

    log_mean, size = np.log(mean), n_possible(bounds)
    log_total, chance = within_range(log_mean, bounds)[0], random.random(mean.shape)
    counts = bounds[0] + np.zeros(mean.shape)
    for step in range(int(size.max(initial=1)) - 1):
        count = np.minimum(bounds[0] + step, bounds[1])
        chance -= np.exp(count * log_mean - gammaln(count + 1) - log_total)
        counts += (chance > 0) & (step < size - 1)
    return counts


def draw_published(mean: np.ndarray, low: float, high: float, random: np.random.Generator) -> np.ndarray:
    """Poisson counts, given that they do not lie from `low` to `high`."""
    counts = random.poisson(mean).astype(float)
    again = (low <= counts) & (counts <= high)
    chance_above = published(mean[again], low, high).chance_above
    sides = np.array([[0, high + 1], [low - 1, high + max(COUNTS_ABOVE, high)]])
    bounds = sides[:, (random.random(chance_above.shape) < chance_above).astype(int)]
    counts[again] = draw_within(mean[again], bounds, random)
    return counts
