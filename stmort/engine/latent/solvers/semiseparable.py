"""Exact algebra, in time linear in the years, for M = I + D (the sum over terms of year x age) D, D diagonal.

If each year covariance is Markov, or of low rank, all that the future shares with the past at any year is a
few weighted sums of the past: a state. M is then block semiseparable, its Cholesky factorisation is a Kalman
filter, and its inverse a smoother. The state is found from the matrices themselves, so no structure has to
declare it. Its size depends on their values, which is why this module is NumPy alone.

Arrays over a state have the rows (sum, age). Vectors are (year, age, k).
"""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from stmort.engine.threads import in_threads
from stmort_kernels.backend import Array, inverse_root

RANK_TOLERANCE = 1e-12  # singular value, against each matrix's largest element, that counts as rounding
AGES_AT_ONCE = 26  # in the gradient: few enough for the work to stay in cache, and to share between threads


class Memory(NamedTuple):
    """What is kept of the past at one year."""

    sums: np.ndarray  # (earlier year, sum): the orthonormal weights of each sum
    transition: np.ndarray  # (next year's sum, sum)
    entry: np.ndarray  # (next year's sum,): this year's weight in each


def memories(covariances: np.ndarray) -> list[Memory]:
    """For each year, the fewest sums through which `covariances` (term, year, year) tie past to future.

    The next year's are chosen among this year's sums and this year itself, by their ties to later years.
    """
    sizes = np.abs(covariances).max(axis=(1, 2), keepdims=True)
    scaled = covariances / np.where(sizes > 0, sizes, 1.0)
    sums, found = np.zeros((0, 0)), []
    for year in range(covariances.shape[1]):
        candidates = np.zeros((year + 1, sums.shape[1] + 1))
        candidates[:-1, :-1], candidates[-1, -1] = sums, 1.0
        ties = scaled[:, year + 1 :, : year + 1].reshape(-1, year + 1) @ candidates
        _, singular_values, directions = np.linalg.svd(np.nan_to_num(ties), full_matrices=False)
        kept = directions[singular_values > RANK_TOLERANCE]
        found.append(Memory(sums, kept[:, :-1], kept[:, -1]))
        sums = candidates @ kept.T
    return found


def _carry(transition: np.ndarray, state: np.ndarray, n_ages: int) -> np.ndarray:
    """(transition x I) times the rows of `state`."""
    columns = state.shape[1]
    product = transition @ state.reshape(transition.shape[1], n_ages * columns)
    return product.reshape(len(transition) * n_ages, columns)


def _carry_both(transition: np.ndarray, matrix: np.ndarray, n_ages: int) -> np.ndarray:
    """(transition x I) matrix (transition x I)^T."""
    rows, (new, old) = _carry(transition, matrix, n_ages), transition.shape
    return (transition @ rows.reshape(len(rows), old, n_ages)).reshape(len(rows), new * n_ages)


class Step(NamedTuple):
    """One year of the filter."""

    transition: np.ndarray
    whitener: Array  # (age, age): the inverse root of the innovations' covariance
    prediction: np.ndarray  # (age, state): from the state to this year, whitened
    gain: np.ndarray  # (next state, age): from the whitened innovations to the next state


