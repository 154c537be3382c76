"""The course of a measure over the years, in each of a report's places."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from stmort.engine.draws import interval
from stmort.errors import DataError, StmortError
from stmort.measures.answers.request import Request
from stmort.measures.catalogue import Options, kind_of
from stmort.measures.checks.answers import believable
from stmort.measures.labelled.values import Measure
from stmort.measures.lifetable.standards import Standard, standard_name, standard_weights
from stmort.measures.lifetable.table import headline_ages, life_table
from stmort.plots.observed import observed_expectancy
from stmort.plots.words import PER, expectancy_name
from stmort.report.by_place import MEDIAN, RatesByPlace, in_years
from stmort.report.sentences import Scale, ages_in_words, digits_for, scale_of
from stmort.report.subjects import WHOLE


class Course(NamedTuple):
    """A measure's `values` (line, place, year), and its `draws` (draw, place, 2) in the years compared."""

    scale: Scale
    values: np.ndarray
    draws: np.ndarray


def life_expectancies(rates: RatesByPlace) -> list[Course]:
    """One for each headline age. Where there are none, a note says why."""
    if rates.expectancies is None:
        return []
    ages, ends = headline_ages(rates.ages), rates.expectancies
    try:
        tables = [life_table(in_years(block, rates.pair)) for block in rates.blocks]
        draws = np.concatenate([table.life_expectancy(ages).draws() for table in tables], axis=1)
        if rates.sums:
            of_sums = interval(rates.blocks[0].life_expectancy(ages).draws(), rates.level)
            ends = np.concatenate([believable(of_sums, np.array(ages)[:, None]), ends], axis=1)
        if np.isnan(ends[MEDIAN, 0, 0]).all():
            raise DataError("It would be beyond that of any human population.")
    except StmortError as error:
        rates.notes.append(f"There is no life expectancy. {error}")
        return []
    rates.notes += tables[0].notes
    courses = []
    for i, age in enumerate(ages):
        scale = Scale(expectancy_name(age), "Years", "years", high_is_bad=False)
        expectancy = partial(observed_expectancy, forecast=rates.forecast, age=age)
        courses.append(_course(rates, scale, ends[:, :, i], draws[:, :, i], expectancy))
    return courses


def standardised_rate(rates: RatesByPlace, standard: Standard) -> Course:
    ends, draws = _summarise(rates, [block.standardised_rate(standard) for block in rates.blocks], PER)
    name, unit = f"Death rate at age {rates.ages.labels[0]}", f"Deaths per {PER:,}"
    if len(rates.ages) > 1:
        name = f"Standardised death rate{ages_in_words(rates.ages)}"
        unit += f" of {standard_name(standard)}"
    scale = Scale(name, unit, f"per {PER:,}", digits_for(ends[MEDIAN, 0]))
    shares = PER * standard_weights(standard, rates.ages)
    return _course(rates, scale, ends, draws, lambda values: shares @ values)


def other_measure(rates: RatesByPlace, name: str, standard: Standard) -> list[Course]:
    """Any measure by name, with no observed values. There is none if this population does not have it."""
    source = rates.source
    try:
        sums = [source.sum(locations=rates.sums)] if rates.sums else []
        options = Options(standard, whole=source.sum(locations=WHOLE) if sums else None)
        measures = [kind_of(name).make(block, options) for block in (*sums, source)]
    except DataError as error:
        rates.notes.append(f"{kind_of(name).title} is not shown. {error}")
        return []
    if rates.key not in measures[0]._labels.populations():
        return []
    ends, draws = _summarise(rates, measures, 1)
    if measures[0].name == "ex":
        ends = believable(ends, rates.ages.starts[:1])
    scale, factor = scale_of(name, rates.ages, Request(name, options).units(source)[name], ends[MEDIAN])
    return [_course(rates, scale, factor * ends, factor * draws, None)]


def _summarise(rates: RatesByPlace, measures: list[Measure], factor: float) -> tuple[np.ndarray, np.ndarray]:
    """The intervals, and the draws in the years compared. Few locations' draws are held at once."""
    ends, draws = [], []
    for part in (measure._part(rates.key) for measure in measures):
        for places in part.chunks():
            drawn = factor * part.every_draw(places)[:, :, 0]
            ends.append(interval(drawn, rates.level))
            draws.append(drawn[..., rates.pair])
    return np.concatenate(ends, axis=1), np.concatenate(draws, axis=1)


def _course(
    rates: RatesByPlace, scale: Scale, ends: np.ndarray, draws: np.ndarray, measure: Callable | None
) -> Course:
    """`measure` takes rates (place, age, year) to its values (place, year), for the lines without draws."""
    observed, calm = np.full(rates.measurable[:, 0].shape, np.nan), None
    if measure and not rates.steps:
        observed = measure(rates.measurable)
        if rates.without_shocks is not None:
            calm = ends[MEDIAN] + measure(rates.without_shocks) - measure(rates.lines[MEDIAN])
    values = rates.stack(ends, observed, calm)
    return Course(scale, values, np.where(np.isnan(values[MEDIAN][:, rates.pair]), np.nan, draws))
