"""Medians and intervals of millions of draws.

Draws are sorted as single-precision distances from a typical one, which is several times faster. That rounds
a quantile by less than 1e-7 of the draws' spread, where their Monte Carlo error is about 0.1 of it.
"""

import logging
import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from stmort.engine.algebra import on_draws_device
from stmort.engine.draws import DEVICE_CHUNKS, Draws, few_draws, interval
from stmort.engine.threads import in_threads, thread_count
from stmort_kernels.backend import Array, in_order, namespace

CELLS_AT_ONCE = 2**19


def quick_interval(values: np.ndarray, level: float) -> np.ndarray:
    """As `interval`: the median, lower and upper ends over the first axis, stacked."""
    return values[0] + interval(_distances(values, values[0]), level)


def warn_of_draws(count: int, level: float) -> None:
    """Log a warning if there are too few draws for intervals at this level."""
    for warning in few_draws(count, level):
        logging.getLogger("stmort").warning(warning)


def log_rate_intervals(draws: Draws, level: float) -> Iterator[tuple[slice, np.ndarray]]:
    """The median, lower and upper log rates (3, location, age, year), a few locations at a time."""
    count, n_locations, centre = draws.n_draws, draws.shape[0], draws.centre
    is_mirrored = centre is not None and count % 2 == 0
    ends = on_draws_device(
        draws.device, partial(_mirrored_interval if is_mirrored else interval, level=level)
    )
    cells = CELLS_AT_ONCE * (1 if draws.device == "cpu" else DEVICE_CHUNKS)
    size = math.ceil(cells / (count * math.prod(draws.shape[1:])))

    def work(first: int) -> tuple[slice, np.ndarray]:
        places = slice(first, min(first + size, n_locations))
        if centre is not None and is_mirrored:
            values, origin = draws.store.read(range(count // 2), range(n_locations)[places]), centre[places]
        else:
            values = draws.log_rates(locations=places)
            origin = values[0]
        return places, origin + ends(_distances(values, origin))

    return in_threads(work, range(0, n_locations, size), thread_count())


def _mirrored_interval(distances: Array, level: float) -> Array:
    """The `interval` of these distances and their mirror images together, of which only half need sorting."""
    xp, count = namespace(distances), len(distances)
    # Quantiles are linear in the order statistics, so those of the ranks say which two to mix.
    rank, sizes = interval(np.arange(-count, count), level)[2], in_order(xp.abs(distances))
    below, above = sizes[..., math.floor(rank)] if rank >= 0 else -sizes[..., 0], sizes[..., math.ceil(rank)]
    reach = (1 - rank % 1) * below.astype(float) + rank % 1 * above.astype(float)
    return xp.stack([xp.zeros_like(reach), -reach, reach])


def _distances(values: np.ndarray, origin: np.ndarray) -> np.ndarray:
    return np.subtract(values, origin, out=np.empty(values.shape, np.float32))
