"""`Pooled`'s terms for years of crisis: one part is gone in a year, one fades, and a small one lasts."""

from dataclasses import replace
from functools import partial

import numpy as np

from stmort.ages import Ages
from stmort.engine.parameters import Normal
from stmort.models.crises import LEAST_RISE, SIZES, Crises
from stmort.models.latent.national import REFERENCE_WIDTH, typical_width
from stmort.structures import AR1, ByAge
from stmort.terms import FadingShocks, Field, Term

AFTERSHOCKS = 0.3  # the variance of the impulse in the year after a shock, as a share of the shock's own
LOCAL_FADE = 0.2  # where a shock strikes hardest in one year says little about the next

# These gave the best forecasts from years of crisis. docs/methods.md says on what data.
UNIT_SIZE = 0.2  # the size of crisis for which the terms' sds are given
ORDINARY_SIZE = 0.04  # what an ordinary year may bring, against which a possible crisis is weighed
LINGERING, FIRST_YEAR = 1.75, 18.0  # odds that an excess carries on: in any year of crisis, and in its first
USUAL_EXCESS = 0.12  # at which those odds hold. They fall in proportion to a larger one
PRIOR_SD = 0.3  # one crisis says little about these sizes


def weighed_shocks(crises: Crises, ages: Ages, field: Field) -> list[Term]:
    """The local field with its shocks, and the national terms. Each year's size reflects its chance."""
    chance = crises.chance
    possible = np.isin(crises.years, list(crises.possible))
    if not possible.any():
        return [field]
    # The mean of the log variance falls between those of a calm year and a crisis, as the forecast should.
    log_variance = crises.chances @ np.log(np.square(SIZES) + ORDINARY_SIZE**2)
    size = np.sqrt(np.abs(np.exp(log_variance) - ORDINARY_SIZE**2)) / UNIT_SIZE
    is_first = 1 - np.append(0.0, chance[:-1])
    odds = LINGERING * FIRST_YEAR**is_first * USUAL_EXCESS / np.maximum(crises.excess, LEAST_RISE)
    odds[crises.excess <= 0] = 1.0  # a year that was marked for a fall

    years = crises.years[possible].tolist()
    sizes, lingering = (dict(zip(years, x[possible].round(3), strict=True)) for x in (size, odds**chance))
    setting = partial(Normal, sd=PRIOR_SD) if crises.likely else float
    next_group = _next_group(ages, 0.96)
    mostly_old = ByAge(next_group, old=3.4)
    any_age = ByAge(next_group, young=setting(1.4), old=setting(1.0))
    mostly_young = ByAge(_next_group(ages, 0.93), child=2, young=2, old=0.5)
    part = partial(FadingShocks, years, aftershocks=AFTERSHOCKS, sizes=sizes, chances=crises.possible)
    local_sd = Normal(0.1, 1) if crises.likely else 0.1
    return [
        replace(field, shocks=tuple(years), shock_sizes=sizes, shock_sd=local_sd),
        part(setting(0.06), mostly_old, fade=0.0, name="shocks"),
        part(setting(0.29), any_age, fade=setting(0.5), lingering=lingering, name="fading"),
        part(setting(0.014), mostly_young, fade=1.0, name="lasting"),
    ]


def equal_shocks(shocks: tuple[int, ...], ages: Ages, field: Field) -> list[Term]:
    """The same for years that are known shocks of one size, as in a single cause and in version 0.2."""
    if not shocks:
        return [field]
    next_group = _next_group(ages, 0.93)
    mostly_old = ByAge(next_group, child=0.75, young=0.75, old=1.65)
    any_age = ByAge(next_group, young=Normal(1.1, 0.5), old=Normal(0.8, 0.7))
    mostly_young = ByAge(next_group, child=2, young=2, old=0.5)
    part = partial(FadingShocks, shocks, aftershocks=AFTERSHOCKS)
    return [
        replace(field, shocks=shocks),
        part(Normal(0.05, 0.7), mostly_old, fade=0.0, name="shocks"),
        part(Normal(0.1, 0.7), any_age, fade=Normal(0.5, 0.4), name="fading"),
        part(Normal(0.02, 0.5), mostly_young, fade=1.0, name="lasting"),
    ]


def _next_group(ages: Ages, five_years_apart: float) -> AR1:
    return AR1(five_years_apart ** (typical_width(ages) / REFERENCE_WIDTH), marginal=True)
