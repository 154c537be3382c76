"""Running the solvers' algebra: in NumPy on a CPU, with nothing to compile, and compiled elsewhere."""

from collections.abc import Callable
from contextlib import closing
from typing import Any

import jax
import numpy as np

from stmort.engine.compilation import compiled
from stmort.engine.devices import current_device
from stmort.engine.threads import blas_threads_for, in_threads, thread_count
from stmort_kernels import backend


def uses_numpy() -> bool:
    """Whether the device in use is a CPU."""
    return bool(current_device().platform == "cpu")


def to_device(arrays: Any) -> Any:
    """A pytree of arrays, where the algebra will want them."""
    return jax.tree.map(np.asarray, arrays) if uses_numpy() else jax.device_put(arrays, current_device())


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
    with blas_threads_for(rows=0), closing(in_threads(function, rows, thread_count())) as results:
        return backend.map_rows(lambda _: next(results), rows)
