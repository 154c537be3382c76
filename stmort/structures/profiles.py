"""A structure over age whose standard deviation changes with age."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import jax.numpy as jnp
from jax import Array

from stmort.engine.settings import Setting, resolve_setting
from stmort.structures.base import Structure
from stmort_kernels.precisions import Symmetric

KNOTS = (3.0, 25.0, 55.0, 90.0)  # the ages of `child`, `young`, the reference and `old`


@dataclass(frozen=True)
class ByAge(Structure):
    """A structure over age, with a standard deviation that changes with age.

        cov(x, y) = s(x) s(y) cov_base(x, y)

    s is 1 at age 55. Its log is linear between the ages 3, 25, 55 and 90, and level beyond them.

    Parameters
    ----------
    base
        The structure to scale. Its parameters keep the names that they would have without this one.
    child, young, old
        s at the ages 3, 25 and 90. Each is fixed at 1 unless given; None or a `Normal` estimates it.
    """

    base: Structure
    child: Setting = 1.0
    young: Setting = 1.0
    old: Setting = 1.0

    @property
    def tridiagonal(self) -> bool:  # type: ignore[override]
        return self.base.tridiagonal

    def path_to(self, attribute: str, path: str) -> str:
        return path if attribute == "base" else super().path_to(attribute, path)

    def _scales(self, ages: Array) -> Array:
        at_knots = jnp.log(jnp.array([self.child, self.young, 1.0, self.old]))
        knots = jnp.array(KNOTS)
        # How far each age has gone through each interval between knots.
        passed = jnp.clip((ages[:, None] - knots[None, :-1]) / jnp.diff(knots)[None], 0.0, 1.0)
        return jnp.exp(at_knots[0] + passed @ jnp.diff(at_knots))

    def sparse(self, points: Array) -> Symmetric:
        (diagonal, edges, values), scales = self.base.sparse(points), self._scales(points)
        return Symmetric(diagonal / scales**2, edges, values / (scales[edges[:, 0]] * scales[edges[:, 1]]))

    def covariance(self, points: Array) -> Array:
        scales = self._scales(points)
        return self.base.covariance(points) * jnp.outer(scales, scales)

    def logdet(self, points: Array) -> Array:
        return self.base.logdet(points) - 2 * jnp.log(self._scales(points)).sum()

    def resolve(self, labels: Sequence[Any]) -> Structure:
        scales = {
            name: resolve_setting(getattr(self, name), f"ByAge's {name}", 1.0, 0.0)
            for name in ("child", "young", "old")
        }
        return replace(self, base=self.base.resolve(labels), **scales)
