"""The iterative solver: the preconditioner's exact curvature, plus a Monte Carlo estimate of the remainder.

Write S0 for the preconditioner and D = W - W0. For random signs z, the vectors u = |D|^1/2 z and
w = sign(D) u have E[w u^T] = D. One conjugate-gradient solve for S w then estimates both

    S - S0 = -S D S0 = -E[(S w)(S0 u)^T]
    log det (I + S0 D) = E[u^T g(I + S0 D) S0 w],  with g(t) = log(t) / (t - 1),

the second by Lanczos quadrature on the solve's own coefficients (Gardner and others 2018). Its first-order
part is known exactly. The signs have a fixed seed, so a fit can be repeated.
"""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from stmort.engine.algebra import map_rows
from stmort.engine.latent.prior import Prior
from stmort.engine.latent.solvers.base import Curvature, System, batch_size
from stmort.engine.latent.solvers.conjugate import Solution, conjugate_gradients
from stmort.engine.latent.solvers.spectral import Preconditioned
from stmort.engine.noise import standard_normals
from stmort_kernels import backend
from stmort_kernels.backend import Array, namespace

TOLERANCE = 1e-2  # the estimates' error goes as its square
NEAR_ONE = 1e-6  # within this of 1, g(t) is taken from its series


def _beyond_first_order(solution: Solution) -> Array:
    """Each probe's u^T (g(I + S0 D) - I) S0 w, from the Lanczos matrix that conjugate gradients built."""
    xp = namespace(solution.history)
    length, size, watched = solution.history[..., : solution.steps] if xp is np else solution.history
    used, count = size > 0, size.shape[1]
    length, size = xp.where(used, length, 1.0), xp.where(used, size, 1.0)
    ratio = xp.where(used[:, 1:], size[:, 1:] / size[:, :-1], 0.0)
    beside = xp.pad(-xp.sqrt(ratio) / length[:, :-1], ((0, 0), (0, 1)))[..., None] * xp.eye(count, k=1)[None]
    diagonal = 1 / length + xp.pad(ratio / length[:, :-1], ((0, 0), (1, 0)))
    nodes, vectors = backend.eigh(diagonal[..., None] * xp.eye(count)[None] + beside + beside.swapaxes(1, 2))
    excess = xp.where(xp.abs(nodes - 1) > NEAR_ONE, xp.log(nodes) / (nodes - 1) - 1, (1 - nodes) / 2)
    watched = xp.where(used, watched / xp.sqrt(size), 0.0)
    return xp.sqrt(size[:, 0]) * xp.einsum("ki,kij,kj->k", watched, vectors, excess * vectors[:, 0])


@dataclass(frozen=True)
class Iterative(Preconditioned):
    n_probes: int
    name: ClassVar[str] = "iterative"

    def probe_signs(self, shape: tuple[int, ...]) -> np.ndarray:
        """(probe, location, age, year): random signs, the same at every call."""
        numbers = standard_normals(0, range(self.n_probes), math.prod(shape))
        return np.where(numbers < 0, np.int8(1), np.int8(-1)).reshape(-1, *shape)

    def curvature(self, prior: Prior, system: System, weight: Array, probe_signs: Array | None) -> Curvature:
        assert probe_signs is not None
        xp, nearby, difference = namespace(weight), system.curvature(), weight - system.weight
        size, sign = xp.sqrt(xp.abs(difference))[None], xp.sign(difference)[None]

        def probe(signs: Array) -> tuple[Array, Array, Array, Array]:
            u = size * signs.astype(float)
            solution = conjugate_gradients(system, weight, sign * u, TOLERANCE, watch=u)
            smoothed = system.apply(u)
            return (
                xp.where(solution.converged, _beyond_first_order(solution), xp.nan),
                (solution.x * smoothed).sum(axis=0),
                solution.dual / self.n_probes,
                u - system.weight[None] * smoothed,
            )

        most = min(batch_size(system, weight.size), self.n_probes // 2 or 1)  # so that two threads have work
        batch = math.gcd(self.n_probes, 2 ** (most.bit_length() - 1))
        remainders, shrinkage, left, right = map_rows(probe, probe_signs.reshape(-1, batch, *weight.shape))
        return Curvature(
            nearby.logdet + xp.vdot(nearby.variances, difference) + remainders.mean(),
            nearby.variances - shrinkage.sum(axis=0) / self.n_probes,
            nearby.gradient,
            (*nearby.pairs, (left.reshape(probe_signs.shape), right.reshape(probe_signs.shape))),
            remainders.std(ddof=1) / self.n_probes**0.5,
        )
