"""A matrix near the `national` system, whose algebra is linear in the years. NumPy alone.

The year modes are nearly independent, once the few leading ones are given. Vecchia's (1988) approximation
takes them to be exactly so. It agrees with the true matrix within each year mode, and between a leading
one and any other. Its inverse is zero elsewhere, so it has the shape of an arrowhead.
"""

from typing import NamedTuple

import numpy as np

from stmort.engine.latent.effects import National, Projected, Separable
from stmort_kernels import backend, blocks, kronecker
from stmort_kernels.backend import Array, Scalar

LEADING = 6  # year modes. They hold the levels and the slopes
SLIGHT = 0.02  # a share of an effect's variance over years that may be left to the arrowhead
SHOCK_AGES = 10  # patterns over age that are taken out of a shock. Twice as many would save one step in five


class Arrowhead(NamedTuple):
    """Values are split in two: `leading` (k, year mode x row), and `others` (year mode, k, row)."""

    ages: Array  # (term, row, row)
    ties: Array  # (other year mode, term x leading one)
    leading: Array  # the inverse of their covariance
    others: Array  # (year mode, row, row): the inverse of each one's, given the leading ones
    logdet: Scalar

    @classmethod
    def of(cls, effects: list[Separable], noise: Array) -> "Arrowhead":
        """`noise` is (year mode, row, row)."""
        n_years, n_rows, _ = noise.shape
        ages = np.reshape([effect.age for effect in effects], (-1, n_rows, n_rows))
        years = np.reshape([effect.year for effect in effects], (-1, n_years, n_years))
        matrix = np.einsum("jts,jab->tasb", years[:, :LEADING, :LEADING], ages, optimize=True)
        matrix += np.einsum("ts,tab->tasb", np.eye(LEADING), noise[:LEADING])
        half, logdet = backend.inverse_root(matrix.reshape(LEADING * n_rows, -1))
        ties = years[:, LEADING:, :LEADING].swapaxes(0, 1).reshape(n_years - LEADING, -1)

        start = cls(ages, ties, half.T @ half, noise, logdet)
        explained = start._to_others(half)
        within = noise[LEADING:] + np.tensordot(np.einsum("jtt->tj", years)[LEADING:], ages, 1)
        others, logdets = backend.map_rows(blocks.inverse_and_logdet, within - explained.mT @ explained)
        return start._replace(others=others, logdet=logdet + logdets.sum())

    def _to_others(self, leading: Array) -> Array:
        """The others' covariance with the leading modes, times values of those."""
        count, n_rows = len(leading), self.ages.shape[1]
        by_term = leading.reshape(count, LEADING, n_rows).swapaxes(0, 1).reshape(-1, n_rows) @ self.ages
        return (self.ties @ by_term.reshape(-1, count * n_rows)).reshape(-1, count, n_rows)

    def _to_leading(self, others: Array) -> Array:
        """The transpose of `_to_others`."""
        _, count, n_rows = others.shape
        by_term = (self.ties.T @ others.reshape(len(others), -1)).reshape(-1, LEADING * count, n_rows)
        total = (by_term @ self.ages).sum(axis=0)
        return total.reshape(LEADING, count, n_rows).swapaxes(0, 1).reshape(count, -1)

    def solve(self, stack: Array) -> Array:
        leading, others = _split(stack)
        others = (others - self._to_others(leading @ self.leading)) @ self.others
        return _join((leading - self._to_leading(others)) @ self.leading, others)

    def colour(self, white: Array) -> Array:
        """A stack of white noise, given this covariance."""
        leading, others = _split(white)
        leading = leading @ backend.inverse_root(self.leading)[0]
        others = others @ backend.map_rows(backend.inverse_root, self.others)[0]
        return _join(leading, others + self._to_others(leading @ self.leading))

    def inverse(self) -> tuple[Array, Array]:
        """Its blocks (year mode, row, row), and its leading columns (row, year mode, row, year mode)."""
        (n_others, n_rows, _), count = self.others.shape, len(self.leading)
        solved = self.solve(_join(np.eye(count), np.zeros((n_others, count, n_rows))))
        columns = solved.reshape(LEADING, n_rows, n_rows, -1).transpose(2, 3, 1, 0)
        return np.concatenate([np.einsum("itjt->tij", columns[:, :LEADING]), self.others]), columns


