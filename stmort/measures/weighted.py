"""Measures that are weighted sums of the death rates over age. None passes through a life table."""

import logging
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from stmort._core.arithmetic import divided
from stmort._core.splits import ALL
from stmort.ages import Ages
from stmort.errors import DataError
from stmort.measures.labelled.labels import Key, Labels
from stmort.measures.labelled.parts import Part, combine
from stmort.measures.labelled.sums import Summable
from stmort.measures.labelled.values import Measure
from stmort.measures.lifetable.arrays import PUBLISHED_UNTIL
from stmort.measures.lifetable.periods import diagonals
from stmort.measures.lifetable.standards import Standard, standard_name, standard_weights
from stmort.measures.poisson_intervals import check_method, poisson_interval

log = logging.getLogger("stmort")

PREMATURE = 75  # the age before which years of life count as lost, unless the ages stop at another
WHOLE = "all locations"


def standardised_rate(rates: Summable, standard: Standard = "who", interval: str | None = None) -> Measure:
    """rate = sum over x of share(x) m(x), where the standard's shares of these ages alone sum to one."""
    ages = rates._ages
    shares = standard_weights(standard, ages)[:, None]
    span = f"{ages.labels[0]} to {ages.labels[-1]}"
    log.info(f"Rates are standardised over the ages {span}, to {standard_name(standard)}.")
    return _weighted("rate", rates, lambda key: shares, interval)


def cohort_standardised_rate(rates: Summable, standard: Standard, n_cohorts: int) -> Measure:
    """The same, where each of the first cohorts meets each age in its own year."""
    ages, own = rates._ages, rates._labels
    shares, start = standard_weights(standard, ages), ages.starts[0]

    def followed(places: np.ndarray, values: np.ndarray) -> np.ndarray:
        met = diagonals(np.moveaxis(values, -2, 0), ages, start, n_cohorts)
        return np.tensordot(shares, met, 1)[..., None, :]

    labels = replace(over_all_ages(own), years=own.years[:n_cohorts], cohort_age=int(start))
    parts = {key: combine(followed, rates._part(key), shape=labels.shape) for key in own.populations()}
    return Measure("rate", labels, parts)


def crude_rate(rates: Summable, interval: str | None = None) -> Measure:
    """rate = sum over x of exposure(x) m(x) / sum over x of exposure(x)."""

    def shares(key: Key) -> np.ndarray:
        exposure = _exposure(rates, key, "A crude rate")
        people = exposure.sum(axis=1, keepdims=True)
        return exposure / np.where(people > 0, people, np.nan)

    return _weighted("rate", rates, shares, interval)


def years_of_life_lost(rates: Summable, standard: Standard = "who", interval: str | None = None) -> Measure:
    """years = sum over x < limit of share(x) m(x) (limit - middle age of x), with the shares of those ages.

    The limit is the age at which the data stop, or 75 if their last group is open.
    """
    ages = rates._ages
    limit = limit_of_lost_years(ages)
    if limit not in ages.ends:
        raise DataError(
            f"Years of life lost are counted up to age {limit}, and no age group ends there. Choose the "
            "ages, as with --ages 0:69, and their end is the limit."
        )
    young = ages[ages.ends <= limit]
    log.info(f"Years of life lost are counted from age {ages.starts[0]:g} up to {limit:g}, and standardised.")
    weights = np.zeros((len(ages), 1))
    weights[: len(young), 0] = standard_weights(standard, young) * (limit - young.midpoints)
    return _weighted("years", rates, lambda key: weights, interval)


def limit_of_lost_years(ages: Ages) -> float:
    return float(ages.ends[-1]) if np.isfinite(ages.ends[-1]) else PREMATURE


def standardised_ratio(
    rates: Summable, whole: Summable | None = None, interval: str | None = None
) -> Measure:
    """ratio = sum over x of exposure(x) m(x) / sum over x of exposure(x) m(x) of the whole.

    The whole is all locations and groups together, with the same sex, cause and year.
    """
    if whole is None:
        if len(rates._labels.locations) == 1 and len(rates._labels.splits.get("group", ())) < 2:
            raise DataError(
                "A standardised ratio sets places or groups against their whole, and there is one."
            )
        whole = rates.sum(locations=WHOLE)
    whole = whole.sum(group=ALL) if "group" in whole._whole else whole
    keys, cells = rates._labels.match(whole._labels)
    deaths = _weighted("ratio", rates, lambda key: _exposure(rates, key, "A standardised ratio"), interval)

    def over_expected(key: Key) -> Part:
        own, exposure = deaths._part(key), rates._population(key).exposure
        expected = _sum_over_ages(whole._part(keys[key]).take(cells), exposure)
        ratio = combine(lambda _, found, due: divided(found, due, np.nan), own, expected)
        if not (formula := own.textbook):
            return ratio
        due = expected.everywhere()
        return replace(ratio, textbook=lambda at, level: divided(formula(at, level), due[at], np.nan))

    return Measure("ratio", deaths._labels, {key: over_expected(key) for key in keys})


