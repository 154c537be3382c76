"""A Kalman filter over every history of trend changes.

Each change history gives a normal distribution for the level and the slope, so their distribution is a
mixture. It is kept small by merging the histories that share the year and the sign of their latest change,
into the normal distribution with their mean and covariance. The size of a change is likewise taken as normal,
with the lognormal's mean and variance.
"""

from typing import NamedTuple

import numpy as np


class Mixture(NamedTuple):
    """Normal components of the level and the slope. Every array is over (parameter set, component)."""

    weight: np.ndarray
    level: np.ndarray
    slope: np.ndarray
    level_variance: np.ndarray
    covariance: np.ndarray
    slope_variance: np.ndarray


def filter_trend(
    values: np.ndarray, thetas: np.ndarray, noise: np.ndarray, walk: np.ndarray, first_slope_sd: float
) -> tuple[np.ndarray, Mixture]:
    """Each parameter set's log-likelihood, and its distribution of the last year's level and slope.

    `values` are a year apart, and may be NaN after the first. `thetas` (set, 3) holds p, mu and sigma.
    `noise` and `walk` (set, year) are the variances of a value about the level, and of the level's own step.
    The first level is unknown, so the likelihood is that of the later values given the first.
    """
    zero = np.zeros((len(thetas), 1))
    state = Mixture(zero + 1, zero + values[0], zero, noise[:, :1], zero, zero + first_slope_sd**2)
    loglik = np.zeros(len(thetas))
    for year in range(1, len(values)):
        if year > 1:  # a change in the first year would only be another first slope
            state = _with_changes(state, thetas)
        state = _a_year_on(state, walk[:, year, None])
        if not np.isnan(values[year]):
            log_density, state = _updated(state, values[year], noise[:, year, None])
            loglik += log_density
    return loglik, state


def _merged(state: Mixture) -> Mixture:
    """One component with the mixture's mean and covariance."""

    def mean(values: np.ndarray) -> np.ndarray:
        return np.sum(state.weight * values, axis=1, keepdims=True)

    level, slope = mean(state.level), mean(state.slope)
    level_off, slope_off = state.level - level, state.slope - slope
    return Mixture(
        weight=np.ones_like(level),
        level=level,
        slope=slope,
        level_variance=mean(state.level_variance + level_off**2),
        covariance=mean(state.covariance + level_off * slope_off),
        slope_variance=mean(state.slope_variance + slope_off**2),
    )


def _with_changes(state: Mixture, thetas: np.ndarray) -> Mixture:
    """The components that keep their slope this year, and two new ones in which it rises and falls."""
    p, mu, sigma = thetas.T[..., None]
    size = np.exp(mu + sigma**2 / 2)
    merged = _merged(state)
    size_variance = size**2 * np.expm1(sigma**2)
    changed = merged._replace(weight=p / 2, slope_variance=merged.slope_variance + size_variance)
    kept = state._replace(weight=state.weight * (1 - p))
    rose, fell = changed._replace(slope=merged.slope + size), changed._replace(slope=merged.slope - size)
    return Mixture._make(np.hstack(parts) for parts in zip(kept, rose, fell, strict=True))


def _a_year_on(state: Mixture, walk: np.ndarray) -> Mixture:
    return state._replace(
        level=state.level + state.slope,
        level_variance=state.level_variance + 2 * state.covariance + state.slope_variance + walk,
        covariance=state.covariance + state.slope_variance,
    )


def _updated(state: Mixture, value: float, noise: np.ndarray) -> tuple[np.ndarray, Mixture]:
    """The log density of one year's value, and the mixture given that value."""
    error, variance = value - state.level, state.level_variance + noise
    with np.errstate(divide="ignore"):  # a history that the data have ruled out has a weight of zero
        log_weight = np.log(state.weight) - (error**2 / variance + np.log(2 * np.pi * variance)) / 2
    largest = log_weight.max(axis=1, keepdims=True)
    weight = np.exp(log_weight - largest)
    total = weight.sum(axis=1, keepdims=True)
    level_gain, slope_gain = state.level_variance / variance, state.covariance / variance
    return (largest + np.log(total))[:, 0], Mixture(
        weight=weight / total,
        level=state.level + level_gain * error,
        slope=state.slope + slope_gain * error,
        level_variance=level_gain * noise,
        covariance=slope_gain * noise,
        slope_variance=state.slope_variance - slope_gain * state.covariance,
    )
