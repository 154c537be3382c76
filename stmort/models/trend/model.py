"""The CBD model with random changes of trend (Boerger, Schoenfeld and Schupp 2020)."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from stmort.engine.devices import on_device
from stmort.engine.status import Status
from stmort.errors import DataError, ModelError
from stmort.models.trend import pooling as ways
from stmort.models.trend.estimates import THETA_NAMES, Estimate, empirical
from stmort.models.trend.fit import TrendChangeFit
from stmort.models.trend.indices import INDEX_NAMES, fit_indices, marked_years
from stmort.models.trend.notes import trend_notes
from stmort.models.trend.populations import (
    SHORTEST_ALONE,
    SHORTEST_POOLED,
    Population,
    TrendPool,
    calibrated,
    histories,
)
from stmort.models.trend.recent import RecentTrend, recent_trend
from stmort.models.trend.reversion import Reversion, estimate_reversion
from stmort.panel import Panel

log = logging.getLogger("stmort")

INTERVALS, SLOPES = ("calibrated", "paper"), ("free", "reverting")


@dataclass(frozen=True, kw_only=True)
class TrendChangeCBD:
    """The CBD model of old-age mortality, with trends that change at random times.

        logit q(x, t) = kappa1(t) + kappa2(t) (x - mean x)
        kappa(t)      = level(t) + noise(t)
        level(t)      = level(t - 1) + slope(t) + walk(t)

    In any year an index's slope changes with probability p, by a lognormal(mu, sigma) amount of either sign.
    This is the model of Boerger, Schoenfeld and Schupp (2020), who have no `walk`.

    Parameters
    ----------
    pooling
        How other populations inform p, mu and sigma: "none", "likelihood", "average", "sampling",
        "credibility", "bayesian" or "joint".
    reference
        Whom the panel's locations pool with, and learn reversion from, besides each other: "hmd" for the 32
        bundled populations, a `TrendPool`, or None.
    weights
        Weights in the pool, by `location` or `location:sex`, in place of years of data. A population that is
        not named has none.
    credibility
        The share of a population's own estimate in credibility pooling.
    shocks
        Years that keep their own indices and stay out of the trend.
    parameter_uncertainty
        If False, every path has the central parameters and starts from the central level and slope.
    intervals
        "calibrated" starts each path from a filter over all histories of changes. "paper" starts it from one
        of the best broken lines, as the paper does, which gave intervals too narrow in backtests.
    slopes
        "free" makes a change as likely to be up as down. "reverting" turns slopes back towards a long-run
        value, estimated from the reference, which keeps distant tails plausible.

    Examples
    --------
    >>> import stmort
    >>> panel = stmort.read_panel("denmark").select(sex="male", ages=(60, 98))
    >>> fit = stmort.TrendChangeCBD(slopes="reverting").fit(panel)
    >>> values = fit.longevity(to=2030, age=65, interest=0.02, draws=1000)
    """

    pooling: str = "none"
    reference: TrendPool | Literal["hmd"] | None = "hmd"
    weights: dict[str, float] | None = None
    credibility: float = 0.5
    shocks: tuple[int, ...] = ()
    parameter_uncertainty: bool = True
    intervals: Literal["calibrated", "paper"] = "calibrated"
    slopes: Literal["free", "reverting"] = "free"

    def __post_init__(self) -> None:
        object.__setattr__(self, "shocks", marked_years(self.shocks))
        for name, choices in {"pooling": ways.POOLINGS, "intervals": INTERVALS, "slopes": SLOPES}.items():
            if getattr(self, name) not in choices:
                raise ModelError(f"Unknown {name} {getattr(self, name)!r}: choose {', '.join(choices)}.")
        if self.intervals == "paper" and self.slopes == "reverting":
            raise ModelError("The paper's slopes do not revert: reverting slopes need calibrated intervals.")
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

    @on_device(None)
    def fit(self, panel: Panel) -> TrendChangeFit:
        """Fit the indices, find their changes of trend, and pool.

        Parameters
        ----------
        panel
            Deaths and exposures of one sex, at old ages. Each location needs 20 years, or 5 with pooling.

        Returns
        -------
        TrendChangeFit
        """
        indices = fit_indices(panel)
        targets = list(histories(panel, indices, self.shocks))
        for target in targets:
            self._check_length(target)
        pool = self._reference().joined(panel, indices, self.shocks)
        populations, estimates, status = self._pooled(pool, targets)
        recent = self._recent(populations, estimates)
        reversion = None
        if self.slopes == "reverting":
            reversion = estimate_reversion(pool.populations, populations[0].mean_age)

        parameters, std_errors = _named(estimates, recent, reversion)
        parameters["noise_covariance"] = np.array([p.noise_covariance for p in populations])
        values, errors = indices.named()
        return TrendChangeFit(
            model=self,
            panel=panel,
            status=status,
            loglik=indices.loglik,
            parameters=parameters | values,
            std_errors=std_errors | errors,
            notes=(*indices.notes, *trend_notes(pool, populations, alone=self.pooling == "none")),
            indices=indices,
            populations=populations,
            estimates=estimates,
            pooled_with=() if self.pooling == "none" else tuple(p.name for p in pool.populations),
            recent=recent,
            reversion=reversion,
        )

    def check(self, panel: Panel, to: int) -> None:
        """Before a backtest's fold, warn if the reference has seen the years that the fold is scored on.

        Parameters
        ----------
        panel
            The fold's data, up to its origin.
        to
            The last year forecast.
        """
        if any(p.calibrations[0].years[-1] > panel.years[-1] for p in self._reference().populations):
            log.warning(
                "The reference populations' data run past the origin, so the parameters have seen the test "
                "years. For a clean backtest, use reference=None or a pool calibrated up to the origin."
            )

    def _reference(self) -> TrendPool:
        if self.reference is None or (self.pooling == "none" and self.slopes == "free"):
            return TrendPool()
        return TrendPool.bundled() if isinstance(self.reference, str) else self.reference

    def _recent(
        self, populations: Sequence[Population], estimates: Sequence[Sequence[Estimate]]
    ) -> tuple[tuple[RecentTrend, ...], ...] | None:
        if self.intervals == "paper":
            return None
        pooled = self.pooling != "none"
        return tuple(
            tuple(recent_trend(c, pair[c.index], pooled=pooled) for c in population.calibrations)
            for population, pair in zip(populations, estimates, strict=True)
        )

    def _check_length(self, history: Population) -> None:
        held = f"The history of {history.title} is too short: {history.n_years} usable years"
        if self.pooling == "none" and history.n_years < SHORTEST_ALONE:
            raise DataError(
                f"{held}, and calibrating trend changes needs {SHORTEST_ALONE}. Pooling with the bundled "
                f"populations needs only {SHORTEST_POOLED}: use --pooling bayesian, or "
                "TrendChangeCBD(pooling='bayesian')."
            )
        if history.n_years < SHORTEST_POOLED:
            raise DataError(f"{held}. Even with pooling, its own level and slope need {SHORTEST_POOLED}.")

    def _pooled(
        self, pool: TrendPool, targets: list[Population]
    ) -> tuple[tuple[Population, ...], tuple[tuple[Estimate, ...], ...], Status]:
        """Each target's lines, and its p, mu and sigma after pooling."""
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
            members[rows[t.name]] if t.name in rows else calibrated(t, thetas) for t in targets
        )
        estimates = tuple(
            tuple(
                ways.for_target(self.pooling, estimate, calibration, rows.get(p.name), self.credibility)
                for estimate, calibration in zip(shared, p.calibrations, strict=True)
            )
            for p in populations
        )
        return populations, estimates, status


def _named(
    estimates: Sequence[Sequence[Estimate]],
    recent: Sequence[Sequence[RecentTrend]] | None,
    reversion: Sequence[Reversion] | None,
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The trend's parameters and their standard errors, by name."""
    values: dict[str, Any] = {}
    errors: dict[str, Any] = {}

    def add(prefix: str, names: Sequence[str], each: Sequence[Estimate | RecentTrend]) -> None:
        summaries = [one.summary() for one in each]
        for name in names:
            values[f"{prefix}_{name}"] = np.array([means[name] for means, _ in summaries])
            errors[f"{prefix}_{name}"] = np.array([sds[name] for _, sds in summaries])

    for i, index in enumerate(INDEX_NAMES):
        add(index, THETA_NAMES, [pair[i] for pair in estimates])
        if recent is not None:
            add(f"{index}_recent", ("p", "slope", "walk_sd"), [pair[i] for pair in recent])
        if reversion is not None:
            values[f"{index}_long_run_slope"] = reversion[i].long_run_slope
            errors[f"{index}_long_run_slope"] = reversion[i].long_run_error
    return values, errors
