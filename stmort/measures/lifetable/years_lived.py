"""`ax`: the mean years lived in an age group by those who die in it. Age is the first axis."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from stmort._core.arguments import check_number
from stmort.ages import Ages
from stmort.errors import ModelError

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


def infant(m0: np.ndarray, sex: str, rule: A0) -> np.ndarray:
    """a0 from the infant death rate. Both sexes together take the mean of the two formulas."""
    if not isinstance(rule, str):
        return np.full(m0.shape, rule)
    if sex == "both":
        return (infant(m0, "male", rule) + infant(m0, "female", rule)) / 2
    (bound, intercept, slope), *higher = A0_RULES[rule][sex]
    lived = intercept + slope * m0
    for next_bound, intercept, slope in higher:
        if (high := m0 >= bound).any():
            lived = np.where(high, intercept + slope * m0, lived)
        bound = next_bound
    return lived


def years_lived(rates: np.ndarray, ages: Ages, sex: str, a0: A0, ax: Ax) -> np.ndarray:
    """`ax` for finite rates (age, table) whose last group is open. At most 1 / m, which keeps q within 1."""
    rule = ax if isinstance(ax, str) else "slope"
    widths = ages.widths[:-1, None]
    lived = np.empty_like(rates)
    children = (ages.starts[:-1] == 1) & (ages.ends[:-1] == 5)
    sloped = (widths[:, 0] > 1) & ~children
    if rule == "constant":
        _mean_time(rates[:-1].copy(), widths, out=lived[:-1])
    elif rule == "slope":
        if sloped.any():
            first = int(sloped.argmax())
            slopes = _slopes(rates, ages.midpoints, first)
            _mean_time(np.subtract(rates[first:-1], slopes, out=slopes), widths[first:], out=lived[first:-1])
        lived[:-1][~sloped] = np.where(children[:, None], 1.5, widths / 2)[~sloped]
    else:
        lived[:-1] = widths / 2

    if ages.starts[0] == 0 and ages.ends[0] == 1:
        lived[0] = infant(rates[0], sex, a0)
    elif ages.starts[0] == 0 and 1 < ages.ends[0] <= CHILDHOOD and rule == "slope":
        lived[0] = ages.ends[0] / 8
    if not isinstance(ax, str):
        given = np.flatnonzero(np.isfinite(ax) & np.isfinite(ages.ends[: len(ax)]))
        lived[given] = np.asarray(ax)[given, None]

    lived[-1] = 1 / rates[-1]
    # Rows are checked first, since few rates are ever high enough to meet the cap.
    for i in np.flatnonzero(~(rates[:-1].max(axis=1, initial=0) * widths[:, 0] <= 1)):
        np.divide(1, rates[i], out=lived[i], where=lived[i] * rates[i] > 1)
    return lived


def _slopes(rates: np.ndarray, middles: np.ndarray, first: int) -> np.ndarray:
    """The slope of log m across the neighbours of each closed group from the `first`.

    The open group, which has no middle, is left out. The slope is zero beside a group with no deaths.
    """
    slopes, last = np.empty_like(rates[first:-1]), len(rates) - 2
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        for i, slope in enumerate(slopes, first):
            before, after = max(i - 1, 0), min(i + 1, last)
            np.log(rates[after] / rates[before], out=slope)
            slope *= 1 / (middles[after] - middles[before])
    if not np.isfinite(slopes).all():
        slopes[~np.isfinite(slopes)] = 0
    return slopes.clip(-STEEPEST, STEEPEST, out=slopes)


def _mean_time(decay: np.ndarray, widths: np.ndarray, out: np.ndarray) -> None:
    """The mean on [0, n] of a density that falls as exp(-decay t). Overwrites `decay`.

    With v = n decay, it is n (1 / v - 1 / (exp(v) - 1)).
    """
    v = np.multiply(decay, widths, out=decay)
    flat = np.flatnonzero(np.abs(v) < 1e-3)  # where the two terms cancel, and the series is good to 1e-12
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        np.reciprocal(np.expm1(v, out=out), out=out)
        np.subtract(1 / v, out, out=out)
    out.flat[flat] = 0.5 - v.flat[flat] / 12
    out *= widths
