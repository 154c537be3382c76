"""Fits of a panel that is split by sex, group or cause, whose parts are fitted apart or together."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np

from stmort._core.splits import ALL
from stmort.engine.draws import Draws
from stmort.engine.propagator import Process, default_draws
from stmort.engine.status import Status
from stmort.errors import ModelError
from stmort.measures.checks.data import check_panel
from stmort.measures.labelled.labels import Key
from stmort.measures.labelled.parts import Part
from stmort.measures.labelled.sums import Summable, key_of, without_absent_groups
from stmort.models.base import Fit, plain
from stmort.models.forecast import Forecast, Modelled, modelled
from stmort.models.reconcile import add_up_causes
from stmort.models.stacking import StackedAges
from stmort.panel import Panel


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class SplitFit(Fit):
    """A model fitted to every sex, group and cause of a panel, as `fit_parts` gives it.

    Parameters
    ----------
    model, panel, status, loglik, parameters, std_errors, solver, device, notes, warnings, release
        As in any `Fit`. With several members, each parameter's name starts with its member's labels.
    members
        The fits as they were made. One that covers several sexes or groups has their ages in turn. One with
        no cause, beside others with one, is of all causes together, and their forecasts are scaled to it.
    """

    members: tuple[Fit, ...]

    @classmethod
    def of(cls, model: Any, panel: Panel, members: Sequence[Fit], notes: Sequence[str] = ()) -> Self:
        """The fit of a `model` to a `panel`, from its `members`. Their notes follow these `notes`."""
        first, named = members[0], {_title(panel, member): member for member in members}

        def gathered(attribute: str) -> dict[str, Any]:
            return {
                f"{title}: {name}" if len(members) > 1 else name: value
                for title, member in named.items()
                for name, value in getattr(member, attribute).items()
            }

        failed = [
            replace(fit.status, detail=f"The part that failed is {title}. {fit.status.detail}".strip())
            for title, fit in named.items()
            if not fit.converged
        ]
        counted = [fit for fit in members if fit.panel.causes or not panel.causes]
        return cls(
            model=model,
            panel=panel,
            status=first.status if len(members) == 1 else failed[0] if failed else Status(),
            loglik=sum(fit.loglik for fit in counted),
            parameters=gathered("parameters"),
            std_errors=gathered("std_errors"),
            solver=first.solver,
            device=first.device,
            notes=(*notes, *_titled({title: fit.notes for title, fit in named.items()})),
            warnings=_titled({title: fit.warnings for title, fit in named.items()}),
            release=first.release,
            members=tuple(members),
        )

    @property
    def shocks(self) -> tuple[int, ...]:
        return tuple(sorted({year for member in self.members for year in member.shocks}))

    def _own_warnings(self) -> tuple[str, ...]:
        of_members = _titled({_title(self.panel, member): member._own_warnings() for member in self.members})
        return tuple(dict.fromkeys([*self.warnings, *of_members]))

    def process(self, horizon: int) -> Process:
        raise ModelError("This fit has several parts, each with its own process: see its `members`.")

    def forecast(  # type: ignore[override]
        self, to: int, *, draws: int | None = None, seed: int = 0, device: str | None = None
    ) -> "SplitForecast":
        """Draw every part, from the first fitted year on. Warnings are logged.

        Parameters
        ----------
        to, draws, seed, device
            As in any `Fit`.

        Returns
        -------
        SplitForecast
            The draws of each sex, group and cause, with the totals of groups and of causes.
        """
        return SplitForecast(self, self._draw_members(to, draws, seed, device))

    def _draw_members(self, to: int, draws: int | None, seed: int, device: str | None) -> list[Draws]:
        horizon = self._ready_to_forecast(to)
        if draws is None:
            schedules = max(math.prod(member.panel.deaths.shape[:-1]) for member in self.members)
            draws = default_draws(schedules * (len(self.panel.years) + horizon))
        return [member._draw_on(device, horizon, draws, seed) for member in self.members]

    def _keys(self, member: Fit) -> list[Key]:
        """The populations that a member covers, in the order of its ages."""
        named = {axis: member.panel.splits.get(axis, (ALL,))[0] for axis in self.panel.splits}
        ages = member.panel.ages
        if isinstance(ages, StackedAges):
            return [tuple((named | {ages.axis: label}).values()) for label in ages.parts]
        return [tuple(named.values())]

    def _behind(self, part: Panel) -> list[Fit]:
        """The members that a part, or a total, rests on."""
        wanted = {axis: part.splits.get(axis, (ALL,))[0] for axis in self.panel.splits}

        def is_wanted(key: Key) -> bool:
            return all(want in (label, ALL, "both") for want, label in zip(wanted.values(), key, strict=True))

        return [member for member in self.members if any(map(is_wanted, self._keys(member)))]

    def _populations(self, parts: Mapping[Key, Part], years: np.ndarray) -> dict[Key, Any]:
        """The members' rates with their exposures, and the causes made to add up."""
        populations = {}
        for people in _with_common_years(without_absent_groups(self.panel)).split("sex", "group"):
            if len(people.causes) < 2:
                populations[key_of(people)] = modelled(parts[key_of(people)], people, years)
                continue
            first = people.select(cause=people.causes[0])
            whose = key_of(first)[:-1]
            causes = {cause: parts[*whose, cause] for cause in people.causes}
            shared = modelled(causes[people.causes[0]], first, years)
            for cause, rates in add_up_causes(causes, parts.get((*whose, ALL)), len(people.years)).items():
                populations[*whose, cause] = replace(shared, rates=rates)
        return populations

    def to_dict(self) -> dict[str, Any]:
        """This fit's entry in `fit.json`.

        Returns
        -------
        dict
            Its warnings, labels and notes, and under `parts` each member's estimates with its own labels.
        """
        parts = []
        for member in self.members:
            labels = dict(zip(self.panel.splits, zip(*self._keys(member), strict=True), strict=True))
            whose = {axis: held[0] if len(set(held)) == 1 else held for axis, held in labels.items()}
            parts.append(member._estimates() | whose)
        whole = {"warnings": self.all_warnings(), "model": type(self.model).__name__, **self.panel.splits}
        return plain(whole | {"converged": self.converged, "notes": self.notes, "parts": parts})


