"""Joint draws from a latent model's posterior.

A draw conditions a path from the prior on the data (Matheron's rule), which takes one linear solve and no
factorisation of the posterior.
"""

import math
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from stmort.engine.algebra import batch_size
from stmort.engine.devices import uses_numpy
from stmort.engine.latent.effects import Field, Projected, covariance_times, smallest_first_sum
from stmort.engine.latent.posterior import Posterior, gaps
from stmort.engine.latent.roots import colour
from stmort.engine.latent.solvers.conjugate import solve, solve_directly
from stmort.engine.latent.solvers.national import Iterated
from stmort.engine.noise import SINGLE_FROM, standard_normals
from stmort.engine.propagator import Process
from stmort.engine.threads import in_threads
from stmort_kernels import kronecker
from stmort_kernels.backend import Array, namespace

WIDE_GAP = 1e5  # deaths in the gaps, beyond which it would lose their variance in rounding
MOST_AT_ONCE = 64  # draws, which leaves every thread some


def _noise_shapes(posterior: Posterior) -> list[tuple[int, ...]]:
    """Of one draw's noise: for the parameters, the observations, the scatter, and each effect by name."""
    scatter = (0,) if posterior.scatter is None else posterior.centre.shape
    shapes = [(len(posterior.parameter_root),), posterior.weight.shape, scatter]
    for name in sorted(posterior.colourings):
        space = posterior.weight.shape[:1] if isinstance(posterior.effects[name], Field) else ()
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
        return kronecker.multiply([age, year], colour(posterior.location_root, noise) * scale[:, None, None])
    return kronecker.multiply([age, year], noise * scale[:, None])[:, None]


def _conditioned(exact: bool, posterior: Posterior, fitted: Array, noise: Array, score: Array) -> Array:
    """The alpha for which K alpha takes paths from the prior, `fitted`, to draws from the posterior.

    It solves (K^-1 + W) K alpha = W^1/2 noise - W fitted + score.
    """
    system, rough = posterior.system, posterior.rough_system
    rhs = system.weight[None] ** 0.5 * noise - system.weight[None] * fitted + score
    if exact:
        return solve_directly(system, rhs)[1]

    # The system's weights come first, so that only a small correction is iterated.
    nearby = rough or system
    first, weight, fitted, noise = (
        x.astype(nearby.weight.dtype, copy=False) for x in (rhs, posterior.weight, fitted, noise)
    )
    change, dual = solve_directly(nearby, first)
    residual = (weight**0.5 - nearby.weight**0.5)[None] * noise
    residual -= (weight - nearby.weight)[None] * (fitted + change)
    change, correction, _ = solve(nearby, weight, residual, posterior.tolerance)
    if rough is None:
        return dual + correction

    # K would magnify the rough system's errors in that alpha, so the last solve is with the true one.
    return solve_directly(system, rhs + (correction + rough.weight * change))[1]


def with_rough_system(posterior: Posterior) -> Posterior:
    """In NumPy, single precision halves the time of a large solve, and so does the nearby national system."""
    system, weight = posterior.system, posterior.weight
    if not uses_numpy() or weight.size < SINGLE_FROM or system.weight[gaps(system, weight)].sum() > WIDE_GAP:
        return posterior

    def roughen(part: Any) -> Any:
        if isinstance(part, Iterated):
            return part.nearby
        return part.astype(np.float32) if np.result_type(part) == np.float64 else part

    rough = jax.tree.map(roughen, system, is_leaf=lambda part: isinstance(part, Iterated))
    return posterior._replace(rough_system=rough)


def _paths(exact: bool, shown: tuple[str, ...], posterior: Posterior, normals: Array) -> Array:
    """Draws of the sum of the terms `shown`. `exact` says that the system has the true weights."""
    xp, shapes = namespace(normals), _noise_shapes(posterior)
    pieces = xp.split(normals, np.cumsum([math.prod(shape) for shape in shapes[:-1]]), axis=1)
    parameter_noise, noise, scatter, *white = (
        piece.reshape(len(normals), *shape) for piece, shape in zip(pieces, shapes, strict=True)
    )
    paths = {
        name: _prior_paths(posterior, name, parameter_noise, own)
        for name, own in zip(sorted(posterior.colourings), white, strict=True)
    }

    zero, moved, n_past = xp.zeros((1, 1, 1, 1)), posterior.moves.times(parameter_noise), noise.shape[3]
    fitted = smallest_first_sum((path[..., :n_past] for path in (moved, *paths.values())), zero)
    dual = _conditioned(exact, posterior, fitted, noise, posterior.scores.times(parameter_noise))
    parts = [
        posterior.centre[None],
        moved if posterior.shown_moves is None else posterior.shown_moves.times(parameter_noise),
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
    size = min(batch_size(posterior.centre.size), MOST_AT_ONCE)

    def draw(first: int) -> Array:
        with np.errstate(all="ignore"):
            draws = range(first, min(first + size, count))
            normals = standard_normals(seed, draws, _noise_count(posterior), posterior.weight.size)
            return _paths(exact, shown, posterior, normals)

    yield from in_threads(draw, range(0, count, size))


def as_process(exact: bool, shown: tuple[str, ...], posterior: Posterior) -> Process:
    """The sum of the terms `shown`, for the propagator on the device in use."""
    on_host = uses_numpy()
    return Process(
        _batches if on_host else path, posterior, (exact, shown), np.asarray(posterior.centre), on_host
    )
