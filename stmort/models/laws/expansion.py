"""A law's curve in single ages, bent so that it gives back the abridged table that it was fitted to."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from stmort.ages import Ages
from stmort.measures.lifetable.arrays import Rules
from stmort.measures.lifetable.closure import STATIONARY, Closure
from stmort.measures.lifetable.ungroup import Ungrouping
from stmort.models.curves.intervals import normal_quantile
from stmort.models.curves.schedules import Schedules

ROUNDS = 6  # of smoothing the table's ratio to the law, after which little is left to step between groups


def keeping_the_table(
    curve: pd.DataFrame, data: Schedules, law: Callable[[Ages], np.ndarray], level: float
) -> pd.DataFrame:
    """`curve` has each schedule's single ages in turn. `law` gives rates (schedule, age) in any groups."""
    shape = curve["rate"].to_numpy().reshape(len(data), -1).T
    last, given = curve["age_start"].max(), data.ages
    # The law supplies any ages between the groups, and beyond them.
    starts = np.union1d(given.starts, given.ends[np.isfinite(given.ends)])
    whole, rows = Ages(starts, np.r_[starts[1:], np.inf]), np.searchsorted(starts, given.starts)
    cuts = starts[(starts % 1 == 0) & (starts <= last)]
    if len(cuts) < 2 or cuts[0] != starts[0]:
        return curve
    known, deaths = np.zeros((2, len(whole), len(data)))
    deaths[rows], known[rows] = (data.observed * data.deaths).T, data.exposure.T
    rates = np.divide(deaths, known, out=law(whole).T.copy(), where=deaths > 0)
    has_counts = (data.exposure[data.used] != 1).any()
    is_counted_to_the_end = has_counts and np.isinf(given.ends[-1]) and not data.causes
    closure = Closure(whole, None if is_counted_to_the_end else STATIONARY)

    plan, bent = Ungrouping(cuts, last), np.empty(shape.shape)
    middles = np.r_[cuts[:-1] + plan.widths / 2, cuts[-1] + 5]
    between = np.array([np.interp(plan.ages.starts + 0.5, middles, one) for one in np.eye(len(cuts))]).T
    for sex in data.labels["sex"].unique():
        own, rules = (data.labels["sex"] == sex).to_numpy(), Rules(sex=sex)
        with np.errstate(invalid="ignore", divide="ignore"):
            tables, guide = rules.period(rates[:, own], closure), shape[:, own]
            for _ in range(ROUNDS):
                ratios = np.log(plan.scaled(guide, tables, sex, rules.a0) / guide)
                means = np.add.reduceat(ratios, plan.cuts) / np.bincount(plan.group_of)[:, None]
                guide = guide * np.exp(between @ means)
            bent[:, own] = plan.scaled(guide, tables, sex, rules.a0)

    # Each group's own count now sets its level, so its Poisson error joins the law's.
    counts = np.add.reduceat(deaths, np.searchsorted(starts, cuts))[plan.group_of]
    chance = normal_quantile(level) / np.sqrt(np.where(has_counts & (counts > 0), counts, np.inf))
    bent = np.where(np.isnan(bent).any(axis=0), shape, bent).T.ravel()  # a curve with impossible rates stays
    with np.errstate(over="ignore"):
        reach = np.exp(np.hypot(np.log(curve["upper"] / curve["rate"]), chance.T.ravel()))
    return curve.assign(rate=bent, lower=bent / reach, upper=bent * reach)
