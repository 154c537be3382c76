"""Sparse precisions of series and graphs, and the covariances that have a closed form."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from stmort_kernels.backend import Array, add_at, namespace

GATHER_COST = 100  # of one element of a product from gathered rows, in elements of a matrix product
GATHERED_ROWS = 256  # at a time, which bounds the memory
SPARSE_FROM, MOST_EDGES = 1200, 5  # rows, and edges a row: a map has about three


class Symmetric(NamedTuple):
    """A sparse symmetric matrix: its diagonal (n,), and `values` (e,) at each pair of `edges` (e, 2)."""

    diagonal: Array
    edges: np.ndarray
    values: Array


def to_dense(matrix: Symmetric) -> Array:
    xp, (i, j) = namespace(*matrix), matrix.edges.T
    upper = add_at(xp.zeros((len(matrix.diagonal),) * 2), (i, j), matrix.values)
    return xp.diag(matrix.diagonal) + upper + upper.T


def multiply(matrix: Symmetric, x: Array) -> Array:
    """The matrix times the first axis of `x`."""
    i, j = matrix.edges.T
    diagonal, values = (v.reshape(-1, *[1] * (x.ndim - 1)) for v in (matrix.diagonal, matrix.values))
    if namespace(x, *matrix) is jnp:
        return jnp.asarray(diagonal * x).at[i].add(values * x[j]).at[j].add(values * x[i])
    return (to_scipy(matrix) @ x.reshape(len(x), -1)).reshape(x.shape)


def to_scipy(matrix: Symmetric) -> Any:
    """As a SciPy array in compressed rows."""
    import scipy.sparse

    (i, j), every = matrix.edges.T, np.arange(len(matrix.diagonal))
    values = np.concatenate([matrix.diagonal, matrix.values, matrix.values])
    return scipy.sparse.csr_array((values, (np.r_[every, i, j], np.r_[every, j, i])), shape=(len(every),) * 2)


def is_large_and_sparse(matrix: Symmetric) -> bool:
    """Whether it is NumPy's, and SciPy's sparse algebra would be much quicker for it than dense algebra."""
    size = len(matrix.diagonal)
    return namespace(*matrix) is np and size >= SPARSE_FROM and len(matrix.edges) <= MOST_EDGES * size


def entries(matrix: Symmetric) -> Array:
    """The diagonal and then the values at the edges, as one vector."""
    return namespace(*matrix).concatenate([matrix.diagonal, matrix.values])


def gradient_in_entries(pattern: Symmetric, gradient: Array) -> Array:
    """The gradient in a sparse matrix's `entries`, from that in every element of the dense matrix."""
    xp, (i, j) = namespace(gradient), pattern.edges.T
    return xp.concatenate([xp.diag(gradient), gradient[i, j] + gradient[j, i]])


def product_in_entries(pattern: Symmetric, left: Array, right: Array) -> Array:
    """`gradient_in_entries` of left @ right.T, which is formed only if the pattern is nearly dense."""
    xp, (i, j) = namespace(left, right), pattern.edges.T
    if len(left) ** 2 < GATHER_COST * len(i):
        return gradient_in_entries(pattern, left @ right.T)
    products = [xp.einsum("ik,ik->i", left, right)]
    for first in range(0, len(i), GATHERED_ROWS):
        rows, columns = i[first : first + GATHERED_ROWS], j[first : first + GATHERED_ROWS]
        one_way = xp.einsum("ik,ik->i", left[rows], right[columns])
        products.append(one_way + xp.einsum("ik,ik->i", left[columns], right[rows]))
    return xp.concatenate(products)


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


def running_sum(steps: Array) -> jax.Array:
    """The covariance of a series' running sum. Matrix products are many times quicker than `cumsum` here."""
    summing = jnp.tri(len(steps), dtype=float)
    return summing @ steps @ summing.T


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


@jax.custom_jvp
def _whole_power(base: Array, exponent: Array) -> Array:
    return base**exponent


@_whole_power.defjvp
def _whole_power_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    """JAX's own rule gives 0 x infinity at 0^0."""
    base, exponent = primals
    slope = exponent * _whole_power(base, jnp.maximum(exponent - 1, 0.0))
    return _whole_power(base, exponent), slope * tangents[0]


@partial(jax.jit, static_argnums=1)
def ar1_correlation(rho: ArrayLike, n: int) -> Array:
    """rho^|i - j|, whose derivatives are right at rho = 0 too."""
    powers = _whole_power(jnp.asarray(rho, dtype=float), np.arange(float(n)))
    return powers[np.abs(np.subtract.outer(np.arange(n), np.arange(n)))]


@jax.jit
def matern_correlation(length: ArrayLike, points: Array) -> Array:
    """Matern with smoothness 3/2 between `points` (n,). It has fallen to 0.48 at the distance `length`."""
    distance = 3**0.5 * jnp.abs(points[:, None] - points[None, :]) / length
    return (1 + distance) * jnp.exp(-distance)
