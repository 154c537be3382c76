"""The members of one place, added up by kind of life, so that a draw costs the same however many they are."""

from dataclasses import replace

import numpy as np

from stmort.pricing.members import Members
from stmort.pricing.payments import Payments


class Book:
    """The liability is linear in each life's survival S, but for the spouses' pensions:

        liability = sum of weights(x, t) S(x, t) - sum of couples(x, y) w(t) S(x, t) S(y, t)

    since a spouse y is paid while alive, except while the member x is too. Survival is (life, t, draw).
    """

    def __init__(self, members: Members, place: int, payments: Payments, n_years: int) -> None:
        self.rows = rows = np.flatnonzero(members.place == place)
        self.payments, self.n_years, self.amounts = payments, n_years, members.amounts[rows]
        self.lives, self.shares = members.either_side(members.sex[rows], members.age[rows])
        spouse_sex, spouse_age, ages = members.spouse_sex[rows], members.spouse_age[rows], members.life_ages
        self.spouses, self.spouse_shares = members.either_side(spouse_sex, spouse_age)
        limits = [np.broadcast_to(a[rows], self.lives.shape) for a in (members.start_age, members.end_age)]
        (life, start, end), self.kind = distinct(self.lives, *limits)
        self.life = life.astype(int)
        self.first, self.last = start - ages[self.life], end - ages[self.life]
        self.pensions, self.covers = (
            np.bincount(self.kind.ravel(), (self.shares * amount).ravel()) for amount in self.amounts.T[:2]
        )
        self.couples = np.zeros((len(ages), len(ages)))
        pairs = self.shares[:, None] * self.spouse_shares * self.amounts[:, 2]
        np.add.at(self.couples, (self.lives[:, None], self.spouses), pairs)
        self.for_life = payments.pension(n_years).weights()
        self.weights = self.couples.sum(axis=0)[:, None] * self.for_life
        # For each kind of member, the weights (kind, t) of a pension of 1, and of cover of 1.
        pension = payments.pension(n_years).weights(self.first, self.last)
        cover = payments.cover(n_years).weights(0, self.last)
        self.own_weights = pension, cover
        np.add.at(self.weights, self.life, self.pensions[:, None] * pension + self.covers[:, None] * cover)

    def both_alive(self, alive: np.ndarray) -> np.ndarray:
        """The spouses' pensions (t, draw) of the couples in which neither has died."""
        if not self.couples.any():
            return np.zeros(alive.shape[1:])
        return np.einsum("ytd,ytd->td", np.tensordot(self.couples.T, alive, 1), alive)

    def liability(self, alive: np.ndarray, both_alive: np.ndarray) -> np.ndarray:
        return np.tensordot(self.weights, alive, 2) - self.for_life @ both_alive

    def joint_annuities(self, alive: np.ndarray) -> np.ndarray:
        """For every two lives, the value of 1 a year while both live, summed over the draws."""
        if not self.couples.any():
            return np.zeros(self.couples.shape)
        weighted = (alive * np.sqrt(self.for_life)[:, None]).reshape(len(alive), -1)
        return weighted @ weighted.T

    def values(self, alive: np.ndarray, joint_annuities: np.ndarray) -> np.ndarray:
        """Each member's value, from the means over the draws of survival (life, t) and of joint annuities."""
        pension, cover = ((weights * alive[self.life]).sum(axis=1) for weights in self.own_weights)
        reversions = (alive @ self.for_life - joint_annuities)[self.lives[:, None], self.spouses]
        per_unit = [pension[self.kind], cover[self.kind], (self.spouse_shares * reversions).sum(axis=1)]
        return np.einsum("bim,im,mb->m", per_unit, self.shares, self.amounts)

    def cash_flows(self, alive: np.ndarray, both_alive: np.ndarray) -> np.ndarray:
        """The payments (3, year) that are expected, undiscounted, from the means over the draws."""
        plain, years = replace(self.payments, rates=0 * self.payments.rates), np.arange(self.n_years)
        pension, own = plain.pension(self.n_years), alive[self.life]
        covered = years < self.last[:, None]
        paid = covered & (years >= self.first[:, None])
        widowed = self.couples.sum(axis=0) @ alive - both_alive
        pensions = self.pensions @ (paid * (pension.start * own[:, :-1] + pension.end * own[:, 1:]))
        covers = self.covers @ (covered * (own[:, :-1] - own[:, 1:]))
        to_spouses = np.maximum(pension.start * widowed[:-1] + pension.end * widowed[1:], 0)
        return np.stack([pensions, covers, to_spouses])


def distinct(*columns: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
    """The distinct combinations of some columns of one shape, and each element's position among them."""
    code = np.zeros(columns[0].size, np.int64)
    for column in columns:
        held, own = np.unique(column.ravel(), return_inverse=True)
        code = code * len(held) + own
    _, first, position = np.unique(code, return_index=True, return_inverse=True)
    return [column.ravel()[first] for column in columns], position.reshape(columns[0].shape)
