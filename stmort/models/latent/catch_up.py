"""Populations that lag tend to catch up with the leaders, as in Oeppen and Vaupel (2002)."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np

from stmort.ages import Ages
from stmort.engine.latent.effects import Effect, Separable
from stmort.errors import ModelError
from stmort.models.latent.national import PACE_AGES, last_year_with_data, learnt_settings
from stmort.models.shocks import filled_counts
from stmort.models.stacking import SEXES
from stmort.panel import Panel
from stmort.structures.stacked import COMPOSE_AGAIN
from stmort.terms import Axes, StartingValues, Term

LEADER_AGES = (0, 1, 5, 10, 15, 20, 30, 40, 50, 60, 70, 80, 90, 100)  # between which their log rate is linear
RECENT_YEARS = 3  # without a shock, in which a gap is measured
SMOOTHING, ROUGHNESS = 10.0, 0.1  # the sd in years of the kernel over age, and of one group's gap about it
NO_GAP_AT = (85, 105)  # between these ages any gap dwindles to none
WIDEST_GAP = 1.5  # in log rates, beyond which the learnt pace has no evidence
ONSET = (3, 15)  # years ahead between which catching up sets in: sooner, it harmed the first years' forecasts
DOUBT = 0.6  # the sd of the share that is closed, over its median: about one laggard in 20 falls further back
ADULTS, NOTABLE_GAP, WIDE_GAP = (40, 80), 0.1, 0.5  # the ages, and the sizes, of a gap that is spoken of
LAGS = (
    "Adults' death rates are {:.0%} above the leading countries'. The forecast closes about {:.0%} of that "
    "gap in 30 years. --no-catch-up leaves it as it is."
)
ALREADY_LEADS = (
    "Every place gains from the whole's catching up with the leading countries, but {} is already level with "
    "them, so its distant forecast may be too hopeful. Fit separate countries apart, or use --no-catch-up."
)


@dataclass(frozen=True)
class CatchUp(Term):
    """A share of today's gap to the leading countries, which closes in the years to come.

        effect(x, t) = -gap(x) closed(t - after) (1 + DOUBT z),      z ~ N(0, 1)

    Parameters
    ----------
    gaps
        For each age group, its log rate less the leaders'.
    pace
        The share of what is left that closes each year, once that has set in.
    after
        The last year with data.
    name
        Labels the effect.
    """

    gaps: tuple[float, ...] = ()
    pace: float = 0.0
    after: int = 0
    default_name: ClassVar[str] = "catch_up"

    def resolve(self, initial: StartingValues) -> Term:
        if len(initial.panel.ages) % len(self.gaps):
            raise ModelError(f"These terms were composed for other age groups. {COMPOSE_AGAIN}")
        return self

    def inputs(self, initial: StartingValues, years: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        gaps = np.resize(self.gaps, len(initial.panel.ages))  # stacked groups share one
        return gaps, closed(self.pace, years - self.after)

    def effect(self, axes: Axes, inputs: Any) -> Effect:
        gaps, share = inputs
        by_age, mean = DOUBT**2 * jnp.outer(gaps, gaps), -jnp.outer(gaps, share)
        return Separable(by_age, jnp.outer(share, share), mean[None])

    def without_data(self) -> Term:
        return CatchUp(name=self.name)

    def notes(self, ages: Ages) -> list[str]:
        """How far the people lag, if that is enough to matter."""
        gap, share = self._adult_gap(ages), closed(self.pace, np.arange(1, 31))[-1]
        return [LAGS.format(np.expm1(gap), share)] if gap >= NOTABLE_GAP else []

    def warnings(self, panel: Panel, log_rates: np.ndarray) -> list[str]:
        """If the whole lags widely, and yet the fitted `log_rates` of some place do not lag at all."""
        adults, last = _is_adult(panel.ages), self.after - panel.years[0]
        gap, people = self._adult_gap(panel.ages), filled_counts(panel)[1][:, adults].sum(axis=(1, 2))
        if gap < WIDE_GAP:
            return []
        levels = log_rates[:, adults, min(last, len(panel.years) - 1)].mean(axis=1)
        lead = np.log(np.average(np.exp(levels), weights=people)) - levels.min()
        return [ALREADY_LEADS.format(panel.locations[levels.argmin()])] if lead > gap - NOTABLE_GAP else []

    def _adult_gap(self, ages: Ages) -> float:
        adults = _is_adult(ages)
        return float(np.resize(self.gaps, len(ages))[adults].mean()) if adults.any() else 0.0


def _is_adult(ages: Ages) -> np.ndarray:
    return (ages.midpoints > ADULTS[0]) & (ages.midpoints < ADULTS[1])


def closed(pace: float, ahead: np.ndarray) -> np.ndarray:
    """The share of a gap that has closed in each of a run of years, which are so many `ahead` of the data."""
    return -np.expm1(-pace * np.cumsum(np.interp(ahead, ONSET, (0.0, 1.0))))


def catch_up(panel: Panel, shocks: tuple[int, ...], *, by_sex: bool) -> list[Term]:
    """The term for the whole of a panel, whose places and groups keep their gaps to each other.

    There is none for data that end before the first vintage of the leaders' rates.
    """
    last_year = last_year_with_data(panel)
    learnt = learnt_settings(last_year, "leaders")
    if not learnt:
        return []
    wholes = [panel.select(sex=sex) for sex in SEXES] if by_sex else [panel]
    gaps = np.concatenate([gaps_to_leaders(whole, shocks, learnt) for whole in wholes])
    return [CatchUp(tuple(gaps.round(3).tolist()), learnt["catch_up"], last_year)]


def gaps_to_leaders(panel: Panel, shocks: tuple[int, ...], learnt: Mapping[str, float]) -> np.ndarray:
    """By age group, smoothed. Rates below the leaders' are not expected to rise, so no gap is negative."""
    counts = np.sum([np.sum(filled_counts(part), axis=1) for part in panel.split()], axis=0)
    usable = counts[1].any(axis=0) & ~np.isin(panel.years, shocks)
    if not usable.any():
        return np.zeros(len(panel.ages))
    recent = np.flatnonzero(usable)[-RECENT_YEARS:]
    deaths, exposure = counts[..., recent].sum(axis=-1)
    expected = exposure * leaders_rates(panel.ages, panel.sex, panel.years[recent].mean(), learnt)

    # An open group's rate depends on its mix of ages, so it takes its gap from the ages below it.
    ages, midpoints = panel.ages, panel.ages.midpoints
    known = (expected > 0) & np.isfinite(ages.ends)
    crude = np.log((deaths + 0.5) / (expected + 0.5))
    precision = known * expected / (1 + expected * ROUGHNESS**2)
    weights = precision * np.exp(-0.5 * (np.subtract.outer(midpoints, midpoints) / SMOOTHING) ** 2)
    smooth = weights @ crude / (weights.sum(axis=1) + 1)  # drawn to zero, as by a prior with an sd of 1
    return np.clip(smooth, 0.0, WIDEST_GAP) * np.interp(midpoints, NO_GAP_AT, (1.0, 0.0))


def leaders_rates(ages: Ages, sex: str, year: float, learnt: Mapping[str, float]) -> np.ndarray:
    """The leaders' rate in each age group, carried from its vintage to `year` at the usual pace."""
    single = np.arange(LEADER_AGES[-1] + 1)
    national = learnt_settings(int(learnt["through"]))
    pace = np.interp(single, PACE_AGES, [national[f"pace.{age}"] for age in PACE_AGES])
    since = year - (learnt["through"] - (RECENT_YEARS - 1) / 2)
    inside = (ages.starts[:, None] < single + 1) & (single < ages.ends[:, None])
    deaths, people = np.zeros((2, len(ages)))
    for own in [sex] if sex in SEXES else SEXES:
        at_knots = [learnt[f"{own}.{age}"] for age in LEADER_AGES]
        rates = np.exp(np.interp(single, LEADER_AGES, at_knots) + pace * since)
        alive = np.exp(rates / 2 - np.cumsum(rates))
        deaths += inside @ (alive * rates)
        people += inside @ alive
    return np.divide(deaths, people, out=deaths, where=people > 0)
