"""`inequality`: the gap in life expectancy between locations, by age and year, with joint draws."""

import logging
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from stmort.engine.draws import interval
from stmort.errors import DataError
from stmort.measures.closure import Choice
from stmort.measures.columns import age_index
from stmort.measures.indices import inequality_indices
from stmort.measures.lifetable import At, as_forecast, life_table
from stmort.measures.regions import exposure_through, members_of
from stmort.measures.tables import Tables
from stmort.measures.weights import PLAIN, check_options, solve
from stmort.panel import Panel
from stmort.progress import progress

log = logging.getLogger("stmort")

CELLS_AT_ONCE = 2**18


@dataclass(frozen=True, eq=False, repr=False)
class Inequality:
    """Indices of inequality in life expectancy, for each sex, year, age and weighting."""

    _labels: pd.DataFrame
    _draws: np.ndarray
    """(draw, row of the labels)."""
    _observed: np.ndarray | None

    def to_frame(self, level: float = 95) -> pd.DataFrame:
        """A row an index: the observed `value` or the median of a model's draws, and its interval."""
        return self._labels.assign(**self._summary("value", self._draws, self._observed, level))

    def change(self, start: int, end: int, level: float = 95) -> pd.DataFrame:
        """Each index's `change` from the year `start` to `end`, and the `probability` that it is a rise."""
        keys = ["sex", "age", "weighting", "index"]
        rows = self._labels.reset_index(names="row")
        pairs = pd.merge(rows[rows["year"] == start], rows[rows["year"] == end], on=keys)
        if pairs.empty:
            years = f"{rows['year'].min()} to {rows['year'].max()}"
            raise DataError(f"A change needs indices for both {start} and {end}; the years run from {years}.")
        before, after = pairs["row_x"].to_numpy(), pairs["row_y"].to_numpy()
        changes = self._draws[:, after] - self._draws[:, before]
        observed = None if self._observed is None else self._observed[after] - self._observed[before]
        frame = pairs[keys].assign(**self._summary("change", changes, observed, level))
        return frame.assign(probability=(changes > 0).mean(axis=0)) if len(changes) else frame

    @staticmethod
    def _summary(name: str, draws: np.ndarray, observed: np.ndarray | None, level: float) -> dict[str, Any]:
        ends = dict(zip((name, "lower", "upper"), interval(draws, level), strict=True)) if len(draws) else {}
        return ends if observed is None else ends | {name: observed}

    def __repr__(self) -> str:
        rows = self._labels
        return (
            f"<Inequality: {', '.join(rows['index'].unique())}; weighted by {', '.join(rows['weighting'].unique())}; "
            f"{rows['year'].min()}-{rows['year'].max()}. See .to_frame() and .change()>"
        )


def inequality(
    source: Any,
    age: At = None,
    *,
    weighting: str | Sequence[str] = "shares",
    groups: Mapping[str, Iterable[str]] | None = None,
    floor: float | None = None,
    exposure: Any = None,
    closure: Choice = None,
    draws: int = 1000,
    seed: int = 0,
) -> Inequality:
    """Inequality in period life expectancy between the locations of a panel, a fit or a forecast.

    A location's share at an age is its part of everyone of that age or older. The total that Szulc's weights
    reproduce is the life expectancy of the locations added up, draw by draw.

    Args:
        age: One age or several. By default, every age at which a group starts.
        weighting: One or several of those of `population_weights`, which also explains `floor`.
        groups: Each group's locations, to split Theil and GE(2) within and between groups.
        exposure, closure, draws, seed: As for `life_table`. `exposure` also sets a model's shares.
    """
    weightings = list(dict.fromkeys([weighting] if isinstance(weighting, str) else weighting)) or ["shares"]
    for name in weightings:
        check_options(name, floor)
    if isinstance(source, pd.DataFrame):
        raise DataError("For a table of life expectancies, use stmort.compare_weightings.")
    source = source if isinstance(source, Panel) else as_forecast(source, draws, seed)
    panels = source.by_sex() if isinstance(source, Panel) else [source.fit.panel]
    if len(panels[0].locations) < 2:
        raise DataError("Inequality between locations needs at least two of them.")
    labels = None if groups is None else _group_labels(groups, panels[0].locations)

    options: dict[str, Any] = {"closure": closure, "draws": draws, "seed": seed}
    parts = life_table(source, **options)._tables
    plain = set(weightings) <= set(PLAIN)
    wholes = (
        parts if plain else life_table(source, regions="all locations", exposure=exposure, **options)._tables
    )
    results = []
    for panel, tables, whole in zip(panels, parts, wholes, strict=True):
        people = None if weightings == ["equal"] else exposure_through(panel, tables.years, exposure)
        gap = _Gap(tables, None if plain else whole, age, people, weightings, floor, labels)
        results.append(gap.run())
    frames, drawn, observed = zip(*results, strict=True)
    return Inequality(
        pd.concat(frames, ignore_index=True),
        np.concatenate(drawn, axis=1),
        None if observed[0] is None else np.concatenate(observed),
    )


