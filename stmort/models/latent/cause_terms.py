"""The terms of `Pooled` for one cause of death. They were chosen on causes in the US, Japan and Mexico."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from stmort.engine.latent.effects import Effect, Mean
from stmort.engine.parameters import Normal, Parameter
from stmort.models.coding import History, epidemic_course
from stmort.models.latent.national import (
    PACE_AGES,
    REFERENCE_WIDTH,
    last_year_with_data,
    learnt_settings,
    typical_width,
)
from stmort.models.latent.pooled_terms import local_deviation
from stmort.models.latent.shock_terms import equal_shocks
from stmort.models.shocks import find_shocks
from stmort.panel import Panel
from stmort.structures import AR1, ByAge, DampedTrend, Independent, Matern, RandomWalk, Structure
from stmort.structures.correlations import Dense
from stmort.terms import AgeTrend, AgeYear, Axes, Cohort, StartingValues, Term

SLOWER = 0.008  # than all causes' usual fall, in log rates a year, since a few large causes lead that
PRIOR_SD = 0.5  # of the log of each term's size
# The bounds of `pace.sd` and `recent.sd`, so that the walk takes a surge, and does not extend it.
MOST_PACE, MOST_RECENT = 0.025, 0.05
BREAK_SD = 0.4  # of a step at a change of coding, which leaves most causes within a factor of two
WAVE_SD, WAVE_FADE = 0.8, 0.8  # a new epidemic's next year is then known to within a factor of 2.5


def cause_terms(neighbours: Any, panel: Panel, shocks: tuple[int, ...], history: History) -> list[Term]:
    """Only the sizes of the national terms are estimated: one cause says too little of their shapes."""
    ages, last_year = panel.ages, last_year_with_data(panel)
    learnt = learnt_settings(last_year)

    def by_age(next_group: float) -> AR1:
        return AR1(next_group ** (typical_width(ages) / REFERENCE_WIDTH), marginal=True)

    def size(median: float, most: float) -> Parameter:
        return Parameter(median, 0, most, Normal(median, PRIOR_SD))

    recent = ByAge(by_age(0.9), child=1.5, young=1.6)
    walk = ByAge(by_age(0.93), child=1.5, young=1.6, old=0.85)
    terms: list[Term] = [
        AgeTrend(PACE_AGES, tuple(learnt[f"pace.{age}"] + SLOWER for age in PACE_AGES)),
        AgeYear(by_age(0.93), DampedTrend(0.96), size(0.013, MOST_PACE), name="pace"),
        AgeYear(recent, DampedTrend(0.85), size(0.01, MOST_RECENT), name="recent"),
        AgeYear(walk, RandomWalk(), Normal(0.02, PRIOR_SD), name="walk"),
        AgeYear(by_age(0.7), Independent(), Normal(0.005, PRIOR_SD), name="noise"),
    ]
    cohort = Cohort(Matern(10.0), Normal(0.06, PRIOR_SD))
    if ages.starts[-1] >= cohort.from_age:
        terms.append(cohort)
    field, *national_shocks = equal_shocks(shocks, ages, local_deviation(neighbours, ages))
    terms += [field, *national_shocks] if len(panel.locations) > 1 else national_shocks
    if history.breaks:
        terms.append(AgeYear(by_age(0.95), Steps(history.breaks), BREAK_SD, name="breaks"))
    if history.presence:
        terms.append(Absence(*history.presence, fades_after=last_year if history.is_epidemic else None))
    if history.is_epidemic:
        terms.append(AgeYear(by_age(0.98), AR1(WAVE_FADE, marginal=True), WAVE_SD, name="waves"))
    return terms


def cause_shocks(panel: Panel, history: History) -> tuple[int, ...]:
    """The shock years of a cause. A lasting step is none, whether or not it was named."""
    if history.presence:
        panel = panel.select(years=history.presence[:2])
    steps = (*history.breaks, *history.steps)
    return tuple(sorted({year for part in panel.split() for year in find_shocks(part, steps)}))


@dataclass(frozen=True)
class Steps(Dense):
    """A series that is level, but for an independent step of unit variance in each of some years.

    Parameters
    ----------
    years
        The first year after each step.
    start
        The first year of the axis, which `resolve` fills in.
    """

    years: tuple[int, ...]
    start: int = 0

    def covariance(self, points: Array) -> Array:
        before = self.start + np.arange(len(points))[:, None] < np.array(self.years)[None, :]
        return jnp.asarray(before @ before.T.astype(float))

    def resolve(self, labels: Sequence[Any]) -> Structure:
        return replace(self, start=int(labels[0]))


@dataclass(frozen=True)
class Absence(Term):
    """A known shift in the log rates of a cause that begins or ends within the data.

    Parameters
    ----------
    first, last
        The years in which the cause is present. If `last` is the last with data, it stays present.
    inside, outside
        The shift in those years, and in the others.
    fades_after
        The year after which a new epidemic fades, if the cause is one.
    name
        Labels the effect.
    """

    first: int = 0
    last: int = 0
    inside: float = 0.0
    outside: float = 0.0
    fades_after: int | None = None
    default_name: ClassVar[str] = "absence"
    is_fixed: ClassVar[bool] = True

    def resolve(self, initial: StartingValues) -> Term:
        return self

    def inputs(self, initial: StartingValues, years: np.ndarray) -> np.ndarray:
        held = np.minimum(years, last_year_with_data(initial.panel))
        shift = np.where((self.first <= held) & (held <= self.last), self.inside, self.outside)
        return shift if self.fades_after is None else shift + epidemic_course(years - self.fades_after)

    def effect(self, axes: Axes, inputs: Any) -> Effect:
        return Mean(inputs[None, None, :])

    def without_data(self) -> Term:
        return Absence(name=self.name)
