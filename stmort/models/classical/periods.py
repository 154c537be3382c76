"""Period indices with given age patterns, which go on together as a random walk with drift."""

from dataclasses import dataclass

import numpy as np

from stmort.models.classical.factors import drift_and_spread, every_year, gap_error
from stmort.models.classical.gaussian_paths import Part, Walk


@dataclass(frozen=True, eq=False)
class PeriodIndices:
    """`patterns` (i, age) times `indices` (location, i, year), estimated on the positions `years`.

    A year's steps have the mean `drift` (location, i, 1) and the covariance `root @ root.mT`.
    """

    patterns: np.ndarray
    indices: np.ndarray
    years: np.ndarray
    drift: np.ndarray
    root: np.ndarray

    @classmethod
    def fitted(cls, patterns: np.ndarray, indices: np.ndarray, years: np.ndarray) -> "PeriodIndices":
        """Estimate the walk from `indices` that are given for `years` alone."""
        drift, spread = drift_and_spread(indices, years)
        root = np.asarray(np.linalg.qr(spread.mT, mode="r")).mT
        return cls(patterns, every_year(indices, years, drift), years, drift, root)

    def estimates(self) -> dict[str, np.ndarray]:
        """`k`, `drift` and `sd` by location, numbered if there are several indices."""
        values = {"k": self.indices, "drift": self.drift[..., 0], "sd": np.linalg.norm(self.root, axis=-1)}
        numbers = [""] if len(self.patterns) == 1 else [str(i + 1) for i in range(len(self.patterns))]
        return {name + n: value[:, i] for name, value in values.items() for i, n in enumerate(numbers)}

    def expected(self, horizon: int) -> np.ndarray:
        future = self.indices[..., -1:] + self.drift * np.arange(1, horizon + 1)
        return self.patterns.T @ np.concatenate([self.indices, future], axis=-1)

    def uncertainty(self, horizon: int) -> list[Part]:
        """An independent walk for each column of `root`, in future years and in past years without data."""
        unit, n_steps = np.ones((len(self.root), 1, 1)), float(self.years[-1] - self.years[0])
        parts: list[Part] = []
        for loading in np.split(self.patterns.T @ self.root, self.root.shape[-1], axis=-1):
            parts += [gap_error(unit, loading, self.years, horizon), Walk(unit, n_steps, loading)]
        return parts
