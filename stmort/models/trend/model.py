"""The CBD model with random changes of trend (Boerger, Schoenfeld and Schupp 2020)."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from stmort.engine.propagator import Process
from stmort.engine.status import Status
from stmort.errors import DataError, ModelError
from stmort.models.base import Fit, plain
from stmort.models.trend import pooling as ways
from stmort.models.trend.estimates import THETA_NAMES, Estimate, empirical, normalised
from stmort.models.trend.indices import INDEX_NAMES, Indices, fit_indices, marked_years
from stmort.models.trend.populations import (
    SHORTEST_ALONE,
    SHORTEST_POOLED,
    History,
    Pool,
    Population,
    histories,
)
from stmort.models.trend.reference import MEAN_AGE, hmd_pool
from stmort.models.trend.seeds import SHORTEST_SEGMENT
from stmort.models.trend.simulation import trend_process
from stmort.panel import Panel


@dataclass(frozen=True, kw_only=True)
class TrendChangeCBD:
    """logit q(x, t) = kappa1(t) + kappa2(t) (x - mean x), where each index is a broken line plus noise.

    In any year an index's slope changes with probability p, by a lognormal(mu, sigma) amount of either sign.

    - `pooling`: none, likelihood, average, sampling, credibility, bayesian or joint.
    - `reference`: whom the panel's locations pool with besides each other: "hmd" for the 32 bundled
      populations, a `Pool`, or None.
    - `weights`: by `location` or `location:sex`, in place of years of data. A population not named has none.
    - `credibility`: the share of a population's own estimate in credibility pooling.
    - `shocks`: years that keep their own indices and stay out of the trend.
    - `parameter_uncertainty`: if False, every path has the central parameters and the heaviest lines.
    """

    pooling: str = "none"
    reference: Pool | Literal["hmd"] | None = "hmd"
    weights: dict[str, float] | None = None
    credibility: float = 0.5
    shocks: tuple[int, ...] = ()
    parameter_uncertainty: bool = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "shocks", marked_years(self.shocks))
        if self.pooling not in ways.POOLINGS:
            raise ModelError(f"Unknown pooling {self.pooling!r}: choose {', '.join(ways.POOLINGS)}.")
        if not (isinstance(self.reference, Pool | None) or self.reference == "hmd"):
            raise ModelError("The reference is 'hmd', None, or a Pool such as Pool.from_panel(panel).")
        if not 0 <= self.credibility <= 1:
            raise ModelError(f"The credibility is a share from 0 to 1, not {self.credibility:g}.")
        if self.weights is not None:
            if self.pooling not in ways.WEIGHTED:
                raise ModelError(
                    f"The pooling {self.pooling!r} takes no weights: choose {', '.join(ways.WEIGHTED)}."
                )
            normalised(list(self.weights.values()))
            object.__setattr__(self, "weights", dict(self.weights))

    def fit(self, panel: Panel) -> "TrendChangeFit":
        indices = fit_indices(panel)
        targets = list(histories(panel, indices, self.shocks))
        for target in targets:
            self._check_length(target)
        pool = self._reference().joined(panel, indices, self.shocks)
        populations, estimates, status = self._calibrated(pool, targets)

        values, errors = indices.named()
        parameters: dict[str, Any] = {}
        std_errors: dict[str, Any] = {}
        for i, index in enumerate(INDEX_NAMES):
            for j, name in enumerate(THETA_NAMES):
                parameters[f"{index}_{name}"] = np.array([pair[i].mean[j] for pair in estimates])
                std_errors[f"{index}_{name}"] = np.array([pair[i].std_errors[j] for pair in estimates])
        parameters["noise_covariance"] = np.array([p.noise_covariance for p in populations])
        return TrendChangeFit(
            model=self,
            panel=panel,
            status=status,
            loglik=indices.loglik,
            parameters=parameters | values,
            std_errors=std_errors | errors,
            notes=(*indices.notes, *self._notes(panel, populations)),
            indices=indices,
            populations=populations,
            estimates=estimates,
            pooled_with=() if self.pooling == "none" else tuple(p.name for p in pool.populations),
        )

    def _reference(self) -> Pool:
        if self.pooling == "none" or self.reference is None:
            return Pool()
        return hmd_pool() if isinstance(self.reference, str) else self.reference

    def _check_length(self, history: History) -> None:
        held = (
            f"The history of {history.location} ({history.sex}) is too short: {history.n_years} usable years"
        )
        if self.pooling == "none" and history.n_years < SHORTEST_ALONE:
            raise DataError(
                f"{held}, and calibrating trend changes needs {SHORTEST_ALONE}. Pooling with the bundled "
                f"populations needs only {SHORTEST_POOLED}: use --pooling bayesian, or "
                "TrendChangeCBD(pooling='bayesian')."
            )
        if history.n_years < SHORTEST_POOLED:
            raise DataError(f"{held}. Even with pooling, its own level and slope need {SHORTEST_POOLED}.")

    def _calibrated(
        self, pool: Pool, targets: list[History]
    ) -> tuple[tuple[Population, ...], tuple[tuple[Estimate, ...], ...], Status]:
        """Each target's lines, and the estimates that its forecast uses."""
        members, status = pool.populations, Status()
        rows = {member.name: row for row, member in enumerate(members)}
        if self.pooling == "none":
            alone = tuple(members[rows[target.name]] for target in targets)
            return alone, tuple(tuple(c.estimate for c in p.calibrations) for p in alone), status
        if len(members) < 2:
            raise ModelError(
                f"Pooling needs two populations with {SHORTEST_ALONE} years of data or more, and there are "
                f"{len(members)}. Pool with the bundled ones: --reference hmd, or reference='hmd'."
            )

        columns = list(zip(*(member.calibrations for member in members), strict=True))
        if self.pooling == "joint":
            shared, members, settled = ways.joint_fit(pool)
            if not settled:
                status = Status(False, "outer", detail="The joint fit did not settle: try another pooling.")
        elif self.pooling == "likelihood":
            shared = tuple(ways.maximum_likelihood(column) for column in columns)
        else:
            weights = ways.population_weights(pool, self.weights)
            shared = tuple(empirical(np.array([c.estimate.mean for c in col]), weights) for col in columns)

        # A short history has no estimate of its own, so its lines are searched under the pool's.
        thetas = [estimate.mean for estimate in shared]
        populations = tuple(
            members[rows[t.name]] if t.name in rows else t.calibrated(thetas) for t in targets
        )
        estimates = tuple(
            tuple(
                ways.for_target(self.pooling, estimate, calibration, rows.get(p.name), self.credibility)
                for estimate, calibration in zip(shared, p.calibrations, strict=True)
            )
            for p in populations
        )
        return populations, estimates, status

    def _notes(self, panel: Panel, populations: tuple[Population, ...]) -> list[str]:
        notes = []
        mean_age = panel.ages.midpoints.mean()
        if self.pooling != "none" and self.reference == "hmd" and abs(mean_age - MEAN_AGE) > 5:
            notes.append(
                f"kappa1 is mortality at age {mean_age:g} here, and at {MEAN_AGE:g} in the bundled "
                "populations. Pooling takes trends to change alike at both."
            )
        for population in populations:
            who, level = f"{population.location} ({population.sex})", population.calibrations[0]
            if population.n_years < SHORTEST_ALONE:
                notes.append(
                    f"{who} has {population.n_years} usable years, so it adds no estimate to the pool."
                )
            if recent := [year for year in level.shocks if year > level.years[-1] - SHORTEST_SEGMENT]:
                notes.append(
                    f"{who} is far off its trend in {', '.join(map(str, recent))}. That is taken as a shock, "
                    "and not as a new trend. Mark a known shock to keep it out of the noise too."
                )
        return notes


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
