"""Three ways to carry a standard's death rates over to another population (Hannerz 2001, equations 1-6).

F is the probability of having died since the first age of the data. Each relation takes its parameters
(k, age), the standard's rates, and the standard's cumulative hazard at the start and end of each group.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from stmort.ages import Ages
from stmort.engine.parameters import Parameter, Space
from stmort.errors import DataError, ModelError
from stmort.models.relational.standards import Standard

OPEN_HAZARD = 2 * np.log(2)  # puts the middle of an open group where half of those who entered it are dead


def hazards(values: Array, rate: Array, before: Array, after: Array) -> Array:
    """`m = ratio m_s`."""
    return values[0] * rate


def odds(values: Array, rate: Array, before: Array, after: Array) -> Array:
    """`F / (1 - F) = ratio F_s / (1 - F_s)`, so `m = ratio m_s / (1 - (1 - ratio) F_s)`, at mid-group."""
    return values[0] * rate / (1 + (1 - values[0]) * jnp.expm1(-(before + after) / 2))


def brass(values: Array, rate: Array, before: Array, after: Array) -> Array:
    """`logit F = alpha + beta logit F_s`.

    This is `odds`, times the factor by which beta changes the group's whole hazard. So the two agree exactly
    at beta = 1, and the first group, where the hazard is zero or infinite at the start, is integrated.
    """
    alpha, beta = values

    def whole(slope: Array | float) -> Array:
        def cumulative(standard: Array) -> Array:
            safe = jnp.where(standard > 0, standard, 1.0)
            return jnp.where(
                standard > 0, jax.nn.softplus(alpha + slope * (safe + jnp.log(-jnp.expm1(-safe)))), 0.0
            )

        return cumulative(after) - cumulative(before)

    return odds(jnp.exp(values), rate, before, after) * whole(beta) / whole(1.0)


class Relation(NamedTuple):
    """At the parameters' starts, a relation gives the standard itself."""

    space: Space
    rates: Callable[..., Array]


RELATIONS = {
    "hazards": Relation(Space.of({"hazard_ratio": Parameter(1, lower=0)}), hazards),
    "odds": Relation(Space.of({"odds_ratio": Parameter(1, lower=0)}), odds),
    "brass": Relation(Space.of({"alpha": Parameter(0), "beta": Parameter(1, lower=0)}), brass),
}


def find_relation(name: str) -> Relation:
    if name not in RELATIONS:
        raise ModelError(f"Unknown relation {name!r}: choose from {', '.join(RELATIONS)}.")
    return RELATIONS[name]


@dataclass(frozen=True, eq=False)
class Baseline:
    """A standard, seen from the age `origin` at which everyone is alive."""

    standard: Standard
    origin: float

    def arrays(self, ages: Ages) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """What a relation reads in these groups."""
        if ages.starts[0] < self.origin:
            raise DataError(
                f"The relation holds from the data's first age, {self.origin:g}, and not before it."
            )
        edges = np.union1d(ages.starts, [self.origin, *ages.ends])
        whole, kept = Ages(edges[:-1], edges[1:]), np.searchsorted(edges, ages.starts)
        rates = self.standard.rates(whole)
        passed = np.cumsum([0, *np.where(np.isinf(whole.ends), OPEN_HAZARD, rates * whole.widths)])
        return rates[kept], passed[kept], passed[kept + 1]
