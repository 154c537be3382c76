"""Fitting a relation to every schedule of a panel."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from stmort.ages import Ages
from stmort.engine.devices import on_device
from stmort.engine.optimise_batch import Minima
from stmort.errors import ModelError
from stmort.models.curves.curve_fit import CurveFit
from stmort.models.curves.estimates import estimate
from stmort.models.curves.intervals import log_interval
from stmort.models.curves.schedules import Schedules
from stmort.models.curves.scoring import Deviance, ScheduleLoss, log_likelihood
from stmort.models.curves.search import search
from stmort.models.relational.matching import Given, match, set_apart
from stmort.models.relational.relations import RELATIONS, Baseline, Relation, find_relation
from stmort.panel import Panel

ESTIMATORS = ("maximum-likelihood", "observed-expected")
TOLERANCE = 1e-14  # with so few parameters, the last digits cost one more step
BALANCED = 1e-5  # half the deviance of the total, below which the observed and expected deaths are equal

Baselines = dict[tuple[str, int], Baseline]  # by sex and year


def _keys(schedules: Schedules) -> list[tuple[str, int]]:
    return list(zip(schedules.labels["sex"], schedules.labels["year"].tolist(), strict=True))


def _arrays(baselines: Baselines, schedules: Schedules, ages: Ages) -> tuple[np.ndarray, ...]:
    keys = _keys(schedules)
    found = {key: baselines[key].arrays(ages) for key in dict.fromkeys(keys)}
    return tuple(np.stack([found[key] for key in keys], axis=1))


@dataclass(frozen=True, eq=False, repr=False)
class RelationalFit(CurveFit):
    """What `fit_relational` returns: a relation to a standard, fitted to one schedule or many.

    Tables cover every schedule. `select` picks one, for its `parameters`.

    Parameters
    ----------
    relation, estimator
        As they were given.
    standard
        The standard's name.
    """

    relation: str
    estimator: str
    standard: str
    _baselines: Baselines

    def _rates(self, ages: Ages, mean_hazard: bool) -> tuple[Callable[..., Any], tuple[np.ndarray, ...]]:
        return RELATIONS[self.relation].rates, _arrays(self._baselines, self._schedules, ages)

    def _method(self) -> dict[str, str]:
        named = {"relation": self.relation, "estimator": self.estimator, "standard": self.standard}
        return named | {"likelihood": self._schedules.likelihood}

    def _table_ages(self) -> Ages:
        """The data's groups, and then the standard's, as far as it goes."""
        ages = self._schedules.ages
        later = (
            self._baselines[key].standard.edges_after(ages.ends[-1]) for key in set(_keys(self._schedules))
        )
        edges = np.union1d(ages.starts, [*ages.ends, *min(later, key=len)])
        return Ages(edges[:-1], edges[1:])

    def ratios(self, level: float = 95) -> pd.DataFrame:
        """Death rates by age, as ratios to the standard's.

        Parameters
        ----------
        level
            The width of the interval, in percent.

        Returns
        -------
        pandas.DataFrame
            The `standard` rate, the `observed` and `expected` ratios, and the interval of the expected one.
        """
        data = self._schedules
        standard, (rate, moves) = self._rates(data.ages, False)[1][0], self._curves(data.ages)
        seen = np.divide(data.deaths, data.exposure, out=np.full(rate.shape, np.nan), where=data.observed)
        ends = log_interval(rate / standard, np.linalg.norm(moves, axis=1), level)
        ratios = {"observed": seen / standard, "expected": rate / standard}
        return self._cells(data.ages, self._fitted()[:, None], standard=standard, **ratios, **ends)


def fit_relational(
    data: Panel | pd.DataFrame,
    standard: Given,
    *,
    relation: str = "odds",
    estimator: str = "maximum-likelihood",
    likelihood: str | None = None,
    device: str | None = None,
) -> RelationalFit:
    """Relate each location, sex and year to a standard, in one batch.

        hazards:  m(x)       = ratio * m_s(x)
        odds:     logit F(x) = log ratio + logit F_s(x)
        brass:    logit F(x) = alpha + beta * logit F_s(x)

    m is the death rate, F the probability of having died since the data's first age, and s the standard.

    Parameters
    ----------
    data
        A panel, or a table as for `fit_law`.
    standard
        A panel or table of one location, a fitted law, the name of one of the data's locations, or
        `sweden-1982`. It is matched to the data by sex, and by year if it has several.
    relation
        `hazards`, `odds` or `brass`.
    estimator
        `maximum-likelihood`, or `observed-expected`, which makes the total deaths agree.
    likelihood
        As for `fit_law`.
    device
        `cpu`, `gpu` or `gpu:N`. By default the CPU.

    Returns
    -------
    RelationalFit

    Examples
    --------
    >>> import stmort
    >>> men = stmort.read_panel("denmark").select(sex="male", years=(2010, 2010), ages=(50, 89))
    >>> fit = stmort.fit_relational(men, "sweden-1982", relation="hazards")
    """
    chosen, (panel, source, name) = find_relation(relation), set_apart(data, standard)
    schedules = Schedules.of(panel, likelihood)
    _check_estimator(estimator, chosen, schedules)
    baselines = {
        (sex, year): Baseline(match(source, sex, np.array([year])), panel.ages.starts[0])
        for sex, year in dict.fromkeys(_keys(schedules))
    }
    with on_device(device):
        arrays = _arrays(baselines, schedules, panel.ages)
        by_totals = estimator == "observed-expected"
        if by_totals:
            minima = _balance(chosen, schedules, arrays)
        else:
            minima = _solve(ScheduleLoss(*chosen, Deviance.of(schedules)), *schedules.arrays, *arrays)
        found, names = estimate(chosen.space, minima, schedules), chosen.space.names
        fit = RelationalFit(names, schedules, found, found.deviance, relation, estimator, name, baselines)
        if by_totals:
            by_age = fit._deviances()[0].sum(axis=1)
            found = replace(found, deviance=np.where(np.isnan(found.deviance), np.nan, by_age))
        fit = replace(fit, _estimates=found, _loglik=log_likelihood(schedules, found.deviance))
    fit._report()
    return fit


def _check_estimator(estimator: str, relation: Relation, schedules: Schedules) -> None:
    if estimator not in ESTIMATORS:
        raise ModelError(f"Unknown estimator {estimator!r}: choose from {', '.join(ESTIMATORS)}.")
    if estimator != "observed-expected":
        return
    faults = {
        "it gives one equation, and this relation has two parameters": len(relation.space.names) > 1,
        "it needs deaths and exposures, and the poisson likelihood": schedules.likelihood != "poisson",
        "suppressed counts hide the total deaths": schedules.suppressed.any(),
    }
    for fault, present in faults.items():
        if present:
            raise ModelError(
                f"The estimator observed-expected cannot be used: {fault}. Use maximum-likelihood."
            )


def _solve(loss: ScheduleLoss, *data: np.ndarray) -> Minima:
    starts = np.tile(loss.space.pack(), (len(data[0]), 1, 1))
    no_penalty = np.zeros_like(starts[:, 0])
    return search(loss, loss.space, starts, no_penalty, no_penalty, *data, tolerance=TOLERANCE)


@dataclass(frozen=True)
class _ExpectedDeaths:
    """A relation's total deaths, as the rate of one cell whose exposure is 1."""

    rates: Callable[..., Array]

    def __call__(self, values: Array, exposure: Array, *standard: Array) -> Array:
        return jnp.sum(exposure * self.rates(values, *standard), keepdims=True)


def _balance(relation: Relation, schedules: Schedules, arrays: tuple[np.ndarray, ...]) -> Minima:
    """Observed = expected is the Poisson fit to the total alone, whose information gives its variance too."""
    one_cell = Deviance("poisson", schedules.ages[0])
    loss = ScheduleLoss(relation.space, _ExpectedDeaths(relation.rates), one_cell)
    deaths = schedules.deaths.sum(axis=1, keepdims=True)
    exposure = np.where(schedules.used.any(axis=1, keepdims=True), 1.0, 0.0)
    total = deaths, exposure, *np.zeros((2, *deaths.shape))
    minima = _solve(loss, *total, schedules.exposure, *arrays)
    # However large the odds ratio, the expected deaths have a ceiling, which the observed may pass.
    return minima._replace(converged=minima.converged & (minima.value < BALANCED))
