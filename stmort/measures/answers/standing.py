"""How each place stands among the others, and how it has changed. All is worked out draw by draw."""

import numpy as np

from stmort._core.arithmetic import divided
from stmort.measures.answers.figures import Figures

STANDING = ("ratio", "ratio_lower", "ratio_upper", "probability_worse", "rank", "rank_lower", "rank_upper")


def standing(own: Figures, whole: Figures | None, worse: int) -> dict[str, np.ndarray]:
    """The columns `STANDING` (location, year). `worse` is +1 where more is worse, and rank 1 is the best."""
    if whole is None:
        return dict.fromkeys(STANDING, np.full(own.ends[0].shape, np.nan))
    values = own.every
    ranks = own.summary(_ranks(worse * values), ("rank", "rank_lower", "rank_upper"))
    columns = {
        **own.summary(divided(values, whole.every, np.nan), ("ratio", "ratio_lower", "ratio_upper")),
        "probability_worse": own.chance_above_zero(worse * (values - whole.every)),
        "rank": np.round(ranks["rank"]),
        "rank_lower": np.floor(ranks["rank_lower"]),
        "rank_upper": np.ceil(ranks["rank_upper"]),
    }
    return _without_uncertainty(columns, own.has_no_deaths)


def _ranks(values: np.ndarray) -> np.ndarray:
    """From 1 for the least, along the locations. Equal values share the better rank, and NaN has none."""
    order = np.argsort(values, axis=1)
    rising = np.take_along_axis(values, order, axis=1)
    is_new = np.diff(rising, axis=1, prepend=-np.inf) != 0
    places = np.maximum.accumulate(is_new * np.arange(1.0, values.shape[1] + 1)[:, None], axis=1)
    ranks = np.empty(values.shape)
    np.put_along_axis(ranks, order, np.where(np.isnan(rising), np.nan, places), axis=1)
    return ranks


def change(own: Figures, start: int, end: int, worse: int) -> dict[str, np.ndarray]:
    """Each location's change between the years at two positions.

    change = value(end) - value(start)
    yearly percentage = 100 ((value(end) / value(start))^(1 / years between) - 1)
    """
    before, after = own.every[..., start], own.every[..., end]
    yearly = 100 * (divided(after, before, np.nan) ** (1 / (end - start)) - 1)
    columns = {
        **own.summary(after - before, ("change", "lower", "upper")),
        "probability_worse": own.chance_above_zero(worse * (after - before)),
        **own.summary(yearly, ("yearly_percent", "yearly_percent_lower", "yearly_percent_upper")),
    }
    return _without_uncertainty(columns, own.has_no_deaths[:, start] | own.has_no_deaths[:, end])


def _without_uncertainty(columns: dict[str, np.ndarray], where: np.ndarray) -> dict[str, np.ndarray]:
    return {
        name: np.where(where, np.nan, values) if name.endswith(("lower", "upper", "worse")) else values
        for name, values in columns.items()
    }
