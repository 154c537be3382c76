"""Integrating a law over age groups.

A group's rate is its deaths over its person-years in the law's own life table, so it needs no choice of a
representative age and exists for an open group too.
"""

from dataclasses import dataclass
from itertools import groupby

import jax.numpy as jnp
import numpy as np
from jax import Array

from stmort.ages import OLDEST_AGE, Ages
from stmort.models.laws.gauss import PARTIAL, WEIGHTS, gauss_nodes
from stmort.models.laws.law import Law

INFANCY = np.array([1 / 256, 1 / 64, 1 / 16, 1 / 4, 1, 2])  # cuts where hazards fall fastest
WIDEST_PIECE = 2.5
OPEN_CUTS = np.array([0.25, 1, 2.5, *range(5, OLDEST_AGE, 5)])  # in years from the start of an open group


def _cuts(start: float, end: float, annual: bool) -> np.ndarray:
    """The edges of one group's pieces. An open group is followed to an age that nobody reaches."""
    if np.isinf(end):
        end, inner = max(OLDEST_AGE, start + 10), np.union1d(start + OPEN_CUTS, INFANCY)
    else:
        inner = np.union1d(np.linspace(start, end, int(np.ceil((end - start) / WIDEST_PIECE)) + 1), INFANCY)
    if annual:
        inner = np.arange(np.ceil(start), end)
    return np.concatenate([[start], inner[(inner > start) & (inner < end)], [end]])


def _from_hazard(law: Law, cuts: np.ndarray, values: Array) -> tuple[Array, Array]:
    nodes, weights = gauss_nodes(cuts)
    pieces = len(cuts) - 1
    earlier = np.kron(np.tri(pieces, k=-1), np.ones((3, 3))) + np.kron(np.eye(pieces), PARTIAL / WEIGHTS)
    shares = weights * law.evaluate(nodes, values)
    alive = jnp.exp(-jnp.sum(earlier[:, :, None] * shares[None], axis=1))
    return shares.sum(axis=0), jnp.sum(shares * alive, axis=0) / jnp.sum(weights * alive, axis=0)


def _from_cumulative(law: Law, cuts: np.ndarray, values: Array) -> tuple[Array, Array]:
    nodes, weights = gauss_nodes(cuts)
    ages = np.concatenate([cuts[[0, -1]], nodes])
    cumulative = jnp.where(ages > 0, law.evaluate(np.where(ages > 0, ages, 1.0), values), 0.0)
    total, alive = cumulative[1] - cumulative[0], jnp.exp(cumulative[:1] - cumulative[2:])
    return total, -jnp.expm1(-total) / jnp.sum(weights * alive, axis=0)


def _from_annual(law: Law, cuts: np.ndarray, values: Array) -> tuple[Array, Array]:
    hazard = law.evaluate(np.floor(cuts[:-1]), values)
    shares = hazard * np.diff(cuts, axis=0)
    if len(shares) == 1:
        return shares[0], hazard[0]
    passed = jnp.cumsum(jnp.concatenate([jnp.zeros_like(shares[:1]), shares[:-1]]), axis=0)
    deaths = jnp.exp(-passed) * -jnp.expm1(-shares)
    return shares.sum(axis=0), deaths.sum(axis=0) / jnp.sum(deaths / hazard, axis=0)


_INTEGRALS = {"hazard": _from_hazard, "cumulative": _from_cumulative, "annual": _from_annual}


@dataclass(frozen=True)
class GroupRates:
    """A law's death rate in each age group, from parameters (k, group) on their natural scale.

    With `mean_hazard`, a group up to a year wide gets its mean hazard instead, from which its probability of
    death follows exactly.
    """

    law: Law
    ages: Ages
    mean_hazard: bool = False

    def __call__(self, values: Array) -> Array:
        spans = zip(self.ages.starts, self.ages.ends, strict=True)
        cuts = [_cuts(start, end, self.law.kind == "annual") for start, end in spans]
        narrow = self.mean_hazard & (self.ages.widths <= 1)
        rates = []
        # Neighbouring groups with as many pieces are integrated together.
        for (_, is_narrow), run in groupby(range(len(cuts)), lambda i: (len(cuts[i]), narrow[i])):
            members = list(run)
            own = slice(members[0], members[-1] + 1)
            block = np.stack(cuts[own], axis=1)
            total, central = _INTEGRALS[self.law.kind](self.law, block, values[:, None, own])
            rates.append(total / self.ages.widths[own] if is_narrow else central)
        return jnp.concatenate(rates)
