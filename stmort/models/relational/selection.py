"""What a regression found: its table of models, their tests, and each group's curve."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from stmort._core.labels import listed
from stmort.ages import Ages
from stmort.engine.status import Status
from stmort.errors import ConvergenceError, ModelError
from stmort.models.curves.estimates import AT_BOUND, FLAT, Estimates
from stmort.models.curves.schedules import Schedules
from stmort.models.curves.scoring import log_likelihood
from stmort.models.laws.fitting import LawFit, flag_wild
from stmort.models.laws.law import Law
from stmort.models.laws.quadrature import GroupRates
from stmort.models.relational.departures import Departures, placement
from stmort.models.relational.standards import LawStandard
from stmort.models.relational.terms import MODES, TERMS, check_nested, count_parameters

log = logging.getLogger("stmort")


def group_rates(law: Law, ages: Ages, middle_year: bool) -> GroupRates:
    """A law's rate in each group or, for Hannerz's binomial, its mean hazard over the group's middle year."""
    if not middle_year:
        return GroupRates(law, ages)
    half, wide = np.minimum(ages.widths, 1) / 2, ages.widths > 1
    starts = np.where(wide, ages.midpoints - half, ages.starts)
    ends = np.where(wide, ages.midpoints + half, ages.ends)
    return GroupRates(law, Ages(starts, ends), mean_hazard=True)


@dataclass(frozen=True, eq=False, repr=False)
class GroupsFit(LawFit):
    """One model's curves. Its parameters are shared, so each schedule's AIC counts an equal part of them."""

    _share: float

    def _rates(self, ages: Ages, mean_hazard: bool) -> tuple[Callable[..., Any], tuple[np.ndarray, ...]]:
        return group_rates(self.law, ages, mean_hazard), ()

    @property
    def _aic(self) -> np.ndarray:
        return 2 * (self._share - self._loglik)


def _p_value(statistic: np.ndarray | float, df: np.ndarray | int) -> np.ndarray:
    from scipy.special import chdtrc

    return np.where(df > 0, chdtrc(np.maximum(df, 1), statistic), 1.0)


