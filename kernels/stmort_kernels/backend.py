"""Algebra that is written once, and runs in NumPy or in JAX according to the arrays that it is given.

On a CPU, compiling a solver takes far longer than running it, and NumPy calls the same BLAS at once. On a GPU
the same functions are traced and compiled. So they take their operations from `namespace`, by convention as
`xp`, and their loops from here. Like JAX, they never change an array in place, and give NaN where LAPACK
fails.
"""

from collections.abc import Callable, Iterable
from typing import Any, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

Array: TypeAlias = np.ndarray | jax.Array
Scalar: TypeAlias = Array | float
Alike = TypeVar("Alike", bound=Array)  # a result that is of the same library as its argument
Linear: TypeAlias = Callable[[Array], Array]
PyTree = Any

SINGULAR = 1e-7  # of a root's largest eigenvalue, below which another is only rounding
PANEL = 192  # rows of a symmetric product that are computed at once


def namespace(*arrays: Any) -> Any:
    """`jax.numpy` if any of the arrays is JAX's, and otherwise `numpy`."""
    for array in arrays:
        if type(array) is not np.ndarray and isinstance(array, jax.Array):
            return jnp
    return np


def _in_jax(tree: PyTree) -> bool:
    return namespace(*jax.tree.leaves(tree)) is jnp


def while_loop(condition: Callable[[PyTree], Any], body: Callable[[PyTree], PyTree], state: PyTree) -> PyTree:
    """As `jax.lax.while_loop`."""
    if _in_jax(state):
        return lax.while_loop(condition, body, state)
    while condition(state):
        state = body(state)
    return state


def scan(
    step: Callable[[PyTree, PyTree], tuple[PyTree, PyTree]], carry: PyTree, xs: PyTree, reverse: bool = False
) -> tuple[PyTree, PyTree]:
    """As `jax.lax.scan`, for at least one step."""
    if _in_jax((carry, xs)):
        return lax.scan(step, carry, xs, reverse=reverse)
    length, stacks = len(jax.tree.leaves(xs)[0]), None
    for i in reversed(range(length)) if reverse else range(length):
        carry, y = step(carry, jax.tree.map(lambda x, i=i: x[i], xs))
        leaves, structure = jax.tree.flatten(y)
        stacks = stacks or [np.empty((length, *np.shape(leaf)), np.result_type(leaf)) for leaf in leaves]
        for stack, leaf in zip(stacks, leaves, strict=True):
            stack[i] = leaf
    return carry, jax.tree.unflatten(structure, stacks or [])


def map_rows(function: Callable[[PyTree], PyTree], xs: PyTree) -> PyTree:
    """As `jax.lax.map`: `function` of each row in turn, stacked."""
    return scan(lambda _, x: (None, function(x)), None, xs)[1]


def add_at(array: Array, index: Any, values: Array) -> Array:
    """`array` with `values` added at `index`, which may repeat."""
    if namespace(array, values) is jnp:
        return jnp.asarray(array).at[index].add(values)
    result = np.array(array)
    np.add.at(result, index, values)
    return result


def eigh(matrix: Array) -> tuple[Array, Array]:
    """The eigenvalues, rising, and eigenvectors of a symmetric matrix or a stack of them."""
    if namespace(matrix) is jnp:
        return jnp.linalg.eigh(matrix)
    if not np.isfinite(matrix).all():
        return np.full(matrix.shape[:-1], np.nan), np.full(matrix.shape, np.nan)
    return np.linalg.eigh(matrix)


def symmetric_root(covariance: Array) -> Array:
    """The symmetric root: unique, so draws don't depend on an eigensolver's choice of signs."""
    values, vectors = eigh(covariance)
    return (vectors * namespace(covariance).maximum(values, 0.0)[None] ** 0.5) @ vectors.T


def solve(matrix: Array, rhs: Array) -> Array:
    """The inverse of any square matrix times `rhs`."""
    try:
        return namespace(matrix, rhs).linalg.solve(matrix, rhs)
    except np.linalg.LinAlgError:
        return np.full(rhs.shape, np.nan)


