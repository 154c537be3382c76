"""Scores of a forecast against what happened, summed one location at a time so that memory stays bounded.

A small count is published only when it happens to be high, which would reward a forecast for being too high.
So it is set against the forecast's distribution for a count that is published.
"""

import math
from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from stmort._core.arithmetic import divided
from stmort._core.censoring import draw_published, published
from stmort._core.suppression import publisher_rule
from stmort.engine.streams import generator
from stmort.errors import DataError, ModelError
from stmort.measures import life_expectancy
from stmort.measures.lifetable.suppressed import fill_suppressed
from stmort.measures.lifetable.whole_lives import why_not_whole
from stmort.models.classical.small_counts import PRIOR_DEATHS, ZERO_AS
from stmort.panel import Panel
from stmort.validation.gaps import gap_sums

LEVELS = (80, 95)
LARGEST_LOG_RATE = 200.0  # squares and sums of such rates are still finite
LARGEST_MEAN = 1e18  # NumPy draws no Poisson count beyond about this
SERIES_FROM = 30.0  # from this mean, a series gives the Poisson floor to five decimals

# Each score is a ratio of two sums: the one of its own name, over the one that is named here.
SCORES = {
    "deviance": "counts",
    "rmse": "logs",
    "bias": "logs",
    "crps": "cells",
    **{f"coverage{level}": "cells" for level in LEVELS},
    "ex_rmse": "tables",
    "ex_bias": "tables",
    "ex_coverage95": "tables",
    "excess_deviance": "counts",
    "gap_slope": "gap_squares",
    "deaths_bias": "deaths",
}
TALLIES = ("cells", "counts", "logs", "tables", "gap_squares", "deaths", *SCORES)
OF_ALL_CAUSES = np.array([SCORES.get(name, name) in ("tables", "gap_squares") for name in TALLIES])
"""The tallies that a sum over causes takes from their total."""
_OF_TABLES = np.array([SCORES.get(name, name) == "tables" for name in TALLIES])


class Tallies(NamedTuple):
    """The sums that `TALLIES` names, in columns, with a row for each horizon, age or location."""

    horizon: np.ndarray
    age: np.ndarray
    location: np.ndarray


def means(tallies: np.ndarray) -> dict[str, np.ndarray]:
    """The scores of rows of tallies. A score with nothing to average is NaN."""
    sums = dict(zip(TALLIES, tallies.T, strict=True))
    scores = {"cells": sums["cells"].astype(int)}
    for name, count in SCORES.items():
        mean = divided(sums[name], sums[count], np.nan)
        scores[name] = np.sqrt(mean) if name.endswith("rmse") else mean
    return scores


