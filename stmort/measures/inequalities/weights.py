"""Szulc's (2017) weights: near the populations' shares, and giving the whole population's life expectancy.

sum(w) = 1,    sum(w e) = total
"""

import logging
from collections.abc import Callable
from typing import Any

import numpy as np

from stmort.errors import DataError, ModelError
from stmort.measures.inequalities import exact_weights, regression_weights

log = logging.getLogger("stmort")

USUAL_FLOOR = 1e-5
_METHODS: dict[str, Callable[..., np.ndarray]] = {
    "equal": lambda excess, shares: np.full(shares.shape, 1 / shares.shape[1]),
    "shares": lambda excess, shares: shares.copy(),
    "closed-form": regression_weights.closed_form,
    "quadratic": regression_weights.quadratic,
    "quadratic-absolute": regression_weights.quadratic_absolute,
    "cubic": regression_weights.cubic,
    "least-squares": exact_weights.least_squares,
    "least-absolute": exact_weights.least_absolute,
    "reset": regression_weights.reset,
    "logit": regression_weights.logit,
}
WEIGHTINGS = tuple(_METHODS)
PLAIN = ("equal", "shares")  # these ignore the total
FLOORED = ("least-squares", "least-absolute")
NEVER_NEGATIVE = (*FLOORED, "reset", "logit")


def population_weights(
    life_expectancy: Any,
    shares: Any,
    total: Any = None,
    *,
    weighting: str = "least-squares",
    floor: float | None = None,
    pinned: int | None = None,
) -> np.ndarray:
    """Szulc's (2017) weights: near the populations' shares, and giving the life expectancy of the whole.

        sum w = 1,    sum w e = total

    Populations lie along the last axis. Any axes before it, such as ages, are solved at once.

    Parameters
    ----------
    life_expectancy : array
        Each population's, e.
    shares : array
        Counts, percentages or fractions.
    total : float or array, optional
        The life expectancy of all the populations together. `equal` and `shares` ignore it.
    weighting : str
        `equal`, `shares`, `closed-form`, `quadratic`, `quadratic-absolute`, `cubic`, `least-squares`,
        `least-absolute`, `reset` or `logit`.
    floor : float, optional
        The least weight under `least-squares` and `least-absolute`. By default it is 1e-5, or the
        population's share if that is smaller.
    pinned : int, optional
        The position of the population whose share `cubic` keeps. By default, the smallest.

    Returns
    -------
    numpy.ndarray
        The weights w, in the shape of `life_expectancy`.
    """
    check_options(weighting, floor)
    if total is None and weighting not in PLAIN:
        raise DataError(f"The weighting {weighting} needs the total life expectancy.")
    values, shares, total = _checked(life_expectancy, shares, 1.0 if total is None else total)
    if pinned is not None and not -values.shape[-1] <= pinned < values.shape[-1]:
        raise ModelError(f"Cannot pin the population at position {pinned}: there are {values.shape[-1]}.")
    weights = solve(weighting, values, shares, total, floor, pinned)
    unsolved = np.isnan(weights).any(axis=-1)
    if unsolved.any():
        failed = np.argwhere(unsolved)[0]
        where = f" (at position {', '.join(map(str, failed))})" if len(failed) else ""
        raise DataError(_why_not(weighting, values[tuple(failed)], total[tuple(failed)], where))
    if negative := np.count_nonzero(weights < 0):
        log.warning(f"The {weighting} weights go negative: {negative:,} of {weights.size:,} are below zero.")
    return weights


def check_options(weighting: str, floor: float | None) -> None:
    if weighting not in WEIGHTINGS:
        raise ModelError(f"Unknown weighting {weighting!r}: choose from {', '.join(WEIGHTINGS)}.")
    if floor is not None and not 0 <= floor < 1:
        raise ModelError(f"The floor on the weights is from 0 to below 1, not {floor:g}.")


def solve(
    weighting: str,
    values: np.ndarray,
    shares: np.ndarray,
    total: np.ndarray,
    floor: float | None = None,
    pinned: int | None = None,
) -> np.ndarray:
    """Weights for checked arrays (..., population), whose shares sum to one. NaN where there are none."""
    count = values.shape[-1]
    excess = (values - total[..., None]).reshape(-1, count)
    shares = np.broadcast_to(shares, values.shape).reshape(-1, count)
    options: dict[str, Any] = {"pinned": pinned} if weighting == "cubic" else {}
    if weighting in FLOORED:
        options["floor"] = np.minimum(shares, USUAL_FLOOR) if floor is None else np.full(shares.shape, floor)
    return _METHODS[weighting](excess, shares, **options).reshape(values.shape)


def _checked(life_expectancy: Any, shares: Any, total: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    values, shares, total = (np.asarray(given, dtype=float) for given in (life_expectancy, shares, total))
    if values.ndim == 0 or values.shape[-1] < 2:
        raise DataError("Weights need at least two populations.")
    if shares.shape[-1:] != values.shape[-1:]:
        raise DataError(
            f"There are {values.shape[-1]} life expectancies, but the shares have shape {shares.shape}."
        )
    try:
        values, shares, total = np.broadcast_arrays(values, shares, total[..., None])
    except ValueError:
        raise DataError(
            f"Life expectancies {values.shape}, shares {shares.shape} and totals {total.shape} do not match. "
            "Populations lie along the last axis, which the totals lack."
        ) from None
    for name, numbers in (("Life expectancies", values), ("The total life expectancy", total)):
        wrong = numbers[~(np.isfinite(numbers) & (numbers > 0))]
        if wrong.size:
            raise DataError(f"{name} must be positive, not {wrong[0]:g}.")
    if not (np.isfinite(shares).all() and shares.min() >= 0 and shares.sum(axis=-1).min() > 0):
        raise DataError("Population shares must be numbers, none negative and not all zero.")
    return values, shares / shares.sum(axis=-1, keepdims=True), total[..., 0]


def _why_not(weighting: str, values: np.ndarray, total: float, where: str) -> str:
    low, high = values.min(), values.max()
    if not low <= total <= high and (weighting in NEVER_NEGATIVE or low == high):
        return (
            f"The total {total:g}{where} is outside the range of the groups' life expectancies, {low:g} to "
            f"{high:g}, so no non-negative weights can give it."
        )
    if weighting in FLOORED:
        cause = "the floor holds too much weight away from it. Lower the floor"
    elif weighting in NEVER_NEGATIVE:
        cause = "it is too far from the mean by shares. Try least-squares"
    else:
        cause = "too few of the shares differ, and these weights are a function of them. Try least-squares"
    return f"No {weighting} weights give the total {total:g}{where}: {cause}."
