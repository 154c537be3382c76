"""What every structure can do, and how structures multiply."""

import dataclasses
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from stmort.engine.parameters import Normal, Parameter
from stmort.engine.settings import Specification
from stmort.errors import ModelError
from stmort_kernels import blocks, precisions
from stmort_kernels.precisions import Symmetric


@dataclass(frozen=True)
class Structure(Specification, ABC):
    """A Gaussian vector with mean zero along one axis, up to a scale.

    A new structure is a frozen dataclass that defines `sparse`, and `resolve` if it has settings to estimate.
    In each method, `points` are the positions on the axis: ages, years, or 0, 1, 2 and so on.
    """

    tridiagonal: ClassVar[bool] = False

    @abstractmethod
    def sparse(self, points: Array) -> Symmetric:
        """The precision matrix at `points`, as its diagonal and the entries above it."""

    def precision(self, points: Array) -> Array:
        """The precision matrix at `points`, dense."""
        return jnp.asarray(precisions.to_dense(self.sparse(points)))

    def covariance(self, points: Array) -> Array:
        """The covariance matrix at `points`."""
        return blocks.inverse_and_logdet(self.precision(points))[0]

    def logdet(self, points: Array) -> Array:
        """The log-determinant of the precision at `points`."""
        return 2 * jnp.log(jnp.diag(jnp.linalg.cholesky(self.precision(points)))).sum()

    def resolve(self, labels: Sequence[Any]) -> "Structure":
        """This structure for an axis with these `labels`, with a `Parameter` for each setting to estimate."""
        return self

    def nll(self, x: ArrayLike, sd: ArrayLike = 1.0) -> Array:
        """The negative log-density of `x`, whose precision is this one over sd^2.

        Parameters
        ----------
        x
            The values, along its first axis. Further axes are independent copies.
        sd
            The scale.

        Returns
        -------
        Array
            A scalar, with all constants.
        """
        return Kronecker(self).nll(x, sd)

    def to_scipy(self, n: int) -> Any:
        """The precision over `n` equally spaced points, as a SciPy sparse array."""
        self.require_values()
        return precisions.to_scipy(self.sparse(jnp.arange(float(n))))

    def require_values(self) -> None:
        """Raise an error unless every setting is a number, as it must be in a density."""
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if isinstance(value, Structure):
                value.require_values()
            elif value is None or isinstance(value, Parameter | Normal):
                raise ModelError(
                    f"{type(self).__name__} needs a value for {field.name} to be used as a density."
                )


@dataclass(frozen=True)
class Independent(Structure):
    """Unit variance and no correlation."""

    tridiagonal: ClassVar[bool] = True

    def sparse(self, points: Array) -> Symmetric:
        return precisions.conditional(np.ones(len(points)), 0.0, np.zeros((0, 2), dtype=int))

    def covariance(self, points: Array) -> Array:
        return jnp.eye(len(points))

    def logdet(self, points: Array) -> Array:
        return jnp.zeros(())


@dataclass(frozen=True, init=False)
class SparsePrecision(Structure):
    """A fixed precision of your own.

    Parameters
    ----------
    matrix
        Symmetric and positive definite, dense or SciPy sparse, in the order of its axis.
    """

    diagonal: tuple[float, ...]
    entries: tuple[tuple[int, int, float], ...]
    log_determinant: float

    def __init__(self, matrix: Any) -> None:
        import scipy.sparse.linalg

        matrix = scipy.sparse.csc_array(matrix, dtype=float)
        is_square = matrix.shape[0] == matrix.shape[1]
        if not (is_square and abs(matrix - matrix.T).max() <= 1e-12 * abs(matrix).max()):
            raise ModelError("A precision must be a square, symmetric matrix of finite numbers.")
        try:
            # With symmetric pivoting, the pivots are all positive exactly when the matrix is definite.
            factor = scipy.sparse.linalg.splu(
                matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True}
            )
            pivots = factor.U.diagonal() if (factor.perm_r == factor.perm_c).all() else np.zeros(1)
        except RuntimeError:
            pivots = np.zeros(1)
        if pivots.min() <= 1e-13 * pivots.max():
            raise ModelError("The precision is not positive definite. For an intrinsic model, use Leroux.")
        upper = scipy.sparse.triu(matrix, 1, format="coo")
        entries = zip(upper.row.tolist(), upper.col.tolist(), upper.data.tolist(), strict=True)
        object.__setattr__(self, "diagonal", tuple(matrix.diagonal().tolist()))
        object.__setattr__(self, "entries", tuple(entries))
        object.__setattr__(self, "log_determinant", float(np.log(pivots).sum()))

    def sparse(self, points: Array) -> Symmetric:
        if len(points) != len(self.diagonal):
            raise ModelError(
                f"The precision has {len(self.diagonal)} rows, and its axis {len(points)} entries."
            )
        table = np.array(self.entries, dtype=float).reshape(-1, 3)
        return Symmetric(jnp.array(self.diagonal), table[:, :2].astype(int), jnp.asarray(table[:, 2]))

    def logdet(self, points: Array) -> Array:
        return jnp.array(self.log_determinant)


class Kronecker:
    """A separable Gaussian array, whose precision is the Kronecker product of several.

        Q = Q1 (x) Q2 (x) ...

    Parameters
    ----------
    factors
        A structure for each of the array's first axes, in order.
    """

    def __init__(self, *factors: "Structure | Kronecker") -> None:
        nested = (factor.factors if isinstance(factor, Kronecker) else (factor,) for factor in factors)
        self.factors: tuple[Structure, ...] = tuple(factor for group in nested for factor in group)

    def nll(self, x: ArrayLike, sd: ArrayLike = 1.0) -> Array:
        """The negative log-density of `x`, whose precision is Q / sd^2.

        Parameters
        ----------
        x
            An array with an axis for each factor. Further axes are independent copies.
        sd
            The scale.

        Returns
        -------
        Array
            A scalar, with all constants.
        """
        x, sd = jnp.asarray(x, dtype=float), jnp.asarray(sd, dtype=float)
        if x.ndim < len(self.factors):
            raise ModelError(f"{len(self.factors)} structures need as many axes, and the array has {x.ndim}.")
        product, logdet = x, jnp.zeros(())
        for axis, factor in enumerate(self.factors):
            factor.require_values()
            points = jnp.arange(float(x.shape[axis]))
            moved = precisions.multiply(factor.sparse(points), jnp.moveaxis(product, axis, 0))
            product = jnp.moveaxis(moved, 0, axis)
            logdet += x.size // len(points) * factor.logdet(points)
        return (jnp.vdot(x, product) / sd**2 - logdet + x.size * jnp.log(2 * math.pi * sd**2)) / 2
