"""Chiang's textbook interval for an observed life expectancy, as statistical offices publish it."""

from dataclasses import replace
from statistics import NormalDist

import numpy as np

from stmort.measures.labelled.parts import Part
from stmort.measures.labelled.values import Measure
from stmort.measures.lifetable.columns import Columns
from stmort.measures.lifetable.periods import Tables
from stmort.measures.lifetable.table import LifeTable


def chiang_variance(table: Columns, deaths: np.ndarray) -> np.ndarray:
    """The variance of life expectancy at the first age. The last group of `deaths` (age, ...) is open.

        variance = sum over closed x of l(x)^2 (n - a(x) + e(x + n))^2 q(x)^2 (1 - q(x)) / D(x)
                   + l^2 e^2 / D, in the open group

    A group with no deaths adds nothing.
    """
    last = len(deaths) - 1
    at_stake = table._widths[:last] - table.ax[:last] + table.ex[1 : last + 1]
    closed = (table.lx[:last] * at_stake * table.qx[:last]) ** 2 * table.px[:last]
    terms = np.concatenate([closed, table.Tx[last : last + 1] ** 2])
    return (terms / np.where(deaths > 0, deaths, np.inf)).sum(axis=0)


def with_chiang_interval(table: LifeTable) -> Measure:
    """Life expectancy at the first age. Where it is of counts, its interval is normal with that variance."""
    measure = table.life_expectancy()

    def with_interval(tables: Tables) -> Part:
        source, part = tables.source, measure._part(tables.source.key)
        if (counts := source.population.deaths) is None:
            return part

        def textbook(places: np.ndarray, level: float) -> np.ndarray:
            deaths = counts.estimate(places).swapaxes(0, 1)[: len(source.closure.given)]
            variance = chiang_variance(tables.columns(source.estimate(places)), deaths)
            reach = NormalDist().inv_cdf(0.5 + level / 200) * np.sqrt(variance)[:, None]
            return part.estimate(places) + np.stack([-reach, reach])

        return replace(part, textbook=textbook)

    return table._measure("ex", with_interval, age=measure._labels.ages)