def _with_common_years(panel: Panel) -> Panel:
    """Where one population's exposure is unknown, all take that of another year, to keep their shares."""
    unknown = np.isnan(panel.exposure).any(axis=tuple(range(panel.exposure.ndim - 3)))
    unknown &= ~unknown.all(axis=-1, keepdims=True)
    return replace(panel, exposure=np.where(unknown, np.nan, panel.exposure)) if unknown.any() else panel


def _title(whole: Panel, member: Fit) -> str:
    """The labels that tell a member from the others."""
    ages = member.panel.ages
    stacked = ages.axis if isinstance(ages, StackedAges) else None
    several = [axis for axis, held in whole.splits.items() if len(held) > 1 and axis != stacked]
    return ", ".join(member.panel.splits.get(axis, (f"all {axis}s",))[0] for axis in several)


def _titled(sentences: Mapping[str, Sequence[str]]) -> tuple[str, ...]:
    """Each member's sentences, once each. One that not all members share says whose it is."""
    return tuple(
        dict.fromkeys(
            sentence if all(sentence in own for own in sentences.values()) else f"{title}: {sentence}"
            for title, own in sentences.items()
            for sentence in own
        )
    )


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class PartFit(Fit):
    """One population of a `whole` fit, or a total of some. `panel` holds its data, and says which it is."""

    whole: SplitFit

    @classmethod
    def of(cls, whole: SplitFit, panel: Panel) -> "PartFit":
        behind = whole._behind(panel)
        source = behind[0] if len(behind) == 1 else SplitFit.of(whole.model, whole.panel, behind)
        common = {part.name: getattr(source, part.name) for part in fields(Fit)}
        common.update(model=whole.model, panel=panel)
        return PartFit(**common, whole=whole)

    @property
    def shocks(self) -> tuple[int, ...]:
        behind = self.whole._behind(self.panel)
        of_all_causes = [member for member in behind if not member.panel.causes]
        return tuple(sorted({year for member in of_all_causes or behind for year in member.shocks}))

    @property
    def _which(self) -> dict[str, Any]:
        return {axis: self.panel.splits.get(axis, (ALL,))[0] for axis in self.whole.panel.splits}

    def all_warnings(self) -> tuple[str, ...]:
        """The checks on all the data, since they shape every result, and then the model's own warnings."""
        return tuple(dict.fromkeys([*check_panel(self.whole.panel), *self._own_warnings()]))

    def _own_warnings(self) -> tuple[str, ...]:
        return _titled(
            {_title(self.whole.panel, m): m._own_warnings() for m in self.whole._behind(self.panel)}
        )

    def log_rates_without_shocks(self, horizon: int) -> np.ndarray | None:
        whole = self.whole
        parts: dict[Key, Part] = {}
        if len(whole.panel.causes) > 1:  # the members' paths would not add up
            return None
        for member in whole._behind(self.panel):
            if (log_rates := member.log_rates_without_shocks(horizon)) is None:
                return None
            keys = whole._keys(member)
            parts |= dict(
                zip(keys, map(Part.of_values, np.split(np.exp(log_rates), len(keys), 1)), strict=True)
            )
        years = np.arange(self.panel.years[0], self.panel.years[-1] + horizon + 1)
        others = {key_of(other): next(iter(parts.values())) for other in whole.panel.split()}
        paths = Summable._of(whole.panel, years, whole._populations(others | parts, years))
        return np.log(paths._part(tuple(self._which.values())).estimate(np.arange(len(self.panel.locations))))

    def process(self, horizon: int) -> Process:
        def batches(state: None, count: int, seed: int) -> Iterator[np.ndarray]:
            drawn = self.forecast(int(self.panel.years[-1]) + horizon, draws=count, seed=seed).draws
            return (log_rates for _, log_rates in drawn.by_draw())

        return Process(batches, None, on_host=True)

    def forecast(
        self, to: int, *, draws: int | None = None, seed: int = 0, device: str | None = None
    ) -> Forecast[Any]:
        return self.whole.forecast(to, draws=draws, seed=seed, device=device).select(**self._which)


