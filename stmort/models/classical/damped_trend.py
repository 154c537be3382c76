"""Exponential smoothing with a damped trend, ETS(A, Ad, N), for many short series at once.

    error[t] = y[t] - level[t - 1] - phi slope[t - 1]
    level[t] = level[t - 1] + phi slope[t - 1] + alpha error[t]
    slope[t] = phi slope[t - 1] + beta error[t]

The errors are linear in the starting level and slope, which are found by least squares. alpha, beta and phi
are the best on a grid, since the sum of squares of a short series often has several minima.
"""

import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stmort.engine.algebra import batch_size
from stmort.models.classical.factors import Component, every_year, gap_error
from stmort.models.classical.gaussian_paths import Correlated, Part

ALPHAS = np.linspace(0.05, 1, 20)
BETA_SHARES = (0.0, 0.05, 0.1, 0.2, 0.4, 0.7, 1.0)  # of alpha
PHIS = (0.8, 0.85, 0.9, 0.94, 0.98)  # the usual range: below it a trend is lost, above it no damping shows
GRID = np.array(
    [(0.0, 0.0, phi) for phi in PHIS]
    + [(alpha, alpha * share, phi) for alpha, share, phi in itertools.product(ALPHAS, BETA_SHARES, PHIS)]
)
N_PARAMETERS = 5  # alpha, beta, phi, and the starting level and slope


class Smoothed(NamedTuple):
    """For each series: its settings, the sd of its errors, and its last level and slope."""

    alpha: np.ndarray
    beta: np.ndarray
    phi: np.ndarray
    sd: np.ndarray
    level: np.ndarray
    slope: np.ndarray


def smooth_series(series: np.ndarray, years: np.ndarray, grid: np.ndarray = GRID) -> Smoothed:
    """Fit `series` (series, year), given at the positions `years`. `grid` has rows (alpha, beta, phi)."""
    size = batch_size(len(grid) * len(years))
    blocks = np.split(series, range(size, len(series), size))
    return Smoothed(*np.concatenate([_best_on_grid(block, years, grid) for block in blocks], axis=1))


def _best_on_grid(series: np.ndarray, years: np.ndarray, grid: np.ndarray) -> np.ndarray:
    # Two more series, of zeros, show how the errors and the last state respond to a starting level and slope.
    alpha, beta, phi = grid.T[..., None]
    values = np.pad(series, ((2, 0), (0, 0)))
    level, slope = np.zeros((2, len(grid), len(values)))
    level[:, 0], slope[:, 1] = 1.0, 1.0
    errors = []
    for value, gap in zip(values.T, np.diff(years, prepend=years[0] - 1), strict=True):
        for _ in range(gap):
            slope *= phi
            level += slope
        errors.append(value - level)
        level += alpha * errors[-1]
        slope += beta * errors[-1]

    response, own = np.split(np.stack(errors, axis=1), [2], axis=-1)
    start = -np.linalg.solve(response.mT @ response, response.mT @ own)
    squares = np.sum((own + response @ start) ** 2, axis=1)
    best, each = squares.argmin(axis=0), np.arange(len(series))
    last = [
        state[best, 2 + each] + np.sum(state[best, :2] * start[best, :, each], 1) for state in (level, slope)
    ]
    return np.array([*grid[best].T, np.sqrt(squares[best, each] / (len(years) - N_PARAMETERS)), *last])


@dataclass(frozen=True, eq=False)
class DampedFactor(Component):
    """A component whose index goes on as a damped trend. Its fields are `Smoothed`'s, as (location, 1, 1)."""

    alpha: np.ndarray
    beta: np.ndarray
    phi: np.ndarray
    sd: np.ndarray
    level: np.ndarray
    slope: np.ndarray

    @classmethod
    def each(cls, components: list[tuple[np.ndarray, np.ndarray]], years: np.ndarray) -> list["DampedFactor"]:
        """A factor for each pair of a pattern and its index, which is given for `years`."""
        series = np.concatenate([index[:, 0] for _, index in components])
        shape = (len(Smoothed._fields), len(components), -1, 1, 1)
        settings = np.reshape(smooth_series(series, years), shape)
        return [
            cls(pattern, every_year(index, years, np.zeros(1)), years, *settings[:, i])
            for i, (pattern, index) in enumerate(components)
        ]

    def estimates(self) -> dict[str, np.ndarray]:
        """The factor's parameters under their usual names, with the location first."""
        settings = {name: getattr(self, name).ravel() for name in ("alpha", "beta", "phi", "sd")}
        return {"b": self.pattern[..., 0], "k": self.index[:, 0], **settings}

    def expected_index(self, horizon: int) -> np.ndarray:
        return np.concatenate([self.index, self.level + self.slope * self._damped_years(horizon)], axis=-1)

    def uncertainty(self, horizon: int) -> list[Part]:
        """An error counts in full in its own year, and by alpha + beta (phi + ... + phi^h) h years later."""
        later = self.alpha + self.beta * self._damped_years(horizon)
        response = np.concatenate([np.ones_like(self.sd), later], axis=-1)[:, 0]
        ahead, n_fitted = np.arange(horizon), self.index.shape[-1]
        root = self.sd * np.tril(response[:, np.abs(ahead[:, None] - ahead)])
        layout = np.eye(horizon, n_fitted + horizon, n_fitted)[:, None]
        return [gap_error(self.sd, self.pattern, self.years, horizon), Correlated(root, layout, self.pattern)]

    def _damped_years(self, horizon: int) -> np.ndarray:
        return np.cumsum(self.phi ** np.arange(1, horizon + 1), axis=-1)
