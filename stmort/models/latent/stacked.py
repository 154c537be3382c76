"""`Pooled`'s terms for a stacked panel, whose age axis holds the age groups of each sex in turn."""

from collections.abc import Sequence
from dataclasses import replace

from stmort.ages import Ages
from stmort.engine.parameters import Normal
from stmort.models.latent.national import typical_width
from stmort.models.latent.pooled_terms import NEXT_AGE
from stmort.structures import AR1, Matern
from stmort.structures.sexes import BothSexes
from stmort.terms import AgeSlopes, AgeYear, FadingShocks, Field, Term

SHARED = 0.9999  # a correlation of 1 would leave the covariance singular
SHARED_SHOCKS = 0.9  # a few shock years are too few to estimate this correlation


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
