"""The one propagator: seeded joint draws of log rates for fitted and future years.

A model says how one set of random numbers becomes one path, as a `Process`. The propagator owns everything
else: the seeds, the compilation, the batches and the memory.
"""

import math
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from stmort._core.progress import progress
from stmort.ages import Ages
from stmort.engine.algebra import batch_size
from stmort.engine.compilation import compiled
from stmort.engine.devices import on_device, uses_numpy
from stmort.engine.draws import Draws, Store
from stmort.engine.memory import require_memory
from stmort.engine.streams import check_seed
from stmort.errors import ModelError

WORKING_COPIES = 2  # of one location's draws: as they are read, and sorted
USUAL_DRAWS, FEWEST_DRAWS = 1000, 200
DEFAULT_CELLS = 2**27  # beyond this many drawn cells, the default number of draws falls


@dataclass(frozen=True)
class Process:
    """How a fit turns random numbers into log rates. `Fit.process` returns one.

    Parameters
    ----------
    path
        `path(*options, state, key)` is one draw of log rates, shaped (location, age, year). It is a pure JAX
        function defined at module level, so that its compilation is reused.
    state
        The arrays that `path` needs, in any nest of tuples and dicts.
    options
        The hashable, static arguments of `path`.
    centre
        The log rates about which draws are symmetric, if they are. Each draw is then also used mirrored,
        which halves the work and makes the median exact.
    on_host
        If True, nothing is compiled: `path(*options, state, count, seed)` yields `count` draws in NumPy
        batches. That suits paths that cost less to compute than to compile, and mixtures of processes.
    """

    path: Callable[..., Any]
    state: Any
    options: tuple[Hashable, ...] = ()
    centre: np.ndarray | None = None
    on_host: bool = False


def normals(key: Array, *shapes: tuple[int, ...]) -> list[Array]:
    """Standard normal arrays, cut from one flat draw, which compiles much faster than shaped ones."""
    ends = np.cumsum([math.prod(shape) for shape in shapes])
    pieces = jnp.split(jax.random.normal(key, (int(ends[-1]),)), ends[:-1])
    return [piece.reshape(shape) for piece, shape in zip(pieces, shapes, strict=True)]


def random_walk(key: Array, drift: Array, root: Array, n_steps: Array | float, horizon: int) -> Array:
    """One path of a random walk with an uncertain drift, as changes from its last value.

    `drift` (..., k) is the mean of `n_steps` observed steps, whose covariance is `root @ root.T` with
    `root` (..., k, r). Leading axes are independent walks. Returns (..., k, horizon).
    """
    noise = root @ normals(key, (*root.shape[:-2], root.shape[-1], horizon + 1))[0]
    steps = jnp.broadcast_to(jnp.asarray(n_steps, dtype=float), drift.shape)
    uncertain_drift = drift + noise[..., 0] / jnp.sqrt(steps)
    return jnp.cumsum(uncertain_drift[..., None] + noise[..., 1:], axis=-1)


def draw_batch(
    path: Callable[..., Array],
    options: tuple[Hashable, ...],
    size: int,
    state: Any,
    seed: Array,
    first: Array,
) -> Array:
    """Draws `first` to `first + size`. Each has its own key, so the batch size never changes a draw."""
    keys = jax.vmap(partial(jax.random.fold_in, jax.random.key(seed)))(first + jnp.arange(size))
    return jax.vmap(partial(path, *options, state))(keys)


_draw_batch = compiled(draw_batch, n_static=3)


def default_draws(n_cells: int) -> int:
    return int(np.clip(DEFAULT_CELLS // n_cells // 100 * 100, FEWEST_DRAWS, USUAL_DRAWS))


def propagate(
    process: Process,
    locations: tuple[str, ...],
    ages: Ages,
    years: np.ndarray,
    *,
    n_draws: int | None = None,
    seed: int = 0,
) -> Draws:
    """Draw `n_draws` paths: by default 1,000, falling to 200 for the largest panels."""
    shape = (len(locations), len(ages), len(years))
    if n_draws is None:
        n_draws = default_draws(math.prod(shape))
    if not isinstance(n_draws, int | np.integer) or n_draws < 2:
        raise ModelError(f"A forecast needs at least 2 draws, as a whole number, not {n_draws!r}.")
    check_seed(seed)
    # Quantiles need every draw of one location at once.
    needed = 8 * WORKING_COPIES * int(n_draws) * len(ages) * len(years)
    require_memory(needed, f"{n_draws:,} draws", "Ask for fewer draws or years.")

    count = n_draws if process.centre is None else (n_draws + 1) // 2
    if process.on_host:
        batches = process.path(*process.options, process.state, count, seed)
    else:
        batches = _device_batches(process, shape, count, seed)
    store, first = Store(count, shape), 0
    with on_device(None) as device, progress("Drawing", count, "path") as advance:
        for batch in batches:
            if not np.isfinite(batch).all():
                raise ModelError(
                    "The model drew rates that are not finite, so it cannot forecast these data."
                )
            store.write(first, batch)
            first += len(batch)
            advance(len(batch))
    return Draws(locations, ages, years, n_draws, store, process.centre, device)


def _device_batches(process: Process, shape: tuple[int, ...], count: int, seed: int) -> Iterator[np.ndarray]:
    if uses_numpy():  # a size that serves any number of draws saves compiling again
        size = min(batch_size(math.prod(shape)), USUAL_DRAWS // 4)
    else:
        size = min(batch_size(math.prod(shape), jnp), count)
    state = jax.device_put(process.state)

    def start(first: int) -> Array:
        return _draw_batch(process.path, process.options, size, state, np.int64(seed), np.int64(first))

    pending = start(0)
    for first in range(0, count, size):
        batch = np.asarray(pending)[: count - first]
        if first + size < count:  # the device works on the next batch while this one is stored
            pending = start(first + size)
        yield batch
