"""Reference rates: a smooth guess at each cell, which small and suppressed counts lean on."""

from typing import NamedTuple

import numpy as np

from stmort._core.censoring import at_their_means, censored_loss
from stmort.ages import Ages
from stmort.engine.optimise import Evaluation, minimise
from stmort.models.classical.smoothing import roughness

PRIOR_DEATHS = 5.0  # added to observed and expected deaths; the bias of a log rate is then under 1 / 40
ZERO_AS = 0.5  # deaths that stand for a zero under a logarithm
SLOPE_STEP = 0.05  # sd of the change, over a year of age, in the slope of the reference log rates
NEARBY_YEARS = 3  # on either side of a year, which set an age's departure from the common trend
ROUNDS = 3  # of updating the reference's ratios in turn, after which they barely move


class Counts(NamedTuple):
    """Deaths and exposures, 0 in missing cells. A `suppressed` cell's count lies within its `bounds`."""

    deaths: np.ndarray
    exposure: np.ndarray
    suppressed: np.ndarray
    bounds: np.ndarray

    @property
    def ranges(self) -> np.ndarray:
        """The bounds of the suppressed cells alone."""
        return self.bounds[:, self.suppressed]

    def completed(self, rates: np.ndarray) -> np.ndarray:
        """The deaths, with each suppressed count at its mean given `rates` and its range."""
        return at_their_means(self.deaths, self.suppressed, self.exposure * rates, self.bounds)


def reference_rates(counts: Counts, ages: Ages) -> np.ndarray:
    """A smooth age curve for the whole panel, times four ratios of observed to expected deaths.

    The ratios are for each year, each location, each age over the nearby years, and each location's age.
    `PRIOR_DEATHS` draws each towards one.
    """
    years = np.arange(counts.deaths.shape[-1])
    nearby = np.abs(years[:, None] - years) <= NEARBY_YEARS
    margins = [
        lambda cells: cells.sum(axis=(0, 1), keepdims=True),
        lambda cells: cells.sum(axis=(1, 2), keepdims=True),
        lambda cells: cells.sum(axis=0, keepdims=True) @ nearby,
        lambda cells: cells.sum(axis=2, keepdims=True),
    ]
    rates = np.broadcast_to(age_curve(counts, ages)[:, None], counts.deaths.shape)
    ratios = [np.ones(1)] * len(margins)
    for _ in range(ROUNDS if counts.suppressed.any() else 1):
        deaths = counts.completed(rates)
        for i, margin in enumerate(margins):
            rates = rates / ratios[i]
            ratios[i] = (margin(deaths) + PRIOR_DEATHS) / (margin(counts.exposure * rates) + PRIOR_DEATHS)
            rates = rates * ratios[i]
    return rates


def age_curve(counts: Counts, ages: Ages) -> np.ndarray:
    """Each age's rate over all locations and years, by penalised likelihood with suppressed counts censored.

    Half a death, spread over the ages, keeps the curve finite in a panel with no deaths.
    """
    deaths = np.sum(counts.deaths, axis=(0, 2), where=~counts.suppressed) + ZERO_AS / len(ages)
    exposure = np.sum(counts.exposure, axis=(0, 2), where=~counts.suppressed)
    age_of_suppressed = counts.suppressed.nonzero()[1]
    log_exposure, ranges = np.log(counts.exposure[counts.suppressed]), counts.ranges
    penalty = roughness(ages) / SLOPE_STEP**2

    def by_age(values: np.ndarray) -> np.ndarray:
        return np.bincount(age_of_suppressed, values, len(ages))

    def objective(log_rates: np.ndarray) -> Evaluation:
        mean, pull = exposure * np.exp(log_rates), penalty @ log_rates
        loss, slope, curvature = censored_loss(log_rates[age_of_suppressed] + log_exposure, ranges)
        return Evaluation(
            np.sum(mean - deaths * log_rates) + loss + log_rates @ pull / 2,
            mean - deaths + by_age(slope) + pull,
            np.diag(mean + by_age(curvature)) + penalty,
        )

    guess = deaths + ZERO_AS + by_age(ranges.mean(axis=0))
    lived = counts.exposure.sum(axis=(0, 2))
    start = np.log(guess / np.where(lived > 0, lived, lived.max()))
    return np.exp(minimise(objective, start, curvature="exact", tolerance=1e-4, title="Reference rates").x)
