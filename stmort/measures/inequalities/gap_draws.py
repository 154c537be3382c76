"""One population's indices of inequality, for the observed rates and draw by draw, in bounded memory."""

import logging
from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from stmort._core.progress import progress
from stmort.errors import DataError
from stmort.measures.checks.answers import absurd_warning, is_absurd
from stmort.measures.inequalities.indices import inequality_indices
from stmort.measures.inequalities.weights import solve
from stmort.measures.labelled.parts import DRAWS_AT_ONCE
from stmort.measures.lifetable.columns import age_index
from stmort.measures.lifetable.periods import Tables
from stmort.measures.lifetable.table import At

log = logging.getLogger("stmort")

CELLS_HELD = 2**21  # life expectancies, unless one draw has more
CELLS_AT_ONCE = 2**16  # of those, weighted at a time


@dataclass(frozen=True)
class Request:
    """What is asked for. `groups` numbers each location's group."""

    age: At
    weightings: list[str]
    floor: float | None
    groups: np.ndarray | None


class Indices(NamedTuple):
    """`draws` are (draw, row of the labels). A model has no `observed` values."""

    labels: pd.DataFrame
    draws: np.ndarray
    observed: np.ndarray | None


class Gap:
    """The indices between the locations' `tables`. `whole` is their sum, if any weighting needs it."""

    def __init__(
        self, request: Request, tables: Tables, whole: Tables | None, people: np.ndarray | None
    ) -> None:
        self.request, self.tables, self.whole = request, tables, whole
        age = tables.source.closure.given.starts if request.age is None else request.age
        rows = np.unique(age_index(tables.shown, age))
        self.ages = tables.shown.starts[rows]
        self.complete = tables.source.complete_years()
        if not self.complete.any():
            raise DataError("There is no year in which every location has a life table.")
        if not self.complete.all():
            lacking = ", ".join(map(str, tables.years[~self.complete]))
            log.warning(f"Years in which a location has no life table are left out: {lacking}.")
        count = len(tables.source.locations)
        shares = np.full(count, 1 / count) if people is None else _shares(people[..., self.complete], rows)
        self.shares = np.broadcast_to(shares, (self.complete.sum(), len(rows), count))
        self.unsolved: Counter[str] = Counter()
        self.negative: Counter[str] = Counter()

    def run(self) -> Indices:
        source, found, fell_back = self.tables.source, [], 0
        size = int(np.clip(CELLS_HELD // self.shares.size, 1, DRAWS_AT_ONCE))
        batches = [*([] if source.modelled else [None]), *source.batches(size)]
        absurd = np.zeros(self.shares.shape)  # the share of a model's draws, or 1 for an observed table
        with progress("Inequality", len(batches), "batch") as advance:
            for rows in batches:
                values, count = self._expectancies(self.tables, rows)
                if source.modelled or rows is None:
                    count_of_tables = source.n_draws if source.modelled else 1
                    absurd += is_absurd(values, self.ages[:, None]).sum(axis=0) / count_of_tables
                totals = values if self.whole is None else self._expectancies(self.whole, rows)[0]
                names, indices = self._in_pieces(values, totals[..., 0])
                found.append(indices)
                fell_back += count
                advance(1)
        stacked = self._without(absurd > 0.5, np.concatenate(found))
        source.report_fallbacks(fell_back)
        self._report(len(stacked) * self.shares[..., 0].size)
        whose = [[label] for label in source.columns.values()]
        levels = [*whose, self.tables.years[self.complete], self.ages, self.request.weightings, names]
        keys = [*source.columns, "year", "age", "weighting", "index"]
        labels = pd.MultiIndex.from_product(levels, names=keys).to_frame(index=False)
        if source.modelled:
            return Indices(labels, stacked, None)
        # Sampling noise itself adds inequality, so replicates overstate the observed index as it overstates
        # the true one. Mirroring them about it (the basic bootstrap) takes that bias out of the interval.
        observed, replicates = stacked[0], stacked[1:]
        return Indices(labels, np.maximum(2 * observed - replicates, 0), observed)

    def _without(self, absurd: np.ndarray, indices: np.ndarray) -> np.ndarray:
        """Empty the indices (draw, row) that rest on an `absurd` life expectancy (year, age, location)."""
        if absurd.any():
            source, (year, age, place) = self.tables.source, np.nonzero(absurd)
            rows = {
                "location": np.array(source.locations)[place],
                "sex": source.sex,
                "year": self.tables.years[self.complete][year],
                "age": self.ages[age],
            }
            log.warning(f"{absurd_warning(pd.DataFrame(rows))} The indices that rest on it are left empty.")
            cases = absurd.any(axis=-1).ravel()
            indices[:, np.repeat(cases, indices.shape[1] // len(cases))] = np.nan
        return indices

    def _expectancies(self, tables: Tables, rows: slice | None) -> tuple[np.ndarray, int]:
        """(draw, year, age, location) for some draws or the observed rates, and how many tables fell back."""
        source, at, fell_back = tables.source, age_index(tables.ages, self.ages), 0
        count = 1 if rows is None else rows.stop - rows.start
        values = np.empty((count, *self.shares.shape[:2], len(source.locations)))
        for places in source.chunks(count):
            rates, failed = (
                (source.estimate(places)[:, None], 0) if rows is None else source.draw(rows, places)
            )
            values[..., places] = tables.columns(rates).ex[at][..., self.complete].transpose(1, 3, 0, 2)
            fell_back += failed
        return values, fell_back

    def _in_pieces(self, values: np.ndarray, totals: np.ndarray) -> tuple[list[str], np.ndarray]:
        """The indices' names, and their values (draw, row of the labels)."""
        count, found = values.shape[-1], []
        cases, shares = values.reshape(-1, count), self.shares.reshape(-1, count)
        for piece in np.array_split(np.arange(len(cases)), min(len(cases), cases.size // CELLS_AT_ONCE + 1)):
            indices = [
                self._indices(name, cases[piece], shares[piece % len(shares)], totals.flat[piece])
                for name in self.request.weightings
            ]
            found.append(np.column_stack([index for each in indices for index in each.values()]))
        return list(indices[0]), np.concatenate(found).reshape(len(values), -1)

    def _indices(
        self, weighting: str, values: np.ndarray, shares: np.ndarray, totals: np.ndarray
    ) -> dict[str, np.ndarray]:
        weights = solve(weighting, values, shares, totals, self.request.floor)
        unsolved = np.isnan(weights).any(axis=-1)
        self.unsolved[weighting] += int(unsolved.sum())
        self.negative[weighting] += int((weights < 0).any(axis=-1).sum())
        weights[unsolved] = shares[unsolved]
        return inequality_indices(values, weights, groups=self.request.groups)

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
    """Shares (year, age, location) of those aged x and over. Ages that nobody reaches keep the last."""
    older = np.cumsum(people[:, ::-1], axis=1)[:, ::-1].T
    oldest = (older.sum(axis=-1) > 0).sum(axis=1) - 1
    if (oldest < 0).any():
        raise DataError("Shares need some exposure in every year.")
    older = np.take_along_axis(older, np.minimum(rows, oldest[:, None])[..., None], axis=1)
    return older / older.sum(axis=-1, keepdims=True)
