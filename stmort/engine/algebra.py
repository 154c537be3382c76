"""Running the solvers' algebra: in NumPy on a CPU, with nothing to compile, and compiled elsewhere."""

from collections.abc import Callable, Sequence
from contextlib import closing
from typing import Any

import jax
import numpy as np

from stmort.engine.compilation import compiled
from stmort.engine.devices import current_device, on_best_device, uses_numpy
from stmort.engine.threads import in_threads
from stmort_kernels import backend

BATCH_CELLS = 2**19  # worked on at once: few enough to stay in a CPU's cache
DEVICE_CELLS = 2**25  # and on a GPU, where a few dozen working copies then take several GB


def batch_size(cells: int, xp: Any = np) -> int:
    """How many arrays of so many `cells` to work on at once, in the namespace `xp`."""
    return max((BATCH_CELLS if xp is np else DEVICE_CELLS) // cells, 1)


def to_device(arrays: Any) -> Any:
    """A pytree of arrays, where the algebra will want them."""
    if uses_numpy():
        return jax.tree.map(
            lambda array: np.asarray(array) if isinstance(array, jax.Array) else array, arrays
        )
    return jax.device_put(arrays, current_device())


def algebra(function: Callable[..., Any], n_static: int = 0) -> Callable[..., Any]:
    """As `compiled`, for a function that is written with `stmort_kernels.backend`."""
    program = compiled(function, n_static)

    def run(*args: Any) -> Any:
        if not uses_numpy():
            return program(*args)
        with np.errstate(all="ignore"):  # as in JAX, a failure shows as NaN in the result
            return function(*args)

    return run


def map_rows(function: Callable[[Any], Any], rows: Any) -> Any:
    """As `jax.lax.map` over one array. NumPy takes several rows side by side, each on one thread."""
    if backend.namespace(rows) is not np:
        return backend.map_rows(function, rows)
    with closing(in_threads(function, rows)) as results:
        return backend.map_rows(lambda _: next(results), rows)


def side_by_side(function: Callable[[Any], Any], pieces: Sequence[Any], xp: Any) -> list[Any]:
    """Each piece's result. In the namespace `xp` of NumPy, several are worked on at once."""
    return list(in_threads(function, pieces, None if xp is np and len(pieces) > 1 else 1))


def on_draws_device(device: str, function: Callable[..., Any]) -> Callable[..., np.ndarray]:
    """A function from a chunk of draws to a few values, compiled for the device that drew them."""
    if device == "cpu":
        return function
    program = jax.jit(function)

    def run(chunk: np.ndarray) -> np.ndarray:
        return on_best_device(
            None, device, lambda _: np.asarray((function if uses_numpy() else program)(chunk))
        )

    return run
