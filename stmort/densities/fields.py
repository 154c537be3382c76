"""Gaussian Markov random fields whose sparse precision depends on parameters."""

import math
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from scipy import sparse

from stmort.engine.joint.factorisation.schedule import Schedule, find_entries
from stmort.engine.joint.matrices import multiply
from stmort.engine.memory import require_memory
from stmort.errors import ModelError
from stmort_kernels.cholesky import log_determinant

ASYMMETRY = 1e-10  # as a share of the largest entry, that is put down to rounding


def symmetric_matrix(matrix: Any, what: str) -> sparse.csr_array:
    """A SciPy or NumPy matrix, checked."""
    try:
        checked = sparse.csr_array(matrix, dtype=float, copy=True)
    except (TypeError, ValueError):
        raise ModelError(
            f"{what} must be a SciPy sparse or NumPy matrix that no parameter changes. Make it outside "
            "`joint_nll`."
        ) from None
    if checked.ndim != 2 or checked.shape[0] != checked.shape[1] or not checked.shape[0]:
        raise ModelError(f"{what} must be square, and its shape is {checked.shape}.")
    if not abs(checked - checked.T).max() <= ASYMMETRY * abs(checked).max():
        raise ModelError(f"{what} must be symmetric, with both triangles given, and finite.")
    checked.sum_duplicates()
    checked.eliminate_zeros()
    return checked


class GMRF:
    """A zero-mean Gaussian field whose sparse precision is a weighted sum of fixed matrices.

        Q = weights[0] matrices[0] + weights[1] matrices[1] + ...
        nll(x) = (x' Q x - log det Q + n log(2 pi)) / 2

    The weights may be any JAX functions of the parameters. For a precision of another form, `nll_of_entries`
    takes the entries themselves. Make the field once, outside `joint_nll`.

    Parameters
    ----------
    *matrices
        Symmetric matrices of one shape, SciPy sparse or NumPy.

    Attributes
    ----------
    size : int
        The number of points, n.
    rows, columns : numpy.ndarray
        Where Q may be non-zero: its diagonal, and then the entries of any of the matrices below it.

    Examples
    --------
    >>> steps = scipy.sparse.csr_array(np.diff(np.eye(50), axis=0))
    >>> field = GMRF(scipy.sparse.eye_array(50), steps.T @ steps)
    >>> prior = lambda p: field.nll(p["u"], [jnp.exp(p["log_level"]), jnp.exp(p["log_smooth"])])
    """

    def __init__(self, *matrices: Any) -> None:
        checked = [symmetric_matrix(matrix, "Each matrix of a precision") for matrix in matrices]
        shapes = {matrix.shape for matrix in checked}
        if len(shapes) != 1:
            raise ModelError(f"A precision needs one matrix or more, of one shape, not {sorted(shapes)}.")
        self.size: int = checked[0].shape[0]
        schedule = Schedule.build(sum(map(abs, checked)))
        require_memory(
            schedule.bytes_needed,
            f"a field of {self.size:,} points",
            f"Its precision fills in to {schedule.fill:,} entries when factorised. Use a coarser mesh.",
        )
        self._cholesky = schedule.algebra()
        edges = np.asarray(self._cholesky.edges)
        self.rows, self.columns = (np.concatenate([np.arange(self.size), ends]) for ends in edges)
        lower = [sparse.tril(matrix, format="coo") for matrix in checked]
        places = np.concatenate([find_entries(edges, self.size, part.row, part.col) for part in lower])
        owners = np.repeat(np.arange(len(lower)), [part.nnz for part in lower])
        values = np.concatenate([part.data for part in lower])
        self._basis = sparse.csr_array((values, (places, owners)), shape=(len(self.rows), len(lower)))

    def nll(self, x: ArrayLike, weights: ArrayLike | Sequence[ArrayLike] = 1.0) -> Array:
        """The negative log-density. It is NaN unless Q is positive definite.

        Parameters
        ----------
        x
            The field, along the first axis. Further axes are independent copies.
        weights
            One for each matrix.

        Returns
        -------
        jax.Array
            One number.
        """
        listed = weights if isinstance(weights, Sequence) else [weights]
        vector = jnp.concatenate([jnp.asarray(weight, dtype=float).ravel() for weight in listed])
        if len(vector) != self._basis.shape[1]:
            raise ModelError(f"The precision has {self._basis.shape[1]} matrices, and {len(vector)} weights.")
        return self.nll_of_entries(x, multiply(self._basis, vector))

    def nll_of_entries(self, x: ArrayLike, entries: ArrayLike) -> Array:
        """The negative log-density for any precision with this pattern.

        Parameters
        ----------
        x
            The field, along the first axis. Further axes are independent copies.
        entries
            The values of Q at `rows` and `columns`.

        Returns
        -------
        jax.Array
            One number, which is NaN unless Q is positive definite.
        """
        x, entries = jnp.asarray(x, dtype=float), jnp.asarray(entries, dtype=float)
        if x.shape[:1] != (self.size,):
            raise ModelError(f"The precision has {self.size} rows, and the field has shape {x.shape}.")
        if entries.shape != self.rows.shape:
            raise ModelError(f"The precision has {len(self.rows)} entries, not shape {entries.shape}.")
        x, n = x.reshape(self.size, -1), self.size
        diagonal = jnp.sum(entries[:n, None] * x**2)
        below = jnp.sum(entries[n:, None] * x[self.rows[n:]] * x[self.columns[n:]])
        volume = x.size * math.log(2 * math.pi) - x.shape[1] * log_determinant(self._cholesky, entries)
        return (diagonal + 2 * below + volume) / 2


class SPDE:
    """The Matern field of smoothness 1 on a two-dimensional mesh, as a Markov random field.

        Q = tau^2 (kappa^4 C + 2 kappa^2 G1 + G2),   G2 = G1 C^-1 G1

    This solves a stochastic partial differential equation by finite elements. The correlation falls to
    about 0.14 at the distance sqrt(8) / kappa. Away from the mesh's edge, the variance is
    1 / (4 pi kappa^2 tau^2).

    Parameters
    ----------
    c, g1, g2
        The mesh's three matrices, which fmesher calls `c0`, `g1` and `g2`, and R-INLA `M0`, `M1` and `M2`.
        If `g2` is left out it is made from the others, and `c` must be diagonal.

    Attributes
    ----------
    size : int
        The number of the mesh's nodes.
    """

    def __init__(self, c: Any, g1: Any, g2: Any = None) -> None:
        c, g1 = symmetric_matrix(c, "`c`"), symmetric_matrix(g1, "`g1`")
        if g2 is None:
            if c.shape != g1.shape or c.nnz != c.shape[0] or not (c.diagonal() > 0).all():
                raise ModelError("Without `g2`, `c` must be diagonal and positive, with the shape of `g1`.")
            g2 = g1 @ sparse.diags_array(1 / c.diagonal()) @ g1
        self._field = GMRF(c, g1, g2)
        self.size: int = self._field.size

    def nll(self, x: ArrayLike, kappa: ArrayLike, tau: ArrayLike = 1.0) -> Array:
        """The negative log-density.

        Parameters
        ----------
        x
            The field at the mesh's nodes, along the first axis. Further axes are independent copies.
        kappa
            The inverse of the range, up to the factor sqrt(8).
        tau
            The inverse of the field's scale.

        Returns
        -------
        jax.Array
            One number.
        """
        kappa, tau = jnp.asarray(kappa, dtype=float), jnp.asarray(tau, dtype=float)
        return self._field.nll(x, [tau**2 * kappa**4, 2 * tau**2 * kappa**2, tau**2])
