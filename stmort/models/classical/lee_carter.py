"""Lee and Carter's (1992) model, fitted to each location on its own."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from stmort.engine.optimise import Evaluation, Minimum, minimise
from stmort.engine.status import GAP, Status
from stmort.errors import ModelError
from stmort.models.classical.crude_rates import ZERO_AS, Classical, CrudeRates, ratio
from stmort.models.classical.factors import Factor, FactorFit, JumpOff, first_component, require_choice
from stmort.panel import Panel


@dataclass(frozen=True, kw_only=True)
class LeeCarter(Classical):
    """log m[age, year] = a[age] + b[age] k[year] in each location, with k a random walk with drift.

    `method` is "svd", least squares on log rates, or "poisson", maximum likelihood on counts. Forecasts start
    from the last year's "fitted" or "observed" rates, as `jump_off` says.
    """

    method: Literal["svd", "poisson"] = "svd"
    jump_off: JumpOff = "fitted"
    _title = "Lee-Carter"

    def __post_init__(self) -> None:
        require_choice("Lee-Carter method", self.method, ("svd", "poisson"))
        require_choice("jump-off", self.jump_off, ("fitted", "observed"))

    def fit(self, panel: Panel) -> FactorFit:
        """Fit to a panel of one sex."""
        if self.method == "poisson" and not panel.has_counts:
            raise ModelError(
                "Poisson Lee-Carter needs deaths and exposures, and these data hold only rates. "
                "Give exposures, or fit Lee-Carter by SVD."
            )
        crude = self._crude_rates(panel)
        log_rates = crude.local.log_rates[..., crude.years]
        level = log_rates.mean(axis=-1, keepdims=True)
        pattern, index = first_component(log_rates - level)
        status = Status()
        if self.method == "poisson":
            level, pattern, index, status = _by_likelihood(crude, panel.locations, level, pattern, index)
        factor = Factor.drifting(pattern, index, crude.years)
        return FactorFit.of(
            self,
            panel,
            crude,
            level,
            (factor,),
            status=status,
            solver=self.method,
            parameters={"a": level[..., 0], **factor.estimates()},
            std_errors={"drift": factor.sd.ravel() / np.sqrt(factor.n_steps)},
        )


def _by_likelihood(
    crude: CrudeRates, locations: tuple[str, ...], level: np.ndarray, pattern: np.ndarray, index: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, Status]:
    """Move each location's least-squares estimates to its Poisson optimum."""
    deaths, exposure = _positive_counts(crude)
    starts = np.concatenate([level[..., 0], pattern[..., 0], index[:, 0]], axis=1)
    minima = [_maximise(*problem) for problem in zip(deaths, exposure, starts, strict=True)]
    a, b, k = np.split(np.array([found.x for found in minima]), np.array([1, 2]) * level.shape[1], axis=1)
    failed = [name for name, found in zip(locations, minima, strict=True) if not found.gap < GAP]
    detail = f"The likelihood was still rising for {', '.join(failed)}: try Lee-Carter by SVD."
    return (
        a[..., None],
        b[..., None],
        k[:, None],
        Status(False, "outer", detail=detail) if failed else Status(),
    )


def _positive_counts(crude: CrudeRates) -> tuple[np.ndarray, np.ndarray]:
    """Counts whose likelihood has a maximum: zeros and holes would let a or b run to infinity.

    Each cell of a series with a zero gains half a death at the series' mean rate, and each hole half a death
    at the rate that fills it.
    """
    deaths, exposure = crude.deaths[..., crude.years], crude.exposure[..., crude.years]
    holes, total = exposure == 0, deaths.sum(axis=-1, keepdims=True)
    mean = ratio(np.where(total > 0, total, ZERO_AS), exposure.sum(axis=-1, keepdims=True))
    added = ZERO_AS * (holes | ((deaths == 0) & ~holes).any(axis=-1, keepdims=True))
    rates = np.where(holes, np.exp(crude.local.log_rates[..., crude.years]), mean)
    return deaths + added, exposure + added / rates


def _maximise(deaths: np.ndarray, exposure: np.ndarray, start: np.ndarray) -> Minimum:
    """Minimise half the deviance of one location's (age, year) table over a, b and k, laid end to end."""
    n_ages, n_years = deaths.shape
    a, b, k = np.split(np.arange(len(start)), [n_ages, 2 * n_ages])
    observed = np.log(deaths / exposure)

    # The likelihood ignores the origin and the scale of k. A penalty pins both, and is zero at the optimum.
    pinned, by_age = np.zeros((2, len(start))), deaths.sum(axis=1)
    pinned[0, k] = np.sqrt(by_age @ start[b] ** 2) / n_years
    pinned[1, b] = by_age * start[b] * np.sqrt(np.mean(start[k] ** 2) / (by_age @ start[b] ** 2))
    stiffness = pinned.T @ pinned

    def evaluate(x: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        error = x[a, None] + np.outer(x[b], x[k]) - observed
        excess = deaths * np.expm1(error)
        mean, pull = deaths + excess, stiffness @ (x - start)
        gradient = np.concatenate([excess.sum(axis=1), excess @ x[k], x[b] @ excess])
        upper = np.zeros_like(stiffness)
        upper[a, b] = mean @ x[k]
        upper[np.ix_(a, k)] = mean * x[b, None]
        upper[np.ix_(b, k)] = mean * np.outer(x[b], x[k]) + excess
        diagonal = np.concatenate([mean.sum(axis=1), mean @ x[k] ** 2, x[b] ** 2 @ mean])
        value = np.sum(excess - deaths * error) + (x - start) @ pull / 2
        return value, gradient + pull, upper + upper.T + np.diag(diagonal) + stiffness

    # In these units the optimum lies within about one of the start, and the search takes whole Newton steps.
    most_gain, _, curvature = evaluate(start)
    unit = np.sqrt(ratio(np.array(2 * most_gain + 1), np.diag(curvature), 1.0))

    def objective(z: np.ndarray) -> Evaluation:
        with np.errstate(over="ignore", invalid="ignore"):  # the optimiser takes these as a step too far
            value, gradient, hessian = evaluate(start + unit * z)
            return Evaluation(value, unit * gradient, np.outer(unit, unit) * hessian)

    found = minimise(objective, np.zeros(len(start)), curvature="exact", title="Lee-Carter")
    return replace(found, x=start + unit * found.x)
