"""Compiling kernels once."""

from collections.abc import Callable
from typing import Any

import jax


def compiled(function: Callable[..., Any], n_static: int = 0) -> Callable[..., Any]:
    """`jax.jit` with the first `n_static` arguments static."""
    return jax.jit(function, static_argnums=tuple(range(n_static)))
