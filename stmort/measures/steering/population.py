"""The population of the forecast years, and the deaths that it will have."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from stmort._core.labels import listed
from stmort._core.splits import ALL, SPLITS
from stmort.ages import Ages
from stmort.engine.streams import generator, stream
from stmort.errors import DataError, ModelError
from stmort.measures.labelled.labels import Key, Step
from stmort.measures.labelled.parts import DRAWS_AT_ONCE, Part, total
from stmort.measures.labelled.sums import Summable
from stmort.measures.labelled.values import Measure
from stmort.measures.lifetable.arrays import Rules
from stmort.measures.lifetable.regions import carried
from stmort.measures.steering import given
from stmort.measures.steering.single_ages import in_single_ages
from stmort.measures.weighted import over_all_ages
from stmort.panel import Panel

log = logging.getLogger("stmort")

SURVIVORS = "survivors"
WHAT = "The population"
JUMP = 1.2  # from the last year of data to the next. No population changes so fast, but units do
LARGEST_MEAN = 1e15  # NumPy's Poisson sampler stops not far beyond


def with_population(rates: Summable, population: Any) -> Summable:
    """`Rates.with_population`."""
    own = rates._labels
    if not own.future.any():
        raise DataError("A projected population is for the years after the data, and these rates have none.")
    if isinstance(population, str) and population != SURVIVORS:
        raise DataError(
            f"A population is a data frame or {SURVIVORS!r}, not {population!r}. Read a file first."
        )
    exposures, step = _survivors(rates) if isinstance(population, str) else _projected(rates, population)
    populations = {
        key: replace(one, exposure=exposures[own.relabel(key, "cause", ALL)])
        for key, one in rates._populations.items()
    }
    return rates._after(step, populations)


def _everybody(rates: Summable) -> dict[Key, np.ndarray]:
    """The exposures of each sex and group, under its key for all causes."""
    return {rates._labels.relabel(key, "cause", ALL): one.exposure for key, one in rates._populations.items()}


def _projected(rates: Summable, population: Any) -> tuple[dict[Key, np.ndarray], Step]:
    own, ours = rates._labels, rates._ages
    rows = given.tidy(population.to_frame() if isinstance(population, Panel) else population, WHAT)
    name = "exposure" if "exposure" in rows and "population" not in rows else "population"
    rows = rows.assign(people=given.numbers(rows, name, WHAT), year=given.numbers(rows, "year", WHAT))
    rows, theirs = given.with_ages(given.with_our_locations(rows, own.locations, WHAT), WHAT)
    theirs = given.covering(theirs, ours, WHAT)
    cuts = np.intersect1d(theirs.starts, ours.starts)
    axes = {"location": own.locations, "age": theirs, "year": own.years[own.future]}
    exposures, warnings = {}, []
    for key, known in _everybody(rates).items():
        parts = _parts_of(rows, own.named(key))
        people = sum(given.grid(part, "people", axes, WHAT, whose) for whose, part in parts)
        people = np.add.reduceat(people, np.searchsorted(theirs.starts, cuts), axis=1)
        exposures[key] = known.copy()
        exposures[key][..., own.future] = _shared(people, known[..., own.future], cuts, ours, theirs)
        before, after = known[..., own.future][..., 0].sum(), people[..., 0].sum()
        if before > 0 and not 1 / JUMP < after / before < JUMP and not own.future[0]:
            warnings.append(
                f"The population ({own.named(key)['sex']}) goes from {before:,.0f} in the data to "
                f"{after:,.0f} in {axes['year'][0]}. Is it in persons, and for the same places?"
            )
    note = f"The population from {axes['year'][0]} on is the one given, and is taken as certain."
    if len(cuts) < len(ours):
        note += " Where its age groups are wider, each is shared among its ages as in the last year of data."
    return exposures, Step("population", note, "", {"population": "given"}, tuple(warnings))


def _parts_of(rows: pd.DataFrame, who: dict[str, str]) -> Iterator[tuple[str, pd.DataFrame]]:
    """The rows of one sex and group, or else those of each part of a total."""
    wanted = {}
    for axis in ("sex", "group"):
        label = who.get(axis, ALL)
        held = list(rows[axis].dropna().unique()) if axis in rows else []
        if label in held:
            wanted[axis] = [label]
        elif label != SPLITS[axis]:
            has = f"It has {listed(held)}." if held else f"It needs the column {axis}."
            raise DataError(f"{WHAT} has nothing for the {axis} {label}. {has}")
        elif held:
            wanted[axis] = ["female", "male"] if axis == "sex" else held
    for labels in product(*wanted.values()):
        own = rows[(rows[list(wanted)] == list(labels)).all(axis=1)] if labels else rows
        yield ", ".join(labels) or "both", own


def _shared(people: np.ndarray, known: np.ndarray, cuts: np.ndarray, ours: Ages, theirs: Ages) -> np.ndarray:
    """From groups that start at `cuts` to our ages, in proportion to the `known` exposures."""
    if len(cuts) == len(ours):
        return people
    rows, within = np.searchsorted(ours.starts, cuts), np.searchsorted(cuts, ours.starts, side="right") - 1
    if np.isnan(known).any():
        raise DataError(
            f"{WHAT} has wider age groups than the forecast ({theirs}), and the data have no exposures by "
            "which to share them."
        )
    # Where a place had nobody in a group, it takes the shares of all places, or else equal ones.
    for fallback in (known.sum(axis=0), 1.0):
        known = np.where(np.add.reduceat(known, rows, axis=1)[:, within] > 0, known, fallback)
    return known * (people / np.add.reduceat(known, rows, axis=1))[:, within]


def _survivors(rates: Summable) -> tuple[dict[Key, np.ndarray], Step]:
    """Each cohort of the last year of data, aged year by year at the median rates."""
    own, exposures = rates._labels, _everybody(rates)
    if own.future[0]:
        raise DataError(f"Survivors are counted from {own.last_data}, the last year of data. Keep that year.")
    if any(np.isnan(exposure).any() for exposure in exposures.values()):
        raise DataError(
            "Survivors are counted from the data's exposures, and these lack some. Give a population."
        )
    single = in_single_ages(Summable.select(rates, years=(own.last_data, None)), None, Rules())
    rows = np.searchsorted(single._ages.starts, np.floor(own.ages))
    if len(set(rows)) < len(rows) or rows[-1] == len(single._ages):
        raise DataError("Survivors need ages in whole years, to 110 at most. Give a population.")
    for key, exposure in exposures.items():
        one = single._population(key)
        surviving = np.exp(-one.rates.medians() / 2)  # over half a year
        people = np.zeros(one.exposure.shape)
        people[..., 0] = one.exposure[..., 0]
        for year in range(1, len(single._labels.years)):
            aged = people[..., year - 1] * surviving[..., year - 1]
            people[:, 1:, year] = aged[:, :-1]
            people[:, -1, year] += aged[:, -1]
            people[..., year] *= surviving[..., year]
        people[:, single._ages.starts >= rates._ages.ends[-1]] = 0
        grouped = np.add.reduceat(people[..., 1:], rows, axis=1)
        exposures[key] = np.concatenate([exposure[..., ~own.future], grouped], axis=-1)
    newcomers = "births" if own.ages[0] == 0 else f"newcomers at age {own.ages[0]:g}"
    warning = (
        f"The population after {own.last_data} is that year's, carried forward by survival alone: it has no "
        f"{newcomers} and no migration. Numbers of deaths, and sums of places, are for those people only."
    )
    note = f"The population after {own.last_data} is the survivors of that year's, at the median rates."
    return exposures, Step("population", note, "", {"population": SURVIVORS}, (warning,))


def deaths(rates: Summable, *, by_age: bool, seed: int) -> Measure:
    """`Rates.deaths`."""
    own = rates._labels
    if own.future.any():
        if not any(step.verb == "population" for step in own.steps):
            raise DataError(
                f"Deaths after {own.last_data} need a population. Give a projected one, or {SURVIVORS!r} to "
                "carry the last one forward by survival alone, with no births or migration."
            )
        rates = Summable.select(rates, years=(own.years[own.future][0], None))
    if not by_age and (own.ages[0] > 0 or np.isfinite(rates._ages.ends[-1])):
        log.info(f"The deaths are those at ages {rates._ages.labels[0]} to {rates._ages.labels[-1]} only.")

    @cache
    def counted(key: Key) -> Part:
        """A total is the sum of its parts' counts, draw by draw."""
        for axis, held in rates._whole.items():
            if own.named(key)[axis] == SPLITS[axis]:
                return total([counted(own.relabel(key, axis, label)) for label in held])
        return _counts(rates, key, by_age, seed).kept()

    labels = rates._labels if by_age else over_all_ages(rates._labels)
    return Measure("deaths", labels, {key: counted(key) for key in own.populations()})


def _counts(rates: Summable, key: Key, by_age: bool, seed: int) -> Part:
    """Poisson counts. Each place and block of draws has its own stream, so their order changes nothing."""
    one, own = rates._population(key), rates._labels
    if one.rates.observed:
        raise ModelError("Numbers of deaths are drawn from a model's rates. Observed ones are in the data.")
    exposure = carried(one.exposure, own.years, own.years)
    if np.isnan(exposure).any():
        raise DataError("Numbers of deaths need exposures, and these data lack some. Give a population.")
    streams = partial(stream, seed, "deaths", repr(key))

    def read(rows: slice, places: np.ndarray) -> np.ndarray:
        assert rows.start % DRAWS_AT_ONCE == 0, "these are only read through `kept`"
        means = one.rates.read(rows, places) * exposure[places]
        means = np.minimum(means if by_age else means.sum(axis=2, keepdims=True), LARGEST_MEAN)
        for i, place in enumerate(places):
            means[:, i] = generator(streams(own.locations[place]), rows.start).poisson(means[:, i])
        return means

    return Part((len(own.locations), len(own.ages) if by_age else 1, len(own.years)), one.rates.n_draws, read)
