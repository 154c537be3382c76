"""The iterative solver: the preconditioner's exact curvature, plus a Monte Carlo estimate of the remainder.

Write S0 for the preconditioner and D = W - W0. For random signs z, the vectors u = |D|^1/2 z and
w = sign(D) u have E[w u^T] = D. One conjugate-gradient solve for S w then estimates both

    S - S0 = -S D S0 = -E[(S w)(S0 u)^T]
    log det (I + S0 D) = E[u^T g(I + S0 D) S0 w],  with g(t) = log(t) / (t - 1),

the second by Lanczos quadrature on the solve's own coefficients (Gardner and others 2018). Its first-order
part is known exactly. The signs have a fixed seed, so a fit can be repeated.
"""

from dataclasses import dataclass
from typing import ClassVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from stmort.engine.latent.effects import Prior
from stmort.engine.latent.solvers.base import Curvature, System
from stmort.engine.latent.solvers.conjugate import Solution, conjugate_gradients
from stmort.engine.latent.solvers.spectral import Preconditioned

TOLERANCE = 1e-2  # the estimates' error goes as its square
BATCH_CELLS = 2**18


def _beyond_first_order(solution: Solution) -> Array:
    """u^T (g(I + S0 D) - I) S0 w, from the Lanczos matrix that conjugate gradients built."""
    length, size, watched = solution.history
    used = (jnp.arange(len(size)) < solution.steps) & (size > 0)
    length, size = jnp.where(used, length, 1.0), jnp.where(used, size, 1.0)
    ratio = jnp.where(used[1:], size[1:] / size[:-1], 0.0)
    beside = -jnp.sqrt(ratio) / length[:-1]
    diagonal = 1 / length + jnp.append(0.0, ratio / length[:-1])
    nodes, vectors = jnp.linalg.eigh(jnp.diag(diagonal) + jnp.diag(beside, 1) + jnp.diag(beside, -1))
    excess = jnp.where(jnp.abs(nodes - 1) > 1e-6, jnp.log(nodes) / (nodes - 1) - 1, (1 - nodes) / 2)
    return jnp.sqrt(size[0]) * (watched / jnp.sqrt(size)) @ vectors @ (excess * vectors[0])


@dataclass(frozen=True)
class Iterative(Preconditioned):
    n_probes: int
    name: ClassVar[str] = "iterative"

    def curvature(self, prior: Prior, system: System, weight: Array) -> Curvature:
        nearby, difference = system.curvature(), weight - system.weight

        def probe(key: Array) -> tuple[Array, Array, Array, Array]:
            u = jnp.sqrt(jnp.abs(difference)) * jax.random.rademacher(key, weight.shape, dtype=float)
            solution = conjugate_gradients(system, weight, jnp.sign(difference) * u, TOLERANCE, watch=u)
            smoothed = system.apply(u)
            return (
                jnp.where(solution.converged, _beyond_first_order(solution), jnp.nan),
                solution.x * smoothed,
                solution.dual,
                u - system.weight * smoothed,
            )

        batch = max(size for size in (1, 2, 4, 8) if size == 1 or size * weight.size <= BATCH_CELLS)
        keys = jax.random.split(jax.random.key(0), self.n_probes)
        remainders, shrinkage, left, right = lax.map(probe, keys, batch_size=batch)
        return Curvature(
            nearby.logdet + jnp.vdot(nearby.variances, difference) + remainders.mean(),
            nearby.variances - shrinkage.mean(axis=0),
            nearby.gradient,
            (*nearby.pairs, (left / self.n_probes, right)),
            remainders.std(ddof=1) / self.n_probes**0.5,
        )
