"""`Pooled`'s terms for a stacked panel, whose age axis holds the ages of each sex or group in turn."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np

from stmort.ages import Ages
from stmort.engine.latent.effects import Effect, Projected
from stmort.engine.parameters import Normal
from stmort.models.latent.national import typical_width
from stmort.models.latent.pooled_terms import NEXT_AGE
from stmort.panel import Panel
from stmort.structures import AR1, ByAge, DampedTrend, Matern, Noisy, Shared
from stmort.structures.stacked import BothSexes, Groups
from stmort.terms import (
    AgeEffect,
    AgeSlopes,
    AgeYear,
    Axes,
    Cohort,
    FadingShocks,
    Field,
    StartingValues,
    Term,
)

SHARED = 0.9999  # a correlation of 1 would leave the covariance singular
SHARED_SHOCKS = 0.9  # a few shock years are too few to estimate this correlation
NATIONAL_BETWEEN, LOCAL_BETWEEN = Normal(0.85, 1), Normal(0.7, 2)  # the correlations of two groups
NEXT_LEVEL, NEXT_PACE = 0.99, 0.98  # the correlations of a group's departures, one year of age apart
OWN_COHORT_SD, OWN_COHORT_YEARS = 0.025, 8.0  # fixed: if free, a group's cohorts would take its levels
KNOT_YEARS = 5  # of birth, between the knots of a group's own cohort effect

# Beyond any of these, a fit of groups together takes many minutes, and groups apart are far quicker.
MOST_GROUPS = 25
MOST_AGES = 1000  # groups x ages
MOST_PLACES = 1500  # groups x locations
MOST_SCHEDULES = 4000  # groups x ages x years, whose cube is the work of a step in several locations
GROUPWISE_WORK = 10  # in one location that work is this many times groups x (ages x years)^3


@dataclass(frozen=True)
class GroupCohorts(Cohort):
    """A cohort effect for each group, independent of the others', and linear between knots.

    Parameters
    ----------
    birth_year, sd, from_age, name
        As in `Cohort`.
    count
        The number of stacked groups.
    """

    count: int = 1
    default_name: ClassVar[str] = "group_cohort"

    def inputs(self, initial: StartingValues, years: np.ndarray) -> np.ndarray:
        """The design has a column for each group at each knot, so that later years only add columns."""
        by_birth = super().inputs(initial, years)
        position = np.arange(by_birth.shape[2]) / KNOT_YEARS
        knots = np.arange(np.ceil(position[-1]) + 1)
        by_knot = by_birth @ np.maximum(1 - np.abs(np.subtract.outer(position, knots)), 0.0)
        member = np.repeat(np.eye(self.count), len(by_birth) // self.count, axis=0)
        return np.einsum("atk,ag->atkg", by_knot, member).reshape(*by_birth.shape[:2], -1)

    def effect(self, axes: Axes, inputs: Any) -> Effect:
        births = KNOT_YEARS * jnp.arange(float(inputs.shape[2] // self.count))
        return Projected(
            inputs, self.sd**2 * jnp.kron(self.birth_year.covariance(births), jnp.eye(self.count))
        )


def for_both_sexes(terms: Sequence[Term], ages: Ages) -> list[Term]:
    """`Pooled`'s terms for a stacked panel, and one more for the changes in the gap between the sexes.

    The sexes share whatever would carry them steadily apart: the trend, slopes, drift and cohorts. The added
    term is smooth and stationary, as in the coherent forecasts of Hyndman, Booth and Yasmeen (2013).
    """
    contrast = BothSexes(AR1(Normal(NEXT_AGE ** typical_width(ages), 1), marginal=True), -SHARED)
    gap = AgeYear(contrast, Matern(Normal(25, 0.5)), Normal(0.05, 0.7), name="sex_gap")
    return [*map(_for_both_sexes, terms), gap]


def _for_both_sexes(term: Term) -> Term:
    if isinstance(term, AgeSlopes | AgeYear) and term.name in ("slopes", "drift"):
        return replace(term, age=BothSexes(term.age, SHARED))
    if isinstance(term, FadingShocks):
        return replace(term, age=BothSexes(term.age, SHARED_SHOCKS))
    if isinstance(term, AgeYear):
        return replace(term, age=BothSexes(term.age, Normal(0.85, 1)))
    if isinstance(term, Field):
        return replace(term, age=BothSexes(term.age, Normal(0.85, 1), men=Normal(1, 0.5)))
    return term


def why_apart(panel: Panel) -> str | None:
    """A note on what keeps a panel's groups from being fitted together, if anything does."""
    n_groups, (n_locations, n_ages, n_years) = len(panel.groups), panel.deaths.shape[-3:]
    steps = n_groups**3 if n_locations > 1 else GROUPWISE_WORK * n_groups
    if (
        steps * (n_ages * n_years) ** 3 > MOST_SCHEDULES**3
        or n_groups > MOST_GROUPS
        or n_groups * n_ages > MOST_AGES
        or n_groups * n_locations > MOST_PLACES
    ):
        return (
            f"{n_groups} groups x {n_locations:,} locations x {n_ages} ages x {n_years} years are too many "
            "to fit together. With fewer of any, the groups could borrow from each other."
        )
    if lacking := [part.groups[0] for part in panel.split("sex", "group") if not part.has_counts]:
        return (
            f"Groups are fitted together only if each has deaths and exposures, and {lacking[0]!r} has not."
        )
    return None


def for_groups(terms: Sequence[Term], ages: Ages, count: int) -> list[Term]:
    """`Pooled`'s terms for `count` stacked groups, and three more for each group's departure from the rest.

    Every term with an age pattern is correlated between groups, and cohorts are shared. `group_levels` is a
    group's lasting departure from the common levels, which is smooth over age and least among the old.
    `group_drift` lets a gap go on widening or closing, and `group_cohort` lets it differ between generations.
    The settings were chosen on US groups by race, and English groups by deprivation.
    """
    width = typical_width(ages)
    smooth = Noisy(AR1(Normal(NEXT_LEVEL**width, 1), marginal=True), Normal(0.03, 1))
    pattern = ByAge(smooth, child=Normal(1, 0.5), young=Normal(1, 0.5), old=Normal(0.5, 0.5))
    half_common = Shared(AR1(NEXT_PACE**width, marginal=True), 0.5)
    pace = DampedTrend(Normal(0.9, 1))
    cohorts = GroupCohorts(Matern(OWN_COHORT_YEARS), OWN_COHORT_SD, count=count)
    return [
        *(_for_groups(term, count) for term in terms),
        AgeEffect(Groups(pattern, count, 0.0), Normal(0.3, 1), name="group_levels"),
        AgeYear(Groups(half_common, count, 0.0), pace, Normal(0.004, 0.7), name="group_drift"),
        *([cohorts] if ages.starts[-1] >= cohorts.from_age else []),
    ]


def _for_groups(term: Term, count: int) -> Term:
    if not isinstance(term, AgeSlopes | AgeYear | FadingShocks | Field):
        return term
    between = LOCAL_BETWEEN if isinstance(term, Field) else NATIONAL_BETWEEN
    return replace(term, age=Groups(term.age, count, between))
