"""Poisson maximum likelihood for the age-period-cohort family, a location at a time.

Newton's method starts from least squares on the log rates, and moves only in directions that keep to the
model's constraints. Where the likelihood has a ridge, it starts again with a prior on the cohort effect.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stmort._core.censoring import censored_loss
from stmort._core.labels import listed
from stmort.engine.optimise import Evaluation, Minimum, minimise
from stmort.engine.status import GAP, Status
from stmort.models.classical.crude_rates import CrudeRates
from stmort.models.classical.factors import components
from stmort.models.classical.predictor import Estimates, Predictor
from stmort.models.classical.small_counts import ZERO_AS, Counts

MOST_STEPS = 60  # Newton's method needs under 30; a longer search is following a ridge to infinity
COHORT_SD = 0.1  # of the prior that closes such a ridge: wide for a cohort's effect on a log rate
LARGEST_COHORT = 3 * COHORT_SD  # a larger one lies far along a ridge, and is cancelled only in past years
FURTHEST_OFF = 5.0  # a fitted log rate further than this from the data has run away, in a clipped cohort


def fit_by_likelihood(
    predictor: Predictor, crude: CrudeRates, locations: tuple[str, ...], title: str
) -> tuple[Estimates, Status, tuple[str, ...]]:
    """Each location's estimates, whether all of them reached a maximum, and notes on how."""
    age, year = predictor.age, crude.years[predictor.year]
    log_rates = crude.local.log_rates[..., crude.years]
    deaths, exposure = _positive_counts(crude)
    # Period terms that vary with age can nearly cancel a cohort effect. A single level for each year cannot.
    has_ridges = predictor.g.size > 0 and (predictor.b.size > 0 or len(predictor.k) > 1)
    minima, with_prior = [], []
    for place, name in enumerate(locations):
        cells = place, age, year
        own = Counts(*(values[..., *cells] for values in crude.counts))
        start = _start(predictor, log_rates[place], deaths[cells])
        search = _Search(predictor, deaths[cells], exposure[cells], own, start, title)
        found = search.run(max_steps=MOST_STEPS) if has_ridges else search.run()
        if has_ridges and (not found.converged or np.abs(found.x[predictor.g]).max() > LARGEST_COHORT):
            found = search.run(cohort_sd=COHORT_SD)
            with_prior.append(name)
        minima.append(found)

    estimates = predictor.estimates(np.array([found.x for found in minima]))
    failed = np.array([not found.gap < GAP for found in minima])
    if has_ridges and predictor.b.size:
        off = estimates.level + estimates.pattern * estimates.indices - log_rates
        failed |= np.any(np.abs(off) > FURTHEST_OFF, axis=(1, 2))
    names = listed(np.array(locations)[failed])
    detail = f"The likelihood has no maximum for {names}: try Lee-Carter by SVD."
    status = Status(False, "outer", detail=detail) if failed.any() else Status()
    note = (
        f"The likelihood had no maximum with cohort effects under {LARGEST_COHORT:g} for "
        f"{listed(with_prior)}, so the cohort effect there has a normal prior with sd {COHORT_SD}."
    )
    return estimates, status, (note,) if with_prior else ()


def _positive_counts(crude: CrudeRates) -> tuple[np.ndarray, np.ndarray]:
    """The printed counts, padded so that the likelihood has a maximum.

    Zeros, suppressed counts and holes would let a parameter run to infinity. Each cell of a series with a
    zero or a suppressed count gains the prior deaths at its reference rate, and each hole half a death at the
    rate that fills it.
    """
    deaths, exposure, suppressed, _ = crude.counts
    holes = exposure == 0
    unbounded = np.any(suppressed | ((deaths == 0) & ~holes), axis=-1, keepdims=True)
    added = np.where(holes, ZERO_AS, crude.prior_deaths * unbounded)
    rates = np.where(holes, np.exp(crude.local.log_rates), crude.reference)
    return np.where(suppressed, 0.0, deaths) + added, np.where(suppressed, 0.0, exposure) + added / rates


def _start(predictor: Predictor, log_rates: np.ndarray, deaths: np.ndarray) -> np.ndarray:
    """Least squares on one location's `log_rates` (age, year): by SVD if the age pattern is estimated."""
    x, level = np.zeros(predictor.size), log_rates.mean(axis=-1, keepdims=True)
    if predictor.b.size:
        pattern, index = components((log_rates - level)[None])[0]
        x[predictor.a], x[predictor.b], x[predictor.k] = level.ravel(), pattern.ravel(), index.ravel()
        return x
    free, observed = predictor.free_directions(x), log_rates[predictor.age, predictor.year]
    information = free.T @ predictor.hessian(predictor.weights, deaths) @ free
    score = predictor.gradient(predictor.weights, deaths * observed) @ free
    return free @ np.linalg.solve(information, score)


class _Search(NamedTuple):
    """The search in one location's fitted cells: their padded `deaths` and `exposure`, and own `counts`."""

    predictor: Predictor
    deaths: np.ndarray
    exposure: np.ndarray
    counts: Counts
    start: np.ndarray
    title: str

    def by_cell(self, log_rates: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """Half the deviance plus the censored loss, and its first two derivatives in each log rate."""
        error = log_rates - np.log(self.deaths / self.exposure)
        first = self.deaths * np.expm1(error)
        value, second = np.sum(first - self.deaths * error), self.deaths + first
        hidden = self.counts.suppressed
        log_means = log_rates[hidden] + np.log(self.counts.exposure[hidden])
        loss, slope, curvature = censored_loss(log_means, self.counts.ranges)
        first[hidden] += slope
        second[hidden] += curvature
        return value + loss, first, second

    def axes(self) -> np.ndarray:
        """Free directions (parameter, direction), in units in which the optimiser takes whole Newton steps.

        The curvature is about the same along all of them, and the optimum lies within one unit of `start`.
        """
        from scipy.linalg import solve_triangular

        predictor, start = self.predictor, self.start
        log_rates, slopes = predictor.at(start)
        _, first, second = self.by_cell(log_rates)
        free = predictor.free_directions(start, np.bincount(predictor.age, self.deaths, len(predictor.b)))
        root = np.linalg.cholesky(free.T @ predictor.hessian(slopes, second) @ free + np.eye(free.shape[1]))
        axes = solve_triangular(root, free.T, lower=True).T
        return axes * (1 + 2 * np.linalg.norm(predictor.gradient(slopes, first) @ axes))

    def run(self, *, cohort_sd: float = np.inf, max_steps: int = 500) -> Minimum:
        """The best parameters, under a normal prior on the cohort effect if `cohort_sd` is finite."""
        predictor, start, axes = self.predictor, self.start, self.axes()
        precision = np.zeros(predictor.size)
        precision[predictor.g] = 1 / cohort_sd**2

        @np.errstate(over="ignore", invalid="ignore")  # the optimiser takes these as a step too far
        def objective(z: np.ndarray) -> Evaluation:
            x = start + axes @ z
            log_rates, slopes = predictor.at(x)
            value, first, second = self.by_cell(log_rates)
            gradient = predictor.gradient(slopes, first) + precision * x
            hessian = predictor.hessian(slopes, second, first) + np.diag(precision)
            return Evaluation(value + precision @ x**2 / 2, gradient @ axes, axes.T @ hessian @ axes)

        origin = np.zeros(axes.shape[1])
        found = minimise(objective, origin, curvature="exact", max_steps=max_steps, title=self.title)
        return replace(found, x=start + axes @ found.x)
