"""Life tables from bare arrays of rates or probabilities."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stmort._core.labels import SEXES
from stmort.ages import Ages
from stmort.engine.threads import in_threads, thread_count
from stmort.errors import DataError
from stmort.measures.lifetable.closure import YOUNGEST, Choice, Closure
from stmort.measures.lifetable.columns import Columns, age_index
from stmort.measures.lifetable.years_lived import A0, Ax, check_rules, years_lived

PUBLISHED_UNTIL = 90  # from this age on, a gap in published rates means that nobody was exposed
TABLES_AT_ONCE = 2**13  # fewer lose time in Python, and more fall out of the cache

# Once it has freed one large block, glibc's allocator keeps smaller ones for reuse. Until then it returns
# each block's temporaries to the system, and the page faults cost several times the arithmetic.
np.empty(30 * 2**20, np.uint8)


@dataclass(frozen=True, eq=False)
class Rules:
    """The choices that turn closed rates into a table."""

    sex: str = "both"
    a0: A0 = "andreev-kingkade"
    ax: Ax = "slope"

    def check(self, ages: Ages) -> "Rules":
        check_rules(ages, self.sex, self.a0, self.ax)
        return self

    def for_sex(self, sex: str, ages: Ages) -> "Rules":
        """Checked, for one population. A sum of sexes under a name of the user's counts as both."""
        return replace(self, sex=sex if sex in SEXES else "both").check(ages)

    def columns(self, rates: np.ndarray, ages: Ages) -> Columns:
        """Tables from closed rates (age, ...)."""
        lived = years_lived(rates.reshape(len(ages), -1), ages, self.sex, self.a0, self.ax)
        return Columns(ages, rates, lived.reshape(rates.shape))

    def period(self, rates: np.ndarray, closure: Closure) -> Columns:
        """Tables from the rates that `closure` gave. `mx` shows those rates, in the open group too."""
        return replace(self.columns(closure.stationary(rates), closure.ages), mx=rates)


def tabulate(
    rates: Any,
    ages: Ages,
    *,
    axis: int = -1,
    sex: str = "both",
    a0: A0 = "andreev-kingkade",
    ax: Ax = "slope",
    closure: Choice = None,
) -> Columns:
    """Whole life tables for an array of death rates. Unlike `life_table`, it checks no result.

    Parameters
    ----------
    rates : array
        Death rates, with age along `axis`. The other axes may have any shape.
    ages : Ages
        The age groups.
    axis : int
        The axis of age.
    sex : str
        `female`, `male` or `both`, for the rule that gives infants' mean age at death.
    a0, ax, closure
        As in `life_table`. The rates are taken for a population's, as a model's are. For a life table's own
        rates that end in an open group, give `closure="constant"`.

    Returns
    -------
    Columns
        `mx`, `qx`, `ax`, `lx`, `dx`, `Lx`, `Tx` and `ex`, as arrays with age first. `lx` starts at 1.
    """
    rules, plan = Rules(sex, a0, ax).check(ages), Closure(ages, closure)
    rates = _age_first(rates, ages, axis)
    closed, _ = plan.close(_checked_copy(rates, ages))
    return rules.period(closed.reshape(len(closed), *rates.shape[1:]), plan)


def life_expectancy(
    rates: Any,
    ages: Ages,
    age: float | Sequence[float] | None = None,
    *,
    axis: int = -1,
    sex: str = "both",
    a0: A0 = "andreev-kingkade",
    ax: Ax = "slope",
    closure: Choice = None,
) -> np.ndarray:
    """Life expectancy for an array of death rates. Unlike `life_table`, it checks no result.

    Parameters
    ----------
    rates, ages, axis, sex, a0, ax, closure
        As in `tabulate`. For a life table's own rates that end in an open group, give `closure="constant"`.
    age : float or sequence of float, optional
        By default, the first.

    Returns
    -------
    numpy.ndarray
        For one age, the axis of age is dropped. For a sequence, it holds those ages.
    """
    rules, plan = Rules(sex, a0, ax).check(ages), Closure(ages, closure)
    at = np.asarray(ages.starts[0] if age is None else age)
    rows = age_index(plan.ages, at)
    rates = _age_first(rates, ages, axis)

    def work(block: np.ndarray) -> np.ndarray:
        closed, _ = plan.close(_checked_copy(block, ages))
        return rules.period(closed, plan).ex[rows]

    found = list(in_threads(work, _blocks(rates, TABLES_AT_ONCE), thread_count()))
    values = np.concatenate(found, axis=1).reshape(len(rows), *rates.shape[1:])
    return np.moveaxis(values, 0, axis) if at.ndim else values[0]


def rates_from_probabilities(
    probabilities: np.ndarray, ages: Ages, rules: Rules, closure: Choice
) -> np.ndarray:
    """The rates (age, table) of closed groups that give these probabilities of dying.

    `ax` depends on the rates, so the two are found together by substitution. A probability of 1 gives
    the least rate that leaves nobody alive.
    """
    plan, widths = Closure(ages, closure), ages.widths[:, None]
    lived = np.broadcast_to(widths / 2, probabilities.shape)
    rules.check(ages)
    for _ in range(200):
        rates = probabilities / (widths - (widths - lived) * probabilities)
        before, lived = lived, rules.columns(plan.close(rates)[0], plan.ages).ax[: len(ages)]
        if not (np.abs(lived - before) > 1e-13).any():
            break
    return rates


def holes(unknown: np.ndarray, unexposed: np.ndarray, ages: Ages) -> np.ndarray:
    """The cells (age, table) that are unknown and not the closure's to supply.

    The closure supplies old ages at which nobody was exposed, and those after the last known rate.
    """
    trailing = np.logical_and.accumulate((unknown | unexposed)[::-1], axis=0)[::-1]
    return unknown & ~((ages.starts >= YOUNGEST)[:, None] & (trailing | unexposed))


def _age_first(rates: Any, ages: Ages, axis: int) -> np.ndarray:
    rates = np.moveaxis(np.atleast_1d(np.asarray(rates, dtype=float)), axis, 0)
    if len(rates) != len(ages):
        raise DataError(f"There are {len(ages)} age groups, but {len(rates)} rates along axis {axis}.")
    return rates


def _blocks(rates: np.ndarray, size: int) -> Iterator[np.ndarray]:
    """Views (age, ...) of about `size` tables each, in order. Flattening first would copy the whole array."""
    each = math.prod(rates.shape[2:])
    if rates[0].size <= size:
        yield rates
    elif each > size:
        for i in range(rates.shape[1]):
            yield from _blocks(rates[:, i], size)
    else:
        yield from np.array_split(rates, math.ceil(rates.shape[1] / (size // each)), axis=1)


def _checked_copy(rates: np.ndarray, ages: Ages) -> np.ndarray:
    """From (age, ...) to a new array (age, table)."""
    rates = rates.copy().reshape(len(ages), -1)
    if not (rates.min(initial=0) >= 0 and rates.max(initial=0) < np.inf):
        if ((rates < 0) | np.isinf(rates)).any():
            raise DataError("Death rates cannot be negative or infinite.")
        unknown = np.isnan(rates)
        if (missing := holes(unknown, np.zeros_like(unknown), ages)).any():
            _, age = np.argwhere(missing.T)[0]
            raise DataError(f"A life table needs every age, and there is a hole at {ages.labels[age]}.")
    return rates
