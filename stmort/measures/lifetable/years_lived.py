"""`ax`: the mean years lived in an age group by those who die in it. Age is the first axis."""

from collections.abc import Sequence
from itertools import starmap
from typing import TypeAlias

import numpy as np

from stmort._core.arguments import check_number
from stmort.ages import Ages
from stmort.errors import ModelError
from stmort_kernels.backend import Alike, Array, Scalar, from_rows, namespace, unless

A0: TypeAlias = str | float
Ax: TypeAlias = str | Sequence[float] | np.ndarray

# Each piece is (m0 below which it holds, intercept, slope).
A0_RULES: dict[str, dict[str, tuple[tuple[float, float, float], ...]]] = {
    "andreev-kingkade": {
        "male": ((0.02300, 0.14929, -1.99545), (0.08307, 0.02832, 3.26021), (np.inf, 0.29915, 0.0)),
        "female": ((0.01724, 0.14903, -2.05527), (0.06891, 0.04667, 3.88089), (np.inf, 0.31411, 0.0)),
    },
    "coale-demeny": {
        "male": ((0.107, 0.045, 2.684), (np.inf, 0.330, 0.0)),
        "female": ((0.107, 0.053, 2.800), (np.inf, 0.350, 0.0)),
    },
}
AX_RULES = ("slope", "midpoint", "constant")
STEEPEST = 0.3  # the slope of log m within a group, a year
CHILDHOOD = 15  # in a first group that ends by this age, most deaths are infants'


def check_rules(ages: Ages, sex: str, a0: A0, ax: Ax) -> None:
    if sex not in ("male", "female", "both"):
        raise ModelError(f"The sex is male, female or both, not {sex!r}.")
    if not isinstance(a0, str):
        check_number(a0, "a0")
    if not (a0 in A0_RULES if isinstance(a0, str) else 0 <= a0 <= 1):
        raise ModelError(f"a0 is {', '.join(A0_RULES)} or a number from 0 to 1, not {a0!r}.")
    if isinstance(ax, str):
        if ax not in AX_RULES:
            raise ModelError(f"ax is {', '.join(AX_RULES)} or a number for each age group, not {ax!r}.")
    elif np.shape(ax) != (len(ages),) or (np.less(ax, 0) | np.greater(ax, ages.widths)).any():
        raise ModelError(f"ax needs {len(ages)} numbers, each from 0 to its group's width, or NaN.")


def infant(m0: Array, sex: str, rule: A0) -> Array:
    """a0 from the infant death rate. Both sexes together take the mean of the two formulas."""
    xp = namespace(m0)
    if not isinstance(rule, str):
        return xp.full(m0.shape, float(rule))
    if sex == "both":
        return (infant(m0, "male", rule) + infant(m0, "female", rule)) / 2
    (bound, intercept, slope), *higher = A0_RULES[rule][sex]
    lived = intercept + slope * m0
    for next_bound, intercept, slope in higher:
        lived, bound = xp.where(m0 >= bound, intercept + slope * m0, lived), next_bound
    return lived


def years_lived(rates: Alike, ages: Ages, sex: str, a0: A0, ax: Ax) -> Alike:
    """`ax` for finite rates (age, table) whose last group is open. At most 1 / m, which keeps q within 1."""
    rule, middles = ax if isinstance(ax, str) else "slope", ages.midpoints

    def in_group(i: int, start: float, end: float) -> Scalar:
        if not isinstance(ax, str) and i < len(ax) and np.isfinite(ax[i]):
            return float(ax[i])
        if (start, end) == (0, 1):
            return infant(rates[0], sex, a0)
        if rule == "constant":
            return _mean_time(rates[i], end - start)
        if rule == "midpoint" or end - start <= 1:
            return (end - start) / 2
        if start == 0 and end <= CHILDHOOD:
            return end / 8
        if (start, end) == (1, 5):
            return 1.5
        return _mean_time(rates[i] - _slope(rates, middles, i), end - start)

    def capped(i: int, group: tuple[float, float]) -> Array:
        if i == len(ages) - 1:
            return 1 / rates[i]
        lived = in_group(i, *group)
        return unless(lived, lived * rates[i] > 1, lambda: 1 / rates[i])

    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        groups = zip(ages.starts.tolist(), ages.ends.tolist(), strict=True)
        return from_rows(starmap(capped, enumerate(groups)), rates)


def _slope(rates: Array, middles: np.ndarray, group: int) -> Array:
    """The slope of log m across a closed group's neighbours.

    The open group, which has no middle, is left out. The slope is zero beside a group with no deaths.
    """
    xp, before, after = namespace(rates), max(group - 1, 0), min(group + 1, len(rates) - 2)
    slope = xp.log(rates[after] / rates[before]) * (1 / (middles[after] - middles[before]))
    return unless(slope, ~xp.isfinite(slope), lambda: 0.0).clip(-STEEPEST, STEEPEST)


def _mean_time(decay: Array, width: float) -> Array:
    """The mean on [0, n] of a density that falls as exp(-decay t).

    With v = n decay, it is n (1 / v - 1 / (exp(v) - 1)). Near 0 those cancel, and a series is good to 1e-12.
    """
    xp, v = namespace(decay), decay * width
    return width * unless(1 / v - 1 / xp.expm1(v), xp.abs(v) < 1e-3, lambda: 0.5 - v / 12)
