"""The interface that every solver has."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import Array

from stmort.engine.latent.effects import Prior


class Curvature(NamedTuple):
    """log det (I + K W) and what its derivative needs.

    trace(P dK) is `gradient` . d(prior), plus left^T dK right summed over each stack in `pairs`.
    """

    logdet: Array
    variances: Array
    gradient: Prior
    pairs: tuple[tuple[Array, Array], ...] = ()
    monte_carlo_error: Array | float = 0.0


class System(Protocol):
    """The posterior under weights of a form that can be inverted exactly. It preconditions the true one."""

    @property
    def weight(self) -> Array: ...

    @property
    def location_root(self) -> Array:
        """V, with V V^T the inverse of the field's precision in space."""

    def apply(self, rhs: Array) -> Array:
        """S rhs."""

    def curvature(self) -> Curvature: ...


class Update(NamedTuple):
    """A change of rank k: S gains left^T right, and P loses (K^-1 left)^T (K^-1 right), held in `lost`."""

    left: Array
    right: Array
    lost: tuple[Array, Array]
    logdet: Array

    def apply(self, rhs: Array) -> Array:
        return jnp.tensordot(jnp.tensordot(self.right, rhs, 3), self.left, 1)

    def amend(self, curvature: Curvature) -> Curvature:
        return curvature._replace(
            logdet=curvature.logdet + self.logdet,
            variances=curvature.variances + (self.left * self.right).sum(axis=0),
            pairs=(*curvature.pairs, (-self.lost[0], self.lost[1])),
        )


def add_effects(
    apply: Callable[[Array], Array], weight: Array, design: Array, covariance: Array
) -> tuple[Update, Array]:
    """Woodbury's update for K gaining Z C Z^T, and Z^T P Z before it.

    `design` is Z^T, (k, location, age, year), and `apply` multiplies such a stack by S.
    """
    unexplained = design - apply(weight[None] * design)
    weighted = weight[None] * unexplained
    information = jnp.tensordot(design, weighted, ((1, 2, 3), (1, 2, 3)))
    factor = jax.scipy.linalg.lu_factor(jnp.eye(len(design)) + covariance @ information)
    left = jnp.tensordot(jax.scipy.linalg.lu_solve(factor, covariance), unexplained, 1)
    pivots, swaps = jnp.diag(factor[0]), factor[1] != jnp.arange(len(design), dtype=factor[1].dtype)
    negative = (jnp.sum(pivots < 0) + jnp.sum(swaps)) % 2 == 1  # a likelihood that isn't concave can do that
    logdet = jnp.where(negative, jnp.nan, jnp.log(jnp.abs(pivots)).sum())
    return Update(left, unexplained, (weight[None] * left, weighted), logdet), information


def location_design(shape: tuple[int, ...]) -> Array:
    return jnp.broadcast_to(jnp.eye(shape[0])[:, :, None, None], (shape[0], *shape))


@dataclass(frozen=True)
class Solver(ABC):
    """Static under `jit`: a solver holds choices, never arrays."""

    name: ClassVar[str]
    exact_system: ClassVar[bool] = False  # whether the system's weights are the true ones

    @abstractmethod
    def system(self, prior: Prior, guide: Array) -> System:
        """`guide` holds the cell weights at a rough estimate of the log rates."""

    @abstractmethod
    def curvature(self, prior: Prior, system: System, weight: Array) -> Curvature:
        """`weight` holds the cell weights at the mode."""
