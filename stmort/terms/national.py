"""Terms that are the same in every location."""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from stmort.engine.latent.effects import Effect, Mean, Projected, Separable
from stmort.engine.settings import Setting, resolve_setting
from stmort.errors import ModelError
from stmort.structures import AR1, Matern, RandomWalk
from stmort.structures.base import Structure
from stmort.terms.base import Axes, Term
from stmort.terms.starting_values import StartingValues


def constant(points: Array) -> Array:
    """The covariance of one value that holds along a whole axis."""
    return jnp.ones((len(points), len(points)))


@dataclass(frozen=True)
class Trend(Term):
    """One rate of change for every age.

        effect(t) = beta (t - middle year)

    Parameters
    ----------
    beta
        The yearly change in log rates. Estimated unless given.
    name
        Labels the effect.
    """

    beta: Setting = None
    default_name: ClassVar[str] = "trend"

    def path_to(self, attribute: str, path: str) -> str:
        return attribute

    def resolve(self, initial: StartingValues) -> Term:
        return replace(self, beta=resolve_setting(self.beta, "Trend's beta", initial.slope))

    def effect(self, axes: Axes, inputs: Any) -> Effect:
        return Mean(self.beta * axes.time[None, None, :])


@dataclass(frozen=True)
class AgeTrend(Term):
    """A known rate of change for each age.

        effect(x, t) = slope(x) (t - middle year)

    Parameters
    ----------
    ages
        Rising ages at which the slope is given. It is linear between them, and level beyond them.
    slopes
        The yearly change in the log rate at each of `ages`.
    name
        Labels the effect.
    """

    ages: tuple[float, ...]
    slopes: tuple[float, ...]
    default_name: ClassVar[str] = "trend"

    def __post_init__(self) -> None:
        ages, slopes = tuple(map(float, self.ages)), tuple(map(float, self.slopes))
        if not (0 < len(ages) == len(slopes) and np.isfinite(ages + slopes).all() and all(np.diff(ages) > 0)):
            raise ModelError("An AgeTrend needs rising ages, and a finite slope for each.")
        vars(self).update(ages=ages, slopes=slopes)

    def resolve(self, initial: StartingValues) -> Term:
        return self

    def inputs(self, initial: StartingValues, years: np.ndarray) -> np.ndarray:
        return np.interp(initial.panel.ages.midpoints, self.ages, self.slopes)

    def effect(self, axes: Axes, inputs: Any) -> Effect:
        return Mean(jnp.outer(inputs, axes.time)[None])

    def without_data(self) -> Term:
        return replace(self, ages=(0.0,), slopes=(0.0,))


@dataclass(frozen=True)
class AgeSlopes(Term):
    """A lasting, random rate of change for each age.

        effect(x, t) = (b(x) + c) (t - middle year),      b ~ N(0, sd^2 age),      c ~ N(0, common^2)

    Parameters
    ----------
    age
        The structure of the slopes over age.
    sd
        Their scale, in log rates a year. Estimated unless given.
    common
        The standard deviation of a slope that all ages share. Fixed at 0 unless given; None estimates it.
    year
        A structure over years to take the straight line's place, such as `DampedTrend(0.95)`.
    name
        Labels the effect, and starts the names of its parameters.
    """

    age: Structure = field(default_factory=lambda: AR1(marginal=True))
    sd: Setting = None
    common: Setting = 0.0
    year: Structure | None = field(default=None, kw_only=True)
    default_name: ClassVar[str] = "slopes"

    def resolve(self, initial: StartingValues) -> Term:
        age = self._along(self.age, initial.panel.ages.labels)
        year = None if self.year is None else self._along(self.year, initial.panel.years)
        sd, common = self._sd(self.sd, 0.01), self._sd(self.common, 0.01)
        return replace(self, age=age, year=year, sd=sd, common=common)

    def effect(self, axes: Axes, inputs: Any) -> Effect:
        by_age = self.sd**2 * self.age.covariance(axes.ages) + self.common**2
        by_year = jnp.outer(axes.time, axes.time) if self.year is None else self.year.covariance(axes.time)
        return Separable(by_age, by_year)


