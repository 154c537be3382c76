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

from stmort.engine.algebra import batch_size, map_rows
from stmort.engine.latent.prior import Prior
from stmort.engine.latent.solvers.base import Curvature, System
from stmort.engine.latent.solvers.conjugate import solve
from stmort.engine.latent.solvers.spectral import Preconditioned
from stmort.engine.noise import standard_normals
from stmort_kernels.backend import Array, namespace

TOLERANCE = 1e-2  # the estimates' error goes as its square


@dataclass(frozen=True)
class Iterative(Preconditioned):
    n_probes: int
    name: ClassVar[str] = "iterative"

    def probe_signs(self, shape: tuple[int, ...]) -> np.ndarray:
        """(probe, location, age, year): random signs, the same at every call."""
        numbers = standard_normals(0, range(self.n_probes), math.prod(shape), math.prod(shape))
        return np.where(numbers < 0, np.int8(1), np.int8(-1)).reshape(-1, *shape)

    def curvature(self, prior: Prior, system: System, weight: Array, probe_signs: Array | None) -> Curvature:
        assert probe_signs is not None
        xp, nearby = namespace(weight), system.curvature(True, probe_signs)
        difference = weight - system.weight
        size, sign = xp.sqrt(xp.abs(difference))[None], xp.sign(difference)[None]

        def probe(signs: Array) -> tuple[Array, Array, Array, Array]:
            u = size * signs.astype(float)
            solved, dual, search = solve(system, weight, sign * u, TOLERANCE, watch=u)
            smoothed = system.apply(u)
            remainder = xp.where(xp.isnan(solved[:, 0, 0, 0]), xp.nan, search.logdet_beyond_first_order())
            right = u - system.weight[None] * smoothed
            return remainder, (solved * smoothed).sum(axis=0), dual / self.n_probes, right

        most = min(batch_size(weight.size, xp), self.n_probes // 2 or 1)  # so that two threads have work
        batch = math.gcd(self.n_probes, 2 ** (most.bit_length() - 1))
        remainders, shrinkage, left, right = map_rows(probe, probe_signs.reshape(-1, batch, *weight.shape))
        return Curvature(
            nearby.logdet + xp.vdot(nearby.variances, difference) + remainders.mean(),
            nearby.variances - shrinkage.sum(axis=0) / self.n_probes,
            nearby.gradient,
            (*nearby.pairs, (left.reshape(probe_signs.shape), right.reshape(probe_signs.shape))),
            xp.hypot(remainders.std(ddof=1) / self.n_probes**0.5, nearby.monte_carlo_error),
        )
