"""Two-parameter laws for the oldest ages, fitted to many tables at once. Arrays are (age, table).

    m = g / (1 + bend * g),    log g = level + slope * covariate(age)

Each covariate is scaled so that human slopes are near 0.1.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from stmort.engine.optimise import Evaluation, minimise

USUAL_SLOPE = 0.1
SLOPES = (0.02, 0.3)  # a fitted slope outside these is noise
TOGETHER = 24  # tables whose likelihoods are maximised as one


class OldAgeLaw(NamedTuple):
    name: str
    covariate: Callable[[np.ndarray], np.ndarray]
    bend: float = 0.0
    free_slope: bool = True


LAWS = {
    "kannisto": OldAgeLaw("Kannisto's law", lambda age: age - 80, bend=1.0),
    "gompertz": OldAgeLaw("Gompertz's law", lambda age: age - 80),
    "weibull": OldAgeLaw("Weibull's law", lambda age: 80 * np.log(age / 80)),
}


class Lines(NamedTuple):
    """A law's parameters for each table. Where the slope is not `fitted`, it is the usual one, unbent."""

    level: np.ndarray
    slope: np.ndarray
    bend: np.ndarray
    fitted: np.ndarray

    def rates(self, covariate: np.ndarray) -> np.ndarray:
        rates = np.multiply.outer(-covariate, self.slope)
        rates -= self.level
        np.exp(rates, out=rates)
        rates += self.bend
        return np.reciprocal(rates, out=rates)

    def take(self, tables: np.ndarray) -> "Lines":
        return Lines(*(values[tables] for values in self))


def usual_level(deaths: np.ndarray, exposure: np.ndarray, covariate: np.ndarray) -> np.ndarray:
    """The level at which the usual slope gives the observed deaths: not finite if there are none."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.log(deaths.sum(axis=0) / (np.exp(USUAL_SLOPE * covariate) @ exposure))


def regress(law: OldAgeLaw, rates: np.ndarray, covariate: np.ndarray) -> np.ndarray:
    """Levels and slopes by least squares on the law's linear scale; not finite where a rate is off it."""
    if len(covariate) < 2:
        return np.full((2, rates.shape[1]), np.nan)
    with np.errstate(divide="ignore", invalid="ignore"):
        linear, centred = -np.log(1 / rates - law.bend), covariate - covariate.mean()
        slope = centred / (centred @ centred) @ linear
        return np.stack([linear.mean(axis=0) - slope * covariate.mean(), slope])


def maximise(law: OldAgeLaw, deaths: np.ndarray, exposure: np.ndarray, covariate: np.ndarray) -> np.ndarray:
    """Levels and slopes by Poisson likelihood; NaN where the counts cannot give them."""
    found = np.full((2, deaths.shape[1]), np.nan)
    possible = np.flatnonzero((deaths > 0).sum(axis=0) >= 2)
    design = _design(covariate) * [1, USUAL_SLOPE]
    for first in range(0, len(possible), TOGETHER):
        tables = possible[first : first + TOGETHER]
        counts = deaths[:, tables], exposure[:, tables]
        start = np.column_stack([usual_level(*counts, covariate), np.ones(len(tables))])
        objective = partial(_poisson, law.bend, design, *counts)
        best = minimise(objective, start.ravel(), curvature="exact", tolerance=1e-11, title="Closing tables")
        if best.converged:
            found[:, tables] = (best.x.reshape(-1, 2) * [1, USUAL_SLOPE]).T
        elif len(tables) > 1:  # one table's failure must not be its neighbours'
            for table in tables:
                found[:, [table]] = maximise(law, deaths[:, [table]], exposure[:, [table]], covariate)
    return found


def influence(lines: Lines, exposure: np.ndarray, covariate: np.ndarray) -> np.ndarray:
    """How one more death at each age moves each fitted level and slope: (2, age, table)."""
    rates, design = lines.rates(covariate), _design(covariate)
    damping = 1 - lines.bend * rates
    information = np.einsum("at,ai,aj->tij", exposure * rates * damping**2, design, design)
    return np.einsum("tij,aj,at->iat", np.linalg.pinv(information), design, damping)


def _design(covariate: np.ndarray) -> np.ndarray:
    return np.column_stack([np.ones_like(covariate), covariate])


def _poisson(
    bend: float, design: np.ndarray, deaths: np.ndarray, exposure: np.ndarray, x: np.ndarray
) -> Evaluation:
    """Half the deviance, summed over tables, whose Hessian is block diagonal."""
    with np.errstate(all="ignore"):  # the optimiser takes an overflow as a step too far
        rates = 1 / (np.exp(-design @ x.reshape(-1, 2).T) + bend)
        expected, damping, some = exposure * rates, 1 - bend * rates, deaths > 0
        value = np.sum(expected - deaths) + deaths[some] @ np.log(deaths[some] / expected[some])
        gradient = ((expected - deaths) * damping).T @ design
        weights = damping * (expected * damping - bend * rates * (expected - deaths))
    count = np.arange(deaths.shape[1])
    hessian = np.zeros((len(count), 2, len(count), 2))
    hessian[count, :, count] = np.einsum("at,ai,aj->tij", weights, design, design)
    return Evaluation(value, gradient.ravel(), hessian.reshape(x.size, x.size))
