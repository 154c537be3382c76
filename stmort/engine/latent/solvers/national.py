"""The national effects in the spectral method, where they leave one system over ages x years.

Each mode in age and year has a least-squares estimate from all the locations. Their covariance is

    M = noise + the sum of the national effects' covariances,

where the noise ties no two modes. A small M is inverted. A large one would take the cube of its size,
so it is solved by conjugate gradients, from an `Arrowhead` near it whose cost is linear in the years.

A *row* is one group's age mode, and a stack is an array (k, 1, row, year mode).
"""

from typing import NamedTuple

import numpy as np

from stmort.engine.latent.effects import National, Projected, Separable, covariance_times
from stmort.engine.latent.prior import national_form_gradient, national_matrix, projected_gradient
from stmort.engine.latent.solvers.conjugate import iterate
from stmort_kernels import backend, blocks, kronecker
from stmort_kernels.backend import Array, Scalar, namespace

MOST_DENSE = 3000  # ages x years, beyond which the iteration is quicker than the inverse
LEADING = 6  # year modes that are tied to all others. They hold levels, slopes and most of any shock
TOLERANCE = 1e-4  # of a solve. Its error, summed over thousands of modes, is then under 0.01 standard errors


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
        """From the blocks `within` (year mode, row, row), and the `columns` (row, year mode, row, lead)."""
        xp, every = namespace(within), np.arange(len(within))
        later, earlier = np.tril_indices(len(within), -1, columns.shape[3])
        found = xp.concatenate([within, 2 * columns[:, later, :, earlier]]).transpose(1, 2, 0).copy()
        return cls((np.append(every, later), np.append(every, earlier)), found, left, right)

    def spread(self, values: Array) -> Array:
        """`values` (pair, ...) as an array (year mode, year mode, ...)."""
        count = self.left.shape[2]
        return backend.add_at(namespace(values).zeros((count, count, *values.shape[1:])), self.pairs, values)

    def gradient(self, effects: dict[str, National], system: "Dense | Arrowhead") -> dict[str, National]:
        """Of log det M in the effects' arrays. `system` solves with the matrix that the blocks invert."""
        gradient = national_form_gradient(effects, self.left, self.right)
        for name, effect in effects.items():
            if isinstance(effect, Projected):
                own: National = projected_gradient(effect, system.solve(effect.columns)[:, 0])
            else:
                in_year = effect.age.ravel() @ self.blocks.reshape(effect.age.size, -1)
                own = Separable(self.blocks @ effect.year[self.pairs], self.spread(in_year))
            gradient[name] = type(own)(own[0] + gradient[name][0], own[1] + gradient[name][1])
        return gradient


class Traces(NamedTuple):
    logdet: Scalar
    inverse: Inverse
    gradient: dict[str, National]
    monte_carlo_error: Scalar = 0.0


class Dense(NamedTuple):
    effects: dict[str, National]
    inverse: Array
    logdet: Scalar

    @classmethod
    def of(cls, effects: dict[str, National], noise: Array) -> "Dense":
        """`noise` is (year mode, row, row)."""
        positions = np.arange(len(noise) * noise.shape[1]).reshape(-1, len(noise)).T
        where = positions[:, :, None], positions[:, None]
        matrix = backend.add_at(national_matrix(effects), where, noise)
        return cls(effects, *blocks.inverse_and_logdet(matrix))

    def solve(self, stack: Array) -> Array:
        return (stack.reshape(len(stack), -1) @ self.inverse).reshape(stack.shape)

    def traces(self, shape: tuple[int, ...], signs: Array | None) -> Traces:
        xp, columns = namespace(self.inverse), self.inverse.reshape(*shape, *shape)
        inverse = Inverse.of(xp.einsum("itjt->tij", columns), columns, *xp.zeros((2, 0, *shape)))
        return Traces(self.logdet, inverse, inverse.gradient(self.effects, self))


