"""What can be read from a parametric curve fitted to each schedule: a law, or a relation to a standard."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from stmort._core.arithmetic import divided
from stmort._core.labels import NO_YEAR
from stmort.ages import Ages
from stmort.engine.status import Status
from stmort.errors import ConvergenceError, DataError, ModelError
from stmort.measures import LifeTable, life_table
from stmort.measures.checks.answers import without_absurd
from stmort.measures.lifetable.whole_lives import why_not_whole
from stmort.models.curves.estimates import AT_BOUND, Estimates
from stmort.models.curves.intervals import expectancy, log_interval
from stmort.models.curves.schedules import Schedules
from stmort.models.curves.scoring import Deviance, as_deviance, cell_terms, curves

log = logging.getLogger("stmort")

LEAST_OLD_RATE = 0.1  # no credible death rate is lower from the age 100
GREATEST_RATE = 10.0  # ... or higher at any age
WIDEST_INTERVAL = 1.0  # the standard error of an extrapolated log rate


def implausible(rates: np.ndarray, ages: np.ndarray) -> np.ndarray:
    return ~((rates > np.where(ages >= 100, LEAST_OLD_RATE, 0)) & (rates <= GREATEST_RATE))


@dataclass(frozen=True, eq=False, repr=False)
class CurveFit(ABC):
    """Fits to one schedule or many. Tables cover them all; `select` picks one for its `parameters`."""

    _names: tuple[str, ...]
    _schedules: Schedules
    _estimates: Estimates
    _loglik: np.ndarray

    @abstractmethod
    def _rates(self, ages: Ages, mean_hazard: bool) -> tuple[Callable[..., Any], tuple[np.ndarray, ...]]:
        """The function from parameters to rates in these groups, and each schedule's further arguments."""

    @abstractmethod
    def _method(self) -> dict[str, str]:
        """Columns that say how the fit was made."""

    @abstractmethod
    def _table_ages(self) -> Ages:
        """The age groups of the curve's life table."""

    def __len__(self) -> int:
        return len(self._schedules)

    def __repr__(self) -> str:
        method = ", ".join(self._method().values())
        converged = f"{self._estimates.converged.sum()} of {len(self)} schedules converged"
        return f"{type(self).__name__}({method}: {converged}, deviance {self.deviance:.6g})"

    @property
    def converged(self) -> bool:
        """Whether every schedule's search found an optimum."""
        return bool(self._estimates.converged.all())

    @property
    def status(self) -> Status:
        """How the fits ended, with the parameters that are flat or at a bound in any schedule."""
        return self._estimates.status()

    @property
    def deviance(self) -> float:
        """The deviance, summed over the schedules that have a fit."""
        return float(np.nansum(self._estimates.deviance))

    @property
    def loglik(self) -> float:
        """The log-likelihood, summed over the schedules that have a fit."""
        return float(np.nansum(self._loglik))

    @property
    def aic(self) -> float:
        """Akaike's information criterion, summed over the schedules that have a fit."""
        return float(np.nansum(self._aic))

    @property
    def _aic(self) -> np.ndarray:
        n_parameters = len(self._names)
        if self._schedules.likelihood == "least-squares":
            n_parameters += 1  # the residual variance
        return 2 * (n_parameters - self._loglik)

    @property
    def parameters(self) -> dict[str, float]:
        """One schedule's estimates, by name. For a fit to many, `select` one first or use `to_frame`."""
        values = self._only().values[0]
        if np.isnan(values).any():
            raise ConvergenceError(
                f"There is no fit for {self._schedules.describe(0)}: {'; '.join(self.flags)}."
            )
        return dict(zip(self._names, values.tolist(), strict=True))

    @property
    def std_errors(self) -> dict[str, float]:
        """From Fisher's information. NaN for a parameter that is at a bound or unidentified."""
        return dict(zip(self._names, self._only().errors[0].tolist(), strict=True))

    @property
    def flags(self) -> tuple[str, ...]:
        """What to distrust, such as `unidentified: a1 b1`."""
        return tuple(filter(None, self._only().flags[0].split("; ")))

    def _only(self) -> Estimates:
        if len(self) > 1:
            raise DataError(
                f"This fit holds {len(self)} schedules: choose one with .select(location=, sex=, year=), "
                "or see them all with .to_frame()."
            )
        return self._estimates

    def select(self, *, location: str | None = None, sex: str | None = None, year: int | None = None) -> Self:
        """The fits to some of the schedules.

        Parameters
        ----------
        location, sex, year
            The labels to keep. None keeps all.

        Returns
        -------
        LawFit or RelationalFit
            A fit of the same kind.
        """
        wanted = {k: v for k, v in {"location": location, "sex": sex, "year": year}.items() if v is not None}
        matches = self._schedules.labels[list(wanted)] == pd.Series(wanted, dtype=object)
        rows = np.flatnonzero(matches.all(axis=1))
        if not rows.size:
            raise DataError(f"No schedule has {wanted}. The first is {self._schedules.describe(0)}.")
        schedules, estimates = self._schedules.take(rows), self._estimates.take(rows)
        return replace(self, _schedules=schedules, _estimates=estimates, _loglik=self._loglik[rows])

    def to_frame(self) -> pd.DataFrame:
        """A row a schedule, with its parameters, their standard errors (`_se`) and its flags."""
        found = self._estimates
        columns = {
            "converged": found.converged,
            "deviance": found.deviance,
            **dict(zip(self._names, found.values.T, strict=True)),
            **{f"{name}_se": errors for name, errors in zip(self._names, found.errors.T, strict=True)},
            "loglik": self._loglik,
            "aic": self._aic,
            **self._method(),
            "flags": found.flags,
        }
        return self._schedules.labels.assign(**columns)

    def _curves(self, ages: Ages, mean_hazard: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """Rates (schedule, age), and how far each independent error moves their logs (schedule, k, age)."""
        rates, extra = self._rates(ages, mean_hazard)
        rate, slopes = map(np.asarray, curves(rates, len(ages), self._estimates.values, *extra))
        with np.errstate(invalid="ignore", over="ignore"):
            return rate, self._estimates.root.swapaxes(1, 2) @ slopes

    def _cells(self, ages: Ages, keep: np.ndarray, **columns: np.ndarray) -> pd.DataFrame:
        row, age = np.nonzero(np.broadcast_to(keep, (len(self), len(ages))))
        ends = np.where(np.isinf(ages.ends), np.nan, ages.ends)
        frame = self._schedules.labels.iloc[row].reset_index(drop=True)
        return frame.assign(
            age_start=ages.starts[age], age_end=ends[age], **{n: c[row, age] for n, c in columns.items()}
        )

    def _fitted(self) -> np.ndarray:
        """Which schedules have a fit. It is an error if none has."""
        fitted = ~np.isnan(self._estimates.deviance)
        if not fitted.any():
            raise ConvergenceError(
                f"No schedule has a fit. {self._schedules.describe(0)}: {self._estimates.flags[0]}."
            )
        if not fitted.all():
            log.info(f"Left out: {np.sum(~fitted):,} of {len(self):,} schedules, which have no fit.")
        return fitted

    def curve(self, ages: Ages | None = None, level: float = 95) -> pd.DataFrame:
        """The fitted death rates, with their intervals.

        Parameters
        ----------
        ages
            The age groups. By default, the data's.
        level
            The width of the interval, in percent.

        Returns
        -------
        pandas.DataFrame
            A row for each schedule and group, with `rate`, `lower`, `upper` and `wild`, which marks an
            extrapolation that is implausible or very uncertain. An impossible rate is left empty.
        """
        ages, data = self._schedules.ages if ages is None else ages, self._schedules
        if not isinstance(ages, Ages):
            raise DataError("Give the curve's age groups as Ages(starts, ends).")
        fitted, (rate, moves) = self._fitted()[:, None], self._curves(ages)
        error = np.linalg.norm(moves, axis=1)
        youngest, oldest = data.reach
        outside = (ages.ends <= youngest[:, None]) | (ages.starts >= oldest[:, None])
        wild = fitted & outside & (implausible(rate, ages.starts) | ~(error <= WIDEST_INTERVAL))
        if wild.any():
            row = np.flatnonzero(wild.any(axis=1))
            groups = ages[wild[row[0]]]
            others = f", and in {len(row) - 1:,} more schedules" if len(row) > 1 else ""
            log.warning(f"Wild extrapolation for {data.describe(row[0])} at {groups}{others}.")
        rate = np.where(np.isfinite(rate) & (rate > 0), rate, np.nan)
        return self._cells(ages, fitted, rate=rate, **log_interval(rate, error, level), wild=wild)

    def _deviances(self) -> tuple[np.ndarray, np.ndarray]:
        """Each cell's deviance, and the sign of observed minus fitted."""
        data = self._schedules
        rate, _ = self._curves(data.ages, data.likelihood == "binomial")
        terms = cell_terms(Deviance.of(data), rate, *data.arrays)
        return as_deviance(np.maximum(np.asarray(terms.loss), 0), data), -np.sign(np.asarray(terms.slope))

    def residuals(self) -> pd.DataFrame:
        """Each known cell's `observed` and `fitted` rates, and its deviance `residual`."""
        data, (deviance, sign) = self._schedules, self._deviances()
        observed, residual = divided(data.deaths, data.exposure), sign * np.sqrt(deviance)
        fitted, keep = self._curves(data.ages)[0], self._fitted()[:, None] & data.observed
        return self._cells(data.ages, keep, observed=observed, fitted=fitted, residual=residual)

    def _ages_of_lives(self) -> Ages:
        """The ages of a life table, which the curve of one cause cannot give."""
        if reason := why_not_whole(self._schedules.causes, self._schedules.ages, law_chosen=True):
            raise DataError(reason)
        return self._table_ages()

    def life_expectancy(self, age: float | None = None, level: float = 95) -> pd.DataFrame:
        """Each schedule's life expectancy under its fitted curve.

        Parameters
        ----------
        age
            By default, the first fitted age.
        level
            The width of the interval, in percent.

        Returns
        -------
        pandas.DataFrame
            A row for each schedule, with `ex`, `lower` and `upper`.
        """
        ages, labels = self._ages_of_lives(), self._schedules.labels
        age = ages.starts[0] if age is None else age
        rate, moves = self._curves(ages)
        fitted, possible = self._fitted(), np.all((rate > 0) & np.isfinite(rate + moves.sum(axis=1)), axis=1)
        for row in np.flatnonzero(fitted & ~possible).tolist():
            log.warning(
                f"No life table for {self._schedules.describe(row)}: its curve reaches impossible rates."
            )
        frame = labels.assign(age=float(age), ex=np.nan, lower=np.nan, upper=np.nan)
        for sex in labels["sex"][fitted & possible].unique():
            rows = fitted & possible & (labels["sex"] == sex).to_numpy()
            for name, values in expectancy(rate[rows], moves[rows], ages, age, sex, level).items():
                frame.loc[rows, name] = values
        return without_absurd(frame[fitted].reset_index(drop=True))[0]

    def life_table(self) -> LifeTable:
        """Each curve's life table, from the first fitted age. Intervals are in `life_expectancy`."""
        ages = self._ages_of_lives()
        rates = self.curve(ages)
        impossible = rates[rates["rate"].isna()]
        if len(impossible):
            row = impossible.iloc[0]
            raise ModelError(
                f"The fitted rate for {row.location}, {row.sex}, {row.year} is impossible at the age "
                f"{row.age_start:g}: fit another curve, or more ages."
            )
        rates = rates.drop(columns=["lower", "upper", "wild"])
        if (rates["year"] == NO_YEAR).all():
            rates = rates.drop(columns="year")
        return life_table(rates, closure="constant" if np.isinf(ages.ends[-1]) else None)

    def _report(self) -> None:
        """Say which fits need a second look."""
        flags = self._estimates.flags
        serious = [
            i for i, flag in enumerate(flags) if (flag and not flag.startswith(AT_BOUND)) or "; " in flag
        ]
        if serious:
            n_more = len(serious) - 1
            others = f" {n_more:,} more schedules have flags: see that column." if n_more else ""
            method = next(iter(self._method().values()))
            log.warning(f"{method} for {self._schedules.describe(serious[0])}: {flags[serious[0]]}.{others}")
