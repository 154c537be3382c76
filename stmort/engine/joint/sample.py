"""The exact joint density in coordinates that Laplace's method makes round, for the sampler.

For standard normal coordinates a and z, the fixed effects on their working scale and the random effects are

    w = mode of w + R a,        u = mode of u + J a + L^-T (exp(G a) z)

R R' is the covariance of w, and L L' the random effects' Hessian. J says how their mode moves with the fixed
effects, and G how their spread does, which straightens most of the funnel of a variance parameter. This is
only a change of variables: however poor it is, the target is exact, and only the sampler's speed suffers.
"""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from stmort.engine.joint.density import Arrays, Density
from stmort.engine.joint.posterior import Posterior
from stmort.engine.joint.tracing import outermost
from stmort.engine.parameters import Space
from stmort.engine.sampling import Sample, Settings, run_chains
from stmort_kernels.cholesky import Cholesky, Factor

STEP = 0.5  # standard errors on each side of the mode, over which J and G are measured


class _Map(NamedTuple):
    """The arrays of the change of variables, and the data's."""

    fixed_mode: np.ndarray
    root: np.ndarray  # R
    random_mode: Array
    slopes: np.ndarray  # J'
    stretches: np.ndarray  # G'
    cholesky: Cholesky
    factor: Factor
    arrays: Arrays

    @classmethod
    def of(cls, posterior: Posterior) -> "_Map":
        marginal, inner, root = posterior.marginal, posterior.inner, np.linalg.cholesky(posterior.covariance)

        def mode_and_log_spread(working: np.ndarray) -> np.ndarray:
            found = marginal.evaluate(posterior.space.transform(working).value, inner.mode, inner.factor)
            there = found.inner if np.isfinite(found.value) else inner
            return np.array([there.mode, -np.log(there.factor.pivots)])

        changes = np.zeros((2, len(root), len(inner.mode)))
        for i, move in enumerate(STEP * root.T):
            above, below = (mode_and_log_spread(posterior.mode + side * move) for side in (1, -1))
            changes[:, i] = (above - below) / (2 * STEP)
        cholesky, arrays = marginal.solver.algebra.cholesky, marginal.density.arrays
        return cls(posterior.mode, root, inner.mode, changes[0], changes[1], cholesky, inner.factor, arrays)

    def place(self, position: Array) -> tuple[Array, Array, Array]:
        """w, u, and the log of the volume that the map gives them, up to a constant."""
        a, z = jnp.split(position, [len(self.root)])
        log_stretch = a @ self.stretches
        noise = self.cholesky.colour(self.factor, jnp.exp(log_stretch) * z) if z.size else z
        return self.fixed_mode + self.root @ a, self.random_mode + a @ self.slopes + noise, log_stretch.sum()


def _log_density(density: Density, space: Space, change: _Map, position: Array) -> Array:
    working, random, log_volume = change.place(position)
    fixed, slope, _ = space.transform(working)
    value = (
        log_volume
        + jnp.log(jnp.abs(slope)).sum()
        - density.inner(random, *density.prelude(fixed, change.arrays))
    )
    return jnp.where(jnp.isnan(value), -jnp.inf, value)


def sample(posterior: Posterior, settings: Settings, seed: int) -> Sample:
    layout, space, change = posterior.marginal.layout, posterior.space, _Map.of(posterior)
    log_density = partial(_log_density, posterior.marginal.density, space)
    chains = run_chains(log_density, change, layout.n_fixed + layout.n_random, settings, seed)

    def placed(change: _Map, positions: Array) -> tuple[Array, Array]:
        return lax.map(lambda position: change.place(position)[:2], positions)

    working, random = map(np.asarray, outermost(placed, chains.positions.size)(change, chains.positions))
    fixed_sd = np.sqrt(np.diag(posterior.covariance))
    random_sd = np.sqrt(posterior.inner.variances + np.sum(change.slopes**2, axis=0))
    rising = np.sign(space.transform(posterior.mode).derivative)  # a lone upper bound turns the scale round
    scores = (
        rising * (working - posterior.mode) / fixed_sd,
        (random - np.asarray(change.random_mode)) / random_sd,
    )
    draws = layout.named(space.transform(working).value, random)
    return Sample(draws, layout.named(*scores, constant=np.nan), chains.statistics)
