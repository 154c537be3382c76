"""The chance of who dies when, if the rates are known: over the whole run-off, and in the first year.

Each member's variance is exact, at the nearest whole age and on the mean of the draws' survival. The members
who vary most have their lifetimes simulated. The rest are a sum of many small terms, which is drawn as one.
"""

from typing import NamedTuple

import numpy as np

from stmort.measures.labelled.parts import runs
from stmort.pricing.book import distinct
from stmort.pricing.members import Members
from stmort.pricing.payments import Payments

SIMULATED = 1000  # members. No other then has more than a thousandth of the variance
KINDS_AT_ONCE = 2**12
NO_SKEW = 1e-4  # below which a gamma distribution is the normal one, but for rounding


class Chance(NamedTuple):
    """Draws of the loss, with mean 0."""

    run_off: np.ndarray
    first_year: np.ndarray
    sd: float
    first_year_sd: float
    strain: np.ndarray
    """How the liability changes with each (place, life)'s first q."""


class Lifetimes:
    """Members of one *kind* differ only in their amounts. `alive` is the mean survival (place, life, t)."""

    def __init__(self, members: Members, payments: Payments, alive: np.ndarray) -> None:
        self.shape, self.alive = alive.shape[:2], alive.reshape(-1, alive.shape[-1])
        self.pension, self.cover = payments.pension(alive.shape[-1] - 1), payments.cover(alive.shape[-1] - 1)
        self.for_life, self.amounts = np.cumsum(self.pension.weights()), members.amounts
        age, before = members.age.round(), members.place * alive.shape[1]
        lives = before + members.life(members.sex, age)
        spouses = before + members.life(members.spouse_sex, members.spouse_age.round())
        first = np.maximum(members.start_age - age, 0)
        kinds, self.kind = distinct(lives, spouses, first, members.end_age - age)
        self.life, self.spouse, self.first, self.last = kinds

    def _by_lifetime(self, kinds: slice) -> np.ndarray:
        """The values (2, kind, K) of a pension of 1 and of cover of 1, for a death after K whole years."""
        first, last = self.first[kinds], self.last[kinds]
        return np.cumsum([self.pension.weights(first, last), self.cover.weights(0, last)], axis=-1)

    def _moments(self, kinds: slice) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For 1 of each amount: means (kind, 3), covariances, and means given a death in the first year."""
        dying, spouse_dying = (-np.diff(self.alive[own[kinds]], append=0) for own in (self.life, self.spouse))
        paid = self.for_life

        def later(values: np.ndarray) -> np.ndarray:
            """The mean of these values of the spouse's lifetime, where it is longer than the member's K."""
            terms = spouse_dying * values
            return np.cumsum(terms[:, ::-1], axis=1)[:, ::-1] - terms

        outlives, reaches = later(np.ones(1)), later(paid)
        given = np.stack([*self._by_lifetime(kinds), reaches - paid * outlives], axis=1)
        weighted = given * dying[:, None]
        means, squares = weighted.sum(axis=-1), weighted @ given.swapaxes(1, 2)
        squares[:, 2, 2] = (dying * (later(paid**2) - 2 * paid * reaches + paid**2 * outlives)).sum(axis=1)
        return means, squares - means[:, :, None] * means[:, None], given[..., 0]

    def chance(self, n_draws: int, rng: np.random.Generator) -> Chance:
        pieces = zip(*map(self._moments, runs(len(self.life), KINDS_AT_ONCE)), strict=True)
        means, covariances, if_dead = (np.concatenate(piece)[self.kind] for piece in pieces)
        mean = (self.amounts * means).sum(axis=1)
        variance = np.maximum(np.einsum("mi,mij,mj->m", self.amounts, covariances, self.amounts), 0)

        # A year on, the member is dead or alive (the first axis), and so is the spouse (the second).
        lives = self.life[self.kind], self.spouse[self.kind]
        p, spouse_p = (self.alive[own, 1] for own in lives)
        if_alive = (means - (1 - p)[:, None] * if_dead) / np.where(p > 0, p, 1)[:, None]
        worth = self.amounts * np.stack([if_dead, if_alive])
        own, reversion = worth[..., :2].sum(axis=-1), worth[..., 2] / np.where(spouse_p > 0, spouse_p, 1)
        losses = np.stack([own, own + reversion], axis=1) - mean
        odds = np.stack([1 - p, p])[:, None] * np.stack([1 - spouse_p, spouse_p])
        second, third = ((odds * losses**power).sum(axis=(0, 1)) for power in (2, 3))
        strains = (worth[0] - worth[1]).sum(axis=-1), -(1 - p) * reversion[0] - p * reversion[1]
        strain = np.bincount(np.concatenate(lives), np.concatenate(strains), len(self.alive))

        order = np.argsort(-variance, kind="stable")
        rest = order[SIMULATED:]
        first_year = _skewed(second[rest].sum(), third[rest].sum(), n_draws, rng)
        later_sd = np.sqrt(max((variance - second)[rest].sum(), 0))
        run_off = first_year + later_sd * rng.standard_normal(n_draws)
        for i in order[:SIMULATED]:
            kind, (pension, cover, spouse_pension) = self.kind[i], self.amounts[i]
            years = self._lifetimes(self.life[kind], n_draws, rng)
            spouse_years = self._lifetimes(self.spouse[kind], n_draws, rng) if spouse_pension else years
            values = np.array([pension, cover]) @ self._by_lifetime(slice(kind, kind + 1))[:, 0]
            widowed = self.for_life[np.maximum(spouse_years, years)] - self.for_life[years]
            run_off += values[years] + spouse_pension * widowed - mean[i]
            first_year += losses[..., i][np.sign(years), np.sign(spouse_years)]
        sd, first_year_sd = np.sqrt([variance.sum(), second.sum()])
        return Chance(run_off, first_year, sd, first_year_sd, strain.reshape(self.shape))

    def _lifetimes(self, life: int, count: int, rng: np.random.Generator) -> np.ndarray:
        """Whole years that are still to be lived."""
        return np.searchsorted(1 - self.alive[life, 1:], rng.random(count), side="right")


def _skewed(variance: float, third_moment: float, count: int, rng: np.random.Generator) -> np.ndarray:
    """Draws with mean 0 and these moments, from a shifted gamma distribution: a year's deaths can be few."""
    skewness = third_moment / variance**1.5 if variance > 0 else 0.0
    if abs(skewness) < NO_SKEW:
        return np.sqrt(variance) * rng.standard_normal(count)
    shape = 4 / skewness**2
    return np.sqrt(variance) * skewness / 2 * (rng.standard_gamma(shape, count) - shape)