def _group_labels(groups: Mapping[str, Iterable[str]], locations: tuple[str, ...]) -> np.ndarray:
    members = list(members_of(groups, locations).values())
    positions = np.concatenate(members)
    for i in np.flatnonzero(np.bincount(positions, minlength=len(locations)) != 1):
        raise DataError(f"Every location must be in exactly one group, and {locations[i]} is not.")
    return np.repeat(np.arange(len(members)), [len(m) for m in members])[np.argsort(positions)]


class _Gap:
    """One sex's indices. Life expectancies are held as (draw, year, age, location)."""

    def __init__(
        self,
        tables: Tables,
        whole: Tables | None,
        age: At,
        people: np.ndarray | None,
        weightings: list[str],
        floor: float | None,
        groups: np.ndarray | None,
    ) -> None:
        self.tables, self.whole, self.weightings, self.floor, self.groups = (
            tables,
            whole,
            weightings,
            floor,
            groups,
        )
        rows = age_index(tables.shown, tables.source.closure.given.starts if age is None else age)
        self.ages = tables.shown.starts[rows]
        self.complete = tables.source.complete_years()
        if not self.complete.any():
            raise DataError("There is no year in which every location has a life table.")
        if not self.complete.all():
            lacking = ", ".join(map(str, tables.years[~self.complete]))
            log.warning(f"Years in which a location has no life table are left out: {lacking}.")
        self.shares = np.ones(1) if people is None else _shares(people[..., self.complete], rows)
        self.unsolved: Counter[str] = Counter()
        self.negative: Counter[str] = Counter()

    def run(self) -> tuple[pd.DataFrame, np.ndarray, np.ndarray | None]:
        source, found = self.tables.source, []
        batches = [*([] if source.modelled else [None]), *source.batches()]
        with progress("Inequality", len(batches), "batch") as advance:
            for rows in batches:
                values = self._expectancies(self.tables, rows)
                totals = (values if self.whole is None else self._expectancies(self.whole, rows))[..., 0]
                pieces = min(len(values), values.size // CELLS_AT_ONCE + 1)
                for piece in zip(np.array_split(values, pieces), np.array_split(totals, pieces), strict=True):
                    names, indices = self._indices(*piece)
                    found.append(indices)
                advance(1)
        stacked = np.concatenate(found)
        self._report(stacked[..., 0, 0].size)
        levels = [[source.sex], self.tables.years[self.complete], self.ages, self.weightings, names]
        labels = pd.MultiIndex.from_product(levels, names=["sex", "year", "age", "weighting", "index"])
        stacked = stacked.reshape(len(stacked), -1)
        if source.modelled:
            return labels.to_frame(index=False), stacked, None
        # Sampling noise itself adds inequality, so replicates overstate the observed index as it overstates the
        # true one. Mirroring them about it (the basic bootstrap) takes that bias out of the interval.
        observed, replicates = stacked[0], stacked[1:]
        return labels.to_frame(index=False), np.maximum(2 * observed - replicates, 0), observed

    def _expectancies(self, tables: Tables, rows: slice | None) -> np.ndarray:
        """For a batch of draws, or for the observed rates."""
        source, at, parts = tables.source, age_index(tables.ages, self.ages), []
        for places in source.chunks():
            rates = source.estimate(places)[:, None] if rows is None else source.draw(rows, places)[0]
            parts.append(tables.columns(rates).ex[at][..., self.complete].transpose(1, 3, 0, 2))
        return np.concatenate(parts, axis=-1)

    def _indices(self, values: np.ndarray, totals: np.ndarray) -> tuple[list[str], np.ndarray]:
        """The indices' names, and their values (draw, year, age, weighting, index)."""
        found = []
        for name in self.weightings:
            weights = solve(name, values, self.shares, totals, self.floor)
            unsolved = np.isnan(weights).any(axis=-1, keepdims=True)
            self.unsolved[name] += int(unsolved.sum())
            self.negative[name] += int((weights < 0).any(axis=-1).sum())
            indices = inequality_indices(values, np.where(unsolved, self.shares, weights), groups=self.groups)
            found.append(np.stack(list(indices.values()), axis=-1))
        return list(indices), np.stack(found, axis=-2)

    def _report(self, cases: int) -> None:
        of = f"of {cases:,} cases (ages, years and draws)"
        for name, count in (+self.unsolved).items():
            log.warning(
                f"No {name} weights give the total in {count:,} {of}, as when it is outside the range of the "
                "locations' life expectancies. Those fall back on shares."
            )
        for name, count in (+self.negative).items():
            log.warning(f"The {name} weights go negative in {count:,} {of}.")


def _shares(people: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Shares (year, age, location) of those aged x and over. An age that nobody has takes the last that any has."""
    older = np.cumsum(people[:, ::-1], axis=1)[:, ::-1].T
    oldest = (older.sum(axis=-1) > 0).sum(axis=1) - 1
    if (oldest < 0).any():
        raise DataError("Shares need some exposure in every year.")
    older = np.take_along_axis(older, np.minimum(rows, oldest[:, None])[..., None], axis=1)
    return older / older.sum(axis=-1, keepdims=True)
