"""A population's calibrated history, and the pool of several."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from stmort._core.progress import progress
from stmort.errors import DataError
from stmort.models.trend.calibration import Calibration, calibrate_index
from stmort.models.trend.estimates import THETA_NAMES
from stmort.models.trend.indices import INDEX_NAMES, Indices, fit_indices, marked_years
from stmort.models.trend.reference import MEAN_AGE, bundled_calibrations
from stmort.panel import Panel

SHORTEST_ALONE = 20  # years with data that a population needs for an estimate of its own
SHORTEST_POOLED = 5  # ... and for a level, a slope and their noise


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Population:
    """One location and sex, with the calibrations of kappa1, which is mortality at `mean_age`, and kappa2."""

    location: str
    sex: str
    mean_age: float
    calibrations: tuple[Calibration, ...]

    @property
    def name(self) -> str:
        return f"{self.location}:{self.sex}"

    @property
    def title(self) -> str:
        return f"{self.location} ({self.sex})"

    @property
    def n_years(self) -> int:
        """The years with data that are not marked as shocks."""
        return int(np.sum(~np.isnan(self.calibrations[0].values)))

    @property
    def noise_covariance(self) -> np.ndarray:
        """The rescaled residuals' covariance, averaged over every pair of lines by their weights' product."""
        weights = [np.array([line.weight for line in c.lines]) for c in self.calibrations]
        residuals = [np.array([c.residuals(line) for line in c.lines]) for c in self.calibrations]
        first, second = (w @ r for w, r in zip(weights, residuals, strict=True))
        squares = [w @ np.sum(r**2, axis=1) for w, r in zip(weights, residuals, strict=True)]
        return np.array([[squares[0], first @ second], [first @ second, squares[1]]]) / (self.n_years - 2)

    def __repr__(self) -> str:
        years = self.calibrations[0].years
        return f"<Population {self.name}, {years[0]}-{years[-1]}>"


@dataclass(frozen=True, eq=False, repr=False)
class TrendPool:
    """Populations, each calibrated alone, whose trend changes inform one another.

    Build one with `from_panel` or `bundled`, and give it to `TrendChangeCBD` as its `reference`.

    Parameters
    ----------
    populations
        The calibrated populations, one for each location and sex.
    """

    populations: tuple[Population, ...] = ()

    @classmethod
    def from_panel(cls, panel: Panel, *, shocks: Iterable[int] = ()) -> "TrendPool":
        """Calibrate every location and sex that has 20 years of data, each over its own years.

        Parameters
        ----------
        panel
            Deaths and exposures at old ages.
        shocks
            Years to keep out of the trend.

        Returns
        -------
        TrendPool
        """
        pool = cls().with_panel(panel, shocks=shocks)
        if not pool.populations:
            raise DataError(
                f"No history has the {SHORTEST_ALONE} years that calibrating trend changes needs. "
                "Pool with the bundled populations instead."
            )
        return pool

    @staticmethod
    def bundled() -> "TrendPool":
        """The 32 populations of the Human Mortality Database that `reference="hmd"` stands for."""
        return _bundled_pool()

    def with_panel(self, panel: Panel, *, shocks: Iterable[int] = ()) -> "TrendPool":
        """This pool and a panel's long histories, which displace any population of the same name.

        Parameters
        ----------
        panel
            Deaths and exposures at old ages.
        shocks
            Years to keep out of the trend.

        Returns
        -------
        TrendPool
        """
        pool, marked = self, marked_years(shocks)
        for part in panel.by_sex():
            pool = pool.joined(part, fit_indices(part), marked)
        return pool

    def joined(self, panel: Panel, indices: Indices, shocks: tuple[int, ...]) -> "TrendPool":
        """As `with_panel`, for one sex whose indices are already fitted.

        Parameters
        ----------
        panel
            Deaths and exposures of one sex.
        indices
            Its CBD indices.
        shocks
            Years to keep out of the trend.

        Returns
        -------
        TrendPool
        """
        members = {population.name: population for population in self.populations}
        with progress("Calibrating", len(panel.locations), "population") as advance:
            for history in histories(panel, indices, shocks):
                known = members.get(history.name)
                if history.n_years < SHORTEST_ALONE:
                    members.pop(history.name, None)
                elif known is None or not history.is_that_of(known):
                    members[history.name] = history.calibrated()
                advance(1)
        populations = tuple(members.values())
        return self if populations == self.populations else replace(self, populations=populations)

    def to_frame(self) -> pd.DataFrame:
        """A row for each population and index: its own p, mu and sigma, with their standard errors."""
        rows: list[dict[str, Any]] = []
        for population in self.populations:
            for name, calibration in zip(INDEX_NAMES, population.calibrations, strict=True):
                estimate = calibration.estimate
                rows.append(
                    {
                        "location": population.location,
                        "sex": population.sex,
                        "index": name,
                        "first_year": calibration.years[0],
                        "last_year": calibration.years[-1],
                        "n_years": population.n_years,
                        **dict(zip(THETA_NAMES, estimate.mean, strict=True)),
                        **{f"{n}_se": se for n, se in zip(THETA_NAMES, estimate.std_errors, strict=True)},
                    }
                )
        return pd.DataFrame(rows)

    def __repr__(self) -> str:
        return f"<TrendPool of {len(self.populations)} populations>"


@cache
def _bundled_pool() -> TrendPool:
    populations = (
        Population(location=location, sex=sex, mean_age=MEAN_AGE, calibrations=pair)
        for (location, sex), pair in bundled_calibrations().items()
    )
    return TrendPool(tuple(populations))


@dataclass(frozen=True, eq=False)
class History:
    """One population's indices (year, 2) and their sampling variances, NaN in missing and marked years."""

    location: str
    sex: str
    mean_age: float
    years: np.ndarray
    kappa: np.ndarray
    sampling: np.ndarray

    @property
    def name(self) -> str:
        return f"{self.location}:{self.sex}"

    @property
    def n_years(self) -> int:
        return int(np.sum(~np.isnan(self.kappa[:, 0])))

    def is_that_of(self, population: Population) -> bool:
        """Whether the population was calibrated on these very indices."""
        level, known = population.calibrations[0], ~np.isnan(self.kappa[:, 0])
        used = ~np.isnan(level.values)
        return np.array_equal(level.years[used], self.years[known]) and all(
            np.allclose(c.values[used], self.kappa[known, c.index], rtol=1e-6, atol=0)
            for c in population.calibrations
        )

    def calibrated(self, thetas: Iterable[np.ndarray | None] = (None, None)) -> Population:
        """Calibrated alone, or under a given theta for each index."""
        calibrations = tuple(
            calibrate_index(i, self.years, self.kappa[:, i], self.sampling[:, i], theta)
            for i, theta in enumerate(thetas)
        )
        return Population(
            location=self.location, sex=self.sex, mean_age=self.mean_age, calibrations=calibrations
        )


def histories(panel: Panel, indices: Indices, shocks: tuple[int, ...]) -> Iterator[History]:
    sampling = np.einsum("ltii->lti", indices.covariance)
    for location, kappa, variance in zip(panel.locations, indices.unmarked(shocks), sampling, strict=True):
        yield History(location, panel.sex, float(panel.ages.midpoints.mean()), panel.years, kappa, variance)