class Factorisation(NamedTuple):
    ages: np.ndarray  # (term, age, age)
    years: np.ndarray  # (term, year, year)
    scale: np.ndarray  # (year, age): the diagonal of D
    steps: list[Step]
    logdet: float

    @classmethod
    def of(cls, ages: np.ndarray, years: np.ndarray, scale: np.ndarray) -> "Factorisation":
        """The Kalman filter's covariances, which need no data."""
        n_ages, steps, logdet = scale.shape[1], [], 0.0
        explained = np.zeros((0, 0))  # the covariance of the state's prediction
        for year, (sums, transition, entry) in enumerate(memories(years)):
            own = scale[year]
            # Predict this year from the state.
            ties = np.tensordot(years[:, year, :year] @ sums, ages, (0, 0))
            prediction = ties.reshape(-1, n_ages).T * own[:, None]
            shared = explained @ prediction.T
            # What is left of it is the innovation.
            block = np.tensordot(years[:, year, year], ages, 1) * np.outer(own, own)
            whitener, block_logdet = inverse_root(np.eye(n_ages) + block - prediction @ shared)
            # Take that into the next year's state.
            entering = np.kron(entry[:, None], np.diag(own))
            gain = (entering - _carry(transition, shared, n_ages)) @ whitener.T
            explained = _carry_both(transition, explained, n_ages)
            explained += gain @ gain.T
            steps.append(Step(transition, whitener, whitener @ prediction, gain))
            logdet += block_logdet
        return cls(ages, years, scale, steps, logdet)

    def solve(self, rhs: np.ndarray) -> np.ndarray:
        """M^-1 rhs: filter forwards, then smooth backwards."""
        n_ages, solved = rhs.shape[1], np.empty(rhs.shape)
        state = np.zeros((0, rhs.shape[2]))
        for year, (transition, whitener, prediction, gain) in enumerate(self.steps):
            solved[year] = whitener @ rhs[year] - prediction @ state
            state = _carry(transition, state, n_ages) + gain @ solved[year]
        for year, (transition, whitener, prediction, gain) in reversed(list(enumerate(self.steps))):
            smoothed = solved[year] - gain.T @ state
            solved[year] = whitener.T @ smoothed
            state = _carry(transition.T, state, n_ages) + prediction.T @ smoothed
        return solved

    def _smooth(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """From the last year back: M^-1's diagonal block, and the map from the state to earlier blocks."""
        n_ages, information = self.scale.shape[1], np.zeros((0, 0))
        for transition, whitener, prediction, gain in reversed(self.steps):
            informed = information @ gain
            inner = np.eye(n_ages) + gain.T @ informed
            carried, predicted = _carry(transition.T, informed, n_ages).T, inner @ prediction
            yield whitener.T @ inner @ whitener, whitener.T @ (carried - predicted)
            change = prediction.T @ (predicted / 2 - carried)
            information = _carry_both(transition.T, information, n_ages)
            information += change
            information += change.T

    def _across_years(
        self, kept: list[Memory], from_states: list[np.ndarray], some: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The gradients in `ages` and `years` from M^-1's lower blocks, in the columns of `some` ages."""
        n_ages, n_some = self.scale.shape[1], len(some)
        in_ages, in_years = np.zeros(self.ages.shape), np.zeros(self.years.shape)
        state = np.zeros((0, 0))  # columns (sum, age): the state that each weighted sum of the past gives
        for year, (sums, transition, entry) in enumerate(kept):
            step, own, n_sums = self.steps[year], self.scale[year], sums.shape[1]
            # This year's blocks of M^-1, summed over the earlier years.
            across = (own[:, None] * (from_states[year] @ state)).reshape(n_ages, n_sums, n_some)
            in_ages[:, :, some] += np.tensordot(self.years[:, year, :year] @ sums, across, (1, 1))
            in_sums = np.tensordot(self.ages[:, :, some], across, ((1, 2), (0, 2)))
            in_years[:, year, :year] = in_sums @ sums.T
            # Filter the old sums and this year's own column, and mix those into the next sums.
            carried = _carry(step.transition, state, n_ages)
            carried -= step.gain @ (step.prediction @ state)
            newest = step.gain @ (step.whitener[:, some] * own[None, some])
            candidates = np.hstack([carried, newest]).reshape(len(newest), n_sums + 1, n_some)
            state = np.column_stack([transition, entry]) @ candidates
            state = state.reshape(len(newest), len(entry) * n_some)
        return in_ages, in_years

    def gradient(self, year_changes: Sequence[Array]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The diagonal (year, age) of M^-1, and the gradients of log det M in `ages` and in `years`.

        That in `years` is right along `year_changes`, and no other direction. Only the sums of the past that
        those need are carried, which keeps the work linear.
        """
        blocks, from_states = zip(*reversed(list(self._smooth())), strict=True)
        within = np.array(blocks) * self.scale[:, :, None] * self.scale[:, None, :]
        in_ages = np.tensordot(np.einsum("ktt->kt", self.years), within, 1)
        in_years = np.tensordot(self.ages, within, ((1, 2), (1, 2)))[:, :, None] * np.eye(len(within))

        kept, n_ages = memories(np.array([*self.years, *year_changes])), self.scale.shape[1]
        groups = np.array_split(np.arange(n_ages), math.ceil(n_ages / AGES_AT_ONCE))
        work = partial(self._across_years, kept, list(from_states))
        for below_in_ages, below_in_years in in_threads(work, groups):
            in_ages += below_in_ages + below_in_ages.swapaxes(1, 2)
            in_years += below_in_years + below_in_years.swapaxes(1, 2)
        return np.einsum("taa->ta", np.array(blocks)), in_ages, in_years
