"""Structures for a series: one step is one year, or one age group whatever its width."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array

from stmort.engine.settings import Setting, resolve_setting
from stmort.errors import ModelError
from stmort.structures.base import Independent, Structure
from stmort_kernels import precisions
from stmort_kernels.precisions import Symmetric


def _correlation(setting: Setting, owner: str, start: float) -> Setting:
    if isinstance(setting, int | float) and setting == -1:
        raise ModelError(f"{owner}'s rho must be above -1.")
    return resolve_setting(setting, f"{owner}'s rho", start, -1.0, 1.0)


@dataclass(frozen=True)
class AR1(Structure):
    """A stationary first-order autoregression. A step is a year, or an age group whatever its width.

        x[i] = rho x[i-1] + noise

    Parameters
    ----------
    rho
        The correlation of neighbouring values, between -1 and 1. Estimated unless given.
    marginal
        Whether the scale is the standard deviation of x. If not, it is that of the noise.
    """

    rho: Setting = None
    marginal: bool = False
    tridiagonal: ClassVar[bool] = True

    def _noise_variance(self) -> Array:
        return jnp.asarray(1 - self.rho**2 if self.marginal else 1.0, dtype=float)

    def sparse(self, points: Array) -> Symmetric:
        diagonal, edges, values = precisions.ar1(self.rho, len(points))
        return Symmetric(diagonal / self._noise_variance(), edges, values / self._noise_variance())

    def covariance(self, points: Array) -> Array:
        return precisions.ar1_correlation(self.rho, len(points)) * self._noise_variance() / (1 - self.rho**2)

    def logdet(self, points: Array) -> Array:
        return jnp.log1p(-(jnp.asarray(self.rho, float) ** 2)) - len(points) * jnp.log(self._noise_variance())

    def resolve(self, labels: Sequence[Any]) -> Structure:
        if len(labels) == 1 and self.rho is None:
            return Independent()
        return replace(self, rho=_correlation(self.rho, "AR1", 0.8))


@dataclass(frozen=True)
class RandomWalk(Structure):
    """A random walk, whose scale is the standard deviation of a step.

        x[i] = x[i-1] + noise

    Parameters
    ----------
    first
        The first value's standard deviation, in steps. Fixed at 1 unless given; None estimates it.
    """

    first: Setting = 1.0
    tridiagonal: ClassVar[bool] = True

    def sparse(self, points: Array) -> Symmetric:
        return precisions.random_walk(self.first, len(points))

    def covariance(self, points: Array) -> Array:
        steps = jnp.arange(float(len(points)))
        return self.first**2 + jnp.minimum(steps[:, None], steps[None, :])

    def logdet(self, points: Array) -> Array:
        return -2 * jnp.log(jnp.asarray(self.first, dtype=float))

    def resolve(self, labels: Sequence[Any]) -> Structure:
        return replace(self, first=resolve_setting(self.first, "RandomWalk's first", 5.0, 0.0))


@dataclass(frozen=True)
class DampedTrend(Structure):
    """A trend whose slope fades. The scale is the slope's standard deviation.

        x[i] = x[i-1] + slope[i],      slope[i] = rho slope[i-1] + noise

    Parameters
    ----------
    rho
        The share of the slope that is left a step later. Estimated unless given.
    """

    rho: Setting = None

    def sparse(self, points: Array) -> Symmetric:
        return precisions.accumulate(AR1(self.rho, marginal=True).sparse(points))

    def covariance(self, points: Array) -> Array:
        return precisions.running_sum(precisions.ar1_correlation(self.rho, len(points)))

    def logdet(self, points: Array) -> Array:
        return AR1(self.rho, marginal=True).logdet(points)

    def resolve(self, labels: Sequence[Any]) -> Structure:
        return replace(self, rho=_correlation(self.rho, "DampedTrend", 0.8))
