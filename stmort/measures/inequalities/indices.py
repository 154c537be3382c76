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
    values, weights = np.broadcast_arrays(values, weights / summed)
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
    if (ratios <= 0).any():
        raise DataError("These weights are so negative that a mean is not positive, so there is no index.")
    return {
        "theil": np.sum(weights * (ratios * np.log(ratios) - (ratios - 1)), axis=-1),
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
