"""The terms of `Pooled`, with their priors. Each prior is normal on the log or logit scale."""

from dataclasses import replace
from functools import partial
from typing import Any

from stmort.ages import Ages
from stmort.engine.parameters import Normal, Parameter
from stmort.models.latent.national import (
    PACE_AGES,
    broad_groups,
    learnt_settings,
    national_terms,
    typical_width,
)
from stmort.models.latent.shock_terms import AFTERSHOCKS, LOCAL_FADE
from stmort.structures import (
    AR1,
    ByAge,
    DampedTrend,
    Independent,
    Lasting,
    Leroux,
    Matern,
    Mixture,
    RandomWalk,
)
from stmort.terms import AgeSlopes, AgeTrend, AgeYear, Cohort, Field, Shocks, Term, Trend

NATIONAL_PRIOR_SD = 0.6  # a panel has one national series to learn from, so it keeps near other countries
LEAST_SHARE = 0.8  # of its learnt size, below which no national term of several groups may fall
UNUSUAL_PACE = 0.02  # the sd of the slopes, where other countries' pace by age is no guide
NEXT_AGE = 0.97  # the correlation of local deviations one year of age apart


def usual_national_terms(
    ages: Ages, last_year: int, *, several_groups: bool, slopes_fade: bool
) -> list[Term]:
    """The national terms of ordinary years, for data that end in `last_year`."""
    learnt = learnt_settings(last_year)
    if broad_groups(ages):
        learnt, slopes_fade = learnt | {"slopes.sd": UNUSUAL_PACE}, False
    as_setting = float if several_groups else partial(Normal, sd=NATIONAL_PRIOR_SD)
    terms = national_terms(learnt, ages, as_setting, slopes_fade=slopes_fade)
    return [
        AgeTrend(PACE_AGES, tuple(learnt[f"pace.{age}"] for age in PACE_AGES)),
        *(map(_never_much_calmer, terms) if several_groups else terms),
    ]


def _never_much_calmer(term: Any) -> Term:
    """A term whose size is estimated, but may fall little below the fixed one that it has.

    Those sizes were learnt from forecasts. Many groups' likelihood would outweigh them as priors, and take
    one calm past, seen many times over, for the promise of a calm future.
    """
    return replace(term, sd=Parameter(term.sd, LEAST_SHARE * term.sd, prior=Normal(term.sd, 1)))


def local_deviation(neighbours: Any, ages: Ages) -> Field:
    """Places differ most among the young and least among the old, and their gaps last."""
    next_group = AR1(Normal(NEXT_AGE ** typical_width(ages), 2), marginal=True)
    changes = Mixture(AR1(Normal(0.3, 0.7), marginal=True), Matern(Normal(10, 0.5)), Normal(0.15, 0.7))
    return Field(
        Leroux(neighbours, Normal(0.75, 2)),
        ByAge(next_group, child=Normal(1, 0.5), young=Normal(1.2, 0.5), old=Normal(0.55, 0.5)),
        Lasting(changes, step=Normal(0.14, 0.7), noise=Normal(0.06, 0.7)),
        Normal(0.13, 2),
        shock_sd=Normal(0.05, 1),
        shock_fade=LOCAL_FADE,
        aftershocks=AFTERSHOCKS,
    )


def first_terms(neighbours: Any, ages: Ages, shocks: tuple[int, ...]) -> list[Term]:
    """Version 0.1: wide priors, a stationary deviation, and shocks that vanish at once."""
    national, local = partial(Normal, sd=1.0), partial(Normal, sd=2.0)
    next_group = NEXT_AGE ** typical_width(ages)
    by_age = AR1(national(next_group), marginal=True)
    cohort = Cohort(Matern(national(4.5)), national(0.018))
    field = Field(
        Leroux(neighbours, local(0.75)),
        AR1(local(next_group), marginal=True),
        Mixture(AR1(local(0.95), marginal=True), Matern(local(15.0)), local(0.7)),
        local(0.13),
        shocks,
    )
    return [
        Trend(-0.01),
        AgeSlopes(by_age, national(0.01), common=0.02),
        AgeYear(by_age, RandomWalk(), national(0.014), name="walk"),
        AgeYear(by_age, DampedTrend(national(0.8)), national(0.004), name="drift"),
        AgeYear(by_age, Independent(), national(0.011), name="noise"),
        *([cohort] if ages.starts[-1] >= cohort.from_age else []),
        field,
        *([Shocks(shocks)] if shocks else []),
    ]