def _split(stack: Array) -> tuple[Array, Array]:
    years_first = stack[:, 0].transpose(2, 0, 1).copy()
    return years_first[:LEADING].swapaxes(0, 1).reshape(len(stack), -1), years_first[LEADING:]


def _join(leading: Array, others: Array) -> Array:
    years_first = np.concatenate([leading.reshape(len(leading), LEADING, -1).swapaxes(0, 1), others])
    return years_first.transpose(1, 2, 0)[:, None].copy()


def _taken_apart(effect: National) -> list[National]:
    """A shock lies in a few years, so it ties all year modes. Its main patterns become projected."""
    if isinstance(effect, Projected):
        return [effect]
    values, vectors = backend.eigh(effect.year)
    main = values > SLIGHT * values[-1]
    year_root = vectors[:, main] * np.sqrt(values[main])
    left_over = effect.year - year_root @ year_root.T
    in_others, left_in_others = (np.trace(x[LEADING:, LEADING:]) for x in (effect.year, left_over))
    is_shock = in_others > SLIGHT * values[-1] and left_in_others < in_others / 2
    if not is_shock or main.sum() > len(main) / 2:
        return [effect]
    values, vectors = backend.eigh(effect.age)
    age_root = (vectors * np.sqrt(np.maximum(values, 0.0)))[:, -SHOCK_AGES:]
    design = np.einsum("ai,tj->atij", age_root, year_root).reshape(len(age_root), len(year_root), -1)
    age = age_root @ age_root.T
    rest = Separable(effect.age - age, effect.year), Separable(age, left_over)
    return [Projected(design, np.eye(design.shape[2])), *rest]


class Nearby(NamedTuple):
    """The arrowhead plus U^T U, the covariance of cohorts and shocks, by Woodbury's identity."""

    arrowhead: Arrowhead
    roots: Array  # the stack U
    taken: Array  # a stack V, for which the inverse is the arrowhead's less V^T V
    information: Array  # U times the arrowhead's inverse times U^T
    logdet: Scalar

    @classmethod
    def of(cls, effects: list[National], noise: Array) -> "Nearby":
        effects = [part for effect in effects for part in _taken_apart(effect)]
        arrowhead = Arrowhead.of([effect for effect in effects if isinstance(effect, Separable)], noise)
        projected = [effect for effect in effects if isinstance(effect, Projected)]
        stacks = [effect.colour(backend.symmetric_root(effect.covariance)) for effect in projected]
        roots = np.concatenate(stacks or [np.zeros((1, 1, noise.shape[1], len(noise)))])
        solved = arrowhead.solve(roots)
        information = kronecker.inner(roots, solved, 0)
        half, logdet = backend.inverse_root(np.eye(len(roots)) + information)
        return cls(arrowhead, roots, np.tensordot(half, solved, 1), information, arrowhead.logdet + logdet)

    def solve(self, stack: Array) -> Array:
        taken = np.tensordot(kronecker.inner(stack, self.taken, 0), self.taken, 1)
        return (self.arrowhead.solve(stack) - taken).astype(stack.dtype)

    def colour(self, white: Array) -> Array:
        """As the arrowhead's. Each member takes the noise for U from the one before, whatever U's signs."""
        spare = kronecker.inner(np.roll(white, 1, axis=0), self.roots, 0)
        size = backend.symmetric_root(kronecker.inner(self.roots, self.roots, 0))
        spare = spare @ np.linalg.pinv(size, hermitian=True, rtol=backend.SINGULAR)
        return self.arrowhead.colour(white) + np.tensordot(spare, self.roots, 1)
