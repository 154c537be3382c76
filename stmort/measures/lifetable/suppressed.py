"""Modelled deaths for suppressed cells, so that a table can be made from counts that hide a few."""

from functools import partial

import numpy as np

from stmort._core.censoring import within_range
from stmort.engine.optimise import Evaluation, minimise
from stmort.panel import Panel


def fill_suppressed(panel: Panel) -> np.ndarray:
    """One sex's deaths (location, age, year), with each suppressed count at its mean under a model.

    The model is Poisson, with one rate for each age, and knows that the count lies in the suppressed range.
    An age with no known death anywhere cannot give that rate, so its cells stay NaN.
    """
    cells, (low, high) = panel.cells(), panel.suppressed_range
    deaths, possible = cells.deaths.copy(), np.arange(low, high + 1)
    for age in np.flatnonzero(cells.suppressed.any(axis=(0, 2))):
        observed, suppressed, exposure = (
            cells.observed[:, age],
            cells.suppressed[:, age],
            cells.exposure[:, age],
        )
        known = deaths[:, age][observed].sum()
        if known > 0:
            objective = partial(
                _censored, known, exposure[observed | suppressed].sum(), exposure[suppressed], possible
            )
            start = np.log([known / exposure[observed | suppressed].sum()])
            log_rate = minimise(objective, start, curvature="exact", title="Modelling suppressed cells").x
            deaths[:, age][suppressed] = within_range(log_rate + np.log(exposure[suppressed]), possible)[1]
    return deaths


def _censored(
    known: float, exposure: float, suppressed_exposure: np.ndarray, possible: np.ndarray, log_rate: np.ndarray
) -> Evaluation:
    total, mean, variance = within_range(log_rate + np.log(suppressed_exposure), possible)
    expected = exposure * np.exp(log_rate)
    value = expected[0] - known * log_rate[0] - total.sum()
    return Evaluation(value, expected - known - mean.sum(), (expected - variance.sum())[:, None])
