"""Women and men as one panel, whose age axis holds women's groups and then men's.

The engine then fits both sexes as it would one. Only the covariances over age need to know of the sexes.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stmort.ages import Ages
from stmort.engine.parameters import Normal
from stmort.errors import DataError
from stmort.models.latent.national import typical_width
from stmort.models.latent.pooled_terms import NEXT_AGE
from stmort.panel import Panel
from stmort.structures import AR1, Matern
from stmort.structures.sexes import BothSexes
from stmort.terms import AgeSlopes, AgeYear, FadingShocks, Field, Term

SEXES = ("female", "male")
ARRAYS = ("deaths", "exposure", "rates", "suppressed")
SHARED = 0.9999  # a correlation of 1 would leave the covariance singular
SHARED_SHOCKS = 0.9  # a few shock years are too few to estimate this correlation


@dataclass(frozen=True, eq=False, repr=False)
class StackedAges(Ages):
    """The same age groups twice: for women, and then for men."""

    def __post_init__(self) -> None:
        """Each half was checked as an `Ages` of its own."""

    @property
    def labels(self) -> tuple[str, ...]:
        sexes = np.repeat(SEXES, len(self) // 2)
        return tuple(f"{label} ({sex})" for label, sex in zip(super().labels, sexes, strict=True))


def has_both_sexes(panel: Panel) -> bool:
    """Whether the panel holds women and men apart."""
    return set(SEXES) <= set(panel.sexes)


def women_and_men(panel: Panel) -> Panel:
    """The panel's women and men, in that order, without any total of the two."""
    for sex in SEXES:
        if not panel.select(sex=sex).has_counts:
            raise DataError(
                f"A fit of both sexes needs deaths and exposures for each, and there are none for {sex}. "
                "Fit the sexes apart."
            )
    order = [panel.sexes.index(sex) for sex in SEXES]
    return replace(panel, sexes=SEXES, **{name: getattr(panel, name)[order] for name in ARRAYS})


def stack(panel: Panel) -> Panel:
    """The result of `women_and_men`, with the sexes along its age axis."""
    ages = StackedAges(np.tile(panel.ages.starts, 2), np.tile(panel.ages.ends, 2))
    arrays: dict[str, Any] = {name: np.concatenate(getattr(panel, name), axis=1)[None] for name in ARRAYS}
    return replace(panel, sexes=("both",), ages=ages, **arrays)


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
