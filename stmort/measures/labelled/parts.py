"""One population's draws of one quantity, made on request, so that only a chunk is ever in memory."""

import math
import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from stmort.ages import Ages
from stmort.engine.draws import DEVICE_CHUNKS, Draws, Store
from stmort.engine.threads import in_threads, thread_count
from stmort.measures.quantiles import log_rate_intervals, quick_interval

DRAWS_AT_ONCE = 100
SCHEDULES_AT_ONCE = 2**15  # draws x locations x years: fewer lose time in Python, and more leave the cache


@dataclass(frozen=True, eq=False)
class Part:
    """Values over (location, row, year), where a row is an age or an age group.

    `read(draws, places)` makes a new array (draw, location, row, year), for a run of draws and the positions
    of some locations. `observed(places)` gives the values themselves, if they were observed. Otherwise the
    estimate is the median of the draws. Rates with no counts or model behind them have no draws.
    """

    shape: tuple[int, int, int]
    n_draws: int
    read: Callable[[slice, np.ndarray], np.ndarray]
    observed: Callable[[np.ndarray], np.ndarray] | None = None
    stored: Draws | None = None
    """The logarithms of these very draws, if they are held somewhere."""
    rests_on: tuple["Part", ...] = ()
    """Life expectancies of the same shape. Where one is absurd, so are these values."""
    textbook: Callable[[np.ndarray, float], np.ndarray] | None = None
    """From places and a level to an interval's two ends, where a formula stands in for the draws."""
    device: str = "cpu"
    """Where heavy work on the draws is best done."""

    @classmethod
    def of_draws(cls, draws: Draws) -> "Part":
        def read(rows: slice, places: np.ndarray) -> np.ndarray:
            log_rates = _log_rates(draws, rows, places)
            return np.exp(log_rates, out=log_rates)

        return cls(draws.shape, draws.n_draws, read, stored=draws, device=draws.device)

    @classmethod
    def of_values(cls, values: np.ndarray) -> "Part":
        """Values with no uncertainty, which are the same in every draw."""

        def read(rows: slice, places: np.ndarray) -> np.ndarray:
            return np.repeat(values[None, places], rows.stop - rows.start, axis=0)

        return cls(values.shape, 0, read, values.__getitem__)

    def as_draws(self, locations: tuple[str, ...], ages: Ages, years: np.ndarray) -> Draws:
        """The logarithms, in the form that a model's own draws have."""
        return self.stored or Draws(locations, ages, years, self.n_draws, _Logarithms(self), None)

    def kept(self) -> "Part":
        """The same draws, worked out once, when first read: for a part that is slow to make."""
        lock = threading.Lock()

        @cache
        def filled() -> Store:
            store = Store(self.shape[0], (self.n_draws, *self.shape[1:]))  # a location's draws lie together
            for places in self.chunks():
                store.write(int(places[0]), self.every_draw(places).swapaxes(0, 1))
            return store

        def read(rows: slice, places: np.ndarray) -> np.ndarray:
            with lock:
                store = filled()
            return np.stack([store.read(range(i, i + 1), range(self.n_draws)[rows])[0] for i in places], 1)

        return replace(self, read=read)

    def chunks(self, draws: int = DRAWS_AT_ONCE) -> list[np.ndarray]:
        """Runs of locations, each small enough to work on for so many draws."""
        schedules = SCHEDULES_AT_ONCE * (1 if self.device == "cpu" else DEVICE_CHUNKS)
        size = math.ceil(schedules / (draws * self.shape[2]))
        return [np.arange(run.start, run.stop) for run in runs(self.shape[0], size)]

    def every_draw(self, places: np.ndarray) -> np.ndarray:
        return np.concatenate([self.read(rows, places) for rows in runs(self.n_draws, DRAWS_AT_ONCE)])

    def estimate(self, places: np.ndarray) -> np.ndarray:
        return self.observed(places) if self.observed else quick_interval(self.every_draw(places), 95)[0]

    def intervals(self, level: float, *, additive: bool = False) -> Iterator[np.ndarray]:
        """The estimate and the interval's ends (3, location, row, year), a few locations at a time.

        Medians do not add up, so an `additive` estimate is the mean of a model's draws.
        """
        if self.stored and not additive:
            return (np.exp(log_rates) for _, log_rates in log_rate_intervals(self.stored, level))

        def work(places: np.ndarray) -> np.ndarray:
            ends = np.full((3, len(places), *self.shape[1:]), np.nan)
            if self.textbook:
                ends[1:] = self.textbook(places, level)
            elif self.n_draws:
                draws = self.every_draw(places)
                ends[:] = quick_interval(draws, level)
                if additive:
                    ends[0] = draws.mean(axis=0)
            if self.observed:
                ends[0] = self.observed(places)
            return ends

        return in_threads(work, self.chunks(), thread_count())

    def take(self, cells: "Cells") -> "Part":
        """Some of the cells, or some of them several times."""
        if all(np.array_equal(index, range(size)) for index, size in zip(cells, self.shape, strict=True)):
            return self
        if self.stored:  # so that only these cells are exponentiated
            logarithms = Part(self.shape, self.n_draws, partial(_log_rates, self.stored)).take(cells)
            return combine(lambda _, values: np.exp(values), logarithms)

        def taken(values_at: Callable[[np.ndarray], np.ndarray], places: np.ndarray) -> np.ndarray:
            distinct, back = np.unique(cells.locations[places], return_inverse=True)
            return cells._replace(locations=back).of(values_at(distinct))

        formula = self.textbook
        return Part(
            (len(cells.locations), len(cells.rows), len(cells.years)),
            self.n_draws,
            lambda rows, places: taken(partial(self.read, rows), places),
            partial(taken, self.observed) if self.observed else None,
            rests_on=tuple(part.take(cells) for part in self.rests_on),
            textbook=(lambda places, level: taken(lambda own: formula(own, level), places))
            if formula
            else None,
        )

    def medians(self) -> np.ndarray:
        """As `everywhere`, by the quickest way that the draws allow."""
        return np.concatenate([ends[0] for ends in self.intervals(95)])

    def everywhere(self) -> np.ndarray:
        """The estimate in every location."""
        return np.concatenate([self.estimate(places) for places in self.chunks()])


