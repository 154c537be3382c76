"""One table of populations under every weighting, as in Szulc's (2017) tables 3 to 5."""

import logging
from collections.abc import Sequence

import numpy as np
import pandas as pd

from stmort.errors import DataError
from stmort.measures.inequalities.indices import inequality_indices
from stmort.measures.inequalities.weights import FLOORED, PLAIN, WEIGHTINGS, population_weights

log = logging.getLogger("stmort")


def weights_table(
    table: pd.DataFrame,
    total: float | None,
    weightings: Sequence[str] | None = None,
    floor: float | None = None,
    pinned: int | None = None,
) -> pd.DataFrame:
    """A column of weights for each weighting. One with no solution is left out, unless it was asked for."""
    for name in ("life_expectancy", "population_share"):
        if name not in table or not pd.api.types.is_numeric_dtype(table[name]):
            raise DataError(f"The table needs a column of numbers named {name}.")
    values, shares = table["life_expectancy"].to_numpy(float), table["population_share"].to_numpy(float)
    if 0 < shares.max(initial=0) < 1 and abs(shares.sum() - 1) > 0.01:
        log.warning(
            f"The shares sum to {shares.sum():.4g}, not 1. They are rescaled, as if they were counts."
        )

    wanted = [weightings] if isinstance(weightings, str) else weightings or ()
    needed = wanted or (PLAIN if total is None else (*PLAIN, *FLOORED))
    found = {}
    for name in dict.fromkeys([*needed, *(() if wanted or total is None else WEIGHTINGS)]):
        try:
            found[name] = population_weights(
                values, shares, total, weighting=name, floor=floor, pinned=pinned
            )
        except DataError as error:
            if name in needed:
                raise
            log.warning(f"{error} That weighting is left out.")
    columns = {name: found[name] for name in wanted or WEIGHTINGS if name in found}
    return pd.DataFrame(columns, index=table.index)


def compare_weightings(
    table: pd.DataFrame,
    total: float | None = None,
    *,
    weightings: Sequence[str] | None = None,
    floor: float | None = None,
    pinned: int | None = None,
) -> pd.DataFrame:
    """Indices of inequality between the populations of one table, under each weighting.

    Parameters
    ----------
    table : pandas.DataFrame
        A row a population, with `life_expectancy`, `population_share` and, for the split within and
        between groups, `group`.
    total : float, optional
        The life expectancy of all the populations together.
    weightings : sequence of str, optional
        Any of those of `population_weights`. By default all, or `equal` and `shares` without `total`.
    floor, pinned
        As in `population_weights`.

    Returns
    -------
    pandas.DataFrame
        A row a weighting: the indices, the weighted `mean`, and the number of `negative_weights`.
    """
    if "group" in table and table["group"].isna().any():
        raise DataError("Every population needs a group, or none may have one.")
    rows = []
    for name, weights in weights_table(table, total, weightings, floor, pinned).items():
        values = table["life_expectancy"].to_numpy(float)
        try:
            indices = inequality_indices(values, weights, groups=table.get("group"))
        except DataError as error:
            if weightings:
                raise
            log.warning(f"{error} The weighting {name} is left out.")
            continue
        ordered = {index: indices[index] for index in ("gini", "theil", "ge2")} | indices
        rows.append(
            {"weighting": name, **ordered, "mean": weights @ values, "negative_weights": np.sum(weights < 0)}
        )
    return pd.DataFrame(rows)
