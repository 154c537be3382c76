"""The CBD model with random changes of trend (Boerger, Schoenfeld and Schupp 2020)."""

import logging
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from stmort._core.labels import listed
from stmort.engine.status import Status
from stmort.errors import DataError, ModelError
from stmort.models.trend import pooling as ways
from stmort.models.trend.estimates import THETA_NAMES, Estimate, empirical
from stmort.models.trend.fit import TrendChangeFit
from stmort.models.trend.indices import INDEX_NAMES, fit_indices, marked_years
from stmort.models.trend.populations import (
    SHORTEST_ALONE,
    SHORTEST_POOLED,
    History,
    Population,
    TrendPool,
    histories,
)
from stmort.models.trend.seeds import SHORTEST_SEGMENT
from stmort.panel import Panel

log = logging.getLogger("stmort")

ALIKE_AGES = 5  # years by which mean ages may differ before pooling them draws a note


@dataclass(frozen=True, kw_only=True)
class TrendChangeCBD:
    """logit q(x, t) = kappa1(t) + kappa2(t) (x - mean x), where each index is a broken line plus noise.

    In any year an index's slope changes with probability p, by a lognormal(mu, sigma) amount of either sign.

    - `pooling`: none, likelihood, average, sampling, credibility, bayesian or joint.
    - `reference`: whom the panel's locations pool with besides each other: "hmd" for the 32 bundled
      populations, a `TrendPool`, or None.
    - `weights`: by `location` or `location:sex`, in place of years of data. A population not named has none.
    - `credibility`: the share of a population's own estimate in credibility pooling.
    - `shocks`: years that keep their own indices and stay out of the trend.
    - `parameter_uncertainty`: if False, every path has the central parameters and the heaviest lines.
    """

    pooling: str = "none"
    reference: TrendPool | Literal["hmd"] | None = "hmd"
    weights: dict[str, float] | None = None
    credibility: float = 0.5
    shocks: tuple[int, ...] = ()
    parameter_uncertainty: bool = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "shocks", marked_years(self.shocks))
        if self.pooling not in ways.POOLINGS:
            raise ModelError(f"Unknown pooling {self.pooling!r}: choose {', '.join(ways.POOLINGS)}.")
        if not (isinstance(self.reference, TrendPool | None) or self.reference == "hmd"):
            raise ModelError("The reference is 'hmd', None, or a pool such as TrendPool.from_panel(panel).")
        if not 0 <= self.credibility <= 1:
            raise ModelError(f"The credibility is a share from 0 to 1, not {self.credibility:g}.")
        if self.weights is not None:
            if self.pooling not in ways.WEIGHTED:
                raise ModelError(
                    f"The pooling {self.pooling!r} takes no weights: choose {', '.join(ways.WEIGHTED)}."
                )
            object.__setattr__(self, "weights", ways.checked_weights(self.weights))

    def fit(self, panel: Panel) -> TrendChangeFit:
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
            notes=(*indices.notes, *_notes(pool, populations, alone=self.pooling == "none")),
            indices=indices,
            populations=populations,
            estimates=estimates,
            pooled_with=() if self.pooling == "none" else tuple(p.name for p in pool.populations),
        )

    def check(self, panel: Panel, to: int) -> None:
        """Before a backtest's fold: warn if the reference has seen the years that the fold is scored on."""
        if any(p.calibrations[0].years[-1] > panel.years[-1] for p in self._reference().populations):
            log.warning(
                "The reference populations' data run past the origin, so p, mu and sigma have seen the test "
                "years. For a clean backtest, use reference=None or a pool calibrated up to the origin."
            )

    def _reference(self) -> TrendPool:
        if self.pooling == "none" or self.reference is None:
            return TrendPool()
        return TrendPool.bundled() if isinstance(self.reference, str) else self.reference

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
        self, pool: TrendPool, targets: list[History]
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


def _notes(pool: TrendPool, populations: tuple[Population, ...], *, alone: bool) -> list[str]:
    notes = []
    own = populations[0].mean_age
    furthest = max((member.mean_age for member in pool.populations), key=lambda age: abs(age - own))
    if abs(furthest - own) > ALIKE_AGES:
        notes.append(
            f"kappa1 is mortality at age {own:.3g} here, and at {furthest:.3g} in the reference populations. "
            "Pooling takes trends to change alike at both."
        )
    if short := [p.title for p in populations if p.n_years < SHORTEST_ALONE]:
        notes.append(
            f"A history of under {SHORTEST_ALONE} years adds no estimate to the pool: {listed(short)}."
        )
    for index, name in enumerate(INDEX_NAMES if alone else ()):
        if straight := [p.title for p in populations if p.calibrations[index].heaviest.k == 0]:
            notes.append(
                f"The {name} of {listed(straight)} most likely never changed trend. That counts as half a "
                "change of a typical size, so that it still may. Pooling gives a better-founded chance."
            )
    shocked: dict[int, list[str]] = {}
    for population in populations:
        level = population.calibrations[0]
        for year in level.shocks:
            if year > level.years[-1] - SHORTEST_SEGMENT:
                shocked.setdefault(year, []).append(population.title)
    for year, titles in sorted(shocked.items()):
        notes.append(
            f"Mortality is far off its trend in {year} for {listed(titles)}. That is taken as a shock, and "
            "not as a new trend."
        )
    return notes
