"""Sparse precisions of series and graphs, and the covariances that have a closed form."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike


class Symmetric(NamedTuple):
    """A sparse symmetric matrix: its diagonal (n,), and `values` (e,) at each pair of `edges` (e, 2)."""

    diagonal: Array
    edges: np.ndarray
    values: Array


@jax.jit
def to_dense(matrix: Symmetric) -> Array:
    i, j = matrix.edges.T
    return jnp.diag(matrix.diagonal).at[i, j].add(matrix.values).at[j, i].add(matrix.values)


@jax.jit
def multiply(matrix: Symmetric, x: Array) -> Array:
    """The matrix times the first axis of `x`."""
    i, j = matrix.edges.T
    diagonal, values = (v.reshape(-1, *[1] * (x.ndim - 1)) for v in (matrix.diagonal, matrix.values))
    return (diagonal * x).at[i].add(values * x[j]).at[j].add(values * x[i])


def _band(n: int, offset: int) -> np.ndarray:
    return np.stack([np.arange(n - offset), np.arange(offset, n)], axis=1)


def ar1(rho: ArrayLike, n: int) -> Symmetric:
    """A stationary AR1 with unit innovations. Its determinant is 1 - rho^2."""
    rho = jnp.asarray(rho, dtype=float)
    n_neighbours = np.bincount(_band(n, 1).ravel(), minlength=n).astype(float)
    return Symmetric(1 + rho**2 * (n_neighbours - 1), _band(n, 1), jnp.full(n - 1, -rho))


def accumulate(steps: Symmetric) -> Symmetric:
    """The precision of the running sum of a series whose own precision, `steps`, is tridiagonal."""
    n = len(steps.diagonal)
    centre, side = jnp.append(steps.diagonal, 0.0), jnp.append(steps.values, jnp.zeros(2))
    diagonal = centre[:n] + centre[1:] - 2 * side[:n]
    first = side[: n - 1] + side[1:n] - centre[1:n]
    second = -side[1 : max(n - 1, 1)]
    return Symmetric(diagonal, np.concatenate([_band(n, 1), _band(n, 2)]), jnp.concatenate([first, second]))


def random_walk(first_sd: ArrayLike, n: int) -> Symmetric:
    """A walk with unit steps whose first value has the sd `first_sd`."""
    n_neighbours = jnp.asarray(np.bincount(_band(n, 1).ravel(), minlength=n), dtype=float)
    return Symmetric(
        n_neighbours.at[0].add(jnp.asarray(first_sd, float) ** -2), _band(n, 1), -jnp.ones(n - 1)
    )


def conditional(diagonal: ArrayLike, rho: ArrayLike, edges: np.ndarray) -> Symmetric:
    """diag(diagonal) - rho W, for the graph W with these edges: every CAR model has this form."""
    return Symmetric(
        jnp.asarray(diagonal, dtype=float), edges, jnp.full(len(edges), -jnp.asarray(rho, float))
    )


def ar1_correlation(rho: ArrayLike, n: int) -> Array:
    """rho^|i - j|, as a running product, whose derivative is right at rho = 0 too."""
    powers = jnp.cumprod(jnp.full(n, rho, dtype=float).at[0].set(1.0))
    return powers[np.abs(np.subtract.outer(np.arange(n), np.arange(n)))]


@jax.jit
def matern_correlation(length: ArrayLike, points: Array) -> Array:
    """Matern with smoothness 3/2 between `points` (n,). It has fallen to 0.48 at the distance `length`."""
    distance = 3**0.5 * jnp.abs(points[:, None] - points[None, :]) / length
    return (1 + distance) * jnp.exp(-distance)