class Cells(NamedTuple):
    """Positions along each axis."""

    locations: np.ndarray
    rows: np.ndarray
    years: np.ndarray

    def of(self, values: np.ndarray) -> np.ndarray:
        return values.take(self.years, -1).take(self.rows, -2).take(self.locations, -3)


def combine(
    function: Callable[..., np.ndarray], *parts: Part, shape: tuple[int, int, int] | None = None
) -> Part:
    """`function(places, *values)`, draw by draw. It gives the first part's shape, unless told otherwise."""

    def read(rows: slice, places: np.ndarray) -> np.ndarray:
        return function(places, *(part.read(rows, places) for part in parts))

    def observed(places: np.ndarray) -> np.ndarray:
        return function(places, *(part.estimate(places) for part in parts))

    return Part(
        shape or parts[0].shape,
        min((part.n_draws for part in parts if part.n_draws), default=0),
        read,
        observed if all(part.observed for part in parts) else None,
        rests_on=tuple(expectancy for part in parts for expectancy in part.rests_on),
    )


def scaled(part: Part, factors: np.ndarray) -> Part:
    """The values times fixed `factors` (location, row, year), or (row, year) for every location."""
    whole = np.broadcast_to(factors, part.shape)
    return combine(lambda places, values: values * whole[places], part)


def total(parts: Sequence[Part]) -> Part:
    """The sum, draw by draw. It is made in halves, so that few parts are in memory at once."""
    if len(parts) == 1:
        return parts[0]
    half = len(parts) // 2
    return combine(lambda _, first, second: first + second, total(parts[:half]), total(parts[half:]))


def regional_sums(part: Part, members: Sequence[np.ndarray], weights: Sequence[np.ndarray]) -> Part:
    """Each region's weighted sum. `members` are its locations, and `weights` theirs (member, row, year)."""

    def summed(values_at: Callable[[np.ndarray], np.ndarray], count: int, region: int) -> np.ndarray:
        pieces = runs(len(members[region]), math.ceil(SCHEDULES_AT_ONCE / (count * part.shape[2])))
        terms = (
            np.einsum("...lat,lat->...at", values_at(members[region][piece]), weights[region][piece])
            for piece in pieces
        )
        return sum(terms, np.zeros(()))

    def read(rows: slice, places: np.ndarray) -> np.ndarray:
        count = rows.stop - rows.start
        return np.stack([summed(lambda own: part.read(rows, own), count, i) for i in places], axis=1)

    def observed(places: np.ndarray) -> np.ndarray:
        return np.stack([summed(part.estimate, 1, i) for i in places])

    return Part((len(members), *part.shape[1:]), part.n_draws, read, observed if part.observed else None)


def runs(count: int, size: int) -> list[slice]:
    return [slice(first, min(first + size, count)) for first in range(0, count, size)]


def _log_rates(draws: Draws, rows: slice, places: np.ndarray) -> np.ndarray:
    consecutive = np.split(places, np.flatnonzero(np.diff(places) != 1) + 1)
    pieces = [draws.log_rates(rows, slice(run[0], run[-1] + 1)) for run in consecutive]
    return pieces[0] if len(pieces) == 1 else np.concatenate(pieces, axis=1)


class _Logarithms(Store):
    """A store that holds nothing, and asks a part for whatever is read."""

    def __init__(self, part: Part) -> None:
        self.part, self.count, self.shape = part, part.n_draws, part.shape

    def read(self, draws: range, locations: range) -> np.ndarray:
        places = np.arange(locations.start, locations.stop)
        with np.errstate(divide="ignore"):
            return np.log(self.part.read(slice(draws.start, draws.stop), places))
