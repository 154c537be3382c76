"""Indices of inequality between populations, which lie along the last axis."""

from typing import Any

import numpy as np

from stmort.errors import DataError


def inequality_indices(values: Any, weights: Any = None, *, groups: Any = None) -> dict[str, np.ndarray]:
    """Indices of inequality between populations. With r = value / weighted mean:

        range = max value - min value
        gini  = sum_ij w_i w_j |r_i - r_j| / 2
        theil = sum w r log r
        ge2   = sum w (r - 1)^2 / 2

    Parameters
    ----------
    values : array
        Positive values, such as life expectancies, with the populations along the last axis.
    weights : array, optional
        They are scaled to sum to one. By default, equal.
    groups : sequence, optional
        A label for each population, to split Theil and GE(2) into `_within` and `_between` parts.

    Returns
    -------
    dict
        Each index by name, as an array without the last axis.

    Examples
    --------
    >>> import stmort
    >>> float(stmort.inequality_indices([76.0, 84.0])["gini"].round(3))
    0.025
    """
    values = np.atleast_1d(np.asarray(values, dtype=float))
    weights = np.ones(values.shape[-1]) if weights is None else np.asarray(weights, dtype=float)
    if weights.shape[-1:] != values.shape[-1:] or (groups is not None and len(groups) != values.shape[-1]):
        raise DataError(f"Each of the {values.shape[-1]} populations needs one weight, and one group if any.")
    if not (values.size and np.isfinite(values).all() and values.min() > 0):
        raise DataError("Inequality is measured between values that are all positive.")
    summed = weights.sum(axis=-1, keepdims=True)
    if not (np.isfinite(weights).all() and (summed > 0).all()):
        raise DataError("The weights must be numbers with a positive sum.")
    return indices_of(values, weights / summed, groups)


def indices_of(values: np.ndarray, weights: np.ndarray, groups: Any = None) -> dict[str, np.ndarray]:
    """`inequality_indices`, unchecked, for weights that sum to one. A value may be zero."""
    values, weights = np.broadcast_arrays(values, weights)
    ratios = values / np.sum(weights * values, axis=-1, keepdims=True)

    order = np.argsort(ratios, axis=-1)
    rising, mass = (np.take_along_axis(array, order, -1) for array in (ratios, weights))
    below = np.cumsum(mass, axis=-1)[..., :-1]
    found = {
        "range": np.ptp(values, axis=-1),
        "gini": np.sum(below * (1 - below) * np.diff(rising, axis=-1), axis=-1),
        **_entropies(ratios, weights),
    }
    if groups is not None:
        found |= _split(ratios, weights, np.unique(np.asarray(groups, dtype=str), return_inverse=True)[1])
    return found


def _entropies(ratios: np.ndarray, weights: np.ndarray) -> dict[str, np.ndarray]:
    from scipy.special import xlogy

    if (ratios < 0).any():
        raise DataError("These weights are so negative that a mean is not positive, so there is no index.")
    return {
        "theil": np.sum(weights * (xlogy(ratios, ratios) - (ratios - 1)), axis=-1),
        "ge2": np.sum(weights * (ratios - 1) ** 2, axis=-1) / 2,
    }


def _split(ratios: np.ndarray, weights: np.ndarray, group: np.ndarray) -> dict[str, np.ndarray]:
    """Shorrocks's (1980) decomposition: between is the index if everyone had their group's mean."""
    members = (group[:, None] == np.arange(group.max() + 1)).astype(float)
    sizes = weights @ members
    means = np.divide((weights * ratios) @ members, sizes, out=np.ones_like(sizes), where=sizes != 0)
    between, own = _entropies(means, sizes), means[..., group]
    return {
        "theil_within": _entropies(ratios / own, weights * own)["theil"],
        "theil_between": between["theil"],
        "ge2_within": _entropies(ratios / own, weights * own**2)["ge2"],
        "ge2_between": between["ge2"],
    }


def slope_indices(values: np.ndarray, weights: np.ndarray, order: np.ndarray) -> dict[str, np.ndarray]:
    """The slope and relative indices of inequality, for populations along the last axis.

    All the people are lined up by `order`, from 0 to 1, and each population stands at its own middle.
    A line is fitted to the values by least squares, with those shares as `weights`:

        slope    = line(1) - line(0)
        relative = line(1) / line(0)

    The second is NaN unless both ends of the line are positive.
    """
    _, level = np.unique(order, return_inverse=True)
    by_level = np.argsort(level, kind="stable")
    _, firsts = np.unique(level[by_level], return_index=True)
    shares = np.add.reduceat(weights[..., by_level], firsts, axis=-1)
    position = (np.cumsum(shares, axis=-1) - shares / 2)[..., level] - 0.5
    mean = np.sum(weights * values, axis=-1)
    slope = np.sum(weights * position * values, axis=-1) / np.sum(weights * position**2, axis=-1)
    first, last = mean - slope / 2, mean + slope / 2
    return {"slope": slope, "relative": np.where((first > 0) & (last > 0), last / first, np.nan)}
