"""Terms that add up to a model's log rates, on top of its skeleton.

Any number in a term is estimated if left as None, estimated under a prior if given as `Normal(median, sd)`,
and fixed if given as a number. A `Parameter` sets its start, bounds or name.
"""

from stmort.terms.covariate import Covariate
from stmort.terms.field import Field, LocationEffect
from stmort.terms.national import AgeEffect, AgeSlopes, AgeYear, Cohort, Shocks, Trend, YearEffect

__all__ = [
    "AgeEffect",
    "AgeSlopes",
    "AgeYear",
    "Cohort",
    "Covariate",
    "Field",
    "LocationEffect",
    "Shocks",
    "Trend",
    "YearEffect",
]
