"""A weighted mixture of models, so that no one badly estimated trend decides a forecast."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stmort.engine.draws import CHUNK_CELLS
from stmort.engine.propagator import Process, propagate
from stmort.engine.status import Status
from stmort.engine.streams import generator
from stmort.errors import ModelError
from stmort.models.base import Fit, Model
from stmort.panel import Panel


@dataclass(frozen=True)
class Ensemble:
    """A mixture of models: each joint draw of the forecast is a whole draw from one of them.

        p(rates) = sum over i of weights[i] p_i(rates)

    Intervals therefore hold the members' disagreement as well as their own uncertainty. The median is that
    of the mixture, which lies between the members' medians but is not their weighted mean.

    Parameters
    ----------
    models
        The members, such as `[Pooled(), NationalDrift()]`. Each is fitted to the same panel.
    weights
        A positive number for each member, scaled to sum to one. By default they are equal.

    Examples
    --------
    >>> panel = stmort.read_panel("denmark").select(sex="female", ages=(60, 89))
    >>> model = stmort.Ensemble([stmort.LeeCarter(), stmort.Plat(), stmort.NoChange()], weights=[2, 2, 1])
    >>> forecast = model.fit(panel).forecast(to=2030)
    """

    models: Sequence[Model]
    weights: Sequence[float] | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.models, Sequence) or isinstance(self.models, str) or not self.models:
            raise ModelError("An ensemble takes a list of models, such as [LeeCarter(), NoChange()].")
        for model in self.models:
            if isinstance(model, type):
                raise ModelError(f"Give a model, not its class: {model.__name__}() for {model.__name__}.")
            if not isinstance(model, Model):
                raise ModelError(f"{model!r} is not a model, such as LeeCarter(): it has no fit(panel).")
            if getattr(model, "future_crises", False):
                raise ModelError("An ensemble cannot mix future crises: leave out future_crises.")
        object.__setattr__(self, "models", tuple(self.models))
        if self.weights is not None:
            object.__setattr__(self, "weights", _checked(self.weights, len(self.models)))

    def check(self, panel: Panel, to: int | None = None) -> None:
        """Raise a `ModelError` if a member knows beforehand that it cannot be fitted.

        Parameters
        ----------
        panel
            The data to be fitted, for one sex.
        to
            The last year to be forecast, if that is known.
        """
        if len(panel.sexes) > 1:
            raise ModelError(
                f"An ensemble fits one sex at a time, and the panel holds {', '.join(panel.sexes)}. "
                f"Choose one with .select(sex={panel.sexes[0]!r}), or loop over .by_sex()."
            )
        for model in self.models:
            if callable(check := getattr(model, "check", None)):
                check(panel, to=to)

    def fit(self, panel: Panel) -> "EnsembleFit":
        """Fit every member.

        Parameters
        ----------
        panel
            The data, for one sex.

        Returns
        -------
        Fit
            Its `members` are the members' fits. It has converged only if all of them have.
        """
        self.check(panel)
        fits = tuple(model.fit(panel) for model in self.models)
        names = [type(model).__name__ for model in self.models]
        for name, fit in zip(names, fits, strict=True):
            _require_same_cells(name, fit, panel)
        named = list(zip(names, fits, strict=True))
        failed = [
            replace(fit.status, detail=f"The member that failed is {name}. {fit.status.detail}".strip())
            for name, fit in named
            if not fit.converged
        ]
        weights = np.ones(len(fits)) if self.weights is None else np.array(self.weights)
        return EnsembleFit(
            model=self,
            panel=panel,
            status=failed[0] if failed else Status(),
            loglik=math.nan,
            parameters={"weights": weights / weights.sum()},
            notes=tuple(f"{name}: {note}" for name, fit in named for note in fit.notes),
            warnings=tuple(dict.fromkeys(warning for fit in fits for warning in fit.warnings)),
            members=fits,
        )


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class EnsembleFit(Fit):
    """The fits of an ensemble's `members`. Their shares of the draws are `parameters["weights"]`."""

    members: tuple[Fit, ...]

    @property
    def shocks(self) -> tuple[int, ...]:
        """The fitted years that any member kept out of its trend."""
        return tuple(sorted({year for member in self.members for year in member.shocks}))

    def _own_warnings(self) -> tuple[str, ...]:
        """A member that takes a shock for a trend is warned of it, whatever the others have found."""
        return tuple(
            dict.fromkeys(
                f"{type(member.model).__name__}: {warning}"
                for member in self.members
                for warning in member._own_warnings()
            )
        )

    def process(self, horizon: int) -> Process:
        processes = [member.process(horizon) for member in self.members]
        return Process(_mixed, (processes, self.parameters["weights"], self.panel), (horizon,), on_host=True)


def _checked(weights: Any, n_models: int) -> tuple[float, ...]:
    try:
        values = np.array(weights, dtype=float)
    except (TypeError, ValueError):
        values = np.zeros(0)
    if values.shape != (n_models,) or not (np.isfinite(values) & (values > 0)).all():
        raise ModelError(f"An ensemble of {n_models} models needs as many positive weights, not {weights!r}.")
    return tuple(values.tolist())


def _require_same_cells(name: str, fit: Any, panel: Panel) -> None:
    if not isinstance(fit, Fit):
        raise ModelError(f"An ensemble mixes joint draws, and {name} gives none: its fit is no stmort.Fit.")
    own = fit.panel
    if (
        own.locations != panel.locations
        or own.ages != panel.ages
        or not np.array_equal(own.years, panel.years)
    ):
        raise ModelError(
            f"{name} fits only the ages {own.ages.labels[0]} to {own.ages.labels[-1]} and the years "
            f"{own.years[0]} to {own.years[-1]}, and an ensemble's members must forecast the same cells. "
            "Select those in the panel."
        )


def _turns(weights: np.ndarray, count: int) -> np.ndarray:
    """The member that gives each draw, in an order in which every run of draws keeps to the weights."""
    due = (np.arange(count) + 0.5) / weights[:, None]
    return np.argsort(due, axis=None, kind="stable")[:count] // count


def _mixed(
    horizon: int, state: tuple[list[Process], np.ndarray, Panel], count: int, seed: int
) -> Iterator[np.ndarray]:
    """Each member's draws, from the propagator under a seed of its own, dealt out in turn."""
    processes, weights, panel = state
    years, turns = np.arange(panel.years[0], panel.years[-1] + horizon + 1), _turns(weights, count)
    seeds = generator(seed).integers(2**63, size=len(processes))
    drawn = {}
    for member, share in zip(*np.unique(turns, return_counts=True), strict=True):
        drawn[member] = propagate(
            processes[member], panel.locations, panel.ages, years, n_draws=max(share, 2), seed=seeds[member]
        )
    shape = len(panel.locations), len(panel.ages), len(years)
    at_once = max(1, CHUNK_CELLS // math.prod(shape))
    for first in range(0, count, at_once):
        owners = turns[first : first + at_once]
        batch = np.empty((len(owners), *shape))
        for member in np.unique(owners):
            used, own = np.count_nonzero(turns[:first] == member), owners == member
            batch[own] = drawn[member].log_rates(slice(used, used + own.sum()))
        yield batch
