"""`Pooled`'s national terms, and what other countries' earlier years say about their settings."""

import csv
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from stmort._core.bundled import bundled
from stmort.ages import Ages
from stmort.engine.settings import Setting
from stmort.panel import Panel
from stmort.structures import AR1, ByAge, DampedTrend, Independent, Matern, RandomWalk
from stmort.terms import AgeSlopes, AgeYear, Cohort
from stmort.terms.base import Term

PACE_AGES = (3, 25, 55, 75, 95)  # at which the usual yearly change in log rates is learnt
REFERENCE_WIDTH = 5.0  # of the age groups between which the correlations were learnt
SLOPES_FADE = 0.95  # a population's own pace gives way to the usual one, by half in 14 years
WIDEST_GROUP, USUAL_OLDEST = 40.0, 95.0  # in years; an open group is taken to reach that age


@cache
def _vintages(table: str) -> list[dict[str, float]]:
    with bundled(f"data/priors/{table}.csv").open(encoding="utf-8", newline="") as file:
        return [{name: float(value) for name, value in row.items()} for row in csv.DictReader(file)]


def learnt_settings(last_year: int, table: str = "national") -> dict[str, float]:
    """The newest settings learnt from no year after `last_year`, so that no backtest sees its future.

    There may be none. But the first row of `national` was learnt from nothing, and serves any year.
    """
    return next((row for row in reversed(_vintages(table)) if row["through"] <= max(last_year, 0)), {})


def last_year_with_data(panel: Panel) -> int:
    """Empty years at a panel's end are forecast, like those after it."""
    known = (~np.isnan(panel.rates) | panel.suppressed).reshape(-1, len(panel.years)).any(axis=0)
    return int(panel.years[known][-1] if known.any() else panel.years[-1])


def broad_groups(ages: Ages) -> list[str]:
    """The groups so wide that their rates follow the population's ageing as much as its mortality."""
    widths = np.minimum(ages.ends, USUAL_OLDEST) - ages.starts
    return [label for label, width in zip(ages.labels, widths, strict=True) if width > WIDEST_GROUP]


def typical_width(ages: Ages) -> float:
    """The median width of the age groups, in years."""
    return float(np.median(2 * (ages.midpoints - ages.starts)))


def national_terms(
    learnt: Mapping[str, Any], ages: Ages, as_setting: Callable[[Any], Setting], *, slopes_fade: bool = False
) -> list[Term]:
    """The random national terms. `as_setting` turns a learnt number into a prior, or leaves it fixed."""

    def setting(name: str) -> Setting:
        return as_setting(learnt[name])

    def correlation(term: str) -> AR1:
        next_group = learnt[f"{term}.age.rho"] ** (typical_width(ages) / REFERENCE_WIDTH)
        return AR1(as_setting(next_group), marginal=True)

    def age_year(term: str, year: Any) -> AgeYear:
        age = ByAge(correlation(term), young=learnt[f"{term}.age.young"], old=learnt[f"{term}.age.old"])
        return AgeYear(age, year, setting(f"{term}.sd"), name=term)

    slopes = AgeSlopes(correlation("slopes"), setting("slopes.sd"), setting("slopes.common"), name="slopes")
    terms: list[Term] = [
        replace(slopes, year=DampedTrend(SLOPES_FADE)) if slopes_fade else slopes,
        age_year("walk", RandomWalk()),
        age_year("drift", DampedTrend(setting("drift.year.rho"))),
        age_year("noise", Independent()),
    ]
    cohort = Cohort(Matern(setting("cohort.birth_year.length")), setting("cohort.sd"), name="cohort")
    if ages.starts[-1] >= cohort.from_age:
        terms.append(cohort)
    return terms
