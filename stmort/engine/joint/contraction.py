"""Variances and biases of many derived quantities at once, from the selected inverse.

Both are a sum over a, b of (H^-1)[a, b] B[a, b] for a symmetric matrix B: the outer product of a quantity's
gradient, or its Hessian. Where B has entries only where H has, as for a linear predictor, a few products
with B give that sum for every quantity together, in place of one solve for each.
"""

from collections.abc import Callable

import jax
import numpy as np
from jax import Array

from stmort.engine.joint.factorisation.schedule import find_entries
from stmort.engine.joint.sparsity.colouring import star_colouring
from stmort.engine.joint.sparsity.flow import Curvature, Pattern, TooDense
from stmort.engine.joint.sparsity.trace import follow, variables
from stmort_kernels.cholesky import SparseCholesky

Form = Callable[[np.ndarray, np.ndarray], Array]  # a' B b, for each quantity's B

TOLERANCE = 1e-8  # of the check on the pattern, as a share of the size of its terms


def traced_pattern(quantity: Callable[[Array], Array], mode: np.ndarray) -> Pattern | None:
    """The union of the patterns of the quantities' Hessians, or None if it is too dense to write out."""
    curvature = Curvature(len(mode), set())
    try:
        follow(jax.make_jaxpr(quantity)(mode), [variables(mode.shape, 0, len(mode))], curvature)
    except TooDense:
        return None
    return curvature.pattern


def contract(
    form: Form, pattern: Pattern, cholesky: SparseCholesky, inverse: np.ndarray
) -> np.ndarray | None:
    """The sums, or None if `pattern` reaches beyond the selected `inverse` or proves to be wrong."""
    size, edges = pattern.shape[0], np.asarray(cholesky.edges)
    if (find_entries(edges, size, *pattern.nonzero()) < 0).any():
        return None
    colouring = star_colouring(pattern)
    colours, rows, columns = colouring
    counts = np.where(rows == columns, 1.0, 2.0)

    def terms(entries: np.ndarray) -> np.ndarray:
        found = []
        for colour in range(colouring.n_colours):
            read = colours[columns] == colour
            weights = np.bincount(rows[read], (counts * entries)[read], size).astype(float)
            found.append(form((colours == colour).astype(float), weights))
        return np.array(found)

    probe = np.random.default_rng(0).uniform(1, 2, size)
    trial = terms(probe[rows] * probe[columns])  # for the matrix p p', the sum is known: p' B p
    if not np.all(abs(trial.sum(axis=0) - form(probe, probe)) <= TOLERANCE * abs(trial).sum(axis=0)):
        return None
    return terms(inverse[find_entries(edges, size, rows, columns)]).sum(axis=0)
