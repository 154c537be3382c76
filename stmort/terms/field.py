"""Terms that differ between locations."""

from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np

from stmort.engine.latent import effects
from stmort.engine.settings import Setting
from stmort.errors import ModelError
from stmort.structures import AR1, Independent
from stmort.structures.base import Structure
from stmort.terms.base import Axes, Term
from stmort.terms.shocks import as_by_year, as_years, faded_covariance, impulse_variances, share
from stmort.terms.starting_values import StartingValues


@dataclass(frozen=True)
class Field(Term):
    """An effect in every cell, correlated between locations, ages and years. A model has at most one.

        covariance = location (x) age (x) (sd^2 year + shock_sd^2 shocks)

    where (x) is the Kronecker product.

    Parameters
    ----------
    location, age, year
        The structure along each axis.
    sd
        The field's scale. Estimated unless given.
    shocks
        Calendar years in which each location has a disturbance of its own as well.
    shock_sd
        The scale of that disturbance. Estimated unless given.
    shock_fade
        The share of a disturbance that is left a year later: a fixed number.
    aftershocks
        The k-th year after a shock has a new disturbance, with this number to the power k of the variance.
    shock_sizes
        By shock year, a multiple of `shock_sd`, such as `{2020: 2}`. It is 1 in the others.
    name
        Labels the effect, and starts the names of its parameters.
    """

    location: Structure = field(default_factory=Independent)
    age: Structure = field(default_factory=AR1)
    year: Structure = field(default_factory=AR1)
    sd: Setting = None
    shocks: tuple[int, ...] = ()
    shock_sd: Setting = None
    shock_fade: float = 0.0
    aftershocks: float = 0.0
    shock_sizes: Any = field(default=(), kw_only=True)
    default_name: ClassVar[str] = "field"

    def __post_init__(self) -> None:
        object.__setattr__(self, "shocks", as_years(self.shocks))
        object.__setattr__(self, "shock_sizes", as_by_year(self.shock_sizes, "shock_sizes"))

    def resolve(self, initial: StartingValues) -> Term:
        panel = initial.panel
        shocks = tuple(year for year in self.shocks if year in panel.years)
        # With the correlations at their starts, this sd gives about the spread that the data show.
        return replace(
            self,
            location=self._along(self.location, panel.locations),
            age=self._along(self.age, panel.ages.labels),
            year=self._along(self.year, panel.years),
            sd=self._sd(self.sd, 0.3 * initial.spread),
            shocks=shocks,
            shock_sd=self._sd(self.shock_sd, 0.1) if shocks else 0.0,
            shock_fade=share(self.shock_fade, "shock_fade"),
            aftershocks=share(self.aftershocks, "aftershocks"),
        )

    def inputs(self, initial: StartingValues, years: np.ndarray) -> np.ndarray:
        return impulse_variances(self.shocks, initial, years, self.aftershocks, self.shock_sizes)

    def effect(self, axes: Axes, inputs: Any) -> effects.Effect:
        year = self.sd**2 * self.year.covariance(axes.time)
        if not (isinstance(self.shock_sd, float) and self.shock_sd == 0):
            year += self.shock_sd**2 * faded_covariance(inputs, self.shock_fade)
        return effects.Field(self.location.sparse(axes.locations), self.age.covariance(axes.ages), year)

    def without_data(self) -> Term:
        return replace(self, shocks=(), shock_sizes=())

    @property
    def chain_axes(self) -> tuple[int, ...]:
        """The axes along which the precision is tridiagonal."""
        banded = self.location.tridiagonal, self.age.tridiagonal, self.year.tridiagonal and not self.shocks
        return () if self.sd == 0 else tuple(axis for axis, yes in enumerate(banded) if yes)


@dataclass(frozen=True)
class LocationEffect(Term):
    """A lasting departure in each location, the same at every age.

        effect(i) ~ N(0, sd^2 location)

    Parameters
    ----------
    location
        The structure over locations.
    sd
        Its scale, in log rates. Estimated unless given.
    name
        Labels the effect, and starts the names of its parameters.
    """

    location: Structure = field(default_factory=Independent)
    sd: Setting = None
    default_name: ClassVar[str] = "location"

    def resolve(self, initial: StartingValues) -> Term:
        if len(initial.panel.locations) == 1:
            raise ModelError(
                "With one location, a LocationEffect cannot be told from the skeleton: remove it."
            )
        location = self._along(self.location, initial.panel.locations)
        return replace(self, location=location, sd=self._sd(self.sd, initial.spread / 2))

    def effect(self, axes: Axes, inputs: Any) -> effects.Effect:
        return effects.Local(self.sd**2 * self.location.covariance(axes.locations))