class SplitForecast(Modelled):
    """The joint draws of a `SplitFit`, with the totals of its groups and causes. It is one kind of `Rates`.

    Selecting one sex, group and cause gives an ordinary `Forecast`, which plots take.

    Parameters
    ----------
    fit
        The fit whose `forecast` method made this.
    drawn
        The draws of each of its members.
    """

    def __init__(self, fit: SplitFit, drawn: Sequence[Draws]) -> None:
        self.fit = fit
        parts: dict[Key, Part] = {}
        for member, draws in zip(fit.members, drawn, strict=True):
            keys = fit._keys(member)
            each = draws.split_ages(fit.panel.ages) if len(keys) > 1 else [draws]
            parts |= dict(zip(keys, map(Part.of_draws, each), strict=True))
        self._hold_for(fit.panel, drawn[0].years, fit._populations(parts, drawn[0].years))

    def select(self, **labels: Any) -> Any:
        """Some of the cells, with the same draws.

        Parameters
        ----------
        **labels
            As for `Rates.select`.

        Returns
        -------
        Rates
            A `Forecast`, if it is the whole of one population or total.
        """
        chosen = super().select(**labels)
        keys = list(chosen._labels.populations())
        whole_cells = all(labels.get(axis) is None for axis in ("locations", "ages", "years"))
        return self._one(keys[0]) if whole_cells and len(keys) == 1 else chosen

    def split(self) -> list[Forecast[Any]]:
        """The forecast of each sex, group and cause, and of the totals of groups and causes.

        Returns
        -------
        list of Forecast
            Their k-th draws belong together.
        """
        return list(map(self._one, self._labels.populations()))

    def _one(self, key: Key) -> Forecast[Any]:
        named: dict[str, Any] = self._labels.named(key)
        fit = PartFit.of(self.fit, self.fit.panel.select(**named))
        return Forecast(fit, self._draws_of(key))._close_by(self._closure)
