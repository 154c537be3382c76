"""Intervals for rates and for life expectancy, by the delta method."""

from statistics import NormalDist

import numpy as np

from stmort._core.arguments import check_level
from stmort._core.arithmetic import divided
from stmort.ages import Ages
from stmort.measures import life_expectancy

STEP = 1e-5  # the largest change of a log rate in a finite difference


def normal_quantile(level: float) -> float:
    """How many standard errors hold the central `level` percent."""
    check_level(level)
    return NormalDist().inv_cdf(0.5 + level / 200)


def log_interval(value: np.ndarray, error: np.ndarray, level: float) -> dict[str, np.ndarray]:
    """The `lower` and `upper` ends round a positive value whose log has this standard error."""
    with np.errstate(over="ignore", invalid="ignore"):
        factor = np.exp(normal_quantile(level) * error)
        return {"lower": value / factor, "upper": value * factor}


def expectancy(
    rates: np.ndarray, moves: np.ndarray, ages: Ages, age: float, sex: str, level: float
) -> dict[str, np.ndarray]:
    """`ex`, `lower` and `upper` for rates (n, age), whose logs have independent errors (n, r, age)."""
    largest = np.abs(moves).max(axis=2, keepdims=True)
    nudges = STEP * divided(moves, largest)
    tables = np.concatenate([rates[:, None], rates[:, None] * np.exp(nudges)], axis=1)
    closure = "constant" if np.isinf(ages.ends[-1]) else None
    ex = life_expectancy(tables, ages, age, sex=sex, closure=closure)
    error = np.linalg.norm(np.log(ex[:, 1:] / ex[:, :1]) / STEP * largest[..., 0], axis=1)
    return {"ex": ex[:, 0], **log_interval(ex[:, 0], error, level)}
