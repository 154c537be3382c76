"""The mean deaths of the compared years themselves, which say how far suppression distorts them.

Whether a cell is published depends on its mean in that year, and not on the baseline's. So each year is
fitted to its own counts, with suppressed ones censored:

    log mean = log(baseline's mean) + level + effect of age + effect of place

The effects are normal, with variances that are estimated by MacKay's rule. Neighbouring ages are correlated.
"""

from typing import NamedTuple

import numpy as np

from stmort._core.censoring import censored_loss
from stmort.panel import Panel

AGE_RANGE = 30.0  # years of age over which the correlation of two effects falls to 1 / e
LEVEL_SD = 0.3  # about a pandemic year's rise; it keeps the level finite where every count is suppressed
USUAL_SD = 0.1  # of the effects of age and of place, in a prior that weighs as much as one effect
MOST_STEPS, SETTLED = 100, 1e-4  # of Newton's method, and a step in the log means that ends it


class _Year(NamedTuple):
    """One year's effects, with their normal posterior. `ages` include the level."""

    ages: np.ndarray
    places: np.ndarray
    age_root: np.ndarray
    """A root of the covariance of `ages`."""
    place_slopes: np.ndarray
    """(place, age): how far each place's effect falls as an age's rises."""
    place_sd: np.ndarray
    """Given the ages' effects."""
    pull: np.ndarray
    """(place, age): how far each cell's own count moves its log mean, to first order."""


class Actual:
    """The fit to `panel`, where `due` (location, age, year) are the baseline's mean deaths.

    `means` are the fitted deaths. Each is `pull` times what it would be without the cell's own count.
    """

    def __init__(self, panel: Panel, due: np.ndarray, n_draws: int, random: np.random.Generator) -> None:
        cells, bounds, ages = panel.cells(), panel.bounds()[:, 0], panel.ages.midpoints
        correlation = np.exp(-np.abs(ages[:, None] - ages) / AGE_RANGE)
        basis = np.column_stack([np.ones(len(ages)), np.linalg.cholesky(correlation)])
        years = [
            _fit(due[..., t], bounds[..., t], cells.suppressed[..., t], basis)
            for t in range(len(panel.years))
        ]
        self._fit = fit = _Year(*(np.stack(parts, axis=-1) for parts in zip(*years, strict=True)))
        self.means = due * np.exp(fit.ages + fit.places[:, None])
        self.pull = np.exp(fit.pull)
        normals = random.standard_normal((n_draws, *fit.age_root.shape[1:]))
        self._age_errors = np.einsum("akt,dkt->dat", fit.age_root, normals)

    def draws(self, location: int, random: np.random.Generator) -> np.ndarray:
        """One location's means (draw, age, year), with their uncertainty."""
        errors = -np.einsum("dat,at->dt", self._age_errors, self._fit.place_slopes[location])
        errors += self._fit.place_sd[location] * random.standard_normal(errors.shape)
        return self.means[location] * np.exp(self._age_errors + errors[:, None])


def _fit(due: np.ndarray, bounds: np.ndarray, suppressed: np.ndarray, basis: np.ndarray) -> _Year:
    """Newton's method, with the places eliminated. `basis` (age, effect) starts with the level's column."""
    deaths = np.where(due > 0, bounds[0], 0.0)
    effects, places = np.zeros(basis.shape[1]), np.zeros(len(due))
    age_variance = place_variance = USUAL_SD**2
    for _ in range(MOST_STEPS):
        weight = due * np.exp(basis @ effects + places[:, None])
        slope = weight - deaths
        _, slope[suppressed], weight[suppressed] = censored_loss(
            np.log(weight[suppressed]), bounds[:, suppressed]
        )
        prior = np.r_[LEVEL_SD**-2, np.full(len(effects) - 1, 1 / age_variance)]
        precision = weight.sum(axis=1) + 1 / place_variance
        shares = weight / precision[:, None]
        information = np.diag(weight.sum(axis=0)) - weight.T @ shares
        covariance = np.linalg.inv(basis.T @ information @ basis + np.diag(prior))

        of_places = slope.sum(axis=1) + places / place_variance
        step = covariance @ ((slope.sum(axis=0) - of_places @ shares) @ basis + prior * effects)
        place_step = of_places / precision - shares @ basis @ step
        size = max(np.abs(basis @ step).max(), np.abs(place_step).max())
        effects -= step / max(size, 1)
        places -= place_step / max(size, 1)

        root = basis @ np.linalg.cholesky(covariance)
        age_variance = _variance(effects[1:], np.diag(covariance)[1:], age_variance)
        place_variance = _variance(
            places, 1 / precision + np.sum((shares @ root) ** 2, axis=1), place_variance
        )
        if size < SETTLED:
            break
    variance = np.sum((root - (shares @ root)[:, None]) ** 2, axis=2) + 1 / precision[:, None]
    return _Year(basis @ effects, places, root, shares, precision**-0.5, -variance * slope)


def _variance(effects: np.ndarray, posterior: np.ndarray, prior: float) -> float:
    """The effects' sum of squares, over the number of them that the data determine."""
    return float((effects @ effects + USUAL_SD**2) / (np.sum(1 - posterior / prior) + 1))