def poisson_deviance(deaths: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Twice the log-likelihood that each count loses under its positive `expected` value."""
    return 2 * (deaths * np.log(np.where(deaths > 0, deaths, 1.0) / expected) - deaths + expected)


def poisson_floor(expected: np.ndarray, rule: tuple[float, float] | None = None) -> np.ndarray:
    """The mean deviance of a Poisson count about its true mean, which no forecast can expect to beat.

    Under a `rule` of suppression, it is that of a published count about the mean of such counts.
    """
    from scipy.special import gammaln

    large = np.maximum(expected, SERIES_FROM)
    floor = 1 + 1 / (6 * large) + 1 / (6 * large**2)
    small, counts = expected[expected < SERIES_FROM][:, None], np.arange(3 * SERIES_FROM)
    chances = np.exp(counts * np.log(small) - small - gammaln(counts + 1))
    if rule:
        chances[:, (counts >= rule[0]) & (counts <= rule[1])] = 0
        chances /= chances.sum(axis=1, keepdims=True)
        small = (chances @ counts)[:, None]
    floor[expected < SERIES_FROM] = np.sum(chances * poisson_deviance(counts, small), axis=1)
    return floor


def _hindsight_rates(test: Panel) -> np.ndarray:
    """Each series' rate over the test years, drawn towards its age's: (location, age, 1).

    The floor is taken at these rates, not at a forecast's, so that it is the same for every model.
    """
    cells, filled = test.cells(), np.nan_to_num(fill_suppressed(test))
    known = cells.observed | cells.suppressed
    deaths, exposure = np.sum([filled, cells.exposure], axis=-1, keepdims=True, where=known)
    of_age = (deaths.sum(axis=0) + ZERO_AS) / (exposure.sum(axis=0) + 1)
    return (deaths + PRIOR_DEATHS) / (exposure + PRIOR_DEATHS / of_age)


def crps(draws: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """The continuous ranked probability score of `draws` along their last axis, unbiased in their number."""
    count = draws.shape[-1]
    errors = np.sort(draws, axis=-1) - observed[..., None]
    half_spread = errors @ (2 * np.arange(count) + 1.0 - count) / (count * (count - 1))
    return np.abs(errors).mean(axis=-1) - half_spread


def covers(draws: np.ndarray, observed: np.ndarray, level: float) -> np.ndarray:
    """Whether the central `level` percent of `draws` (their last axis) holds `observed`, ends included."""
    below = np.sum(draws <= observed[..., None], axis=-1)
    above = np.sum(draws >= observed[..., None], axis=-1)
    outside = max((100 - level) * (draws.shape[-1] + 1) // 200, 1)
    return np.minimum(below, above) >= outside


def score(log_rates: Iterable[np.ndarray], test: Panel, *, draws: int, seed: int) -> Tallies:
    """Score each location's draws, (draw, age, year), against one population's panel of the same cells.

    Fewer draws than `draws` are used in turn, so that even a point forecast has Poisson intervals.
    """
    cells, has_counts = test.cells(), test.has_counts
    tallies = Tallies(*(np.zeros((size, len(TALLIES))) for size in cells.rates.shape[::-1]))
    hindsight, medians = _hindsight_rates(test), np.empty(cells.rates.shape)
    rule = publisher_rule(test.bounds()[:, 0, cells.suppressed], own=test.suppressed_bounds is not None)
    has_tables = not why_not_whole(test.causes, test.ages)
    is_zero = np.zeros(medians.shape, bool)
    for place, drawn in enumerate(log_rates):
        drawn = np.ascontiguousarray(np.moveaxis(drawn, 0, -1))
        observed, median = cells.rates[place], _median(drawn)
        if not (np.abs(median) < LARGEST_LOG_RATE).all():
            raise ModelError(f"The forecast rates for {test.locations[place]} are too extreme to score.")
        seen, typical = ~np.isnan(observed), np.exp(median)
        sums = {"cells": seen, "logs": observed > 0}

        rates = np.tile(np.exp(np.minimum(drawn, LARGEST_LOG_RATE)), math.ceil(draws / drawn.shape[-1]))
        if has_counts:
            deaths, exposure = cells.deaths[place], np.where(seen, cells.exposure[place], 1.0)
            random = generator(seed, int(test.years[0]) % 2**32, place)
            drawn_means = np.minimum(rates * exposure[..., None], LARGEST_MEAN)
            counts = random.poisson(drawn_means).astype(float)
            usual = hindsight[place] * exposure
            floor = poisson_floor(usual)
            if rule:
                selected = seen & ((deaths < rule[0]) | (deaths > rule[1]))
                counts[selected] = draw_published(drawn_means[selected], *rule, random)
                floor[selected] = poisson_floor(usual[selected], rule)
                given = published((typical * exposure)[selected], *rule)
                typical[selected] = given.mean / exposure[selected]
                side = np.where(deaths[selected] > rule[1], given.above, np.maximum(given.below, 1))
                median[selected] = np.log(side / exposure[selected])  # a zero has no logarithm
                is_zero[place] = selected & (deaths == 0)
            expected = typical * exposure
            deviance = poisson_deviance(deaths, expected)
            sums |= {"deaths": np.where(seen, deaths, 0.0), "deaths_bias": expected - deaths}
            sums |= {"counts": seen, "deviance": deviance, "excess_deviance": deviance - floor}
            sums |= _of_distribution(counts, deaths, np.round(deaths))
            rates = counts / exposure[..., None]
        else:
            sums |= _of_distribution(rates, observed, observed)
        error = median - np.log(np.where(observed > 0, observed, np.nan))
        sums |= {"bias": error, "rmse": error**2}
        medians[place] = median
        whole_years = ~cells.suppressed[place].any(axis=0) & has_tables
        _add(tallies, place, sums | _of_life_tables(rates, typical, observed, whole_years, test))
    of_gaps = [TALLIES.index("gap_slope"), TALLIES.index("gap_squares")]
    last_year, sums_of_gaps = gap_sums(np.exp(medians) * ~is_zero, test)
    tallies.horizon[last_year, of_gaps] = sums_of_gaps
    return tallies


def _median(draws: np.ndarray) -> np.ndarray:
    """Over the last axis. Sorting is several times faster than the partition in `numpy.median`."""
    ordered, count = np.sort(draws), draws.shape[-1]
    return (ordered[..., (count - 1) // 2] + ordered[..., count // 2]) / 2


def _of_distribution(draws: np.ndarray, observed: np.ndarray, whole: np.ndarray) -> dict[str, np.ndarray]:
    return {"crps": crps(draws, observed), **{f"coverage{n}": covers(draws, whole, n) for n in LEVELS}}


def _of_life_tables(
    rates: np.ndarray, median: np.ndarray, observed: np.ndarray, whole: np.ndarray, test: Panel
) -> dict[str, np.ndarray]:
    """Life expectancy at every age, in the years whose `observed` rates make a table.

    `rates` (age, year, draw) hold Poisson noise as the observed ones do. All are tabulated by the same rules,
    with the same oldest ages left to the closure, and given that somebody died.
    """
    tables, error, covered = np.zeros((3, *observed.shape))
    unknown = np.isnan(observed)
    somebody_died = ((rates > 0) & ~unknown[..., None]).any(axis=0)  # (year, draw)

    def add(years: list[int]) -> None:
        drawn = np.where(somebody_died[years], rates[:, years], median[:, years, None])
        schedules = np.concatenate([observed[:, years, None], median[:, years, None], drawn], axis=-1)
        schedules[unknown[:, years]] = np.nan
        ex = life_expectancy(schedules, test.ages, test.ages.starts.tolist(), axis=0, sex=test.sex)
        for year, own in zip(years, np.moveaxis(ex, 1, 0), strict=True):
            tables[:, year], error[:, year] = ~unknown[:, year], own[:, 1] - own[:, 0]
            covered[:, year] = covers(own[:, 2:][:, somebody_died[year]], own[:, 0], 95)

    years = np.flatnonzero(whole & ~unknown.all(axis=0)).tolist()
    try:
        if years:
            add(years)  # one call for all years costs little more than one for each
    except DataError:  # some year has a hole, no deaths, or ages too young to close
        for year in years:
            with suppress(DataError):
                add([year])
    return {"tables": tables, "ex_bias": error, "ex_rmse": error**2, "ex_coverage95": covered}


def _add(tallies: Tallies, place: int, sums: dict[str, np.ndarray]) -> None:
    """Add one location's (age, year) values, each where its count holds."""
    nowhere = np.zeros_like(sums["cells"])
    counts = SCORES | {"deaths_bias": "counts"}  # a cell with no deaths adds to that bias too
    table = np.stack(
        [np.where(sums.get(counts.get(name, name), nowhere), sums.get(name, 0.0), 0.0) for name in TALLIES],
        axis=-1,
    )
    tallies.age[...] += table.sum(axis=1)
    table[1:, :, _OF_TABLES] = 0  # but for the rows by age, life expectancy is that at the first age
    tallies.horizon[...] += table.sum(axis=0)
    tallies.location[place] = table.sum(axis=(0, 1))
