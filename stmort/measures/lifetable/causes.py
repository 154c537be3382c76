"""What causes of death do to a life table: life expectancy without one, and the chance of dying."""

from dataclasses import replace
from functools import partial

import numpy as np

from stmort._core.arithmetic import divided
from stmort.ages import Ages
from stmort.errors import DataError
from stmort.measures.labelled.parts import combine
from stmort.measures.labelled.sums import Summable
from stmort.measures.labelled.values import Measure
from stmort.measures.lifetable.arrays import Rules
from stmort.measures.lifetable.columns import Columns
from stmort.measures.lifetable.table import LifeTable
from stmort.measures.weighted import over_all_ages


def without_cause(table: Columns, others: np.ndarray) -> Columns:
    """The table with a cause removed, by Chiang's method. `others` are the other causes' shares.

        p*(x) = p(x)^others(x)
        a*(x) = n - others(x) (n - a(x)) q(x) / q*(x),    and a / others in the open group

    Where a group and both its neighbours are five years wide, a* follows the deaths d* that are left:

        a*(x) = a(x) + g*(x) - g(x),    g(x) = 5 (d(x + 5) - d(x - 5)) / (24 d(x))

    These are the rules of Preston, Heuveline and Guillot (2001, box 4.2), whose a is 2.5 + g. In this form a
    rare cause makes a small change, whatever rule gave a.
    """
    widths = table._widths
    dying = 1 - table.px**others
    with np.errstate(divide="ignore", invalid="ignore"):
        lived = np.where(dying > 0, widths - others * (widths - table.ax) * table.qx / dying, table.ax)
        alive = np.concatenate([np.ones_like(dying[:1]), np.cumprod(1 - dying[:-1], axis=0)])
        deaths, all_deaths, is_five = alive * dying, table.dx, table.ages.widths == 5
        for age in np.flatnonzero(is_five[:-2] & is_five[1:-1] & is_five[2:]) + 1:
            after, before = (5 * (d[age + 1] - d[age - 1]) / (24 * d[age]) for d in (deaths, all_deaths))
            graduated = table.ax[age] + after.clip(-2.5, 2.5) - before.clip(-2.5, 2.5)
            lived[age] = np.where(deaths[age] > 0, graduated.clip(0, 5), lived[age])
        rates = dying / (widths - (widths - lived) * dying)
        lived[-1] = table.ax[-1] / others[-1]
        rates[-1] = 1 / lived[-1]
    return Columns(table.ages, rates, lived)


def life_expectancy_without(table: LifeTable) -> Measure:
    """Life expectancy at the first age, with each cause removed in turn."""
    rates, own = table._rates, table._rates._labels
    causes = tuple(own.apart_from_total("cause"))
    table._require_whole()
    if not causes:
        raise DataError("Life expectancy with a cause removed needs data that are split by cause.")

    def removed(
        ages: Ages, places: np.ndarray, columns: np.ndarray, cause: np.ndarray, every: np.ndarray
    ) -> np.ndarray:
        whole = Columns(ages, *np.split(np.moveaxis(columns, -2, 0), 2))
        others = 1 - divided(cause, every)
        others = np.moveaxis(others, -2, 0).take(np.arange(len(ages)), axis=0, mode="clip")
        return without_cause(whole, others.clip(0, 1)).ex[0][..., None, :]

    labels, parts = replace(over_all_ages(own), splits={**own.splits, "cause": causes}), {}
    for tables in table._tables:
        columns = tables.part(lambda c: np.concatenate([c.mx, c.ax]), 2 * len(tables.ages))
        for key in (own.relabel(tables.source.key, "cause", cause) for cause in causes):
            given = columns, rates._part(key), tables.source.population.rates
            part = combine(partial(removed, tables.ages), *given, shape=labels.shape)
            parts[key] = replace(part, rests_on=(part,))
    return Measure("ex", labels, parts)


def probability_of_dying(rates: Summable, rules: Rules) -> Measure:
    """q = 1 - l(last age) / l(first age). That of one cause is as if no other acted."""
    ages, own = rates._ages, rates._labels
    if np.isinf(ages.ends[-1]):
        raise DataError("The probability of dying is between two ages. Choose them, as with --ages 30:69.")
    if (ages.starts[1:] > ages.ends[:-1]).any():
        raise DataError("The probability of dying needs every age between the two.")
    closed = Ages(np.r_[ages.starts, ages.ends[-1]], np.r_[ages.ends, np.inf])

    def dying(sex: str, places: np.ndarray, values: np.ndarray) -> np.ndarray:
        by_age = np.moveaxis(values, -2, 0)
        by_age = np.concatenate([by_age, np.ones_like(by_age[:1])])  # an open group, which nobody enters here
        table = rules.for_sex(sex, ages).columns(by_age, closed)
        return 1 - table.lx[-1][..., None, :]

    labels = replace(own, rows={"age": ages.starts[:1], "to_age": ages.ends[-1:]})
    parts = {k: combine(partial(dying, k[0]), rates._part(k), shape=labels.shape) for k in own.populations()}
    return Measure("probability", labels, parts)
