"""JAX's standard normal numbers in any quantity, from one executable.

`jax.random.normal` compiles again for each shape. Its n-th number depends only on the key and on n, so the
same numbers can be made in pieces of one size. A seed then gives the same draws on every device.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.random import threefry_2x32

from stmort.engine.compilation import compiled

ROWS, COLUMNS = 16, 1024  # a piece: each row is a run of one draw's numbers
MANTISSA_BITS = 52


def _run_of_normals(seed: Array, draw: Array, start: Array) -> Array:
    key = jax.random.key_data(jax.random.fold_in(jax.random.key(seed, impl="threefry2x32"), draw))
    counters = start.astype(jnp.uint32) + jnp.arange(COLUMNS, dtype=jnp.uint32)
    high, low = threefry_2x32(key, jnp.stack([jnp.zeros_like(counters), counters])).astype(jnp.uint64)
    uniform = ((high << 32 | low) >> (64 - MANTISSA_BITS)).astype(float) / 2**MANTISSA_BITS
    lowest = np.nextafter(-1.0, 0.0)
    return 2**0.5 * lax.erf_inv(jnp.maximum(lowest, uniform * (1 - lowest) + lowest))


def _piece(seed: Array, draws: Array, starts: Array) -> Array:
    return jax.vmap(_run_of_normals, (None, 0, 0))(seed, draws, starts)


_compiled_piece = compiled(_piece, level=2)


def prepare_normals() -> None:
    """Start to compile, so that the numbers are ready when they are wanted."""
    _compiled_piece.prepare(np.int64(0), *np.zeros((2, ROWS), dtype=np.int64))


def standard_normals(seed: Any, draws: range, count: int) -> np.ndarray:
    """(draw, count): for each draw, `jax.random.normal(fold_in(key(seed), draw), (count,))`."""
    starts = np.arange(0, count, COLUMNS)
    runs = np.stack(np.meshgrid(draws, starts, indexing="ij")).reshape(2, -1)
    pieces = np.pad(runs, ((0, 0), (0, -runs.shape[1] % ROWS))).reshape(2, -1, ROWS).swapaxes(0, 1)
    program = _compiled_piece.prepare(np.int64(seed), *pieces[0]).result()
    numbers = np.empty((len(pieces), ROWS, COLUMNS))
    for target, piece in zip(numbers, pieces, strict=True):
        target[:] = program(np.int64(seed), *piece)
    return numbers.reshape(-1, COLUMNS)[: runs.shape[1]].reshape(len(draws), -1)[:, :count]
