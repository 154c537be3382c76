"""Gaps in a measure between groups or places, through time."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from stmort._core.labels import listed
from stmort.errors import DataError
from stmort.measures.answers.figures import Figures
from stmort.measures.inequalities.indices import indices_of, slope_indices

SPREADS = ("range", "gini", "theil")
VALUES_AT_ONCE = 2**18
_NUMBERED = re.compile(r"(.*(?:imd|decile|quintile|quartile|tertile|deprivation)|[dq])[ _-]*(\d+)\b.*", re.I)
"""A label whose number is known to be a rank. A bare number may be a code."""


def group_order(groups: Sequence[str], given: Sequence[str] | None) -> np.ndarray | None:
    """Each group's place in the order that was given, or that labels such as `imd01` and `Q1` imply."""
    if given is not None:
        if sorted(given) != sorted(groups):
            raise DataError(
                f"The order must name each group once: {listed(groups, 12) or 'the data have none'}."
            )
        return np.array([list(given).index(group) for group in groups])
    matches = [match for group in groups if (match := _NUMBERED.fullmatch(group))]
    numbers = np.array([int(match[2]) for match in matches])
    alike = len({match[1].lower() for match in matches}) == 1
    return numbers if alike and len(set(numbers)) == len(groups) else None


def place_order(locations: Sequence[str], scores: Any) -> np.ndarray | None:
    """Each location's score, from a mapping or a pandas Series."""
    if scores is None:
        return None
    by_name: Mapping[str, Any] = {str(name): score for name, score in dict(scores).items()}
    try:
        order = np.array([by_name.get(name, np.nan) for name in locations], dtype=float)
    except (TypeError, ValueError):
        raise DataError("Scores are numbers, one for each location.") from None
    if not np.isfinite(order).all():
        raise DataError(f"There is no score for {listed(np.array(locations)[~np.isfinite(order)])}.")
    if len(set(order)) < 2:
        raise DataError("The scores are all the same, so they put the locations in no order.")
    return order


def gaps(
    like: Figures, values: np.ndarray, people: np.ndarray, order: np.ndarray | None, since: int
) -> dict[str, dict[str, np.ndarray]]:
    """For each index, its columns (..., year), from `values` (draw, ..., year, population) as `like.every`.

    `people` (..., year, population) weight the populations. One with nobody in it is left out. A gap is
    widening if it is further from equality than in the year at the position `since`.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        weights = people / people.sum(axis=-1, keepdims=True)
        pieces = np.array_split(values, min(len(values), values.size // VALUES_AT_ONCE + 1))
        found = [_indices(piece, weights, order) for piece in pieces]
    columns = {}
    for name in found[0]:
        index = np.concatenate([piece[name] for piece in found])
        if like.observed is not None and name in SPREADS:
            # Chance itself adds to a spread, so the replicates are mirrored about the observed one.
            index[1:] = np.maximum(2 * index[:1] - index[1:], 0)
        size = np.abs(np.log(index)) if name == "relative" else np.abs(index)
        widening = like.chance_above_zero(size - size[..., since, None])
        widening[..., : since + 1] = np.nan
        value, lower, upper = like.summary(index, ("value", "lower", "upper")).values()
        # Where chance makes up much of an observed spread, the replicates cannot say what is left.
        by_chance = np.where((value > upper) & (like.observed is not None), np.nan, 0.0)
        if like.observed is not None and name == "range":  # the replicates of no deaths are all zero
            by_chance[((values[0] == 0) & (people > 0)).any(axis=-1)] = np.nan
        widening += by_chance + by_chance[..., since, None]
        ends = {"lower": lower + by_chance, "upper": upper + by_chance}
        columns[name] = {"value": value, **ends, "probability_widening": widening}
    return columns


def _indices(values: np.ndarray, weights: np.ndarray, order: np.ndarray | None) -> dict[str, np.ndarray]:
    mean = np.sum(np.where(weights > 0, values * weights, 0), axis=-1, keepdims=True)
    values = np.where(weights > 0, values, mean)  # where it changes no index
    spreads = indices_of(values, weights)
    found = {} if order is None else slope_indices(values, weights, order)
    found |= {name: spreads[name] for name in SPREADS}
    alone = (weights > 0).sum(axis=-1) < 2
    return {name: np.where(alone, np.nan, index) for name, index in found.items()}
