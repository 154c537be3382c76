"""The chance that each year was one of crisis, and its size, from the national rates of broad age bands.

A band's log rate is the sum of a level, one-year swings, sampling error and an excess:

    level(t)  = level(t - 1) + pace(t - 1) + step
    excess(t) = carry excess(t - 1) + impulse

Each year is calm, or has an impulse of one of a few sizes, and these kinds follow a Markov chain. A crisis
carries most of its excess on, or grows, and the first calm year sheds most of it. The volatility of
ordinary years is unknown too, and changes slowly, so a volatile population's bad years are no crisis.

Nothing is decided. A Kalman filter runs for each pair of successive kinds, and their results are merged by
their weights, as in Kim (1994). So every history of crises counts, by its probability. The merging loses
some of what a year says about those two or more before it.
"""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, logsumexp

from stmort.models.shocks import RECENT_YEARS, USUAL_SLOPE, Bands, bands_of
from stmort.panel import Panel

# Ordinary years, by maximum likelihood on 21 countries since 1960: each band's sd, from the youngest to the
# oldest, and the correlation of neighbouring bands.
STEPS = (0.020, 0.033, 0.015, 0.011, 0.011, 0.012), 0.68
SWINGS = (0.006, 0.004, 0.006, 0.010, 0.015, 0.022), 0.97
PACES = (0.028, 0.010, 0.011, 0.009, 0.008, 0.006), 0.5
PACE_FADE = 0.9
STEP_SCALES, SWING_SCALES = (0.7, 1.5, 3.0), (0.7, 1.2, 2.2)  # in steady, usual and volatile populations
COMMON_STEPS = (0.004, 0.015, 0.04)  # the sd of a further step there, at all ages alike
FIRST_VOLATILITY = (0.6, 0.35, 0.05)  # the prior chance of each
# The yearly chances of a move to the next one. A sudden unsteadiness after calm years is itself a crisis.
STEADIER, LESS_STEADY = 0.005, 1e-5

SIZES = (0.0, 0.07, 0.2, 0.7)  # the sd of an impulse: none, influenza or heat, a pandemic, and a war
NEXT_KIND = (  # the chances of next year's size, for each of this year's
    (0.965, 0.025, 0.007, 0.003),
    (0.55, 0.32, 0.07, 0.06),
    (0.45, 0.25, 0.15, 0.15),
    (0.35, 0.10, 0.15, 0.40),
)
IMPULSE_CORRELATION = 0.85
CARRY, CARRY_AFTER = 0.8, 0.3  # the share of last year's excess in a year of crisis, and in a calm one
GROWTH_ODDS, GROWTH = 0.02, 1.5  # of a crisis that grows by this factor, against a new large impulse
REBOUND = 0.3  # the least sd of the next impulse, over this one's: a crisis may also end at once
LEAST_RISE = 0.04  # in all deaths, for a crisis: a fall is none, and nor is a rise among the young alone
LEAST_CHANCE = 0.1  # of a crisis, below which a year is taken as calm
DIP_ODDS, DIP_SD = 0.003, 0.2  # of a year whose rates fall and return, as when deaths are registered late
FIRST_LEVEL_SD = 2.0
NO_DATA = 1e6  # the sampling variance of a band with no deaths, and the log odds against what cannot be


class Crises(NamedTuple):
    """What is known of each year, given all the data."""

    years: np.ndarray
    chances: np.ndarray  # (year, size): the probability of each of `SIZES`
    excess: np.ndarray  # the expected rise in the log of all deaths

    @property
    def chance(self) -> np.ndarray:
        """The probability of a crisis of any size."""
        return np.clip(1 - self.chances[:, 0], 0.0, 1.0)

    @property
    def possible(self) -> dict[int, float]:
        """That probability where it matters: in the last few years, or in any if one is likely."""
        is_recent = self.years > self.years[-1] - RECENT_YEARS
        kept = (self.chance >= LEAST_CHANCE) & (is_recent | bool(self.likely))
        return dict(zip(self.years[kept].tolist(), self.chance[kept].round(4).tolist(), strict=True))

    @property
    def likely(self) -> tuple[int, ...]:
        """The years in which a crisis is more likely than not."""
        return tuple(self.years[self.chance.round(4) > 0.5].tolist())


class _Beliefs(NamedTuple):
    """Weighted hypotheses, each with a normal distribution of the state, and its account of the past."""

    log_weight: np.ndarray
    mean: np.ndarray
    covariance: np.ndarray
    past: np.ndarray  # (year, size + 1): the chances, and then the excess

    def merged(self, log_links: np.ndarray) -> "_Beliefs":
        """One hypothesis for each row of `log_links`, with the moments of the mixture that leads to it."""
        joint = log_links + self.log_weight
        log_weight = logsumexp(joint, axis=1)
        shares = np.exp(joint - log_weight[:, None])
        mean = shares @ self.mean
        second_moments = self.covariance + _outer(self.mean)
        covariance = np.tensordot(shares, second_moments, 1) - _outer(mean)
        return _Beliefs(log_weight - log_weight.max(), mean, covariance, np.tensordot(shares, self.past, 1))