class Arrowhead(NamedTuple):
    """Noise and the separable effects, if the other year modes were independent given the leading ones.

    This is Vecchia's (1988) approximation. It agrees with the true matrix within each year mode, and
    between a leading one and any other. Its inverse is zero elsewhere.
    """

    ages: Array  # (term, row, row)
    ties: Array  # (other year mode, term x leading one)
    leading: Array  # the inverse over (leading year mode, row)
    others: Array  # (other year mode, row, row): the inverse of each, given the leading ones
    logdet: Scalar

    @classmethod
    def of(cls, effects: list[Separable], noise: Array) -> "Arrowhead":
        xp, (n_years, n_rows, _) = namespace(noise), noise.shape
        ages = xp.array([effect.age for effect in effects]).reshape(-1, n_rows, n_rows)
        years = xp.array([effect.year for effect in effects]).reshape(-1, n_years, n_years)
        matrix = xp.einsum("jts,jab->tasb", years[:, :LEADING, :LEADING], ages, optimize=True)
        matrix += xp.einsum("ts,tab->tasb", xp.eye(LEADING), noise[:LEADING])
        half, logdet = backend.inverse_root(matrix.reshape(LEADING * n_rows, -1))
        ties = years[:, LEADING:, :LEADING].swapaxes(0, 1).reshape(n_years - LEADING, -1)

        start = cls(ages, ties, half.T @ half, noise, logdet)
        explained = start._to_others(half)
        within = noise[LEADING:] + xp.tensordot(xp.einsum("jtt->tj", years)[LEADING:], ages, 1)
        others, logdets = backend.map_rows(blocks.inverse_and_logdet, within - explained.mT @ explained)
        return start._replace(others=others, logdet=logdet + logdets.sum())

    def _to_others(self, leading: Array) -> Array:
        """The ties times values (k, leading year mode x row), as (other year mode, k, row)."""
        count, n_rows = len(leading), self.ages.shape[1]
        by_term = leading.reshape(count, LEADING, n_rows).swapaxes(0, 1).reshape(1, -1, n_rows) @ self.ages
        return (self.ties @ by_term.reshape(-1, count * n_rows)).reshape(-1, count, n_rows)

    def _to_leading(self, others: Array) -> Array:
        """The transpose of `_to_others`."""
        _, count, n_rows = others.shape
        by_term = (self.ties.T @ others.reshape(len(others), -1)).reshape(-1, LEADING * count, n_rows)
        return (by_term @ self.ages).sum(axis=0).reshape(LEADING, count, -1).swapaxes(0, 1).reshape(count, -1)

    def _split(self, stack: Array) -> tuple[Array, Array]:
        years_first = stack[:, 0].transpose(2, 0, 1).copy()
        return years_first[:LEADING].swapaxes(0, 1).reshape(len(stack), -1), years_first[LEADING:]

    def _join(self, leading: Array, others: Array) -> Array:
        parts = [leading.reshape(len(leading), LEADING, -1).swapaxes(0, 1), others]
        return namespace(others).concatenate(parts).transpose(1, 2, 0)[:, None].copy()

    def solve(self, stack: Array) -> Array:
        leading, others = self._split(stack)
        others = (others - self._to_others(leading @ self.leading)) @ self.others
        return self._join((leading - self._to_leading(others)) @ self.leading, others)

    def colour(self, white: Array) -> Array:
        """A stack of white noise, given this covariance."""
        leading, others = self._split(white)
        leading = leading @ backend.inverse_root(self.leading)[0]
        others = others @ backend.map_rows(backend.inverse_root, self.others)[0]
        return self._join(leading, others + self._to_others(leading @ self.leading))

    def blocks(self) -> tuple[Array, Array]:
        """The inverse, as `Inverse.of` takes it."""
        xp, (n_others, n_rows, _) = namespace(self.leading), self.others.shape
        units = self._join(xp.eye(len(self.leading)), xp.zeros((n_others, len(self.leading), n_rows)))
        columns = self.solve(units).reshape(LEADING, n_rows, n_rows, -1).transpose(2, 3, 1, 0)
        return xp.concatenate([xp.einsum("itjt->tij", columns[:, :LEADING]), self.others]), columns


