"""The variance of an index about its trend: smooth over time, and larger in a year of shock."""

import numpy as np

PILOT_YEARS = 21  # a window in which a war of six years is a minority
BANDWIDTH = 15.0  # standard deviation, in years, of the kernel that smooths the variance
SHOCK = 3.0  # a year this many standard deviations from the trend is a shock
NORMAL_MEDIAN_SQUARE = 0.4549  # the median of a squared standard normal
NORMAL_TRIMMED_SQUARE = 0.9733  # its mean within SHOCK standard deviations


def pilot_trend(years: np.ndarray, values: np.ndarray) -> np.ndarray:
    """A first trend that shocks cannot pull: Siegel's repeated-median line through the nearest years."""
    n, width = len(years), min(PILOT_YEARS, len(years))
    window = np.clip(np.arange(n) - width // 2, 0, n - width)[:, None] + np.arange(width)
    t, y = years[window] - years[:, None], values[window]
    others = (np.arange(width)[:, None] + np.arange(1, width)) % width
    slopes = (y[:, others] - y[..., None]) / (t[:, others] - t[..., None])
    slope = np.median(np.median(slopes, axis=2), axis=1)
    return np.median(y - slope[:, None] * t, axis=1)


def ordinary_variance(years: np.ndarray, residuals: np.ndarray, floor: np.ndarray) -> np.ndarray:
    """The local mean of the squared residuals that are not shocks, and never less than `floor`."""
    kernel = np.exp(-0.5 * ((years[:, None] - years) / BANDWIDTH) ** 2)
    squares = residuals**2
    order = np.argsort(squares)
    mass = np.cumsum(kernel[:, order], axis=1)
    median = squares[order][np.argmax(mass >= mass[:, -1:] / 2, axis=1)]
    variance = np.maximum(median / NORMAL_MEDIAN_SQUARE, floor)
    for _ in range(3):
        ordinary = kernel * (squares <= SHOCK**2 * variance[:, None])
        variance = np.maximum(ordinary @ squares / ordinary.sum(axis=1) / NORMAL_TRIMMED_SQUARE, floor)
    return variance
