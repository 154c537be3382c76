"""Products of SciPy's sparse matrices with JAX arrays, so that a design matrix can be used as it is."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from scipy import sparse

from stmort.errors import ModelError

_FORMATS = ("bsr", "coo", "csc", "csr", "dia", "dok", "lil")
_CLASSES = [getattr(sparse, f"{name}_{kind}") for name in _FORMATS for kind in ("array", "matrix")]
_one_at_a_time = threading.RLock()


def multiply(matrix: Any, x: Array) -> Array:
    """A SciPy sparse matrix times a JAX vector or matrix."""
    if matrix.ndim != 2 or x.ndim not in (1, 2) or matrix.shape[1] != len(x):
        raise ModelError(
            f"A sparse matrix of shape {matrix.shape} cannot multiply an array of shape {x.shape}."
        )
    entries = sparse.csr_array(matrix, dtype=float).tocoo()
    weights = entries.data.reshape(-1, *[1] * (x.ndim - 1))
    terms = weights * jnp.asarray(x, dtype=float)[entries.col]
    return jax.ops.segment_sum(terms, entries.row, matrix.shape[0], indices_are_sorted=True)


def _taking_tracers(usual: Callable[[Any, Any], Any], on_the_left: bool) -> Callable[[Any, Any], Any]:
    def product(matrix: Any, other: Any) -> Any:
        if not isinstance(other, jax.core.Tracer):
            return usual(matrix, other)
        x = jnp.asarray(other)
        return multiply(matrix, x) if on_the_left else multiply(matrix.T, x.T).T

    return product


@contextmanager
def scipy_products() -> Iterator[None]:
    """While a user's function is traced, let `Z @ u`, `Z.dot(u)` and `u @ Z` take a traced `u`.

    SciPy converts its operand to NumPy, which a traced array refuses, and it has no hook for other array
    types. So its operators are wrapped for the while. They treat every other operand as they always do.
    """
    operators = [(kind, name) for kind in _CLASSES for name in ("__matmul__", "__rmatmul__", "dot")]
    with _one_at_a_time:
        own = [vars(kind).get(name) for kind, name in operators]
        for kind, name in operators:
            setattr(kind, name, _taking_tracers(getattr(kind, name), name != "__rmatmul__"))
        try:
            yield
        finally:
            for (kind, name), operator in zip(operators, own, strict=True):
                if operator is None:
                    delattr(kind, name)
                else:
                    setattr(kind, name, operator)
