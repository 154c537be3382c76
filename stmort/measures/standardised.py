"""Age-standardised death rates, straight from the rates and a standard's weights."""

import logging
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from stmort.errors import DataError
from stmort.measures.labelled.labels import Key
from stmort.measures.labelled.parts import Part, combine
from stmort.measures.labelled.sums import Summable
from stmort.measures.labelled.values import Measure
from stmort.measures.lifetable.periods import diagonals
from stmort.measures.lifetable.standards import Standard, standard_weights

log = logging.getLogger("stmort")

PUBLISHED_UNTIL = 90  # from this age on, a gap in published rates means that nobody was exposed


def standardise(rates: Summable, standard: Standard, n_cohorts: int | None = None) -> Measure:
    """The sum over ages of share(x) m(x): in each year, or along the diagonals of the first `n_cohorts`."""
    ages, labels = rates._ages, rates._labels
    shares, start = standard_weights(standard, ages), ages.starts[0]
    log.info(f"Rates are standardised over the ages {ages.labels[0]} to {ages.labels[-1]} alone.")

    def weighted(merge: Callable[..., np.ndarray], places: np.ndarray, values: np.ndarray) -> np.ndarray:
        by_age = np.moveaxis(merge(places, values), -2, 0)
        if n_cohorts:
            by_age = diagonals(by_age, ages, start, n_cohorts)
        return np.tensordot(shares, by_age, 1)[..., None, :]

    years, parts = labels.years[:n_cohorts], {}
    for key in labels.populations():
        part = combine(partial(weighted, _merger(rates, key)), rates._part(key))
        parts[key] = replace(part, shape=(len(labels.locations), 1, len(years)))
    cohort_age = int(start) if n_cohorts else None
    return Measure(
        "rate", replace(labels, rows={"age": ages.starts[:1]}, years=years, cohort_age=cohort_age), parts
    )


def _merger(rates: Summable, key: Key) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
    """What makes an age group in which nobody was exposed one with the group before it. It warns of gaps."""
    population, ages, labels = rates._population(key), rates._ages, rates._labels
    part: Part = population.rates
    if not part.observed:
        return lambda places, values: values
    unknown = np.isnan(part.estimate(np.arange(part.shape[0])))
    old = (ages.starts >= PUBLISHED_UNTIL)[:, None]
    unexposed = population.exposure == 0 if population.deaths else unknown & old
    sources = np.maximum.accumulate(np.where(unexposed, 0, np.arange(len(ages))[:, None]), axis=1)
    missing, has_data = np.take_along_axis(unknown, sources, axis=1), ~unknown.all(axis=1, keepdims=True)

    def first(cells: np.ndarray) -> str:
        place, age, year = np.argwhere(cells)[0]
        named = [labels.locations[place], *labels.columns(key).values(), f"age {ages.labels[age]}"]
        return f"{', '.join(named)}, {labels.years[year]}"

    if missing.any(axis=1).all():
        raise DataError(
            f"A standardised rate needs a rate at every age, and there is none for {first(missing)}. Select "
            "the ages that have one, or take the rate from a fitted model."
        )
    if (missing & has_data).any():
        log.warning(
            f"{(missing & has_data).any(axis=1).sum():,} standardised rates are left out, for want of a rate "
            f"at some age (such as {first(missing & has_data)})."
        )
    if (merged := unexposed & ~missing).any():
        log.warning(
            f"{merged.sum():,} cells in which nobody was exposed (such as {first(merged)}) are merged with "
            "the age group before them."
        )
    if population.suppressed is not None and population.suppressed.any():
        whose = ", ".join(labels.columns(key).values())
        log.warning(f"{population.suppressed.sum():,} suppressed cells ({whose}) take modelled rates.")
    return lambda places, values: np.take_along_axis(
        values, np.broadcast_to(sources[places], values.shape), -2
    )
