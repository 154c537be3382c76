"""Structures given by their correlation. Their precisions are dense, so they suit the short axes."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from stmort.engine.settings import Setting, resolve_setting
from stmort.structures.base import Structure
from stmort_kernels import blocks, precisions
from stmort_kernels.precisions import Symmetric


@dataclass(frozen=True)
class Dense(Structure):
    """A structure that is given by its covariance."""

    @abstractmethod
    def covariance(self, points: Array) -> Array: ...

    def precision(self, points: Array) -> Array:
        return blocks.inverse_and_logdet(self.covariance(points))[0]

    def sparse(self, points: Array) -> Symmetric:
        matrix, upper = self.precision(points), np.triu_indices(len(points), 1)
        return Symmetric(jnp.diag(matrix), np.stack(upper, axis=1), matrix[upper])


@dataclass(frozen=True)
class Matern(Dense):
    """A smooth process with unit variance: the Matérn of smoothness 3/2.

        correlation = (1 + r) exp(-r),      r = sqrt(3) distance / length

    Parameters
    ----------
    length
        In years of age or of time, however wide the groups are. Estimated unless given.
    """

    length: Setting = None

    def covariance(self, points: Array) -> Array:
        return precisions.matern_correlation(self.length, points)

    def resolve(self, labels: Sequence[Any]) -> Structure:
        return replace(self, length=resolve_setting(self.length, "Matern's length", 10.0, 0.0))


@dataclass(frozen=True)
class _Blend(Dense):
    base: Structure
    share: Setting = None

    def path_to(self, attribute: str, path: str) -> str:
        return path if attribute == "base" else super().path_to(type(self).__name__.lower(), path)

    def resolve(self, labels: Sequence[Any]) -> Structure:
        share = resolve_setting(self.share, f"{type(self).__name__}'s share", 0.3, 0.0, 1.0)
        return replace(self, base=self.base.resolve(labels), share=share)


@dataclass(frozen=True)
class Shared(_Blend):
    """A structure, plus a part that is common to the whole axis.

        covariance = (1 - share) base + share

    Parameters
    ----------
    base
        The structure. Its parameters keep the names that they would have alone.
    share
        The common part's share of the variance, from 0 to below 1. Estimated unless given.
    """

    def covariance(self, points: Array) -> Array:
        return (1 - self.share) * self.base.covariance(points) + self.share


@dataclass(frozen=True)
class Noisy(_Blend):
    """A structure, plus noise that is independent at each point.

        covariance = (1 - share) base + share I

    Parameters
    ----------
    base
        The structure. Its parameters keep the names that they would have alone.
    share
        The noise's share of the variance, from 0 to below 1. Estimated unless given.
    """

    def covariance(self, points: Array) -> Array:
        return (1 - self.share) * self.base.covariance(points) + self.share * jnp.eye(len(points))


@dataclass(frozen=True)
class Mixture(Dense):
    """The sum of two independent processes.

        covariance = (1 - share) first + share second

    Parameters
    ----------
    first, second
        The two structures.
    share
        The weight of the second, from 0 to below 1. Estimated unless given.
    """

    first: Structure
    second: Structure
    share: Setting = None

    def covariance(self, points: Array) -> Array:
        return (1 - self.share) * self.first.covariance(points) + self.share * self.second.covariance(points)

    def resolve(self, labels: Sequence[Any]) -> Structure:
        share = resolve_setting(self.share, "Mixture's share", 0.5, 0.0, 1.0)
        return Mixture(self.first.resolve(labels), self.second.resolve(labels), share)


@dataclass(frozen=True)
class Lasting(Dense):
    """A lasting level that moves in small steps, and is seen through one-year noise.

        x[t] = level + step (c[1] + ... + c[t]) + noise e[t]

    The level and each e[t] are standard normal. Nothing pulls x back to zero, so a gap is expected to stay.

    Parameters
    ----------
    changes
        The structure of the yearly changes c. Its parameters keep the names that they would have alone.
    step
        The sd of a yearly change, as a multiple of the level's sd.
    noise
        The sd of the one-year noise, as a multiple of the level's sd.
    """

    changes: Structure
    step: Setting = None
    noise: Setting = None

    def path_to(self, attribute: str, path: str) -> str:
        return path if attribute == "changes" else super().path_to(attribute, path)

    def covariance(self, points: Array) -> Array:
        moved = precisions.running_sum(self.changes.covariance(points))
        return 1 + self.step**2 * moved + self.noise**2 * jnp.eye(len(points))

    def resolve(self, labels: Sequence[Any]) -> Structure:
        step = resolve_setting(self.step, "Lasting's step", 0.1, 0.0)
        noise = resolve_setting(self.noise, "Lasting's noise", 0.1, 0.0)
        return Lasting(self.changes.resolve(labels), step, noise)
