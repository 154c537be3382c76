"""The tables of estimates, changes and gaps, for any labelled draws and any measures."""

import logging
from collections import defaultdict
from collections.abc import Mapping, Sequence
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
FLAGS = ("few deaths", "suppressed counts")  # as a number, the first is 1 and the second 2
_FLAG_WORDS = np.array(["", *FLAGS, "; ".join(FLAGS)])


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
        self.labels, self.since = rates._labels, asked.compared[0] if asked.compared else 0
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
        sets_of_groups = defaultdict(list)
        for key in self.measure._labels.populations():
            sets_of_groups[self.labels.relabel(key, "group", ALL)].append(key)
        for keys in sets_of_groups.values():
            # A model has rates even where a group has nobody, but they should take no rank.
            scales = {key: np.where(_people(self.rates, key) == 0, np.nan, scale) for key in keys}
            own = {key: Figures.of(self.measure, key, level, scales[key]) for key in keys}
            wholes = {}
            if self.whole and self.of_whole:
                wholes = {key: Figures.of(self.of_whole, key, level, scale) for key in keys}
                self._of_groups(self.whole, wholes, {})
            self._of_groups(self.rates, own, wholes)
            if len(self.labels.locations) > 1 and self.asked.with_gaps:
                for key in keys:
                    self._between_places(key, own[key])
        return self.tables

    def _of_groups(self, rates: Summable, own: Mapping[Key, Figures], wholes: Mapping[Key, Figures]) -> None:
        """Places stand among places. Where there is only one place, groups stand among groups."""
        groups = {key: own[key] for key in own if self.labels.named(key).get("group", ALL) != ALL}
        standings = {key: standing(own[key], wholes.get(key), self.kind.worse) for key in own}
        if len(rates._labels.locations) == 1 and not wholes and 1 < len(groups) < len(own):
            (everyone,) = own.keys() - groups.keys()
            columns = standing(Figures.side_by_side(list(groups.values())), own[everyone], self.kind.worse)
            for row, key in enumerate(groups):
                standings[key] = {name: values[row, None] for name, values in columns.items()}
        for key in own:
            self._of_one(rates, key, own[key], standings[key])
        if len(groups) > 1 and self.asked.with_gaps:
            self._between_groups(rates, groups)

    def _of_one(self, rates: Summable, key: Key, own: Figures, stands: dict[str, np.ndarray]) -> None:
        if own.n_absurd:
            log.warning(
                f"{own.n_absurd:,} life expectancies ({self.labels.whose(key)}) are beyond that of any human "
                "population, so they are left empty. That comes of very few deaths or wrong units."
            )
        prefix, locations = "whole_" if rates is self.whole else "", rates._labels.locations
        columns = dict(zip(("value", "lower", "upper"), own.ends, strict=True)) | stands
        if (flags := self._flags(rates, key)) is not None:
            columns["flag"] = _FLAG_WORDS[flags]
        self._add(f"{prefix}estimates", locations, key, columns, self.labels.years)
        if self.asked.compared:
            start, end = self.asked.compared
            columns = {"from": self.labels.years[start], "to": self.labels.years[end]}
            columns |= change(own, start, end, self.kind.worse)
            if flags is not None:
                columns["flag"] = _FLAG_WORDS[flags[:, start] | flags[:, end]]
            self._add(f"{prefix}changes", locations, key, columns)

    def _flags(self, rates: Summable, key: Key) -> np.ndarray | None:
        """Which of the `FLAGS` each figure (location, year) has, if it was counted."""
        is_of_all_causes = self.measure.name == "ex"
        population = rates._population(self.labels.relabel(key, "cause", ALL) if is_of_all_causes else key)
        if population.deaths is None:
            return None
        limit = limit_of_lost_years(rates._ages) if self.name == "years-of-life-lost" else np.inf
        ages = rates._ages.ends <= limit
        few = np.nansum(population.deaths.everywhere()[:, ages], axis=1) < FEW_DEATHS
        return few + 2 * population.suppressed[:, ages].any(axis=1)

    def _between_places(self, key: Key, own: Figures) -> None:
        values, people = own.every.swapaxes(1, 2)[:, None], _people(self.rates, key).T[None]
        self._add_gaps("location", (WHOLE,), key, gaps(own, values, people, self.asked.places, self.since))

    def _between_groups(self, rates: Summable, figures: Mapping[Key, Figures]) -> None:
        first = next(iter(figures))
        values = np.stack([one.every for one in figures.values()], axis=-1)
        people = np.stack([_people(rates, key) for key in figures], axis=-1)
        found = gaps(figures[first], values, people, self.asked.groups, self.since)
        self._add_gaps("group", rates._labels.locations, self.labels.relabel(first, "group", ALL), found)

    def _add_gaps(self, between: str, locations: Sequence[str], key: Key, found: dict[str, Any]) -> None:
        for index, columns in found.items():
            which = {"between": between, "index": index, **columns, "since": self.labels.years[self.since]}
            self._add("gaps", locations, key, which, self.labels.years)

    def _add(self, table: str, locations: Sequence[str], key: Key, columns: dict, years: Any = None) -> None:
        """Give a table a row for each location, and for each of any `years`."""
        count = 1 if years is None else len(years)
        labels = {"location": pd.array(locations, dtype="str").repeat(count), **self.labels.columns(key)}
        if years is not None:
            labels["year"] = np.tile(years, len(locations))
        values = {name: np.ravel(column) if np.ndim(column) else column for name, column in columns.items()}
        self.tables[table].append(pd.DataFrame({**labels, "measure": self.name, **values}))


def _people(rates: Summable, key: Key) -> np.ndarray:
    """The person-years at all these ages (location, year). With no exposures, all count alike."""
    exposure = rates._population(key).exposure
    return np.ones(exposure[:, 0].shape) if np.isnan(exposure).all() else exposure.sum(axis=1)
