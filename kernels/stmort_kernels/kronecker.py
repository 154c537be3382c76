"""Kronecker products that are never formed: each factor acts along its own axis of an array."""

from collections.abc import Sequence
from functools import reduce

import jax.numpy as jnp
from jax import Array


def along(matrix: Array, x: Array, axis: int) -> Array:
    """`matrix` (m, n) times the axis of `x` that has length n."""
    return jnp.moveaxis(jnp.tensordot(matrix, x, (1, axis)), 0, axis)


def multiply(factors: Sequence[Array], x: Array) -> Array:
    """The factors' Kronecker product times the last axes of `x`, one axis a factor."""
    first = x.ndim - len(factors)
    for factor in factors:
        # Contracting the leading axis and appending the result cycles the axes back into order.
        x = jnp.tensordot(x, factor, (first, 1))
    return x


def outer(vectors: Sequence[Array]) -> Array:
    """The array whose entries are products of one entry from each vector."""
    return reduce(lambda product, vector: jnp.tensordot(product, vector, 0), vectors)


def sandwich(factors: Sequence[Array], matrix: Array) -> Array:
    """F M F^T, for the factors' Kronecker product F and a dense M."""
    inner = [factor.shape[1] for factor in factors]
    size = reduce(lambda n, factor: n * factor.shape[0], factors, 1)
    return multiply([*factors, *factors], matrix.reshape(*inner, *inner)).reshape(size, size)


def margins(x: Array) -> tuple[Array, ...]:
    """Vectors whose outer product has the same means as a positive array `x` along every axis."""
    means = [x.mean(axis=tuple(other for other in range(x.ndim) if other != axis)) for axis in range(x.ndim)]
    return (means[0], *(mean / x.mean() for mean in means[1:]))