def weigh_crises(parts: Sequence[Panel], marked: Collection[int] | None = None) -> Crises:
    """Weigh the years of some populations together, such as women and men.

    If some years are `marked`, those are years of crisis and no others are. Only their sizes are weighed.
    """
    years = parts[0].years
    if marked is not None and not np.isin(years, list(marked)).any():
        return Crises(years, np.eye(len(SIZES))[[0] * len(years)], np.zeros(len(years)))
    bands = _added([bands_of(part) for part in parts])
    found = _filter(bands, years, marked)
    if marked is None:  # a year with no data shows no crisis
        found.chances[~bands.deaths.any(axis=0)] = np.eye(len(SIZES))[0]
    return found


def _added(parts: Sequence[Bands]) -> Bands:
    """Their sum. Where a part enters or leaves, that year's change is the change in the others."""
    deaths, expected = np.array([(part.deaths, part.expected) for part in parts]).swapaxes(0, 1)
    in_both = (expected[..., 1:] > 0) & (expected[..., :-1] > 0)

    def changes(counted: np.ndarray | bool) -> np.ndarray:
        before, after = (
            (np.sum(deaths[..., t] * counted, axis=0) + 0.5)
            / (np.sum(expected[..., t] * counted, axis=0) + 0.5)
            for t in (slice(-1), slice(1, None))
        )
        return after / before

    links = np.where(in_both.any(axis=0), changes(True) / changes(in_both), 1.0)
    scale = np.cumprod(np.pad(links, ((0, 0), (1, 0)), constant_values=1.0), axis=1)
    return Bands(deaths.sum(axis=0), expected.sum(axis=0) * scale, parts[0].positions)


class _Branches:
    """Each way from one year's hypothesis to the next year's, with its Kalman filter.

    A hypothesis is a volatility of steps, one of swings, and the year's size of impulse. A branch's kind is
    one of those sizes, a dip, or growth. The state holds each band's level, then its pace, then its excess.
    """

    def __init__(self, positions: np.ndarray) -> None:
        shape = (len(STEP_SCALES), len(SWING_SCALES), len(SIZES))
        of_steps, of_swings, last_size, kind = np.indices((*shape, len(SIZES) + 2)).reshape(4, -1)
        self.is_dip, grows = kind == len(SIZES), kind == len(SIZES) + 1
        when_growing = np.maximum(last_size, SIZES.index(0.2))  # at least a pandemic's
        self.size = np.select([self.is_dip, grows], [0, when_growing], kind)
        odds = np.select([self.is_dip, grows], [DIP_ODDS, GROWTH_ODDS * (last_size > 0)], 1.0)
        self.log_chance = _log(np.array(NEXT_KIND)[last_size, self.size] * odds)
        self.source = np.ravel_multi_index((of_steps, of_swings, last_size), shape)
        target = np.ravel_multi_index((of_steps, of_swings, self.size), shape)
        self.into_targets = _log(target == np.arange(np.prod(shape))[:, None])

        steps, swings, self.paces = (_between_bands(positions, *part) for part in (STEPS, SWINGS, PACES))
        impulses = _between_bands(positions, np.ones(len(STEPS[0])), IMPULSE_CORRELATION)
        impulse_sds = np.maximum(np.take(SIZES, self.size), REBOUND * np.take(SIZES, last_size))
        impulse_sds[grows] = SIZES[1]
        carry = np.select([grows, self.size > 0], [GROWTH, CARRY], CARRY_AFTER)
        n_bands = len(positions)
        self.level, self.pace, self.excess = (slice(i * n_bands, (i + 1) * n_bands) for i in range(3))

        self.move, self.noise = np.zeros((2, len(kind), 3 * n_bands, 3 * n_bands))
        self.move[:] = np.kron([[1, 1, 0], [0, PACE_FADE, 0], [0, 0, 1]], np.eye(n_bands))
        self.move[:, self.excess] *= carry[:, None, None]
        own_steps = _squares(STEP_SCALES) * steps + _squares(COMMON_STEPS)
        self.noise[:, self.level, self.level] = own_steps[of_steps]
        self.noise[:, self.pace, self.pace] = (1 - PACE_FADE**2) * self.paces
        self.noise[:, self.excess, self.excess] = _squares(impulse_sds) * impulses
        self.seen = np.kron([[1.0, 0.0, 1.0]], np.eye(n_bands))
        self.swings = _squares(SWING_SCALES)[of_swings] * swings + _squares(DIP_SD * self.is_dip) * impulses

    def first_beliefs(self, n_years: int) -> _Beliefs:
        """The year before the data is calm, and its levels are all but unknown."""
        calm = np.where(np.equal(SIZES, 0), 0.0, -NO_DATA)
        log_weight = np.add.outer(np.log(np.outer(FIRST_VOLATILITY, FIRST_VOLATILITY)), calm).ravel()
        covariance = np.zeros((len(log_weight), *self.move.shape[1:]))
        covariance[:, self.level, self.level] = FIRST_LEVEL_SD**2 * np.eye(len(self.paces))
        covariance[:, self.pace, self.pace] = self.paces
        no_past = np.zeros((len(log_weight), n_years, len(SIZES) + 1))
        return _Beliefs(log_weight, np.zeros(covariance.shape[:2]), covariance, no_past)