def logdet(matrix: Array) -> Array:
    """The log-determinant of any square matrix, and NaN unless the determinant is positive."""
    xp = namespace(matrix)
    sign, magnitude = xp.linalg.slogdet(matrix)
    return xp.where(sign > 0, magnitude, xp.nan)


def inverse_root(matrix: Any) -> tuple[Any, Any]:
    """The inverse of a positive definite matrix's lower Cholesky factor, and the matrix's log-determinant."""
    if namespace(matrix) is jnp:
        root: Any = lax.linalg.cholesky(matrix, symmetrize_input=False)
        inverse = jax.scipy.linalg.solve_triangular(root, jnp.eye(len(matrix)), lower=True)
        return inverse, 2 * jnp.log(jnp.diag(root)).sum()
    try:
        root = np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        return np.full(matrix.shape, np.nan), np.float64(np.nan)
    log_determinant = 2 * np.log(np.diag(root)).sum()
    _invert_triangle(root)
    return root, log_determinant


def _invert_triangle(lower: np.ndarray) -> None:
    """In place, by halves. SciPy's LAPACK holds Python's lock, so it is given only small pieces."""
    from scipy.linalg import lapack

    if len(lower) <= PANEL:
        lower[:] = lapack.dtrtri(lower.T, lower=False)[0].T
        return
    first, second = slice(len(lower) // 2), slice(len(lower) // 2, None)
    _invert_triangle(lower[first, first])
    _invert_triangle(lower[second, second])
    lower[second, first] = -lower[second, second] @ (lower[second, first] @ lower[first, first])


def _mirrored(matrix: np.ndarray) -> np.ndarray:
    """A square NumPy array of our own making, with its lower triangle copied onto the upper."""
    for first in range(0, len(matrix), PANEL):
        rows = slice(first, first + PANEL)
        square = matrix[rows, rows]
        matrix[rows, rows] = np.where(np.tri(len(square), dtype=bool), square, square.T)
        matrix[:first, rows] = matrix[rows, :first].T
    return matrix


def lapack_inverse(matrix: Array) -> tuple[Any, Any]:
    """A positive definite matrix's inverse and log-determinant: quick, but it holds Python's lock."""
    from scipy.linalg import lapack

    root, failed = lapack.dpotrf(matrix.T, clean=False)
    if failed or not np.isfinite(root.diagonal()).all():
        return np.full(matrix.shape, np.nan), np.float64(np.nan)
    log_determinant = 2 * np.log(root.diagonal()).sum()
    return _mirrored(lapack.dpotri(root, overwrite_c=True)[0].T), log_determinant


def symmetric_product(left: Array, right: Array) -> Array:
    """`left @ right.T`, where that is known to be symmetric, so that NumPy need compute only half."""
    if namespace(left, right) is jnp or len(left) <= PANEL:
        return left @ right.T
    product = np.empty((len(left), len(left)))
    for first in range(0, len(left), PANEL):
        end = first + PANEL
        np.matmul(left[first:end], right[:end].T, out=product[first:end, :end])
    return _mirrored(product)


def in_order(draws: Any) -> Array:
    """With the first axis moved last, and sorted. That is several times faster than `numpy.quantile`."""
    if namespace(draws) is jnp:
        return jnp.sort(jnp.moveaxis(draws, 0, -1))
    ordered = np.array(np.moveaxis(draws, 0, -1), order="C")
    ordered.sort()
    return ordered


def from_rows(rows: Iterable[Scalar], like: Alike) -> Alike:
    """An array with the shape of `like`. NumPy copies each row as it is made, while it is in the cache."""
    if namespace(like) is jnp:
        return namespace(like).stack([jnp.broadcast_to(row, like.shape[1:]) for row in rows])
    array: Any = np.empty_like(like)
    for i, row in enumerate(rows):
        array[i] = row
    return array


def unless(values: Any, rare: Any, replacement: Callable[[], Scalar]) -> Array:
    """`values`, but the `replacement` where `rare` holds. NumPy makes it only if it is needed."""
    xp = namespace(rare)
    return values if xp is np and not rare.any() else xp.where(rare, replacement(), values)
