"""JAX's standard normal numbers, for NumPy's algebra, so that a seed gives the same draws on every device.

`jax.random.normal` would be compiled again for each shape. Its n-th number is a function of the key and of n
alone: the Threefry-2x32 cipher of n, read as a uniform number and put through the normal's quantile function.
So one small program, which makes a fixed number of short runs, serves every shape.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from stmort.engine.compilation import compiled
from stmort_kernels import backend

ROTATIONS = (13, 15, 26, 6), (17, 29, 16, 24)
PARITY = np.uint32(0x1BD11BDA)
RUNS, RUN = 64, 1024  # runs in one call, and numbers in each
LOWEST = np.nextafter(-1.0, 0.0)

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


def _normals(runs: Array) -> Array:
    """(run, number), from each run's row of three words: its key, and its first counter."""
    high, low = _threefry((runs[:, :1], runs[:, 1:2]), runs[:, 2:] + np.arange(RUN, dtype=np.uint32)[None])
    mantissa = high.astype(jnp.uint64) << 20 | low.astype(jnp.uint64) >> 12
    uniform = lax.bitcast_convert_type(mantissa | np.float64(1).view(np.uint64), float) - 1
    return np.sqrt(2) * lax.erf_inv(2 * uniform + LOWEST)


_program = compiled(_normals, level=2)


def prepare_normals() -> None:
    """Start to compile, without waiting."""
    _program.prepare(np.zeros((RUNS, 3), dtype=np.uint32))


def standard_normals(seed: int, draws: range, count: int) -> np.ndarray:
    """(draw, count): for each draw, `jax.random.normal(fold_in(key(seed), draw), (count,))`."""
    root_key = np.array(divmod(int(seed), 2**32), dtype=np.uint32)[:, None]
    high, low = _threefry((root_key[0], root_key[1]), np.array(draws, dtype=np.uint32))
    firsts = np.arange(0, count, RUN, dtype=np.uint32)
    runs = np.stack(np.broadcast_arrays(high[:, None], low[:, None], firsts[None]), axis=-1).reshape(-1, 3)
    calls = np.resize(runs, (-(-len(runs) // RUNS), RUNS, 3))
    program = _program.prepare(calls[0]).result()
    numbers = np.concatenate([program(call) for call in calls])
    return numbers[: len(runs)].reshape(len(draws), -1)[:, :count]
