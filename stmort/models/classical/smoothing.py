"""Smoothing log rates over age, by a penalty on changes in their slope (Whittaker's graduation)."""

import numpy as np

from stmort.ages import Ages

INFANT_WEIGHT = 0.05  # on a bend that involves infants, whose rates lie on no smooth curve with later ones
PENALTIES = 10.0 ** np.arange(-3, 7.1, 0.25)  # from no smoothing to a straight line


def roughness(ages: Ages) -> np.ndarray:
    """The matrix R for which `y @ R @ y` is about the integral of y's squared second derivative in age."""
    gaps = np.diff(ages.midpoints)
    slopes = np.diff(np.eye(len(ages)), axis=0) / gaps[:, None]
    bends = np.diff(slopes, axis=0) / np.sqrt((gaps[1:] + gaps[:-1]) / 2)[:, None]
    bends[ages.starts[:-2] < 1] *= INFANT_WEIGHT
    return bends.T @ bends


def smooth_over_age(log_rates: np.ndarray, variance: np.ndarray, ages: Ages) -> tuple[np.ndarray, np.ndarray]:
    """Smooth each year of (location, age, year), and give each location's degrees of freedom a year.

    A location weighs an age by its mean precision over the years, and takes the one penalty that minimises
    Mallows' Cp.
    """
    root_weight = np.sqrt(np.mean(1 / variance, axis=-1, keepdims=True))
    stiffness, modes = np.linalg.eigh(roughness(ages) / (root_weight * root_weight.mT))
    amplitudes = modes.mT @ (root_weight * log_rates)
    kept = 1 / (1 + PENALTIES[:, None, None] * np.maximum(stiffness, 0.0))  # (penalty, location, mode)
    risk = np.sum((1 - kept) ** 2 * np.mean(amplitudes**2, axis=-1) + 2 * kept, axis=-1)
    best = kept[risk.argmin(axis=0), np.arange(len(log_rates))]
    return modes @ (best[..., None] * amplitudes) / root_weight, best.sum(axis=-1)
