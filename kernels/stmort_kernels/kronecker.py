"""Kronecker products that are never formed: each factor acts along its own axis of an array."""

import math
from collections.abc import Sequence
from functools import reduce

from stmort_kernels.backend import Array, namespace


def along(matrix: Array, x: Array, axis: int) -> Array:
    """`matrix` (m, n) times the axis of `x` that has length n."""
    axis %= x.ndim
    before, after = x.shape[:axis], x.shape[axis + 1 :]
    if math.prod(after) == 1:
        product = x.reshape(math.prod(before), x.shape[axis]) @ matrix.T
    else:  # a stack of products, so that no axis has to move
        product = matrix @ x.reshape(math.prod(before), x.shape[axis], math.prod(after))
    return product.reshape(*before, len(matrix), *after)


def multiply(factors: Sequence[Array], x: Array) -> Array:
    """The factors' Kronecker product times the last axes of `x`, one axis a factor."""
    for axis, factor in enumerate(factors, -len(factors)):
        x = along(factor, x, axis)
    return x


def outer(vectors: Sequence[Array]) -> Array:
    """The array whose entries are products of one entry from each vector."""
    return reduce(lambda product, vector: product[..., None] * vector[(None,) * product.ndim], vectors)


def inner(x: Array, y: Array, axis: int) -> Array:
    """The matrix of inner products between the slices of `x` and those of `y` along `axis`."""
    xp = namespace(x, y)
    others = [other for other in range(x.ndim) if other != axis % x.ndim]
    return xp.tensordot(x, y, (others, others))


def margins(x: Array) -> tuple[Array, ...]:
    """Vectors whose outer product has the same means as a positive array `x` along every axis."""
    means = [x.mean(axis=tuple(other for other in range(x.ndim) if other != axis)) for axis in range(x.ndim)]
    return (means[0], *(mean / x.mean() for mean in means[1:]))
