"""The location axis of the spectral method, in two forms that give the same answers.

Write C for the field's covariance in space, scaled on both sides by the roots of the locations' shares of the
weights, and v for the variance of one mode in age and year. Field plus noise then has the covariance I + v C.
Arrays end in the axes (location, age mode, year mode), with locations in the form's own coordinates.
"""

from typing import NamedTuple

import numpy as np

from stmort.engine.latent.roots import DENSE_COPIES, logdet_gradient, require_dense_room
from stmort.engine.latent.solvers.dissection import Dissection, has_thin_borders
from stmort.engine.latent.solvers.districts import cut_map
from stmort_kernels import backend, kronecker, precisions
from stmort_kernels.backend import Array, Scalar, namespace
from stmort_kernels.precisions import Symmetric

SMALL = 2**26  # elements in a map's borders, for which there is always room


class Traces(NamedTuple):
    """The sum over modes of log det (I + v C), with its derivatives."""

    logdet: Scalar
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

    def residual(self, stack: Array) -> Array:
        """(I + v C)^-1 times a stack."""
        return stack / (1 + self._signal[None])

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
    """Location by location, through sparse solves with the inverse of C. NumPy alone."""

    root: Dissection  # of the precision, as it was given
    scales: Array  # (location, 1, 1): the roots of the shares
    mode_variances: Array
    shifted: Dissection  # of C^-1 + v I

    @classmethod
    def of(cls, precision: Symmetric, shares: Array, mode_variances: Array) -> "LargeMap":
        (diagonal, edges, values), scales = precision, shares**0.5
        scaled = Symmetric(diagonal / shares, edges, values / scales[edges].prod(axis=1))
        shifted = Dissection.of(scaled, mode_variances.ravel())
        return cls(Dissection.of(precision, np.zeros(1)), scales[:, None, None], mode_variances, shifted)

    def to_coordinates(self, x: Array) -> Array:
        return x / self.scales

    def from_coordinates(self, x: Array) -> Array:
        return x / self.scales

    def covariance_times(self, x: Array) -> Array:
        return self.scales * self.root.solve((self.scales * x)[None])[0]

    def smooth(self, stack: Array) -> Array:
        solved = self.shifted.solve(stack)
        solved *= self.mode_variances
        return solved

    def residual(self, stack: Array) -> Array:
        stack = np.array([precisions.multiply(self.shifted.precision, x) for x in stack])
        return self.shifted.solve(np.broadcast_to(stack, (*stack.shape[:2], *self.mode_variances.shape)))

    def traces(self, with_variances: bool) -> Traces:
        """As I + v C = C (C^-1 + v I), each is a difference between the shifts v and zero."""
        precision, scales, modes = self.root.precision, self.scales.ravel(), self.mode_variances
        logdet = np.sum(self.shifted.logdets - (self.root.logdets[0] - 2 * np.log(scales).sum()))
        if not np.isfinite(logdet):
            return Traces(
                np.nan, modes + np.nan, precisions.entries(precision) + np.nan, self.scales + modes + np.nan
            )
        unshifted = logdet_gradient(self.root, precision)
        # The trace of C bounds its inverse's eigenvalues from below.
        inverses, weights = self.shifted.every_inverse(1 / (unshifted[: len(scales)] @ scales**2))
        diagonals = (inverses[: len(scales)] @ weights).reshape(-1, *modes.shape)
        rescaled = np.concatenate([1 / scales**2, 2 / scales[precision.edges].prod(axis=1)])
        in_precision = inverses @ weights.sum(axis=1) * rescaled - modes.size * unshifted
        variances = diagonals * modes / self.scales**2 if with_variances else None
        return Traces(logdet, diagonals.sum(axis=0), in_precision, variances)


def location_algebra(precision: Symmetric, shares: Array, mode_variances: Array) -> Eigenbasis | LargeMap:
    """The sparse form for a large map, unless its modes are so many that the dense one takes less room."""
    if has_thin_borders(precision):
        room = max(SMALL, DENSE_COPIES * len(shares) ** 2)
        if cut_map(precision).stored * mode_variances.size <= room:
            return LargeMap.of(precision, shares, mode_variances)
    require_dense_room(precision)
    return Eigenbasis.of(precision, shares, mode_variances)
