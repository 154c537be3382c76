"""Medians and intervals of millions of draws.

Draws are sorted as single-precision distances from a typical one, which is several times faster. That rounds
a quantile by less than 1e-7 of the draws' spread, where their Monte Carlo error is about 0.1 of it.
"""

import math
from collections.abc import Iterator

import numpy as np

from stmort.engine.draws import Draws, interval

CELLS_AT_ONCE = 2**19


def quick_interval(values: np.ndarray, level: float) -> np.ndarray:
    """As `interval`: the median, lower and upper ends over the first axis, stacked."""
    return values[0] + interval(_distances(values, values[0]), level)


def log_rate_intervals(draws: Draws, level: float) -> Iterator[tuple[slice, np.ndarray]]:
    """The median, lower and upper log rates (3, location, age, year), a few locations at a time."""
    count, n_locations = draws.n_draws, draws.shape[0]
    size = math.ceil(CELLS_AT_ONCE / (count * math.prod(draws.shape[1:])))
    for first in range(0, n_locations, size):
        places = slice(first, min(first + size, n_locations))
        if draws.centre is None or count % 2:
            yield places, quick_interval(draws.log_rates(locations=places), level)
        else:
            centre, stored = (
                draws.centre[places],
                draws.store.read(range(count // 2), range(n_locations)[places]),
            )
            reach = _mirrored_reach(_distances(stored, centre), level)
            yield places, np.stack([centre, centre - reach, centre + reach])


def _mirrored_reach(distances: np.ndarray, level: float) -> np.ndarray:
    """The upper end for these distances and their mirror images together, of which only half need sorting."""
    count = len(distances)
    # Quantiles are linear in the order statistics, so those of the ranks say which two to mix.
    rank = interval(np.arange(-count, count), level)[2]
    sizes = np.abs(np.moveaxis(distances, 0, -1), order="C")
    sizes.sort()
    below, above = sizes[..., math.floor(rank)] if rank >= 0 else -sizes[..., 0], sizes[..., math.ceil(rank)]
    return (1 - rank % 1) * below + rank % 1 * above


def _distances(values: np.ndarray, origin: np.ndarray) -> np.ndarray:
    return np.subtract(values, origin, out=np.empty(values.shape, np.float32))
