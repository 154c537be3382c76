"""Structures given by their correlation. Their precisions are dense, so they suit the short axes."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from stmort.engine.settings import Setting, settle
from stmort.structures.base import Structure
from stmort_kernels import blocks, precisions
from stmort_kernels.precisions import Symmetric


@dataclass(frozen=True)
class _Dense(Structure):
    @abstractmethod
    def covariance(self, points: Array) -> Array: ...

    def precision(self, points: Array) -> Array:
        return blocks.inverse_and_logdet(self.covariance(points))[0]

    def sparse(self, points: Array) -> Symmetric:
        matrix, upper = self.precision(points), np.triu_indices(len(points), 1)
        return Symmetric(jnp.diag(matrix), np.stack(upper, axis=1), matrix[upper])


@dataclass(frozen=True)
class Matern(_Dense):
    """Smooth, with unit variance. `length` is in years of age or of time, however wide the groups are."""

    length: Setting = None

    def covariance(self, points: Array) -> Array:
        return precisions.matern_correlation(self.length, points)

    def resolve(self, labels: Sequence[Any]) -> Structure:
        return replace(self, length=settle(self.length, "Matern's length", 10.0, 0.0))


@dataclass(frozen=True)
class _Blend(_Dense):
    base: Structure
    share: Setting = None

    def path_to(self, attribute: str, path: str) -> str:
        return path if attribute == "base" else super().path_to(type(self).__name__.lower(), path)

    def resolve(self, labels: Sequence[Any]) -> Structure:
        share = settle(self.share, f"{type(self).__name__}'s share", 0.3, 0.0, 1.0)
        return replace(self, base=self.base.resolve(labels), share=share)


@dataclass(frozen=True)
class Shared(_Blend):
    """(1 - share) of `base`, plus a `share` that is common to the whole axis."""

    def covariance(self, points: Array) -> Array:
        return (1 - self.share) * self.base.covariance(points) + self.share


@dataclass(frozen=True)
class Noisy(_Blend):
    """(1 - share) of `base`, plus a `share` that is independent at each point."""

    def covariance(self, points: Array) -> Array:
        return (1 - self.share) * self.base.covariance(points) + self.share * jnp.eye(len(points))


@dataclass(frozen=True)
class Mixture(_Dense):
    """The sum of two independent parts: (1 - share) of `first`, plus `share` of `second`."""

    first: Structure
    second: Structure
    share: Setting = None

    def covariance(self, points: Array) -> Array:
        return (1 - self.share) * self.first.covariance(points) + self.share * self.second.covariance(points)

    def resolve(self, labels: Sequence[Any]) -> Structure:
        share = settle(self.share, "Mixture's share", 0.5, 0.0, 1.0)
        return Mixture(self.first.resolve(labels), self.second.resolve(labels), share)
