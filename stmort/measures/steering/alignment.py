"""Alignment: one factor on the rates of every place, so that their total follows a national path.

The factor is the same in every draw, so ratios between places, and the spread of each log rate, stay.
"""

from collections.abc import Iterator
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from stmort._core.labels import SEXES, listed
from stmort._core.splits import ALL, SPLITS
from stmort.ages import Ages
from stmort.errors import DataError, ModelError
from stmort.measures.labelled.labels import Key, Step
from stmort.measures.labelled.parts import Part, scaled
from stmort.measures.labelled.sums import Summable
from stmort.measures.lifetable.arrays import life_expectancy
from stmort.measures.lifetable.closure import LAST_AGE, STATIONARY
from stmort.measures.lifetable.columns import age_index, open_ended
from stmort.measures.lifetable.ungroup import solve
from stmort.measures.lifetable.whole_lives import why_not_whole
from stmort.measures.steering import given
from stmort.measures.steering.scenario import moved
from stmort.measures.weighted import WHOLE

WHAT = "The target"
FURTHEST = 4.0  # a factor on all death rates, or its inverse, beyond which a target is taken for a slip
JUMP = 1.1  # the same in the first year aligned, beyond which the step from the year before stands out


class Aim(NamedTuple):
    """The `values` (age, year) that the `whole` is to have. Life expectancy has one age, which is `at`."""

    whose: str
    keys: list[Key]
    whole: Summable
    years: np.ndarray
    values: np.ndarray
    at: float | Ages


def aims(rates: Summable, target: Any) -> Iterator[Aim]:
    """The target, checked against the rates, for each sex and group that it tells apart."""
    own, rows = rates._labels, given.tidy(target, WHAT)
    name = next((name for name in ("ex", "rate", "mx") if name in rows), None)
    if name is None:
        raise DataError(
            f"{WHAT} needs the columns sex,year,ex or sex,age,year,rate. It has {listed(rows.columns, 12)}."
        )
    if "location" in rows and rows["location"].nunique() > 1:
        raise DataError(
            f"{WHAT} is for all locations together, and this one has {listed(rows['location'].unique())}."
        )
    if any(one.rates.observed for one in rates._populations.values()):
        raise ModelError("Only a model's rates can be aligned, and these were observed.")
    rows = rows.assign(value=given.numbers(rows, name, WHAT), year=given.numbers(rows, "year", WHAT))
    causes = {own.named(key).get("cause", ALL) for key in rates._peoples()}
    if len(causes) > 1:
        raise DataError("Align the rates first, and then add up their causes.")
    law_chosen = rates._closure not in (None, STATIONARY)
    if name == "ex" and (reason := why_not_whole(list(causes), rates._ages, law_chosen=law_chosen)):
        raise DataError(f"{WHAT} is a life expectancy. {reason}")
    if "cause" in rows:
        rows = rows[rows["cause"] == min(causes)]
    rows, at = _expectancies(rows, rates) if name == "ex" else _rates(rows, rates._ages)

    for labels in product(*(_labels_along(axis, rates, rows) for axis in ("sex", "group"))):
        who = dict(zip(("sex", "group"), labels, strict=True))
        mine = rows
        for axis in who.keys() & set(rows):
            mine = mine[mine[axis] == who[axis]]
        years = own.years[own.future | np.isin(own.years, mine["year"])]
        if not len(years):
            raise DataError(f"{WHAT} has none of the years {own.years[0]} to {own.years[-1]}.")
        years = own.years[(own.years >= years[0]) & (own.years <= years[-1])]
        whose = ", ".join(label for label in labels if label != ALL)
        axes: dict[str, Any] = {"age": at, "year": years} if isinstance(at, Ages) else {"year": years}
        values = given.grid(mine, "value", axes, WHAT, whose).reshape(-1, len(years))
        if not values.all():
            raise DataError(f"{WHAT} is zero in {years[values.all(axis=0).argmin()]} ({whose}).")
        chosen: dict[str, Any] = who | {"cause": min(causes)}
        whole = Summable.select(rates, **chosen, years=(years[0], years[-1]))
        whole = whole.sum(locations=WHOLE) if len(own.locations) > 1 else whole
        keys = [
            key
            for key in rates._populations
            if all(label in (SPLITS[axis], own.named(key).get(axis)) for axis, label in who.items())
        ]
        yield Aim(whose, keys, whole, years, values, at)


def _labels_along(axis: str, rates: Summable, rows: pd.DataFrame) -> list[str]:
    """Each sex, or each group, if the target has them all. Otherwise their total."""
    ours, everything = rates._held(axis), SPLITS[axis]
    theirs = set(rows[axis].dropna()) if axis in rows else set(ours) if len(ours) == 1 else {everything}
    if theirs.issuperset(ours):
        return ours
    if everything in theirs and axis in rates._whole and not theirs.intersection(ours):
        return [everything]
    lacking = listed(label for label in ours if label not in theirs)
    raise DataError(f"{WHAT} has nothing for the {axis} {lacking}. It has {listed(sorted(theirs))}.")


