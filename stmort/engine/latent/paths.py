"""Joint draws from a latent model's posterior.

A draw conditions a path from the prior on the data (Matheron's rule), which takes one linear solve and no
factorisation of the posterior.
"""

import math
from collections.abc import Iterator

import jax
import numpy as np

from stmort.engine.algebra import uses_numpy
from stmort.engine.latent.effects import Field, Projected, covariance_times, smallest_first_sum
from stmort.engine.latent.posterior import Posterior
from stmort.engine.latent.solvers.conjugate import solve
from stmort.engine.noise import standard_normals
from stmort.engine.propagator import Process
from stmort.engine.threads import blas_threads_for, in_threads, thread_count
from stmort_kernels import kronecker
from stmort_kernels.backend import Array, namespace, triangle_times

BATCH_CELLS = 2**18  # drawn at once by NumPy: few enough for the work to stay in cache


def _noise_shapes(posterior: Posterior) -> list[tuple[int, ...]]:
    """Of one draw's noise: for the parameters, the observations, the scatter, and each effect by name."""
    scatter = (0,) if posterior.scatter is None else posterior.centre.shape
    shapes = [(len(posterior.sensitivity),), posterior.weight.shape, scatter]
    for name in sorted(posterior.colourings):
        space = (len(posterior.location_root),) if isinstance(posterior.effects[name], Field) else ()
        shapes.append((*space, *(len(root) for root in posterior.colourings[name].roots)))
    return shapes


def _noise_count(posterior: Posterior) -> int:
    return sum(map(math.prod, _noise_shapes(posterior)))


def _prior_paths(posterior: Posterior, name: str, parameter_noise: Array, noise: Array) -> Array:
    xp, effect, (roots, stretch) = namespace(noise), posterior.effects[name], posterior.colourings[name]
    if stretch is None:
        values = noise @ roots[0].T
        return effect.colour(values) if isinstance(effect, Projected) else values[:, :, None, None]
    age, year = roots
    future = xp.arange(len(year)) >= posterior.weight.shape[2]
    scale = xp.where(future[None], 1 + (parameter_noise @ stretch)[:, None], 1.0)
    if isinstance(effect, Field):
        spread = triangle_times(posterior.location_root, noise.reshape(*noise.shape[:2], -1))
        return kronecker.multiply([age, year], spread.reshape(noise.shape) * scale[:, None, None])
    return kronecker.multiply([age, year], noise * scale[:, None])[:, None]


def _paths(exact: bool, shown: tuple[str, ...], posterior: Posterior, normals: Array) -> Array:
    """Draws of the sum of the terms `shown`. `exact` says that the system has the true weights."""
    xp, system, shapes = namespace(normals), posterior.system, _noise_shapes(posterior)
    pieces = xp.split(normals, np.cumsum([math.prod(shape) for shape in shapes[:-1]]), axis=1)
    parameter_noise, noise, scatter, *white = (
        piece.reshape(len(normals), *shape) for piece, shape in zip(pieces, shapes, strict=True)
    )
    paths = {
        name: _prior_paths(posterior, name, parameter_noise, own)
        for name, own in zip(sorted(posterior.colourings), white, strict=True)
    }

    # Condition under the preconditioner's weights first, so that only a small correction is iterated.
    zero, weight, nearby = xp.zeros((1, 1, 1, 1)), posterior.weight[None], system.weight[None]
    fitted = smallest_first_sum((path[..., : weight.shape[3]] for path in paths.values()), zero)
    change, dual = solve(system, system.weight, xp.sqrt(nearby) * noise - nearby * fitted, 0.0, exact=True)
    if not exact:
        residual = (xp.sqrt(weight) - xp.sqrt(nearby)) * noise - (weight - nearby) * (fitted + change)
        dual += solve(system, posterior.weight, residual, posterior.tolerance, exact=False)[1]

    parts = [
        posterior.centre[None],
        xp.tensordot(parameter_noise, posterior.sensitivity, 1),
        covariance_times([posterior.effects[name] for name in shown], dual, posterior.location_root),
        *(paths[name] for name in shown if name in paths),
    ]
    if posterior.scatter is not None:
        parts.append(posterior.scatter * scatter)
    return smallest_first_sum(parts, zero)


def path(exact: bool, shown: tuple[str, ...], posterior: Posterior, key: Array) -> Array:
    """One draw, in JAX."""
    return _paths(exact, shown, posterior, jax.random.normal(key, (_noise_count(posterior),))[None])[0]


def _batches(
    exact: bool, shown: tuple[str, ...], posterior: Posterior, count: int, seed: int
) -> Iterator[Array]:
    """The draws that the propagator would make from `path`, in NumPy."""
    size = max(BATCH_CELLS // posterior.centre.size, 1)

    def draw(first: int) -> Array:
        with np.errstate(all="ignore"):
            normals = standard_normals(seed, range(first, min(first + size, count)), _noise_count(posterior))
            return _paths(exact, shown, posterior, normals)

    with blas_threads_for(rows=0):  # whole batches run side by side instead
        yield from in_threads(draw, range(0, count, size), thread_count())


def as_process(exact: bool, shown: tuple[str, ...], posterior: Posterior) -> Process:
    """The sum of the terms `shown`, for the propagator on the device in use."""
    on_host = uses_numpy()
    return Process(
        _batches if on_host else path, posterior, (exact, shown), np.asarray(posterior.centre), on_host
    )
