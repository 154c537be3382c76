"""One population's indices of inequality, for the observed rates and draw by draw, in bounded memory."""

import logging
from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd

from stmort._core.progress import progress
from stmort.errors import DataError
from stmort.measures.checks.answers import absurd_warning, is_absurd
from stmort.measures.inequalities.indices import inequality_indices
from stmort.measures.inequalities.weights import solve
from stmort.measures.labelled.parts import DRAWS_AT_ONCE, Part, runs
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


class Gap:
    """The indices between the locations' `tables`. `whole` is their sum, if any weighting needs it."""

    def __init__(
        self, request: Request, tables: Tables, whole: Tables | None, people: np.ndarray | None
    ) -> None:
        self.request, self.source = request, tables.source
        age = tables.source.closure.given.starts if request.age is None else request.age
        rows = np.unique(age_index(tables.shown, age))
        self.ages = tables.shown.starts[rows]
        self.own, self.whole = self._expectancy(tables), self._expectancy(whole) if whole else None
        self.complete = tables.source.has_data.all(axis=0)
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

    def _expectancy(self, tables: Tables) -> Part:
        rows = age_index(tables.ages, self.ages)
        return tables.part(lambda columns: columns.ex[rows], len(rows))

    def run(self) -> tuple[pd.DataFrame, np.ndarray, np.ndarray | None]:
        """The indices' labels, their draws (draw, row of the labels), and any observed values."""
        source, found, is_modelled = self.source, [], not self.own.observed
        size = int(np.clip(CELLS_HELD // self.shares.size, 1, DRAWS_AT_ONCE))
        batches = [*([] if is_modelled else [None]), *runs(source.n_draws, size)]
        absurd = np.zeros(self.shares.shape)  # the share of a model's draws, or 1 for an observed table
        with progress("Inequality", len(batches), "batch") as advance:
            for rows in batches:
                values = self._read(self.own, rows)
                if is_modelled or rows is None:
                    count_of_tables = source.n_draws if is_modelled else 1
                    absurd += is_absurd(values, self.ages[:, None]).sum(axis=0) / count_of_tables
                totals = values if self.whole is None else self._read(self.whole, rows)
                names, indices = self._in_pieces(values, totals[..., 0])
                found.append(indices)
                advance(1)
        stacked = self._without(absurd > 0.5, np.concatenate(found))
        source.report_fallbacks()
        self._report(len(stacked) * self.shares[..., 0].size)
        whose = [[label] for label in source.columns.values()]
        levels = [*whose, source.years[self.complete], self.ages, self.request.weightings, names]
        keys = [*source.columns, "year", "age", "weighting", "index"]
        labels = pd.MultiIndex.from_product(levels, names=keys).to_frame(index=False)
        if is_modelled:
            return labels, stacked, None
        # Sampling noise itself adds inequality, so replicates overstate the observed index as it overstates
        # the true one. Mirroring them about it (the basic bootstrap) takes that bias out of the interval.
        observed, replicates = stacked[0], stacked[1:]
        return labels, np.maximum(2 * observed - replicates, 0), observed

    def _without(self, absurd: np.ndarray, indices: np.ndarray) -> np.ndarray:
        """Empty the indices (draw, row) that rest on an `absurd` life expectancy (year, age, location)."""
        if absurd.any():
            source, (year, age, place) = self.source, np.nonzero(absurd)
            rows = {
                "location": np.array(source.locations)[place],
                "sex": source.sex,
                "year": source.years[self.complete][year],
                "age": self.ages[age],
            }
            log.warning(f"{absurd_warning(pd.DataFrame(rows))} The indices that rest on it are left empty.")
            cases = absurd.any(axis=-1).ravel()
            indices[:, np.repeat(cases, indices.shape[1] // len(cases))] = np.nan
        return indices

    def _read(self, part: Part, rows: slice | None) -> np.ndarray:
        """Life expectancies (draw, year, age, location), for some draws or else for the observed rates."""
        if rows is None:
            values = part.everywhere()[None]
        else:
            values = np.concatenate([part.read(rows, at) for at in part.chunks(rows.stop - rows.start)], 1)
        return np.ascontiguousarray(values[..., self.complete].swapaxes(1, 3))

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
