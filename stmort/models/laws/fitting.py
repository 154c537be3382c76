"""Fitting a law to every schedule of a panel, or to individual records."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jax
import numpy as np
import pandas as pd
from jax.typing import ArrayLike

from stmort._core.arguments import in_either_order
from stmort.ages import Ages
from stmort.engine.devices import gpu_for, on_best_device
from stmort.errors import ModelError
from stmort.measures.lifetable.ungroup import single_ages
from stmort.models.curves.curve_fit import CurveFit, implausible
from stmort.models.curves.estimates import Estimates, estimate
from stmort.models.curves.schedules import Schedules, as_panel
from stmort.models.curves.scoring import Deviance, ScheduleLoss, log_likelihood
from stmort.models.curves.search import search
from stmort.models.laws.expansion import keeping_the_table
from stmort.models.laws.law import Law, hazards
from stmort.models.laws.quadrature import GroupRates
from stmort.models.laws.records import RecordLoss, Records, are_records
from stmort.models.laws.starts import starts_for
from stmort.panel import Panel

CHECKED_AGES = np.arange(1.0, 111)  # where a hazard must not be negative
OLD_AGES = (100, 110)  # where an extrapolated one must be plausible too
COLUMNS = {"location", "sex", "year", "converged", "deviance", "loglik", "aic", "law", "likelihood", "flags"}


@dataclass(frozen=True, eq=False, repr=False)
class LawFit(CurveFit):
    """What `fit_law` returns: a law fitted to one schedule or many.

    Tables cover every schedule. `select` picks one, for its `parameters` and its functions of age.

    Parameters
    ----------
    law
        The law that was fitted.
    """

    law: Law

    def _rates(self, ages: Ages, mean_hazard: bool) -> tuple[Callable[..., Any], tuple[np.ndarray, ...]]:
        return GroupRates(self.law, ages, mean_hazard), ()

    def _method(self) -> dict[str, str]:
        return {"law": self.law.name, "likelihood": self._schedules.likelihood}

    def _table_ages(self) -> Ages:
        return single_ages(self._schedules.ages.starts[0])

    def hazard(self, age: ArrayLike) -> np.ndarray:
        """The fitted force of mortality at exact ages.

        Parameters
        ----------
        age
            Exact ages in years: a number or an array.

        Returns
        -------
        numpy.ndarray
            A value for each age.
        """
        return self.law.hazard(age, **self.parameters)

    def survival(self, age: ArrayLike) -> np.ndarray:
        """The fitted probability of living from birth to each age.

        Parameters
        ----------
        age
            Exact ages in years: a number or an array.

        Returns
        -------
        numpy.ndarray
            A value for each age.
        """
        return self.law.survival(age, **self.parameters)

    def density(self, age: ArrayLike) -> np.ndarray:
        """The fitted density of the age at death.

        Parameters
        ----------
        age
            Exact ages in years: a number or an array.

        Returns
        -------
        numpy.ndarray
            A value for each age.
        """
        return self.law.density(age, **self.parameters)

    def distribution(self, age: ArrayLike) -> np.ndarray:
        """The fitted probability of dying before each age.

        Parameters
        ----------
        age
            Exact ages in years: a number or an array.

        Returns
        -------
        numpy.ndarray
            A value for each age.
        """
        return self.law.distribution(age, **self.parameters)

    def expand(self, to: int = 110, level: float = 95) -> pd.DataFrame:
        """An abridged table, unabridged: the law's shape by single years, bent to keep the table.

        Each group keeps its probability of dying, and an open group its life expectancy. A group with no
        deaths, or no count, takes the law's. Data in single ages get the plain `curve`.

        Parameters
        ----------
        to
            The age at which the open group starts.
        level
            The width of the interval, in percent.

        Returns
        -------
        pandas.DataFrame
        """
        data, ages = self._schedules, single_ages(self._schedules.ages.starts[0], to)
        curve = self.curve(ages, level)
        if not (np.isfinite(data.ages.widths) & (data.ages.widths > 1)).any():
            return curve
        fitted = ~np.isnan(self._estimates.deviance)
        return keeping_the_table(
            curve, data.take(np.flatnonzero(fitted)), lambda at: self._curves(at)[0][fitted], level
        )


@in_either_order(Panel, pd.DataFrame)
def fit_law(
    data: Panel | pd.DataFrame, law: str | Law, *, likelihood: str | None = None, device: str | None = None
) -> LawFit:
    """Fit a law to each location, sex and year, in one batch. No starting values are needed.

    Parameters
    ----------
    data
        A panel; a frame with `age_start`, `age_end` and either `deaths` and `exposure` or `rate`; or a frame
        of individual records, with the ages `entry` and `exit` and whether each person `died`.
    law
        The name of a law, such as `siler`, or a `Law`.
    likelihood
        `poisson`, `binomial`, or `least-squares` on log rates. By default the first, or the last for rates
        alone. Records have their own exact likelihood.
    device
        `cpu`, `gpu` or `gpu:N`. By default a GPU for very many schedules, and otherwise the CPU.

    Returns
    -------
    LawFit

    Examples
    --------
    >>> import stmort
    >>> men = stmort.read_panel("denmark").select(sex="male", years=(2010, 2010), ages=(50, None))
    >>> fit = stmort.fit_law(men, "gompertz")
    >>> round(fit.parameters["b"], 2)
    0.1
    """
    data = data if are_records(data) else as_panel(data)
    law = check_law(law)
    if isinstance(data, pd.DataFrame):
        size, work = len(data), partial(_fit_records, law, Records.from_frame(data), likelihood)
    else:
        schedules = Schedules.of(data, likelihood)
        size, work = schedules.deaths.size, partial(fit_schedules, law, schedules)
    fit = on_best_device(device, gpu_for(size), lambda _: work())
    fit._report()
    return fit


@in_either_order(Panel, pd.DataFrame)
def rank_laws(
    data: Panel | pd.DataFrame,
    laws: Iterable[str | Law],
    *,
    likelihood: str | None = None,
    device: str | None = None,
) -> pd.DataFrame:
    """Fit several laws as `fit_law` does, and order them by AIC within each schedule.

    Parameters
    ----------
    data
        A panel; a frame with `age_start`, `age_end` and either `deaths` and `exposure` or `rate`; or a frame
        of individual records, with the ages `entry` and `exit` and whether each person `died`.
    laws
        Names of laws, or `Law` objects.
    likelihood
        `poisson`, `binomial`, or `least-squares` on log rates. By default the first, or the last for rates
        alone. Records have their own exact likelihood.
    device
        `cpu`, `gpu` or `gpu:N`. By default a GPU for very many schedules, and otherwise the CPU.

    Returns
    -------
    pandas.DataFrame
        A row for each schedule and law, with its `rank`, `aic` and `delta_aic`, the excess over the best.
    """
    chosen = [Law.named(law) for law in ([laws] if isinstance(laws, str | Law) else laws)]
    if not chosen:
        raise ModelError("Name at least one law to rank.")
    fits = (fit_law(data, law, likelihood=likelihood, device=device) for law in chosen)
    tables = (fit.to_frame().assign(schedule=range(len(fit)), parameters=len(fit._names)) for fit in fits)
    table = pd.concat(tables, ignore_index=True).sort_values(["schedule", "aic"], kind="stable")
    within = table.groupby("schedule")["aic"]
    table = table.assign(delta_aic=table["aic"] - within.transform("min"), rank=within.cumcount() + 1)
    labels = ["location", "sex", "year", "law", "rank", "parameters"]
    scores = ["converged", "deviance", "loglik", "aic", "delta_aic", "flags"]
    return table[labels + scores].reset_index(drop=True)


def schedule_loss(law: Law, schedules: Schedules) -> ScheduleLoss:
    rates = GroupRates(law, schedules.ages, schedules.likelihood == "binomial")
    return ScheduleLoss(law._space, rates, Deviance.of(schedules))


def fit_schedules(law: Law, schedules: Schedules, most_starts: int | None = None) -> LawFit:
    loss, starts = schedule_loss(law, schedules), starts_for(law, schedules)[:, :most_starts]
    no_penalty = np.zeros_like(starts[:, 0])
    minima = search(loss, law._space, starts, no_penalty, no_penalty, *schedules.arrays)
    found = flag_wild(law, schedules, estimate(law._space, minima, schedules))
    return LawFit(law.parameter_names, schedules, found, log_likelihood(schedules, found.deviance), law)


def _fit_records(law: Law, records: Records, likelihood: str | None) -> LawFit:
    if likelihood not in (None, "poisson"):
        raise ModelError(f"Individual records have one exact likelihood, so {likelihood} cannot be chosen.")
    schedules = Schedules.of(records.to_panel(), None)
    cells = (array[None] for array in records.cells())
    minima = search(RecordLoss(law), law._space, starts_for(law, schedules), *cells)
    # Exact ages are points in their own right, however few years of age they span.
    points = np.array([len(records.exit)])
    found = flag_wild(law, schedules, estimate(law._space, minima, schedules, points))
    loglik = np.where(np.isnan(found.deviance), np.nan, -minima.value)
    fit = LawFit(law.parameter_names, schedules, found, loglik, law)
    return replace(fit, _estimates=replace(found, deviance=fit._deviances()[0].sum(axis=1)))


def flag_wild(law: Law, schedules: Schedules, found: Estimates) -> Estimates:
    """Name the first age at which each fitted hazard is not to be believed."""
    hazard, fitted = np.asarray(hazards(law, CHECKED_AGES, found.values)), ~np.isnan(found.deviance)
    beyond = np.isin(CHECKED_AGES, OLD_AGES) & (schedules.reach[1][:, None] <= CHECKED_AGES)
    faults = {
        "negative hazard": hazard < 0,
        "wild extrapolation: hazard": beyond & implausible(hazard, CHECKED_AGES),
    }
    for fault, cells in faults.items():
        rows, first = fitted & cells.any(axis=1), CHECKED_AGES[cells.argmax(axis=1)]
        for age in np.unique(first[rows]):
            found = found.flagged(rows & (first == age), f"{fault} at age {age:g}")
    return found


def check_law(named: str | Law) -> Law:
    """The law, once it is known to work in a fit."""
    law = Law.named(named)
    if taken := COLUMNS & set(law.parameter_names):
        raise ModelError(f"The results have a column {min(taken)!r}, so a parameter needs another name.")
    try:
        jax.eval_shape(law.evaluate, np.ones(2), np.ones((len(law.parameter_names), 2)))
    except (jax.errors.TracerArrayConversionError, jax.errors.ConcretizationTypeError) as error:
        raise ModelError(
            f"JAX cannot differentiate the law {law.name}: write it with jax.numpy in place of numpy or "
            "math, and with jax.numpy.where in place of if."
        ) from error
    return law
