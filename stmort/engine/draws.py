"""Joint draws of log rates, held in bounded memory and read back a chunk at a time."""

import math
import shutil
import tempfile
import threading
import weakref
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from stmort._core.arguments import check_number
from stmort.ages import Ages
from stmort.errors import ModelError
from stmort_kernels.backend import Alike, Array, in_order, namespace

MEMORY_BYTES = 2**29  # more draws than this go to a temporary file
STORES_IN_MEMORY = 3  # and so does whatever would take all the draws in memory past so many times that
CHUNK_CELLS = 2**21  # drawn cells handed out at once
DEVICE_CHUNKS = 16  # a GPU is given so many times as much at once as a CPU is
TAIL_DRAWS = 5  # beyond each end of an interval. The share that they stand for is then known to about half

_in_memory: "weakref.WeakKeyDictionary[Store, int]" = weakref.WeakKeyDictionary()


class Store:
    """An array (draw, location, age, year), in memory if small and otherwise in an unnamed temporary file."""

    def __init__(self, count: int, shape: tuple[int, int, int]) -> None:
        self.count, self.shape = count, shape
        size = 8 * count * math.prod(shape)
        room = min(MEMORY_BYTES, STORES_IN_MEMORY * MEMORY_BYTES - sum(_in_memory.copy().values()))
        self._array = np.empty((count, *shape)) if size <= room else None
        if self._array is not None:
            _in_memory[self] = size
        else:
            if size > shutil.disk_usage(tempfile.gettempdir()).free:
                raise ModelError(
                    f"These draws need {size / 1e9:.1f} GB of temporary disk space, more than is free. "
                    "Ask for fewer draws or years, or point TMPDIR at a larger disk."
                )
            self._file, self._lock = tempfile.TemporaryFile(), threading.Lock()  # noqa: SIM115
            weakref.finalize(self, self._file.close)

    def _seek(self, draw: int, location: int) -> None:
        self._file.seek(8 * (draw * self.shape[0] + location) * self.shape[1] * self.shape[2])

    def write(self, first: int, batch: np.ndarray) -> None:
        if self._array is not None:
            self._array[first : first + len(batch)] = batch
        else:
            self._seek(first, 0)
            self._file.write(np.ascontiguousarray(batch, dtype=float).data)

    def read(self, draws: range, locations: range) -> np.ndarray:
        if self._array is not None:
            return self._array[draws.start : draws.stop, locations.start : locations.stop]
        block = np.empty((len(draws), len(locations), *self.shape[1:]))
        with self._lock:
            for row, draw in zip(block, draws, strict=True):
                self._seek(draw, locations.start)
                self._file.readinto(row.data)
        return block


@dataclass(frozen=True, eq=False)
class Draws:
    """Labelled draws of log rates. With a `centre`, each odd draw mirrors the even one before it."""

    locations: tuple[str, ...]
    ages: Ages
    years: np.ndarray
    n_draws: int
    store: Store = field(repr=False)
    centre: np.ndarray | None = field(repr=False)
    device: str = "cpu"  # where they were drawn

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.store.shape

    def log_rates(self, draws: slice = slice(None), locations: slice = slice(None)) -> np.ndarray:
        """A new array (draw, location, age, year) for contiguous runs of draws and locations."""
        rows, places = range(self.n_draws)[draws], range(self.shape[0])[locations]
        if rows.step != 1 or places.step != 1:
            raise ModelError("Draws are read in contiguous runs: take every n-th from the result instead.")
        if self.centre is None:
            return np.array(self.store.read(rows, places))
        stored = self.store.read(range(rows.start // 2, (rows.stop + 1) // 2), places)
        paired = np.empty((2 * len(stored), *stored.shape[1:]))
        paired[0::2] = stored
        np.subtract(2 * self.centre[None, locations], stored, out=paired[1::2])
        return paired[rows.start % 2 :][: len(rows)]

    def split_ages(self, ages: Ages) -> list["Draws"]:
        """The draws of each population, where the age axis holds these `ages` of several in turn."""
        (n_locations, n_stacked, n_years), count = self.shape, self.store.count
        stores = [Store(count, (n_locations, len(ages), n_years)) for _ in range(n_stacked // len(ages))]
        size = max(1, CHUNK_CELLS // math.prod(self.shape))
        for first in range(0, count, size):
            batch = self.store.read(range(count)[first : first + size], range(n_locations))
            for store, own in zip(stores, np.split(batch, len(stores), axis=-2), strict=True):
                store.write(first, own)
        centres = [None] * len(stores) if self.centre is None else np.split(self.centre, len(stores), axis=-2)
        return [replace(self, ages=ages, store=s, centre=c) for s, c in zip(stores, centres, strict=True)]

    def by_location(self) -> Iterator[tuple[slice, np.ndarray]]:
        """Every draw, for a few locations at a time."""
        size = max(1, CHUNK_CELLS // (self.n_draws * self.shape[1] * self.shape[2]))
        for first in range(0, self.shape[0], size):
            places = slice(first, min(first + size, self.shape[0]))
            yield places, self.log_rates(locations=places)

    def by_draw(self) -> Iterator[tuple[slice, np.ndarray]]:
        """Every location, for a few draws at a time."""
        size = max(2, CHUNK_CELLS // math.prod(self.shape) // 2 * 2)
        for first in range(0, self.n_draws, size):
            rows = slice(first, min(first + size, self.n_draws))
            yield rows, self.log_rates(draws=rows)


def interval(draws: Alike, level: float) -> Alike:
    """The median and the ends of the central `level` percent over the first axis, stacked in that order.

    Quantiles are Hyndman and Fan's (1996) type 6, so a new draw falls inside with the stated probability.
    """
    check_number(level, "The level")
    if not 1 <= level < 100:
        raise ModelError(f"The level is a percentage from 1 to below 100, such as 95, not {level:g}.")
    count, ordered = len(draws), in_order(draws)
    ranks = np.clip(np.array([0.5, 0.5 - level / 200, 0.5 + level / 200]) * (count + 1) - 1, 0, count - 1)
    return namespace(draws).stack([_at_rank(ordered, rank) for rank in ranks])


def few_draws(count: int, level: float) -> tuple[str, ...]:
    """A warning if an interval's ends would rest on too few draws. None if there are no draws at all."""
    check_number(level, "The level")
    needed = math.ceil(round(TAIL_DRAWS * 200 / (100 - level), 6)) if level < 100 else 0
    if not 0 < count < needed:
        return ()
    return (
        f"{count:,} draws are too few for {level:g}% intervals: their ends are rough, and may hold less than "
        f"that. Ask for at least {needed:,} draws.",
    )


def _at_rank(ordered: Array, rank: float) -> Array:
    """Between the two nearest draws, and never outside them: rounding must not put an end past the median."""
    below, above = (ordered[..., side(rank)].astype(float) for side in (math.floor, math.ceil))
    return ((1 - rank % 1) * below + rank % 1 * above).clip(below, above) if rank % 1 else below
