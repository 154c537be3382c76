"""From a user's seed to the random numbers of one fit.

Two fits that took their numbers from the seed alone would move together, draw by draw, and the difference
between them would look almost certain. So each stream also depends on what was fitted.
"""

import hashlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from stmort.errors import ModelError
from stmort.panel import Panel

SEEDS = 2**63


def check_seed(seed: int) -> None:
    if not isinstance(seed, int | np.integer) or not 0 <= seed < SEEDS:
        raise ModelError(f"The seed must be a whole number from 0 to 2**63 - 1, not {seed!r}.")


def stream(seed: int, *about: Any) -> int:
    """A new seed, from `seed` and from the contents of any panels, arrays and labels."""
    check_seed(seed)
    digest = hashlib.blake2b(int(seed).to_bytes(8), digest_size=8)
    for piece in _pieces(about):
        digest.update(len(piece).to_bytes(8) + piece)
    return int.from_bytes(digest.digest()) % SEEDS


def generator(seed: int, *block: int) -> np.random.Generator:
    """The numbers of a stream's seed. Each `block`, such as a run of draws, has its own."""
    return np.random.default_rng([seed, *block])


def same_every_time(which: int = 0) -> np.random.Generator:
    """Numbers that no seed changes: for starting values, and for errors that all fits share."""
    return generator(which)


def mirrored_normals(random: np.random.Generator, count: int, size: int) -> np.ndarray:
    """Standard normals (draw, size) in opposite pairs, as a model's draws are, so that medians stay exact."""
    halves = random.standard_normal(((count + 1) // 2, size))
    return np.stack([halves, -halves], axis=1).reshape(-1, size)[:count]


def _pieces(values: tuple[Any, ...]) -> Iterator[bytes]:
    for value in values:
        if isinstance(value, Panel):
            order = np.argsort(value.locations)  # so that their order changes nothing
            arrays = (array.take(order, axis=-3) for array in (value.deaths, value.exposure, value.rates))
            labels = repr((value.splits, sorted(value.locations), value.ages.labels))
            yield from _pieces((labels, value.years, *arrays))
        elif isinstance(value, str):
            yield value.encode(errors="backslashreplace")
        else:  # in single precision, so that another machine's rounding gives the same stream
            with np.errstate(over="ignore"):
                yield np.nan_to_num(np.asarray(value, float), nan=-1).astype("<f4").tobytes()
