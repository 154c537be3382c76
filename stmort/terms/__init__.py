"""Terms that add up to a model's log rates, on top of its skeleton.

Any number in a term is estimated if left as None, estimated under a prior if given as `Normal(median, sd)`,
and fixed if given as a number. A `Parameter` sets its start, bounds or name.
"""

from stmort.engine.latent.effects import Mean, Separable
from stmort.terms.base import Axes, Term
from stmort.terms.covariate import Covariate
from stmort.terms.field import Field, LocationEffect
from stmort.terms.national import AgeEffect, AgeSlopes, AgeTrend, AgeYear, Cohort, Trend, YearEffect
from stmort.terms.shocks import FadingShocks, Shocks
from stmort.terms.starting_values import StartingValues

__all__ = [
    "AgeEffect",
    "AgeSlopes",
    "AgeTrend",
    "AgeYear",
    "Axes",
    "Cohort",
    "Covariate",
    "FadingShocks",
    "Field",
    "LocationEffect",
    "Mean",
    "Separable",
    "Shocks",
    "StartingValues",
    "Term",
    "Trend",
    "YearEffect",
]
