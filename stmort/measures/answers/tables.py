"""The tables of estimates, changes and gaps, for any labelled draws and any measures."""

import logging
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from stmort._core.splits import ALL
from stmort.errors import DataError
from stmort.measures.answers.figures import Figures
from stmort.measures.answers.gaps import gaps
from stmort.measures.answers.standing import change, standing
from stmort.measures.catalogue import Options, kind_of
from stmort.measures.labelled.labels import Key
from stmort.measures.labelled.sums import Summable
from stmort.measures.labelled.values import Measure
from stmort.measures.weighted import WHOLE, limit_of_lost_years

log = logging.getLogger("stmort")

FEW_DEATHS = 20  # below which CDC WONDER marks a rate as unreliable


@dataclass(frozen=True)
class Questions:
    """`compared` are the positions of two years. `groups` and `places` are the orders of each, if known."""

    options: Options
    level: float
    per: float
    compared: tuple[int, int] | None
    groups: np.ndarray | None
    places: np.ndarray | None
    with_gaps: bool = True


class Answers:
    """One measure of some `rates`, and of their `whole` if they have several locations."""

    def __init__(self, name: str, rates: Summable, whole: Summable | None, asked: Questions) -> None:
        self.name, self.kind, self.rates, self.whole, self.asked = name, kind_of(name), rates, whole, asked
        self.measure = self.kind.make(rates, asked.options)
        self.of_whole: Measure | None = None
        try:
            self.of_whole = None if whole is None else self.kind.make(whole, asked.options)
        except DataError as error:
            log.warning(f"No place's {name} is set against the whole. {error}")
        self.tables: dict[str, list[pd.DataFrame]] = defaultdict(list)

    def run(self) -> dict[str, list[pd.DataFrame]]:
        """Each population's draws are made once, and only those of one set of groups are held together."""
        scale, level = self.asked.per if self.kind.is_rate else 1.0, self.asked.level
        for keys in self._sets_of_groups():
            # A model has rates even where a group has nobody, but they should take no rank.
            scales = {key: np.where(_people(self.rates, key) == 0, np.nan, scale) for key in keys}
            own = {key: Figures.of(self.measure, key, level, scales[key]) for key in keys}
            wholes = {}
            if self.whole and self.of_whole:
                wholes = {key: Figures.of(self.of_whole, key, level, scale) for key in keys}
                self._of_groups("whole_", self.whole, wholes, {})
            self._of_groups("", self.rates, own, wholes)
            if len(self.rates._labels.locations) > 1 and self.asked.with_gaps:
                for key in keys:
                    self._between_places(key, own[key])
        return self.tables

    def _of_groups(
        self, prefix: str, rates: Summable, own: Mapping[Key, Figures], wholes: Mapping[Key, Figures]
    ) -> None:
        """Places stand among places. Where there is only one place, groups stand among groups."""
        groups = {key: own[key] for key in own if rates._labels.named(key).get("group", ALL) != ALL}
        standings = {key: standing(own[key], wholes.get(key), self.kind.worse) for key in own}
        if len(rates._labels.locations) == 1 and not wholes and 1 < len(groups) < len(own):
            (everyone,) = own.keys() - groups.keys()
            columns = standing(Figures.side_by_side(list(groups.values())), own[everyone], self.kind.worse)
            for row, key in enumerate(groups):
                standings[key] = {name: values[row, None] for name, values in columns.items()}
        for key in own:
            self._of_one(prefix, rates, key, own[key], standings[key])
        if len(groups) > 1 and self.asked.with_gaps:
            self._between_groups(rates, groups)

    def _sets_of_groups(self) -> Iterator[list[Key]]:
        labels, sets = self.measure._labels, defaultdict(list)
        for key in labels.populations():
            sets[labels.relabel(key, "group", ALL)].append(key)
        return iter(sets.values())

    def _of_one(
        self, prefix: str, rates: Summable, key: Key, own: Figures, stands: Mapping[str, np.ndarray]
    ) -> None:
        labels = rates._labels
        if own.n_absurd:
            whose = ", ".join(labels.columns(key).values())
            log.warning(
                f"{own.n_absurd:,} life expectancies ({whose}) are beyond that of any human population, so "
                "they are left empty. That comes of very few deaths or wrong units."
            )
        columns = dict(zip(("value", "lower", "upper"), own.ends, strict=True))
        columns |= stands
        flags = self._flags(rates, key)
        self.tables[f"{prefix}estimates"].append(
            self._frame(labels.locations, labels.columns(key), columns | flags, labels.years)
        )
        if compared := self.asked.compared:
            years = dict(zip(("from", "to"), labels.years[list(compared)], strict=True))
            flags = {
                name: _either(marks[:, compared[0]], marks[:, compared[1]]) for name, marks in flags.items()
            }
            columns = years | change(own, *compared, self.kind.worse) | flags
            self.tables[f"{prefix}changes"].append(
                self._frame(labels.locations, labels.columns(key), columns)
            )

    def _flags(self, rates: Summable, key: Key) -> dict[str, np.ndarray]:
        """What an observed figure rests on, where that should make a reader wary."""
        ages = slice(None)
        if self.name == "years-of-life-lost":
            ages = slice(
                int(np.searchsorted(rates._ages.ends, limit_of_lost_years(rates._ages), side="right"))
            )
        population = rates._population(
            rates._labels.relabel(key, "cause", ALL) if self._of_all_causes else key
        )
        if population.deaths is None or population.suppressed is None:
            return {}
        few = np.nansum(population.deaths.everywhere()[:, ages], axis=1) < FEW_DEATHS
        hidden = population.suppressed[:, ages].any(axis=1)
        return {"flag": _either(np.where(few, "few deaths", ""), np.where(hidden, "suppressed counts", ""))}

    @property
    def _of_all_causes(self) -> bool:
        return self.measure.name == "ex" and "cause" in self.rates._labels.splits

    def _between_places(self, key: Key, own: Figures) -> None:
        values, people = own.every.swapaxes(1, 2)[:, None], _people(self.rates, key).T[None]
        self._add_gaps("location", (WHOLE,), key, own, values, people, self.asked.places)

    def _between_groups(self, rates: Summable, figures: Mapping[Key, Figures]) -> None:
        first, labels = next(iter(figures)), rates._labels
        values = np.stack([one.every for one in figures.values()], axis=-1)
        people = np.stack([_people(rates, key) for key in figures], axis=-1)
        everyone = labels.relabel(first, "group", ALL)
        self._add_gaps("group", labels.locations, everyone, figures[first], values, people, self.asked.groups)

    def _add_gaps(
        self,
        between: str,
        locations: tuple[str, ...],
        key: Key,
        like: Figures,
        values: np.ndarray,
        people: np.ndarray,
        order: np.ndarray | None,
    ) -> None:
        """The arguments after `key` are those of `gaps`."""
        years, since = self.rates._labels.years, self.asked.compared[0] if self.asked.compared else 0
        for index, columns in gaps(like, values, people, order, since).items():
            which = {"between": between, "index": index, **columns, "since": years[since]}
            self.tables["gaps"].append(self._frame(locations, self._columns(key), which, years))

    def _columns(self, key: Key) -> dict[str, str]:
        return self.rates._labels.columns(key)

    def _frame(
        self,
        locations: tuple[str, ...],
        whose: Mapping[str, str],
        columns: Mapping[str, Any],
        years: Any = None,
    ) -> pd.DataFrame:
        """A row for each location, and for each of any `years`."""
        count = 1 if years is None else len(years)
        labels = {"location": pd.array(locations, dtype="str").repeat(count), **whose}
        if years is not None:
            labels["year"] = np.tile(years, len(locations))
        values = {name: np.ravel(column) if np.ndim(column) else column for name, column in columns.items()}
        return pd.DataFrame({**labels, "measure": self.name, **values})


def _people(rates: Summable, key: Key) -> np.ndarray:
    """The person-years at all these ages (location, year). With no exposures, all count alike."""
    exposure = rates._population(key).exposure
    return np.ones(exposure[:, 0].shape) if np.isnan(exposure).all() else exposure.sum(axis=1)


def _either(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Both sets of marks in one."""
    pairs = zip(first.ravel().tolist(), second.ravel().tolist(), strict=True)
    marks = ["; ".join(sorted({*a.split("; "), *b.split("; ")} - {""})) for a, b in pairs]
    return np.array(marks).reshape(first.shape)
