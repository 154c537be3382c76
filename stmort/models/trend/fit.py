"""A calibrated trend-change model: its paths, its longevity risk and its entry in `trend.json`."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from stmort._core.progress import progress
from stmort.engine.propagator import Process, propagate
from stmort.errors import ConvergenceError
from stmort.models.base import Fit, check_horizon, plain
from stmort.models.forecast import Forecast
from stmort.models.trend.estimates import THETA_NAMES, Estimate
from stmort.models.trend.indices import INDEX_NAMES, Indices
from stmort.models.trend.longevity import longevity_table
from stmort.models.trend.populations import Population
from stmort.models.trend.simulation import trend_process


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class TrendChangeFit(Fit):
    """A calibrated trend-change model. Each tuple has an entry for each location.

    `indices.kappa` (location, year, 2) holds the fitted indices. `populations[i].calibrations[j].lines` are
    index j's broken lines, one for each k, with their `years`, `weight` and heights `at(years)`.
    `estimates[i][j]` is the p, mu and sigma that the forecast uses, after any pooling.
    """

    indices: Indices
    populations: tuple[Population, ...]
    estimates: tuple[tuple[Estimate, ...], ...]
    pooled_with: tuple[str, ...] = ()

    def process(self, horizon: int) -> Process:
        uncertain = self.model.parameter_uncertainty
        return trend_process(self.indices, self.populations, self.estimates, horizon, uncertain=uncertain)

    def longevity(
        self,
        to: int,
        *,
        age: float = 65,
        interest: float = 0.02,
        level: float = 95,
        draws: int = 10_000,
        seed: int = 0,
    ) -> pd.DataFrame:
        """Period and cohort life expectancy at `age`, and the value of an annuity due, with their tails.

        There is a row for each location, `basis`, `measure` and year from the data's last to `to`. A cohort
        reaches the age in that year, and is followed for life, however early `to` is.
        """
        if not self.converged:
            raise ConvergenceError(f"This fit cannot forecast. {self.status}")
        check_horizon(self.panel, to)
        years = range(int(self.panel.years[-1]), int(to) + 1)
        frames = []
        with progress("Valuing", len(self.populations), "population") as advance:
            for location in range(len(self.populations)):
                paths = partial(self._future, location, draws=draws, seed=seed)
                frames.append(longevity_table(paths, years, age=age, interest=interest, level=level))
                advance(1)
        return pd.concat(frames, ignore_index=True)

    def _future(self, location: int, to: int, *, draws: int, seed: int) -> Forecast:
        """One location's paths from the end of its trend on: a tail needs many, and none of their past."""
        population, uncertain = self.populations[location], self.model.parameter_uncertainty
        indices = self.indices.since(location, population.calibrations[0].years[-1])
        horizon, years = to - int(indices.years[-1]), np.arange(indices.years[0], to + 1)
        process = trend_process(
            indices, [population], [self.estimates[location]], horizon, uncertain=uncertain
        )
        drawn = propagate(process, (population.location,), self.panel.ages, years, n_draws=draws, seed=seed)
        return Forecast(self, drawn)

    def trends(self) -> list[dict[str, Any]]:
        """Each location's entry in `trend.json`."""
        entries = []
        for population, estimates in zip(self.populations, self.estimates, strict=True):
            entry: dict[str, Any] = {
                "location": population.location,
                "sex": population.sex,
                "pooling": self.model.pooling,
                "pooled_with": self.pooled_with,
                "noise_covariance": population.noise_covariance,
            }
            for name, c, estimate in zip(INDEX_NAMES, population.calibrations, estimates, strict=True):
                entry[name] = {
                    **dict(zip(THETA_NAMES, estimate.mean, strict=True)),
                    "std_errors": dict(zip(THETA_NAMES, estimate.std_errors, strict=True)),
                    "covariance": estimate.covariance,
                    "unmarked_shocks": c.shocks,
                    "fits": [c.describe(line) for line in c.lines],
                }
            entries.append(plain(entry))
        return entries
