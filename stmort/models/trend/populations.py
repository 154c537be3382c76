"""A population's calibrated history, and the pool of several."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pandas as pd

from stmort._core.progress import progress
from stmort.errors import DataError
from stmort.models.trend.calibration import Calibration, calibrate_index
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
                elif known is None or not _have_same_indices(history, known):
                    members[history.name] = calibrated(history)
                advance(1)
        populations = tuple(members.values())
        return self if populations == self.populations else replace(self, populations=populations)

    def to_frame(self) -> pd.DataFrame:
        """A row for each population and index: its own p, mu and sigma, with their standard errors."""
        return pd.DataFrame(_row(p, calibration) for p in self.populations for calibration in p.calibrations)

    def __repr__(self) -> str:
        return f"<TrendPool of {len(self.populations)} populations>"


def _row(population: Population, calibration: Calibration) -> dict[str, object]:
    means, errors = calibration.estimate.summary()
    return {
        "location": population.location,
        "sex": population.sex,
        "index": INDEX_NAMES[calibration.index],
        "first_year": calibration.years[0],
        "last_year": calibration.years[-1],
        "n_years": population.n_years,
        **means,
        **{f"{name}_se": error for name, error in errors.items()},
    }


@cache
def _bundled_pool() -> TrendPool:
    populations = (
        Population(location=location, sex=sex, mean_age=MEAN_AGE, calibrations=pair)
        for (location, sex), pair in bundled_calibrations().items()
    )
    return TrendPool(tuple(populations))


def histories(panel: Panel, indices: Indices, shocks: tuple[int, ...]) -> Iterator[Population]:
    """Each location before it is `calibrated`: with no lines, and with sampling error as its only noise."""
    sampling, mean_age = np.einsum("ltii->lti", indices.covariance), float(panel.ages.midpoints.mean())
    for location, kappa, variance in zip(panel.locations, indices.unmarked(shocks), sampling, strict=True):
        pair = tuple(
            Calibration(index=i, years=panel.years, values=kappa[:, i], variance=variance[:, i])
            for i in range(2)
        )
        yield Population(location=location, sex=panel.sex, mean_age=mean_age, calibrations=pair)


def calibrated(history: Population, thetas: Iterable[np.ndarray | None] = (None, None)) -> Population:
    """One of the `histories`, calibrated alone or under a given theta for each index."""
    pairs = zip(history.calibrations, thetas, strict=True)
    found = tuple(calibrate_index(c.index, c.years, c.values, c.variance, theta) for c, theta in pairs)
    return replace(history, calibrations=found)


def _have_same_indices(history: Population, known: Population) -> bool:
    def is_same(new: Calibration, old: Calibration) -> bool:
        in_new, in_old = ~np.isnan(new.values), ~np.isnan(old.values)
        same_years = np.array_equal(new.years[in_new], old.years[in_old])
        return same_years and np.allclose(old.values[in_old], new.values[in_new], rtol=1e-6, atol=0)

    return all(map(is_same, history.calibrations, known.calibrations))
