"""A continuous broken line through an index, once its bend years are chosen."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False, kw_only=True)
class BrokenLine:
    """A line that bends in `years`, where its slope moves by `changes`.

    It ends in `last_year` at `level` with `slope`; `covariance` is the error of those two. `sizes` are the
    root mean squares of the changes given the data, so none is zero. `misfit` is the part of the search's
    cost that does not depend on p, mu and sigma. `weight` is the line's share among those with other numbers
    of bends.
    """

    years: tuple[int, ...]
    changes: np.ndarray
    sizes: np.ndarray
    last_year: int
    level: float
    slope: float
    covariance: np.ndarray
    misfit: float
    weight: float = 1.0

    @property
    def k(self) -> int:
        return len(self.years)

    @property
    def slopes(self) -> np.ndarray:
        """The slope of each of the k + 1 segments."""
        moved = np.concatenate([[0.0], np.cumsum(self.changes)])
        return self.slope - moved[-1] + moved

    def at(self, years: np.ndarray) -> np.ndarray:
        """The line's height in these years. It runs straight on beyond its data."""
        coefficients = np.concatenate([[self.level, self.slope], self.changes])
        return _design(years, self.years, self.last_year) @ coefficients


def _design(years: np.ndarray, bends: tuple[int, ...], last_year: int) -> np.ndarray:
    t = np.asarray(years, dtype=float)
    return np.column_stack([np.ones_like(t), t - last_year, *(np.maximum(bend - t, 0) for bend in bends)])


def fit_line(years: np.ndarray, values: np.ndarray, variance: np.ndarray, bends: Iterable[int]) -> BrokenLine:
    """Weighted least squares. Years whose value is NaN are left out."""
    bends, known = tuple(map(int, bends)), ~np.isnan(values)
    scale = np.sqrt(variance[known])
    design, target = _design(years[known], bends, years[-1]) / scale[:, None], values[known] / scale
    inverse = np.linalg.pinv(design)
    coefficients, covariance = inverse @ target, inverse @ inverse.T
    residuals = target - design @ coefficients
    log_volume = np.linalg.slogdet(2 * np.pi * covariance[2:, 2:])[1] / 2
    return BrokenLine(
        years=bends,
        changes=coefficients[2:],
        sizes=np.sqrt(coefficients**2 + np.diag(covariance))[2:],
        last_year=int(years[-1]),
        level=float(coefficients[0]),
        slope=float(coefficients[1]),
        covariance=covariance[:2, :2],
        misfit=float(residuals @ residuals / 2 - log_volume),
    )