@dataclass(frozen=True)
class AgeEffect(Term):
    """A departure from the skeleton at each age. The better the skeleton, the less this explains.

        effect(x) ~ N(0, sd^2 age)

    Parameters
    ----------
    age
        The structure over age.
    sd
        Its scale, in log rates. Estimated unless given.
    name
        Labels the effect, and starts the names of its parameters.
    """

    age: Structure = field(default_factory=AR1)
    sd: Setting = None
    default_name: ClassVar[str] = "age"

    def resolve(self, initial: StartingValues) -> Term:
        return replace(self, age=self._along(self.age, initial.panel.ages.labels), sd=self._sd(self.sd, 0.1))

    def effect(self, axes: Axes, inputs: Any) -> Effect:
        return Separable(self.sd**2 * self.age.covariance(axes.ages), constant(axes.time))


@dataclass(frozen=True)
class YearEffect(Term):
    """A departure in each year, the same at every age.

        effect(t) ~ N(0, sd^2 year)

    Parameters
    ----------
    year
        The structure over years.
    sd
        Its scale, in log rates. Estimated unless given.
    name
        Labels the effect, and starts the names of its parameters.
    """

    year: Structure = field(default_factory=AR1)
    sd: Setting = None
    default_name: ClassVar[str] = "year"

    def resolve(self, initial: StartingValues) -> Term:
        return replace(self, year=self._along(self.year, initial.panel.years), sd=self._sd(self.sd, 0.015))

    def effect(self, axes: Axes, inputs: Any) -> Effect:
        return Separable(self.sd**2 * constant(axes.ages), self.year.covariance(axes.time))


@dataclass(frozen=True)
class AgeYear(Term):
    """A national process over age and year.

        effect(x, t) ~ N(0, sd^2 age (x) year),      where (x) is the Kronecker product

    Parameters
    ----------
    age, year
        The structure along each axis.
    sd
        Its scale, in log rates. Estimated unless given.
    name
        Labels the effect, and starts the names of its parameters.
    """

    age: Structure = field(default_factory=lambda: AR1(marginal=True))
    year: Structure = field(default_factory=RandomWalk)
    sd: Setting = None
    default_name: ClassVar[str] = "age_year"

    def resolve(self, initial: StartingValues) -> Term:
        age, year = (
            self._along(self.age, initial.panel.ages.labels),
            self._along(self.year, initial.panel.years),
        )
        return replace(self, age=age, year=year, sd=self._sd(self.sd, 0.015))

    def effect(self, axes: Axes, inputs: Any) -> Effect:
        return Separable(self.sd**2 * self.age.covariance(axes.ages), self.year.covariance(axes.time))


@dataclass(frozen=True)
class Cohort(Term):
    """An effect for each year of birth.

        effect(x, t) = g(t - x),      g ~ N(0, sd^2 birth_year)

    An age group takes the mean over the cohorts in it, and an open group over its first ten.

    Parameters
    ----------
    birth_year
        The structure over years of birth.
    sd
        Its scale, in log rates. Estimated unless given.
    from_age
        Age groups that start below this have no cohort effect.
    name
        Labels the effect, and starts the names of its parameters.
    """

    birth_year: Structure = field(default_factory=Matern)
    sd: Setting = None
    from_age: float = 15.0
    default_name: ClassVar[str] = "cohort"

    def resolve(self, initial: StartingValues) -> Term:
        if initial.panel.ages.starts[-1] < self.from_age:
            raise ModelError(
                f"No age group starts at {self.from_age:g} or later: lower the cohort's from_age."
            )
        births = range(self.inputs(initial, initial.panel.years).shape[2])
        return replace(self, birth_year=self._along(self.birth_year, births), sd=self._sd(self.sd, 0.02))

    def inputs(self, initial: StartingValues, years: np.ndarray) -> np.ndarray:
        ages = initial.panel.ages
        starts, ends = ages.starts[:, None, None], (2 * ages.midpoints - ages.starts)[:, None, None]
        births = np.arange(years[0] - np.ceil(ends.max()) + 1, years[-1] - np.floor(self.from_age) + 1)
        age = (years[:, None] - births[None, :])[None]
        overlap = np.maximum(np.minimum(ends, age + 1) - np.maximum(starts, age), 0.0)
        return np.where(starts >= self.from_age, overlap / (ends - starts), 0.0)

    def effect(self, axes: Axes, inputs: Any) -> Effect:
        return Projected(inputs, self.sd**2 * self.birth_year.covariance(jnp.arange(float(inputs.shape[2]))))

    def likeness(self) -> Hashable:
        return super().likeness(), self.from_age
