"""How far one more year of data can move a best estimate, without fitting the model again.

Each draw is a possible future, with its own liability and its own deaths next year. The best estimate a year
on is the mean liability given those deaths, which a regression over the draws finds (least-squares Monte
Carlo). So the year revises the level and the pace of mortality as the model itself says that it should.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from stmort._core.splits import ALL
from stmort.engine.streams import generator
from stmort.measures.death_rates import Rates
from stmort.measures.labelled.labels import Key
from stmort.measures.labelled.populations import Population

BAND, OLDEST_BAND = 10, 90  # years of age whose deaths are counted together, and the start of the last band
FOLDS = 10


class Revision(NamedTuple):
    """Draws of the change in the best estimate, and the relative standard error of their spread."""

    draws: np.ndarray
    error: float


def next_deaths(
    forecast: Rates, year: int, from_age: float, places: Mapping[tuple[str, str], float], seed: int
) -> np.ndarray:
    """The logs of the deaths (draw, figure) that would be recorded in `year`, by sex and band of age.

    They are those of the whole population. If it has several places, they are also those of the members'
    `places`, each a group and a location, averaged by their shares of the liability.
    """
    rng, labels = generator(seed), forecast._labels
    youngest = labels.ages[labels.ages <= from_age - BAND].max(initial=labels.ages[0])
    rates = Rates.select(forecast, years=year, ages=(youngest, None))
    bands = np.minimum(rates._labels.ages, OLDEST_BAND) // BAND
    in_band = bands[:, None] == np.unique(bands)
    groups = labels.apart_from_total("group") or [ALL]

    def key(sex: str, group: str) -> Key:
        named = {"sex": sex, "group": group, "cause": labels.splits.get("cause", (ALL,))[-1]}
        return tuple(named[axis] for axis in labels.splits)

    def recorded(population: Population, location: int) -> np.ndarray:
        drawn = population.rates.every_draw(np.array([location]))[:, 0, :, 0]
        exposure = np.nan_to_num(population.exposure[location, :, 0])
        if not exposure.any():  # the rates themselves are then taken to become known
            return drawn @ in_band
        return rng.poisson((drawn * exposure) @ in_band) + 0.5

    figures = []
    for sex in labels.splits["sex"]:
        whole, local = np.zeros((2, rates.n_draws, in_band.shape[1]))
        for group in groups:
            population = rates._population(key(sex, group))
            for i, location in enumerate(labels.locations):
                deaths = recorded(population, i)
                whole += deaths
                local += (places.get((group, location)) or places.get((ALL, location), 0)) * np.log(deaths)
        figures.append(np.log(whole))
        if len(groups) * len(labels.locations) > 1 and local.any():
            figures.append(local)
    return np.hstack(figures)


def revision(liability: np.ndarray, deaths: np.ndarray) -> Revision:
    """The part of the liability's draws that the `deaths` foretell.

    Each draw is foretold from the other draws, since a regression finds some pattern even in noise.
    Neighbouring draws may mirror each other, so they stay together.
    """
    liability, deaths = liability - liability.mean(), deaths - deaths.mean(axis=0)
    pair = np.arange(len(liability)) // 2
    foretold = np.zeros(len(liability))
    for fold in range(FOLDS):
        held_out = pair % FOLDS == fold
        slopes = np.linalg.lstsq(deaths[~held_out], liability[~held_out], rcond=None)[0]
        foretold[held_out] = deaths[held_out] @ slopes
    # Errors in the slopes add to the variance of what is foretold, but not to its covariance with the truth.
    explained = foretold @ liability
    if explained <= 0:
        return Revision(np.zeros(len(liability)), np.inf if liability.any() else 0.0)
    error = np.linalg.norm(np.bincount(pair, foretold * (liability - foretold))) / explained
    return Revision(foretold * np.sqrt(explained / (foretold @ foretold)), float(error))
