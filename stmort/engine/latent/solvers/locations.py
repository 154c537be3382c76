"""The location axis of the spectral method, in two forms that give the same answers.

Write C for the field's covariance in space, scaled on both sides by the roots of the locations' shares of the
weights, and v for the variance of one mode in age and year. Field plus noise then has the covariance I + v C.
Arrays end in the axes (location, age mode, year mode), with locations in the form's own coordinates.
"""

from typing import NamedTuple

import numpy as np

from stmort.engine.latent.solvers.dissection import Dissection
from stmort.engine.threads import blas_threads_for
from stmort_kernels import backend, kronecker, precisions
from stmort_kernels.backend import Array, namespace
from stmort_kernels.precisions import Symmetric


class Traces(NamedTuple):
    """The sum over modes of log det (I + v C), with its derivatives."""

    logdet: Array
    in_mode_variances: Array  # (age mode, year mode)
    in_precision: Array  # in the `entries` of the precision in space
    variances: Array | None  # (location, age mode, year mode): of the field, given the data


class Eigenbasis(NamedTuple):
    """In the eigenvectors of C, where everything is diagonal."""

    precision: Symmetric
    basis: Array  # each row over the root of its share
    values: Array
    mode_variances: Array
    signal_share: Array  # of each mode's variance, field plus noise

    @classmethod
    def of(cls, precision: Symmetric, shares: Array, mode_variances: Array) -> "Eigenbasis":
        xp, roots = namespace(shares, *precision), shares**0.5
        inverses, vectors = backend.eigh(precisions.to_dense(precision) / xp.outer(roots, roots))
        signal = mode_variances[None] / inverses[:, None, None]
        return cls(precision, vectors / roots[:, None], 1 / inverses, mode_variances, signal / (1 + signal))

    @property
    def root(self) -> Array:
        return self.basis * self.values[None] ** 0.5

    @property
    def _signal(self) -> Array:
        return self.values[:, None, None] * self.mode_variances[None]

    def to_coordinates(self, x: Array) -> Array:
        return kronecker.along(self.basis.T, x, -3)

    def from_coordinates(self, x: Array) -> Array:
        return kronecker.along(self.basis, x, -3)

    def covariance_times(self, x: Array) -> Array:
        """C x."""
        return self.values[:, None, None] * x

    def smooth(self, stack: Array) -> Array:
        """v C (I + v C)^-1 times a stack."""
        return stack * self.signal_share[None]

    def residual(self, x: Array) -> Array:
        """(I + v C)^-1 x."""
        return x / (1 + self._signal)

    def traces(self, with_variances: bool) -> Traces:
        xp, signal, spread = namespace(self.basis), self._signal, self.basis * self.values[None]
        weights = (self.mode_variances[None] / (1 + signal)).sum(axis=(1, 2))
        return Traces(
            xp.log1p(signal).sum(),
            xp.tensordot(self.values, 1 / (1 + signal), 1),
            -precisions.product_in_entries(self.precision, spread * weights[None], spread),
            kronecker.along(self.basis**2, self.signal_share, 0) if with_variances else None,
        )


class LargeMap(NamedTuple):
    """Location by location, through sparse solves with Q, the inverse of C. NumPy alone."""

    scaled: Symmetric  # Q
    roots: np.ndarray  # (location, 1, 1): of the shares
    mode_variances: np.ndarray
    dissection: Dissection

    @classmethod
    def of(cls, precision: Symmetric, shares: np.ndarray, mode_variances: np.ndarray) -> "LargeMap | None":
        """None if the map cannot be dissected."""
        (diagonal, edges, values), roots = precision, shares**0.5
        scaled = Symmetric(diagonal / shares, edges, values / roots[edges].prod(axis=1))
        with blas_threads_for(rows=0):
            dissection = Dissection.of(scaled, mode_variances.ravel())
        return None if dissection is None else cls(scaled, roots[:, None, None], mode_variances, dissection)

    @property
    def root(self) -> None:
        """There is none: whatever would use it makes sparse solves for a map so large."""
        return None

    def to_coordinates(self, x: np.ndarray) -> np.ndarray:
        return x / self.roots

    def from_coordinates(self, x: np.ndarray) -> np.ndarray:
        return x / self.roots

    def covariance_times(self, x: np.ndarray) -> np.ndarray:
        return precisions.sparse_solve(self.scaled, x[None])[0]

    def smooth(self, stack: np.ndarray) -> np.ndarray:
        solved = self.dissection.solve(stack.reshape(*stack.shape[:2], -1))
        return solved.reshape(stack.shape) * self.mode_variances

    def residual(self, x: np.ndarray) -> np.ndarray:
        x = np.broadcast_to(x, (len(x), *self.mode_variances.shape))
        return self.dissection.solve(precisions.multiply(self.scaled, x).reshape(1, len(x), -1)).reshape(
            x.shape
        )

    def traces(self, with_variances: bool) -> Traces:
        """As I + v C = C (Q + v I), each is a difference between the shifts v and zero."""
        roots, edges, shape = self.roots.ravel(), self.scaled.edges, self.mode_variances.shape
        with blas_threads_for(rows=0):
            logdet, inverses = self.dissection.logdet_and_inverses(self.scaled)
        diagonals = inverses[: len(roots), :-1].reshape(-1, *shape)
        scales = np.concatenate([1 / roots**2, 2 / roots[edges].prod(axis=1)])
        return Traces(
            logdet,
            diagonals.sum(axis=0),
            (inverses[:, :-1] - inverses[:, -1:]).sum(axis=1) * scales,
            diagonals * self.mode_variances / self.roots**2,
        )


def location_algebra(precision: Symmetric, shares: Array, mode_variances: Array) -> Eigenbasis | LargeMap:
    """The quicker of the two forms."""
    if precisions.is_large_and_sparse(precision):
        large_map = LargeMap.of(precision, shares, mode_variances)
        if large_map is not None:
            return large_map
    return Eigenbasis.of(precision, shares, mode_variances)
