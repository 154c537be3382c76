"""Skeletons that let the data set the shape. Their coefficients are random effects, and are integrated out.

What a spline leaves unpenalised, and each free level, has a normal prior about its crude estimate. It is far
wider than anything that the data leave open, so the other parameters' estimates are in effect REML's.
"""

from abc import abstractmethod
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import jax.numpy as jnp
import numpy as np

from stmort.engine.latent.effects import Effect, Separable
from stmort.engine.settings import Setting
from stmort.errors import ModelError
from stmort.skeletons.curves import Skeleton
from stmort.terms.base import Axes, Term
from stmort.terms.national import constant
from stmort.terms.starting_values import StartingValues

WIDE_LEVEL, WIDE_LINE = 1.0, 5.0  # prior sds


@dataclass(frozen=True)
class Flexible(Skeleton):
    def path_to(self, attribute: str, path: str) -> str:
        return f"{self.name}.{attribute}"

    def resolve(self, initial: StartingValues) -> Term:
        return self


@dataclass(frozen=True)
class FreeLevels(Flexible):
    """A level of its own for each age group.

        log m(x) ~ N(crude log rate at age x, 1), independently

    Parameters
    ----------
    name
        Labels the effect.
    """

    def inputs(self, initial: StartingValues, years: np.ndarray) -> np.ndarray:
        return initial.levels

    def effect(self, axes: Axes, inputs: Any) -> Effect:
        return Separable(WIDE_LEVEL**2 * jnp.eye(len(inputs)), constant(axes.time), inputs[None, :, None])


@dataclass(frozen=True)
class CommonLevels(Flexible):
    """A level for each age group, which all the groups of a stacked panel share.

        log m(x) ~ N(crude log rate of all groups at age x, 1), independently

    Parameters
    ----------
    name
        Labels the effect.
    """

    def inputs(self, initial: StartingValues, years: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        starts, cells = initial.panel.ages.starts, initial.panel.cells()
        same_age = np.equal.outer(starts, starts).astype(float)
        exposure = cells.exposure.sum(axis=(0, 2), where=cells.observed | cells.suppressed)
        weights = same_age * np.where(same_age @ exposure > 0, exposure, 1.0)
        return np.log(weights @ np.exp(initial.levels) / weights.sum(axis=1)), same_age

    def effect(self, axes: Axes, inputs: Any) -> Effect:
        levels, same_age = inputs
        return Separable(WIDE_LEVEL**2 * same_age, constant(axes.time), levels[None, :, None])


@dataclass(frozen=True)
class _Spline(Flexible):
    """A straight line plus `sd` times a smooth curve, in the square root of age, to spread childhood out."""

    sd: Setting = None

    def resolve(self, initial: StartingValues) -> Term:
        if len(initial.panel.ages) < 4:
            raise ModelError("A spline needs at least 4 age groups: use FreeLevels.")
        return replace(self, sd=self._sd(self.sd, 0.5))

    @abstractmethod
    def curve_covariance(self, position: np.ndarray) -> np.ndarray:
        """The covariance at each `position` from 0 to 1, up to a scale and a straight line."""

    def inputs(self, initial: StartingValues, years: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        root = np.sqrt(initial.panel.ages.midpoints)
        position = (root - root[0]) / (root[-1] - root[0])
        line = np.linalg.qr(np.vander(position, 2))[0]
        straight = line @ line.T
        bent = np.eye(len(root)) - straight
        curve = bent @ self.curve_covariance(position) @ bent
        return straight @ initial.levels, straight * len(root), curve / np.diag(curve).mean()

    def effect(self, axes: Axes, inputs: Any) -> Effect:
        centre, line, curve = inputs
        return Separable(WIDE_LINE**2 * line + self.sd**2 * curve, constant(axes.time), centre[None, :, None])


@dataclass(frozen=True)
class PSpline(_Spline):
    """Cubic B-splines with penalised second differences (Eilers and Marx 1996).

        log m(x) = a + b sqrt(x) + sd f(sqrt(x))

    The second differences of f's coefficients are independent and normal.

    Parameters
    ----------
    sd
        How far the curve departs from the line, in log rates. Estimated unless given.
    segments
        The number of equal segments between the knots, from 1 to 200.
    name
        Labels the effect, and starts the names of its parameters.
    """

    segments: int = 20

    def __post_init__(self) -> None:
        if not (isinstance(self.segments, Integral) and 1 <= self.segments <= 200):
            raise ModelError(f"A P-spline has from 1 to 200 segments, not {self.segments!r}.")

    def curve_covariance(self, position: np.ndarray) -> np.ndarray:
        from scipy.interpolate import BSpline

        basis = BSpline.design_matrix(position, np.arange(-3, self.segments + 4) / self.segments, 3).toarray()
        root = basis @ np.linalg.pinv(np.diff(np.eye(basis.shape[1]), 2, axis=0))
        return root @ root.T


@dataclass(frozen=True)
class SmoothingSpline(_Spline):
    """The cubic smoothing spline.

        log m(x) = a + b sqrt(x) + sd f(sqrt(x))

    f is an integrated Wiener process, whose posterior mean is that spline (Wahba 1978).

    Parameters
    ----------
    sd
        How far the curve departs from the line, in log rates. Estimated unless given.
    name
        Labels the effect, and starts the names of its parameters.
    """

    def curve_covariance(self, position: np.ndarray) -> np.ndarray:
        low, high = np.minimum.outer(position, position), np.maximum.outer(position, position)
        return low**2 * (3 * high - low) / 6
