"""The national effects in the spectral method, where they leave one system over ages x years.

Each mode in age and year has a least-squares estimate from all the locations. Their covariance is

    M = noise + the sum of the national effects' covariances,

where the noise ties no two modes. A small M is inverted. For a large one that would take the cube of
its size, so a CPU uses conjugate gradients, from an `Arrowhead` near M that is linear in the years.

A *row* is one group's age mode, and a stack is an array (k, 1, row, year mode).
"""

from typing import NamedTuple

import numpy as np

from stmort.engine.latent.effects import National, Projected, Separable, covariance_times
from stmort.engine.latent.prior import national_form_gradient, national_matrix, projected_gradient
from stmort.engine.latent.solvers.arrowhead import LEADING, Nearby
from stmort.engine.latent.solvers.conjugate import Search, iterate
from stmort_kernels import backend, blocks
from stmort_kernels.backend import Array, Scalar, namespace

MOST_DENSE, BREAK_EVEN = 3000, 10  # at so many modes, solves of so many steps cost what the inverse does
TOLERANCE = 1e-4  # of a solve, whose error over thousands of modes then adds up to 0.01 standard errors


class Inverse(NamedTuple):
    """M^-1, for traces against symmetric matrices: blocks at pairs of year modes, plus left^T right.

    The first pairs are each year mode with itself. Any other stands once, with twice its block.
    """

    pairs: tuple[np.ndarray, np.ndarray]
    blocks: Array  # (row, row, pair)
    left: Array  # (k, row, year mode)
    right: Array

    @classmethod
    def of(cls, within: Array, columns: Array, left: Array, right: Array) -> "Inverse":
        """From blocks `within` (year mode, row, row), and the first `columns` (row, year mode, row, :)."""
        xp, every = namespace(within), np.arange(len(within))
        later, earlier = np.tril_indices(len(within), -1, columns.shape[3])
        found = xp.concatenate([within, 2 * columns[:, later, :, earlier]]).transpose(1, 2, 0).copy()
        return cls((np.append(every, later), np.append(every, earlier)), found, left, right)

    def spread(self, values: Array) -> Array:
        """`values` (pair, ...) as an array (year mode, year mode, ...)."""
        zeros = namespace(values).zeros(2 * self.left.shape[2:] + values.shape[1:])
        return backend.add_at(zeros, self.pairs, values)

    def gradient(self, effects: dict[str, National], solve: backend.Linear) -> dict[str, National]:
        """Of log det M in the effects' arrays. `solve` multiplies a stack by the blocks."""
        gradient = national_form_gradient(effects, self.left, self.right)
        for name, effect in effects.items():
            if isinstance(effect, Projected):
                own: National = projected_gradient(effect, solve(effect.columns)[:, 0])
            else:
                in_year = effect.age.ravel() @ self.blocks.reshape(effect.age.size, -1)
                own = Separable(self.blocks @ effect.year[self.pairs], self.spread(in_year))
            gradient[name] = type(own)(own[0] + gradient[name][0], own[1] + gradient[name][1])
        return gradient


Traces = tuple[Scalar, Scalar, Inverse, dict[str, National]]  # log det M, its error, M^-1, the gradient


class Inverted(NamedTuple):
    effects: dict[str, National]
    inverse: Array  # (row, year mode, row, year mode)
    logdet: Scalar

    @classmethod
    def of(cls, effects: dict[str, National], noise: Array) -> "Inverted":
        """`noise` is (year mode, row, row)."""
        positions = np.arange(noise[..., 0].size).reshape(-1, len(noise)).T
        matrix = backend.add_at(national_matrix(effects), (positions[..., None], positions[:, None]), noise)
        inverse, logdet = blocks.inverse_and_logdet(matrix)
        return cls(effects, inverse.reshape(2 * positions.T.shape), logdet)

    def solve(self, stack: Array) -> Array:
        return namespace(stack, self.inverse).tensordot(stack, self.inverse, 2)

    def traces(self, signs: Array | None) -> Traces:
        xp = namespace(self.inverse)
        nothing = xp.zeros((0, *self.inverse.shape[:2]))
        inverse = Inverse.of(xp.einsum("itjt->tij", self.inverse), self.inverse, nothing, nothing)
        return self.logdet, 0.0, inverse, inverse.gradient(self.effects, self.solve)


class Iterated(NamedTuple):
    effects: dict[str, National]
    noise: Array  # (group, group, age mode, year mode)
    nearby: Nearby  # M0

    def times(self, stack: Array, *_: Array) -> Array:
        return covariance_times(self.effects.values(), stack, None) + mixed(self.noise, stack)

    def search(self, stack: Array, watch: Array | None = None) -> Search:
        return iterate(self.nearby.solve, self.times, stack, TOLERANCE, watch)

    def solve(self, stack: Array) -> Array:
        return self.search(stack).x

    def traces(self, signs: Array | None) -> Traces:
        """Those of M0. Given a stack of random `signs`, they are corrected to M's own, without bias.

        For z with the covariance M0, M^-1 - M0^-1 is the mean of (M^-1 z - M0^-1 z) (M0^-1 z)^T.
        """
        arrowhead, _, taken, information, logdet = self.nearby
        left, right, error = -taken, taken, 0.0
        if signs is not None:
            probes = self.nearby.colour(signs)
            near = self.nearby.solve(probes)
            search = self.search(probes, watch=self.times(near) - probes)
            remainders = search.logdet_beyond_first_order()
            first_order = np.trace(information) - np.vdot(taken, self.times(taken))  # trace(M0^-1 M - I)
            logdet += first_order + remainders.mean()
            error = float(remainders.std(ddof=1)) / len(signs) ** 0.5
            left = np.concatenate([left, (search.x - near) / len(signs)])
            right = np.concatenate([right, near])
        inverse = Inverse.of(*arrowhead.inverse(), left[:, 0], right[:, 0])
        return logdet, error, inverse, inverse.gradient(self.effects, arrowhead.solve)


def mixed(matrices: Array, x: Array) -> Array:
    """Each mode's matrix, (group, group, age, year), times a stack that ends in (group, age, year)."""
    stack = x.reshape(-1, *matrices.shape[1:])
    return namespace(x, matrices).einsum("ghat,khat->kgat", matrices, stack).reshape(x.shape)


def by_year(matrices: Array) -> Array:
    """Each mode's matrix, (group, group, age, year), as blocks (year, row, row)."""
    xp, (n_groups, _, n_ages, n_years) = namespace(matrices), matrices.shape
    return xp.einsum("ghat,ab->tgahb", matrices, xp.eye(n_ages)).reshape(n_years, n_groups * n_ages, -1)


def is_large(n_rows: int, n_years: int) -> bool:
    """Whether M has many modes, and enough years for its arrowhead to be much smaller."""
    return n_rows * n_years > MOST_DENSE and n_years > 2 * LEADING


def national_system(effects: dict[str, National], noise: Array, exact: bool) -> Inverted | Iterated:
    """For the `noise` (group, group, age, year). If `exact`, its log-determinant needs no probes.

    A field that is absent, or independent from year to year, has no smooth year modes. The arrowhead is
    then far from M, which a trial solve shows.
    """
    within = by_year(noise)
    if not exact and namespace(noise) is np and is_large(within.shape[1], len(within)):
        system = Iterated(effects, noise, Nearby.of(list(effects.values()), within))
        trial = system.search(system.nearby.arrowhead.colour(np.ones_like(system.nearby.roots[:1])))
        if trial.steps * MOST_DENSE**2 <= BREAK_EVEN * noise[0].size ** 2:
            return system
    return Inverted.of(effects, within)