@dataclass(frozen=True, eq=False, repr=False)
class Regression:
    """What `relate` returns: nested models of how one sex's groups depart from a standard.

    Parameters
    ----------
    standard
        The standard's name.
    significance
        The P-value below which a model is not permissible.
    """

    standard: str
    significance: float
    _modes: dict[str, np.ndarray]
    _base: LawStandard
    _schedules: Schedules
    _found: Departures

    def __repr__(self) -> str:
        groups = self._found.values.shape[2]
        chosen = self.selected if self.converged else "none"
        models = f"{len(self._modes)} models of {groups} groups against {self.standard}"
        return f"Regression({models}; selected: {chosen})"

    def to_frame(self) -> pd.DataFrame:
        """A row a model, from the largest, against which each is tested, to the smallest.

        `minus2loglik` leaves out the factorials of the counts, as Hannerz does.
        """
        found, modes = self._found, np.stack(list(self._modes.values()))
        deviance, sizes = found.deviance.sum(axis=(1, 2)), count_parameters(modes, found.values.shape[2])
        perfect = np.zeros(len(self._schedules))
        bare, whole = (-2 * log_likelihood(self._schedules, perfect, constant=c).sum() for c in (False, True))
        statistic, df = np.maximum(deviance - deviance[0], 0), sizes[0] - sizes
        p_value = _p_value(statistic, df)
        permissible = (p_value >= self.significance) & found.converged & found.converged[0]
        best = np.lexsort((deviance, sizes, ~permissible))[0]
        return pd.DataFrame(
            {
                "sex": self._schedules.labels["sex"].iloc[0],
                "model": list(self._modes),
                **dict(zip(TERMS, np.array(MODES)[modes.T], strict=True)),
                "parameters": sizes,
                "minus2loglik": bare + deviance,
                "deviance": deviance,
                "aic": whole + deviance + 2 * sizes,
                "statistic": statistic,
                "df": df,
                "p_value": p_value,
                "permissible": permissible,
                "selected": permissible & (np.arange(len(modes)) == best),
                "converged": found.converged,
                "flags": [self._flags(i) for i in range(len(modes))],
            }
        )

    @property
    def selected(self) -> str:
        """The permissible model with the fewest parameters, and among those the best likelihood."""
        table = self.to_frame()
        if not table["selected"].any():
            raise ConvergenceError(
                "The largest model found no optimum, so none can be tested: try fewer terms."
            )
        return str(table["model"][table["selected"]].iloc[0])

    @property
    def converged(self) -> bool:
        """Whether the largest model found an optimum, so that a model could be selected."""
        return bool(self._found.converged[0])

    @property
    def status(self) -> Status:
        """How the selected model's fit ended, with the terms that are flat or at a bound in any group."""
        if not self.converged:
            return Status(False, "outer", detail="The largest model found no optimum: try fewer terms.")
        return self.fit().status

    @property
    def parameters(self) -> dict[str, np.ndarray]:
        """The selected model's departures from the standard: for each of its terms, one value a group."""
        return self._by_term("estimate")

    @property
    def std_errors(self) -> dict[str, np.ndarray]:
        """The standard errors of `parameters`. NaN where a term is unidentified."""
        return self._by_term("std_error")

    def _by_term(self, column: str) -> dict[str, np.ndarray]:
        terms = self.departures().groupby("term", sort=False)[column]
        return {str(term): values.to_numpy() for term, values in terms}

    def test(self, smaller: str, larger: str) -> dict[str, float]:
        """The likelihood-ratio test of a model against one that contains it.

        Parameters
        ----------
        smaller, larger
            The two models' names.

        Returns
        -------
        dict
            The `statistic`, its degrees of freedom `df`, and the `p_value`.
        """
        rows = [self._row(smaller), self._row(larger)]
        check_nested(self._modes, smaller, larger)
        small, large = self.to_frame().iloc[rows].itertuples()
        if failed := [row.model for row in (small, large) if not row.converged]:
            raise ConvergenceError(f"The model {failed[0]!r} found no optimum, so it cannot be tested.")
        gain, df = max(small.deviance - large.deviance, 0.0), large.parameters - small.parameters
        return {"statistic": gain, "df": df, "p_value": float(_p_value(gain, df))}

    def departures(self, model: str | None = None) -> pd.DataFrame:
        """What each term adds to the standard's parameter.

        Parameters
        ----------
        model
            A model's name. By default, the selected one.

        Returns
        -------
        pandas.DataFrame
            A row for each group and `term`, with its `mode`, `estimate` and `std_error`.
        """
        row = self._row(model)
        modes = list(self._modes.values())[row]
        root, flat = self._found.root(row, modes)
        group, term = np.nonzero(np.broadcast_to(modes > 0, flat.shape))
        labels = self._schedules.labels[["location", "sex"]].drop_duplicates().iloc[group]
        return labels.reset_index(drop=True).assign(
            term=np.array(list(TERMS))[term],
            mode=np.array(MODES)[modes[term]],
            estimate=self._found.values[row, term, group],
            std_error=np.where(flat, np.nan, np.linalg.norm(root, axis=2))[group, term],
        )

    def fit(self, model: str | None = None) -> LawFit:
        """The groups' curves as a fitted law, with its `curve`, `residuals`, `life_table` and the rest.

        Parameters
        ----------
        model
            A model's name. By default, the selected one.

        Returns
        -------
        LawFit
        """
        row, law, data, found = self._row(model), Law.named(self._base.law), self._schedules, self._found
        modes, place = list(self._modes.values())[row], placement(law)
        (root, flat), (groups, years) = found.root(row, modes), found.deviance.shape[1:]
        root = place.T @ root
        estimates = Estimates(
            values=self._base.values + found.values[row].T @ place,
            errors=np.where(flat @ place > 0, np.nan, np.linalg.norm(root, axis=2)),
            root=root,
            deviance=np.zeros(groups),
            converged=np.full(groups, found.converged[row]),
            flags=np.full(groups, self._flags(row), dtype=object),
        )
        estimates = estimates.flagged(~data.bounds[1].reshape(groups, -1).any(axis=1), "no deaths")
        estimates = estimates.naming(FLAT, flat, list(TERMS)).take(np.arange(groups).repeat(years))
        estimates.deviance[:] = found.deviance[row].ravel()
        share = float(count_parameters(modes, groups)) / len(data)
        loglik = log_likelihood(data, estimates.deviance)
        return GroupsFit(law.parameter_names, data, flag_wild(law, data, estimates), loglik, law, share)

    def life_expectancy(
        self, age: float | None = None, level: float = 95, *, model: str | None = None
    ) -> pd.DataFrame:
        """Each group's life expectancy, with an interval that takes the model as given.

        Parameters
        ----------
        age
            By default, the first fitted age.
        level
            The width of the interval, in percent.
        model
            A model's name. By default, the selected one.

        Returns
        -------
        pandas.DataFrame
            A row for each group, with `ex`, `lower` and `upper`.
        """
        fit = self.fit(model).select(year=int(self._schedules.labels["year"].iloc[0]))
        return fit.life_expectancy(age, level).drop(columns="year")

    def _row(self, model: str | None) -> int:
        name = self.selected if model is None else model
        if name not in self._modes:
            raise ModelError(f"There is no model {name!r}. The models are {listed(self._modes)}.")
        return list(self._modes).index(name)

    def _flags(self, row: int) -> str:
        edge = " ".join(np.array(list(TERMS))[self._found.at_bound[row]])
        flags = [] if self._found.converged[row] else ["no optimum found"]
        if edge:
            flags.append(f"{AT_BOUND}: {edge}")
        return "; ".join(flags)

    def _report(self) -> None:
        if failed := int(np.sum(~self._found.converged)):
            log.warning(f"{failed} of {len(self._modes)} models found no optimum, and cannot be selected.")
        if self.converged:
            self.fit()._report()