def over_all_ages(labels: Labels) -> Labels:
    """The labels of one figure for all the ages, which is known by the first."""
    return replace(labels, rows={"age": labels.ages[:1]})


def _exposure(rates: Summable, key: Key, what: str) -> np.ndarray:
    exposure = rates._population(key).exposure
    if np.isnan(exposure).all():
        raise DataError(f"{what} needs exposures, and these data hold only rates.")
    return exposure


def _weighted(
    name: str, rates: Summable, weights_of: Callable[[Key], np.ndarray], interval: str | None
) -> Measure:
    """`interval` names a textbook formula for counts, in place of their replicates."""
    if interval is not None:
        check_method(interval)

    def summed(key: Key) -> Part:
        population = rates._population(key)
        weights = np.broadcast_to(weights_of(key), population.rates.shape)
        if population.rates.observed:
            weights = _for_observed(weights, rates, key)
        part = _sum_over_ages(population.rates, weights)
        if not (interval and population.deaths):
            return part
        deaths, exposure = population.deaths, population.exposure
        of_a_death = weights / np.where(weights == 0, 1, np.where(exposure > 0, exposure, np.nan))

        def textbook(places: np.ndarray, level: float) -> np.ndarray:
            own, counts = of_a_death[places].swapaxes(0, 1), deaths.estimate(places).swapaxes(0, 1)
            return poisson_interval(own, counts, level, interval)[:, :, None]

        return replace(part, textbook=textbook)

    labels = over_all_ages(rates._labels)
    return Measure(name, labels, {key: summed(key) for key in labels.populations()})


def _sum_over_ages(rates: Part, weights: np.ndarray) -> Part:
    def summed(places: np.ndarray, values: np.ndarray) -> np.ndarray:
        own = weights[places]
        known = values if own.all() else np.where(own == 0, 0.0, values)
        return np.einsum("...lat,lat->...lt", known, own)[..., None, :]

    return combine(summed, rates, shape=(rates.shape[0], 1, rates.shape[2]))


def _for_observed(weights: np.ndarray, rates: Summable, key: Key) -> np.ndarray:
    """The weights, once each age at which nobody was exposed has joined the one before. Gaps are logged."""
    population, ages, labels = rates._population(key), rates._ages, rates._labels
    unknown = np.isnan(population.rates.everywhere())
    old = (ages.starts >= PUBLISHED_UNTIL)[:, None]
    unexposed = (population.exposure == 0 if population.deaths else unknown & old) & (weights != 0)
    weights, has_data = weights.copy(), ~unknown.all(axis=1, keepdims=True)
    for age in reversed(range(1, len(ages))):
        moves = (population.exposure[:, age] == 0) | unexposed[:, age]
        weights[:, age - 1] += np.where(moves, weights[:, age], 0)
        weights[:, age][moves] = 0
    missing = unknown & (weights != 0)

    def first(cells: np.ndarray) -> str:
        place, age, year = np.argwhere(cells)[0]
        return f"{labels.locations[place]}, {labels.whose(key)}, age {ages.labels[age]}, {labels.years[year]}"

    if missing.any(axis=1).all():
        raise DataError(
            f"This measure needs a death rate at every age, and there is none for {first(missing)}. Select "
            "the ages that have one, or take it from a fitted model."
        )
    if (missing & has_data).any():
        log.warning(
            f"{(missing & has_data).any(axis=1).sum():,} figures are left out, for want of a death rate at "
            f"some age (such as {first(missing & has_data)})."
        )
    if (merged := unexposed & ~missing.any(axis=1, keepdims=True)).any():
        log.warning(
            f"{merged.sum():,} cells in which nobody was exposed (such as {first(merged)}) are merged with "
            "the age group before them."
        )
    if suppressed := population.suppressed.sum():
        log.warning(f"{suppressed:,} suppressed cells ({labels.whose(key)}) take modelled rates.")
    return weights
