"""The interface that every solver has. A *stack* is an array (k, location, age, year)."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple, Protocol

from stmort.engine.latent.prior import Gradient, Prior
from stmort_kernels import backend, kronecker
from stmort_kernels.backend import Array, Scalar, namespace

LEAST_WEIGHT = 1e-7  # of a cell with no data, where a solver divides by it: that of an error with sd 3,000


class Curvature(NamedTuple):
    """log det (I + K W) and what its derivative needs.

    trace(P dK) is `gradient` . d(prior), plus left^T dK right summed over each two stacks in `pairs`.
    """

    logdet: Scalar
    variances: Array  # the diagonal of S
    gradient: Gradient
    pairs: tuple[tuple[Array, Array], ...] = ()
    monte_carlo_error: Scalar = 0.0


class System(Protocol):
    """The posterior under weights of a form that can be inverted exactly. It preconditions the true one."""

    @property
    def weight(self) -> Array: ...

    def apply(self, rhs: Array) -> Array:
        """S times a stack."""

    def curvature(self, with_variances: bool = True, signs: Array | None = None, /) -> Curvature:
        """Unless they are asked for, the variances may be anything.

        Random `signs` serve as probes, if part of the log-determinant is otherwise approximate.
        """


def data_precision_between(system: System, arrays: Sequence[Array]) -> Array:
    """The matrix of x^T P y, for arrays that broadcast to every cell. A system may have a quicker way."""
    if hasattr(system, "data_precision_between"):
        return system.data_precision_between(arrays)
    xp = namespace(system.weight)
    stack = xp.stack([xp.broadcast_to(array, system.weight.shape) for array in arrays])
    weighted = system.weight[None] * stack
    return kronecker.inner(weighted, stack - system.apply(weighted), 0)


class Update(NamedTuple):
    """A change of rank k: S gains left^T right, and P gains the like product of the stacks in `pair`."""

    left: Array
    right: Array
    pair: tuple[Array, Array]
    logdet: Array

    def apply(self, rhs: Array) -> Array:
        return namespace(rhs).tensordot(kronecker.inner(rhs, self.right, 0), self.left, 1)

    def amend(self, curvature: Curvature) -> Curvature:
        variances = namespace(self.left).einsum("klat,klat->lat", self.left, self.right)
        return curvature._replace(
            logdet=curvature.logdet + self.logdet,
            variances=curvature.variances + variances,
            pairs=(*curvature.pairs, self.pair),
        )


def add_effects(
    apply: Callable[[Array], Array], weight: Array, design: Array, covariance: Array
) -> tuple[Update, Array]:
    """Woodbury's update for K gaining Z C Z^T, and Z^T P Z before it.

    `design` is the stack Z^T, and `apply` multiplies a stack by S.
    """
    xp = namespace(weight, covariance)
    unexplained = design - apply(weight[None] * design)
    weighted = weight[None] * unexplained
    information = kronecker.inner(design, weighted, 0)
    core = xp.eye(len(design)) + covariance @ information  # not definite, if the likelihood is not concave
    left = xp.tensordot(backend.solve(core, covariance), unexplained, 1)
    return Update(left, unexplained, (-weight[None] * left, weighted), backend.logdet(core)), information


def location_design(weight: Array) -> Array:
    """The stack that has a 1 in every cell of one location."""
    xp, count = namespace(weight), len(weight)
    return xp.broadcast_to(xp.eye(count)[:, :, None, None], (count, *weight.shape))


@dataclass(frozen=True)
class Solver(ABC):
    """Static under `jit`: a solver holds choices, never arrays."""

    n_groups: int = field(default=1, kw_only=True)  # along the age axis, if the solver makes use of them
    is_surrogate: bool = field(default=False, kw_only=True)  # it then takes the system's own curvature
    name: ClassVar[str]
    exact_system: ClassVar[bool] = False  # whether the system's weights are the true ones

    @abstractmethod
    def system(self, prior: Prior, initial_weight: Array) -> System:
        """`initial_weight` holds the cell weights at a first estimate of the log rates."""

    def curvature(self, prior: Prior, system: System, weight: Array, probe_signs: Array | None) -> Curvature:
        """At the mode's `weight`. By default the system is factorised again."""
        # A negative weight, from a likelihood that is not concave, has no root: it must not pass for zero.
        weight = namespace(weight).where(weight < -LEAST_WEIGHT, float("nan"), weight)
        return self.system(prior, weight).curvature()

    def system_weight_change(self, initial_weight: Array, change: Array) -> Array:
        """How the system's weights move, to first order, when `initial_weight` moves by `change`."""
        return change

    def largest_matrix(self, shape: tuple[int, ...]) -> int:
        """The rows of the largest square matrix that it factorises, which decide the use of threads."""
        return max(shape[0], shape[1] * shape[2])
