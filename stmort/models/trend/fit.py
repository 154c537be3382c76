"""A calibrated trend-change model: its paths, its longevity risk and its entry in `trend.json`."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from stmort._core.progress import progress
from stmort.engine.propagator import Process, propagate
from stmort.engine.streams import stream
from stmort.errors import ConvergenceError
from stmort.models.base import Fit, check_horizon, plain
from stmort.models.forecast import Forecast
from stmort.models.trend.calibrated_paths import calibrated_process
from stmort.models.trend.estimates import Estimate
from stmort.models.trend.indices import INDEX_NAMES, Indices
from stmort.models.trend.longevity import longevity_table, warn_of_few_draws, warn_of_wild_tails
from stmort.models.trend.populations import Population
from stmort.models.trend.recent import RecentTrend
from stmort.models.trend.reversion import Reversion
from stmort.models.trend.simulation import trend_process


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class TrendChangeFit(Fit):
    """What `TrendChangeCBD.fit` returns. It has the members of every `Fit`, and these.

    Parameters
    ----------
    indices
        `indices.kappa` (location, year, 2) holds the fitted indices.
    populations
        `populations[i].calibrations[j].lines` are the broken lines of location i and index j, one for each
        number of changes, with their `years`, `weight` and heights `at(years)`.
    estimates
        `estimates[i][j]` is the paper's p, mu and sigma, from the whole history and after any pooling.
    pooled_with
        The names of the populations in the pool.
    recent
        `recent[i][j]` is the filter's posterior in the last year with data. None with `intervals="paper"`.
    reversion
        How each index's slope reverts. None if slopes are free.
    model, panel, status, loglik, parameters, std_errors, solver, device, notes, warnings, release
        As in `Fit`.
    """

    indices: Indices
    populations: tuple[Population, ...]
    estimates: tuple[tuple[Estimate, ...], ...]
    pooled_with: tuple[str, ...] = ()
    recent: tuple[tuple[RecentTrend, ...], ...] | None = None
    reversion: tuple[Reversion, ...] | None = None

    def __post_init__(self) -> None:
        # A file from release 0.1 has neither `recent` nor `model.intervals`, and holds the paper's procedure.
        if self.recent is None and self.model.intervals != "paper":
            object.__setattr__(self, "model", replace(self.model, intervals="paper"))

    @property
    def forecast_estimates(self) -> tuple[tuple[Estimate, ...], ...]:
        """The p, mu and sigma that paths draw from, for each location and index."""
        if self.recent is None:
            return self.estimates
        return tuple(tuple(trend.estimate for trend in pair) for pair in self.recent)

    def process(self, horizon: int) -> Process:
        """How random numbers become log rates, for the panel's years and `horizon` more."""
        return self._process(self.indices, slice(None), horizon)

    def _process(self, indices: Indices, locations: slice, horizon: int) -> Process:
        populations, estimates = self.populations[locations], self.estimates[locations]
        uncertain = self.model.parameter_uncertainty
        along_lines = trend_process(indices, populations, estimates, horizon, uncertain=uncertain)
        if self.recent is None:
            return along_lines
        return calibrated_process(along_lines, self.recent[locations], self.reversion, uncertain=uncertain)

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
        """Period and cohort life expectancy, and the value of an annuity, with their tails.

        Parameters
        ----------
        to
            The last year valued. A cohort reaches `age` in its year and is followed for life, past `to`.
        age
            The age at valuation.
        interest
            The yearly rate, as a fraction. The annuity pays 1 a year in advance.
        level
            The width of the interval from `lower` to `upper`, in percent.
        draws, seed
            The number of paths for each location, and their seed.

        Returns
        -------
        pandas.DataFrame
            A row for each location, `basis` (period or cohort), `measure` (ex or annuity) and year from the
            data's last to `to`, with the `mean`, `median`, `lower`, `upper` and `q995`, the 99.5% quantile.
            In the mean, no path counts for more than a life that is certain to last to the age 125.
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
        table = pd.concat(frames, ignore_index=True)
        warn_of_few_draws(draws, level)
        warn_of_wild_tails(table, reverting=self.reversion is not None)
        return table

    def _future(self, location: int, to: int, *, draws: int, seed: int) -> Forecast:
        """One location's paths from the end of its trend on: a tail needs many, and none of their past."""
        population = self.populations[location]
        indices = self.indices.since(location, population.calibrations[0].years[-1])
        horizon, years = to - int(indices.years[-1]), np.arange(indices.years[0], to + 1)
        process = self._process(indices, slice(location, location + 1), horizon)
        if self.release != "0.2":
            seed = stream(self._stream(seed), population.location)
        drawn = propagate(process, (population.location,), self.panel.ages, years, n_draws=draws, seed=seed)
        return Forecast(self, drawn)

    def trends(self) -> list[dict[str, Any]]:
        """The changes of trend that were found, and the parameters of future ones.

        Returns
        -------
        list of dict
            Each location's entry in `trend.json`.
        """
        entries = []
        for place, population in enumerate(self.populations):
            entry: dict[str, Any] = {
                "location": population.location,
                "sex": population.sex,
                "pooling": self.model.pooling,
                "intervals": self.model.intervals,
                "pooled_with": self.pooled_with,
                "noise_covariance": population.noise_covariance,
            }
            for name, c in zip(INDEX_NAMES, population.calibrations, strict=True):
                estimate = self.estimates[place][c.index]
                entry[name] = {
                    **_described(estimate),
                    "covariance": estimate.covariance,
                    "unmarked_shocks": c.shocks,
                    "fits": [c.describe(line) for line in c.lines],
                    "recent": _described(self.recent[place][c.index]) if self.recent else None,
                    "long_run_slope": self.reversion[c.index].long_run_slope if self.reversion else None,
                }
            entries.append(plain(entry))
        return entries


def _described(estimate: Estimate | RecentTrend) -> dict[str, Any]:
    means, errors = estimate.summary()
    return {**means, "std_errors": errors}