def _expectancies(rows: pd.DataFrame, rates: Summable) -> tuple[pd.DataFrame, float]:
    """The rows of the target's youngest age among ours. With no such column, it is our first."""
    starts = rates._ages.starts
    name = next((name for name in ("age", "age_start") if name in rows), None)
    if name is None:
        return rows, float(starts[0])
    ages = given.numbers(rows.assign(age=rows[name].astype(str).str.removesuffix("+")), "age", WHAT)
    at = float(ages[ages >= starts[0]].min() if (ages >= starts[0]).any() else ages.min())
    age_index(rates._ages, at)
    return rows[ages == at], at


def _rates(rows: pd.DataFrame, ours: Ages) -> tuple[pd.DataFrame, Ages]:
    rows, theirs = given.with_ages(rows, WHAT)
    if theirs.starts[-1] > LAST_AGE == ours.starts[-1]:
        theirs = open_ended(theirs.starts[theirs.starts <= LAST_AGE])
    theirs = given.covering(theirs, ours, WHAT)
    if (finer := ~np.isin(theirs.starts, ours.starts)).any():
        raise DataError(
            f"{WHAT} has the age {theirs.labels[finer.argmax()]}, which is inside one of the forecast's "
            "groups. Give it the same groups or wider ones, or make single ages first."
        )
    return rows, theirs


def aligned(rates: Summable, target: Any) -> Summable:
    """`Rates.align`."""
    own, warnings, sizes, settings = rates._labels, [], [], []
    parts: dict[Key, Part] = {}
    for aim in aims(rates, target):
        drawn = aim.whole._every_draw(key := aim.whole._only_key("A target is given"))[:, 0]
        if isinstance(aim.at, Ages):
            found = _to_rates(aim, aim.at, drawn, aim.whole._population(key).exposure[0])
            what, unit = "death rate at each age", "rates per person-year"
            held = {"ages": aim.at.labels, "rate": aim.values}
        else:
            found, held = _to_ex(aim, aim.at, drawn), {"ex": aim.values[0]}
            what = unit = f"life expectancy at age {aim.at:g}"
        typical = np.exp(np.median(np.log(found), axis=0))
        if (far := ~(np.abs(np.log(typical)) < np.log(FURTHEST))).any():
            raise DataError(
                f"{WHAT} for {aim.years[far][0]} ({aim.whose}) is out of reach: death rates would have to "
                f"change by a factor of over {FURTHEST:g}. Is it {unit}?"
            )
        if aim.years[0] > own.years[0] and not 1 / JUMP < typical[0] < JUMP:
            warnings.append(
                f"Alignment moves death rates ({aim.whose}) by {typical[0] - 1:+.0%} in {aim.years[0]}, and "
                "not at all the year before. The target may rest on other data, or on another kind of life "
                "table."
            )
        factor = np.ones((len(own.ages), len(own.years)))
        factor[:, np.isin(own.years, aim.years)] = found
        parts |= {key: scaled(rates._part(key), factor) for key in aim.keys}
        whose = "" if aim.whose == "both" else f" ({aim.whose})"
        sizes.append(f"from {found.min():.2f} to {found.max():.2f}{whose}")
        held |= {"years": aim.years, "factor": typical}
        settings.append({"whose": aim.whose} | {name: np.asarray(v).tolist() for name, v in held.items()})
    note = (
        f"Aligned: the median {what}, for all locations together, is set to a target in {aim.years[0]}-"
        f"{aim.years[-1]}. Every location's rates are multiplied by the same factors, {listed(sizes, 4)}."
    )
    step = Step("align", note, "aligned", {"targets": settings}, tuple(warnings))
    return moved(rates, step, parts)


def _to_ex(aim: Aim, age: float, drawn: np.ndarray) -> np.ndarray:
    """The factors (1, year) that give the median life expectancy its target."""
    whole, sex = aim.whole, aim.whole._labels.splits["sex"][0]
    how: dict[str, Any] = {"axis": 1, "sex": sex if sex in SEXES else "both", "closure": whole._closure}

    def error(log_factor: np.ndarray) -> np.ndarray:
        ex = life_expectancy(drawn * np.exp(log_factor), whole._ages, age, **how)
        return np.median(ex, axis=0) - aim.values[0]

    reach = np.log(2 * FURTHEST)
    return np.exp(solve(error, np.zeros(len(aim.years)), 0.1, (-reach, reach)))[None]


def _to_rates(aim: Aim, theirs: Ages, drawn: np.ndarray, exposure: np.ndarray) -> np.ndarray:
    """The factors (age, year) that give each of the target's groups its median rate."""
    starts = aim.whole._ages.starts
    rows, within = np.searchsorted(starts, theirs.starts), np.searchsorted(theirs.starts, starts, "right") - 1
    if len(rows) < len(starts):
        if np.isnan(exposure).any():
            raise DataError(
                f"{WHAT} has wider age groups than the forecast, which has no exposures to add by."
            )
        weights = np.where(np.add.reduceat(exposure, rows)[within] > 0, exposure, 1.0)
        drawn = np.add.reduceat(drawn * weights, rows, axis=1) / np.add.reduceat(weights, rows)
    return (aim.values / np.median(drawn, axis=0))[within]
