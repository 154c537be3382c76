"""Modelled deaths for suppressed cells, so that a table can be made from counts that hide a few."""

from functools import partial

import numpy as np

from stmort._core.censoring import censored_loss, within_range
from stmort.engine.optimise import Evaluation, minimise
from stmort.panel import Panel


def fill_suppressed(panel: Panel) -> np.ndarray:
    """One sex's deaths (location, age, year), with each suppressed count at its mean under a model.

    The model is Poisson, with one rate for each age, and knows that the count lies in its range. An age with
    no known death anywhere cannot give that rate, so its cells stay NaN. A sum's known part counts as known.
    """
    cells, bounds = panel.cells(), panel.bounds()[:, 0]
    deaths = cells.deaths.copy()
    for age in np.flatnonzero(cells.suppressed.any(axis=(0, 2))):
        observed, suppressed = cells.observed[:, age], cells.suppressed[:, age]
        exposure, ranges = cells.exposure[:, age], bounds[:, :, age][:, suppressed]
        known = deaths[:, age][observed].sum()
        if known > 0 or (ranges[0] > panel.suppressed_range[0]).any():
            log_exposure = np.log(exposure[suppressed])
            objective = partial(_loss, known, exposure[observed].sum(), log_exposure, ranges)
            start = np.log([(known + ranges[0].sum()) / exposure[observed | suppressed].sum()])
            log_rate = minimise(objective, start, curvature="exact", title="Modelling suppressed cells").x
            deaths[:, age][suppressed] = within_range(log_rate + log_exposure, ranges)[1]
    return deaths


def _loss(
    deaths: float,
    exposure: float,
    suppressed_log_exposure: np.ndarray,
    ranges: np.ndarray,
    log_rate: np.ndarray,
) -> Evaluation:
    loss, slope, curvature = censored_loss(log_rate + suppressed_log_exposure, ranges)
    expected = exposure * np.exp(log_rate)
    value = expected[0] - deaths * log_rate[0] + loss
    return Evaluation(value, expected - deaths + slope.sum(), (expected + curvature.sum())[:, None])