def _filter(bands: Bands, years: np.ndarray, marked: Collection[int] | None) -> Crises:
    branches = _Branches(bands.positions)
    source, size, excess = branches.source, branches.size, branches.excess
    switches = LESS_STEADY * np.eye(len(STEP_SCALES), k=1) + STEADIER * np.eye(len(STEP_SCALES), k=-1)
    switches += np.diag(1 - switches.sum(axis=1))
    into_volatilities = _log(np.kron(np.kron(switches, switches), np.eye(len(SIZES))).T)

    beliefs = branches.first_beliefs(len(years))
    for t, year in enumerate(years):
        known = bands.deaths[:, t] > 0
        deaths, expected = (np.where(known, counts[:, t], 1 / NO_DATA) for counts in bands[:2])
        observed = np.log(deaths / expected) - USUAL_SLOPE * (year - years.mean())
        shares = expected / expected.sum()

        beliefs = beliefs.merged(into_volatilities)
        mean = _times(branches.move, beliefs.mean[source])
        covariance = branches.move @ beliefs.covariance[source] @ branches.move.mT + branches.noise
        has_fallen = (observed - mean @ branches.seen.T) @ shares < 0
        errors = branches.swings + np.diag(1 / deaths)
        mean, covariance, log_density = _update(mean, covariance, branches.seen, observed, errors)

        # Impulses are symmetric, so a crisis counts by twice the chance that it is a rise.
        rise = mean[:, excess] @ shares
        rise_sd = np.sqrt(np.abs(covariance[:, excess, excess] @ shares @ shares) + 1 / NO_DATA)
        allowed = np.where(size > 0, np.log(2) + log_ndtr((rise - LEAST_RISE) / rise_sd), 0.0)
        if marked is not None:
            allowed = np.where((size > 0) == (year in marked), 0.0, -NO_DATA)
        allowed[branches.is_dip & ~has_fallen] = -NO_DATA

        log_weight = beliefs.log_weight[source] + branches.log_chance + log_density + allowed
        past = beliefs.past[source]
        past[:, t] = np.column_stack([np.eye(len(SIZES))[size], rise])
        beliefs = _Beliefs(log_weight, mean, covariance, past).merged(branches.into_targets)

    past = beliefs.merged(np.zeros((1, len(beliefs.past)))).past[0]
    return Crises(years, past[:, :-1], past[:, -1])


def _update(
    mean: np.ndarray, covariance: np.ndarray, seen: np.ndarray, observed: np.ndarray, errors: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Kalman's update of each state, given observed = seen @ state + error; and the log density of that."""
    surprise = observed - mean @ seen.T
    with_observed = covariance @ seen.T
    spread = seen @ with_observed + errors
    precision = np.linalg.inv(spread)
    gain = with_observed @ precision
    covariance = covariance - gain @ with_observed.mT
    log_density = -(np.sum(surprise * _times(precision, surprise), axis=1) + np.linalg.slogdet(spread)[1]) / 2
    return mean + _times(gain, surprise), (covariance + covariance.mT) / 2, log_density


def _between_bands(positions: np.ndarray, sds: Collection[float], correlation: float) -> np.ndarray:
    own = np.array(sds)[positions]
    return np.outer(own, own) * correlation ** np.abs(np.subtract.outer(positions, positions))


def _squares(sds: Collection[float]) -> np.ndarray:
    return np.array(sds)[:, None, None] ** 2


def _outer(vectors: np.ndarray) -> np.ndarray:
    return vectors[:, :, None] * vectors[:, None, :]


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return (matrices @ vectors[..., None])[..., 0]


def _log(chances: np.ndarray) -> np.ndarray:
    return np.log(chances, out=np.full(chances.shape, -np.inf), where=chances > 0, dtype=float)
