"""The causes' forecasts, scaled to agree with a forecast of all causes together.

Causes that are forecast apart foresee the next few years better than their total does. But rising causes come
to rule their sum, which is too high in the long run, and they miss what moves them all at once, so its
intervals are too narrow. With s and d the changes since the last fitted year in the log of that sum and of
the direct forecast, each draw of all causes changes by

    d + (1 - w) (median s - median d)

and every cause keeps its share of the sum. The weight w rises from 0 to 1 over `HANDOVER` years.
"""

from collections.abc import Mapping

import numpy as np

from stmort._core.splits import ALL
from stmort.measures.labelled.parts import Part, combine, total

HANDOVER = 20  # years, chosen on backtests of the US, Japan and Mexico


def add_up_causes(causes: Mapping[str, Part], direct: Part | None, n_fitted: int) -> dict[str, Part]:
    """One population's rates for each cause and for `all`, which is their sum in every draw and cell.

    `direct` are the rates from a fit of all causes together, if there is one. The first `n_fitted` years are
    left as they are.
    """
    summed = total(list(causes.values())).kept()
    parts = {**causes, ALL: summed}
    ahead = np.maximum(np.arange(summed.shape[-1]) + 1 - n_fitted, 0)
    if direct is None or not ahead.any():
        return parts

    def log_change(places: np.ndarray, rates: np.ndarray) -> np.ndarray:
        return np.log(rates / rates[..., n_fitted - 1, None]) * (ahead > 0)

    of_sum, of_direct = combine(log_change, summed), combine(log_change, direct)
    shift = (of_sum.everywhere() - of_direct.everywhere()) * np.maximum(1 - ahead / HANDOVER, 0)
    factor = combine(lambda places, s, d: np.exp(d + shift[places] - s), of_sum, of_direct).kept()
    return {name: combine(lambda _, rates, by: rates * by, part, factor) for name, part in parts.items()}