class Nearby(NamedTuple):
    """M0: an arrowhead, plus the projected effects' covariance U^T U, by Woodbury's identity."""

    arrowhead: Arrowhead
    roots: Array  # the stack U
    taken: Array  # a stack V, for which M0^-1 is the arrowhead's inverse less V^T V
    information: Array  # U times the arrowhead's inverse times U^T
    logdet: Scalar

    @classmethod
    def of(cls, effects: list[National], noise: Array) -> "Nearby":
        xp = namespace(noise)
        arrowhead = Arrowhead.of([effect for effect in effects if isinstance(effect, Separable)], noise)
        projected = [effect for effect in effects if isinstance(effect, Projected)]
        stacks = [effect.colour(backend.symmetric_root(effect.covariance)) for effect in projected]
        roots = xp.concatenate(stacks or [xp.zeros((1, 1, noise.shape[1], len(noise)))])
        solved = arrowhead.solve(roots)
        information = kronecker.inner(roots, solved, 0)
        half, logdet = backend.inverse_root(xp.eye(len(roots)) + information)
        return cls(arrowhead, roots, xp.tensordot(half, solved, 1), information, arrowhead.logdet + logdet)

    def solve(self, stack: Array) -> Array:
        taken = namespace(stack).tensordot(kronecker.inner(stack, self.taken, 0), self.taken, 1)
        return (self.arrowhead.solve(stack) - taken).astype(stack.dtype)


class Iterated(NamedTuple):
    effects: dict[str, National]
    noise: Array  # (group, group, age mode, year mode)
    nearby: Nearby

    def _times(self, stack: Array, image: Array | None = None) -> Array:
        return covariance_times(self.effects.values(), stack, None) + mixed(self.noise, stack)

    def solve(self, stack: Array) -> Array:
        return iterate(self.nearby.solve, self._times, stack, TOLERANCE).x

    def traces(self, shape: tuple[int, ...], signs: Array | None) -> Traces:
        """Those of M0, which random `signs` (probe, 1, row, year mode) correct to M's own, without bias.

        For z with the covariance M0, M^-1 - M0^-1 is the mean of (M^-1 z - M0^-1 z) (M0^-1 z)^T.
        """
        xp, (arrowhead, roots, taken, information, logdet) = namespace(self.noise), self.nearby
        left, right, error = -taken, taken, 0.0
        if signs is not None:
            spare = xp.resize(xp.roll(signs, 1, axis=0).reshape(len(signs), -1).T, (len(roots), len(signs)))
            probes = arrowhead.colour(signs) + xp.tensordot(spare.T, roots, 1)
            near = self.nearby.solve(probes)
            search = iterate(self.nearby.solve, self._times, probes, TOLERANCE, self._times(near) - probes)
            remainders = search.logdet_beyond_first_order()
            first_order = xp.trace(information) - xp.vdot(taken, self._times(taken))  # trace(M0^-1 M - I)
            logdet += first_order + remainders.mean()
            error = remainders.std(ddof=1) / len(signs) ** 0.5
            left = xp.concatenate([left, (search.x - near) / len(signs)])
            right = xp.concatenate([right, near])
        inverse = Inverse.of(*arrowhead.blocks(), left[:, 0], right[:, 0])
        return Traces(logdet, inverse, inverse.gradient(self.effects, arrowhead), error)


def mixed(matrices: Array, x: Array) -> Array:
    """Each mode's matrix, (group, group, age, year), times a stack that ends in (group, age, year)."""
    stack = x.reshape(-1, *matrices.shape[1:])
    return namespace(x, matrices).einsum("ghat,khat->kgat", matrices, stack).reshape(x.shape)


def by_year(matrices: Array) -> Array:
    """Each mode's matrix, (group, group, age, year), as blocks (year, row, row)."""
    xp, (n_groups, _, n_ages, n_years) = namespace(matrices), matrices.shape
    return xp.einsum("ghat,ab->tgahb", matrices, xp.eye(n_ages)).reshape(n_years, *2 * [n_groups * n_ages])


def is_iterated(n_rows: int, n_years: int) -> bool:
    """Whether M is large, and has enough years for its arrowhead to be much smaller."""
    return n_rows * n_years > MOST_DENSE and n_years > 2 * LEADING


def national_system(effects: dict[str, National], noise: Array, exact: bool) -> Dense | Iterated:
    """For the `noise` (group, group, age, year). If `exact`, its log-determinant needs no probes."""
    within = by_year(noise)
    if exact or not is_iterated(within.shape[1], len(within)):
        return Dense.of(effects, within)
    return Iterated(effects, noise, Nearby.of(list(effects.values()), within))
