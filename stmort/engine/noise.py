"""JAX's standard normal numbers, for NumPy's algebra, so that a seed gives the same draws on every device.

`jax.random.normal` would be compiled again for each shape. Its n-th number is a function of the key and of n
alone: the Threefry-2x32 cipher of n, read as a uniform number and put through the normal's quantile function.
So one small program, which makes a fixed number of short runs, serves every shape.
"""

from concurrent.futures import Future
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from stmort.engine.compilation import compiled
from stmort_kernels import backend

ROTATIONS = (13, 15, 26, 6), (17, 29, 16, 24)
PARITY = np.uint32(0x1BD11BDA)
RUNS, RUN = 64, 1024  # runs in one call, and numbers in each
SINGLE_FROM = 10_000  # cells, from which a CPU draws in single precision. Fewer take little time anyway

Words = tuple[backend.Array, backend.Array]  # the high and the low 32 bits


def _threefry(key: Words, counters: backend.Array) -> Words:
    """Twenty rounds, for counters below 2^32, which broadcast against the key."""
    schedule = *key, key[0] ^ key[1] ^ PARITY
    high, low = schedule[0], counters + schedule[1]
    for injection in range(1, 6):
        for rotation in ROTATIONS[(injection - 1) % 2]:
            high = high + low
            low = (low << rotation | low >> (32 - rotation)) ^ high
        high = high + schedule[injection % 3]
        low = low + schedule[(injection + 1) % 3] + np.uint32(injection)
    return high, low


def _normals(single: bool, runs: Array) -> Array:
    """(run, number), from each run's row of three words: its key, and its first counter."""
    high, low = _threefry((runs[:, :1], runs[:, 1:2]), runs[:, 2:] + np.arange(RUN, dtype=np.uint32)[None])
    kind: Any = np.float32 if single else np.float64
    uniform: Any = high.astype(jnp.int32) ^ np.int32(-(2**31))  # centred, in units of 2^-31
    uniform = (uniform.astype(kind) + (0.5 if single else low.astype(kind) * 2.0**-32)) * 2.0**-31
    limit = np.nextafter(kind(1), kind(0))
    return 2**0.5 * lax.erf_inv(uniform.clip(-limit, limit))


_program = compiled(_normals, n_static=1, level=2)


def prepare_normals(cells: int) -> Future[Any]:
    """Start to compile for a panel of so many `cells`, without waiting."""
    return _program.prepare(cells >= SINGLE_FROM, np.zeros((RUNS, 3), dtype=np.uint32))


def standard_normals(seed: int, draws: range, count: int, cells: int = 0) -> np.ndarray:
    """(draw, count): for each draw, `jax.random.normal(fold_in(key(seed), draw), (count,))`.

    For a panel of many `cells` they are in single precision, which takes a third of the time.
    """
    root_key = np.array(divmod(int(seed), 2**32), dtype=np.uint32)[:, None]
    high, low = _threefry((root_key[0], root_key[1]), np.array(draws, dtype=np.uint32))
    firsts = np.arange(0, count, RUN, dtype=np.uint32)
    runs = np.stack(np.broadcast_arrays(high[:, None], low[:, None], firsts[None]), axis=-1).reshape(-1, 3)
    program = prepare_normals(cells).result()
    numbers = np.concatenate([program(call) for call in np.resize(runs, (-(-len(runs) // RUNS), RUNS, 3))])
    return numbers[: len(runs)].reshape(len(draws), -1)[:, :count]
