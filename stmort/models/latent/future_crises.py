"""Future crises, drawn from those of the past: as often, as long and as large, in proportion to the rates."""

from collections.abc import Iterator
from functools import cache

import numpy as np
import pandas as pd

from stmort._core.bundled import bundled
from stmort.engine.draws import Draws
from stmort.engine.propagator import Process, propagate
from stmort.engine.streams import generator, stream
from stmort.models.latent.national import last_year_with_data
from stmort.models.stacking import SEXES, StackedAges
from stmort.panel import Panel

BAND_AGES = (7, 25, 45, 62, 75, 87)  # at which a band's excess holds


@cache
def past_crises() -> tuple[float, np.ndarray]:
    """The yearly chance that one begins, and each one's excess in log rates (crisis, sex, band, year)."""
    with bundled("data/priors/crises.csv").open(encoding="utf-8") as file:
        years_seen = int(file.readline().split()[1])
        rows = pd.read_csv(file)
    crisis = rows.groupby(["population", "onset"]).ngroup()
    year = rows["year"] - rows["onset"]
    excess = np.zeros((crisis.max() + 1, len(SEXES), len(BAND_AGES), year.max() + 1))
    excess[crisis, rows["sex"].map(SEXES.index), :, year] = rows.iloc[:, -len(BAND_AGES) :]
    return len(excess) / years_seen, excess


def with_future_crises(draws: Draws, panel: Panel, seed: int) -> Draws:
    """The same draws, with crises after the panel's last year that strike every place alike.

    They depend on the seed and the year alone, so sexes, groups and causes that are fitted apart share them.
    """
    chance, excess = past_crises()
    excess, n_years = _at_ages(excess, panel), len(draws.years)
    numbers = {
        position: generator(stream(seed, "crises"), int(year)).random(draws.n_draws)
        for position, year in enumerate(draws.years)
        if year > last_year_with_data(panel)
    }

    def batches(state: None, count: int, seed: int) -> Iterator[np.ndarray]:
        for rows, log_rates in draws.by_draw():
            for onset, number in numbers.items():
                struck = np.flatnonzero(number[rows] < chance)
                which = (number[rows][struck] / chance * len(excess)).astype(int)
                course = excess[which, None, :, : n_years - onset]
                log_rates[struck, ..., onset : onset + course.shape[-1]] += course
            yield log_rates

    process = Process(batches, None, on_host=True)
    return propagate(process, draws.locations, draws.ages, draws.years, n_draws=draws.n_draws, seed=seed)


def _at_ages(excess: np.ndarray, panel: Panel) -> np.ndarray:
    """From (crisis, sex, band, year) to (crisis, age, year)."""
    ages = panel.ages
    if isinstance(ages, StackedAges) and ages.axis == "sex":
        of_sex = np.repeat(np.eye(len(SEXES)), len(ages) // len(SEXES), axis=0)
    else:
        own = np.equal(SEXES, panel.sex) if panel.sex in SEXES else np.full(len(SEXES), 0.5)
        of_sex = np.tile(own, (len(ages), 1))
    of_band = np.array([np.interp(ages.midpoints, BAND_AGES, unit) for unit in np.eye(len(BAND_AGES))])
    return np.einsum("csbt,as,ba->cat", excess, of_sex, of_band)
