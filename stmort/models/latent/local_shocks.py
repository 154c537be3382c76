"""A disaster in one place and year, which is kept out of that place's trend."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from stmort._core.labels import listed
from stmort.engine.latent.effects import Effect, Mean
from stmort.errors import ModelError
from stmort.models.shocks import filled_counts, too_short
from stmort.panel import Panel
from stmort.structures.stacked import COMPOSE_AGAIN
from stmort.terms import Axes, StartingValues, Term

LEAST_RISE = 0.1  # in the log of a place's deaths, beyond the other places' change
LEAST_SDS = 5.0  # so that chance gives no false alarm among thousands of places and years
NEARBY = 2  # years on either side, which say what was usual
FEWEST_PLACES = 3  # to tell which of them is out of line
NORMAL_QUARTILE = 0.6745
FOUND = (
    "Deaths rose far more than elsewhere in {}. That is taken as a local shock, which passes at once. If it "
    "is a lasting change, such as a new boundary, give the shock years yourself with --shocks."
)


@dataclass(frozen=True)
class LocalShocks(Term):
    """A known rise in the log rates of some places, each in one year.

    Parameters
    ----------
    rises
        For each shock, its place, its year, and the rise in each age group.
    name
        Labels the effect.
    """

    rises: tuple[tuple[str, int, tuple[float, ...]], ...] = ()
    default_name: ClassVar[str] = "local_shocks"
    is_fixed: ClassVar[bool] = True

    def resolve(self, initial: StartingValues) -> Term:
        if any(len(by_age) != len(initial.panel.ages) for *_, by_age in self.rises):
            raise ModelError(f"These terms were composed for other age groups. {COMPOSE_AGAIN}")
        return self

    def inputs(self, initial: StartingValues, years: np.ndarray) -> np.ndarray:
        panel = initial.panel
        shift = np.zeros((len(panel.locations), len(panel.ages), len(years)))
        for place, year, by_age in self.rises:
            if place in panel.locations and year in panel.years:
                shift[panel.locations.index(place), :, year - years[0]] = by_age
        return shift

    def effect(self, axes: Axes, inputs: Any) -> Effect:
        return Mean(inputs)

    def without_data(self) -> Term:
        return LocalShocks(name=self.name)

    def warning(self) -> str:
        return FOUND.format(listed([f"{place} in {year}" for place, year, _ in self.rises]))


def local_shocks(panel: Panel) -> list[LocalShocks]:
    """The term for any place and year whose deaths stand far above those of every year nearby.

    So a lasting step is none, and nor is the return from a dip. Rates alone cannot tell one from chance.
    """
    if len(panel.locations) < FEWEST_PLACES or too_short(panel) or not panel.has_counts:
        return []
    deaths, exposure = filled_counts(panel)
    with_data, rises = np.flatnonzero(deaths.any(axis=(0, 1))), []
    for i, t in enumerate(with_data):
        nearby = np.r_[with_data[max(i - NEARBY, 0) : i], with_data[i + 1 : i + 1 + NEARBY]]
        now = deaths[..., t], exposure[..., t]
        standings = [_standing(*_comparable(*now, deaths[..., s], exposure[..., s])) for s in nearby]
        struck = np.min(standings, axis=0) >= 1
        if not struck.any():
            continue
        observed, usual = _comparable(
            *now, deaths[..., nearby].sum(axis=2), exposure[..., nearby].sum(axis=2)
        )
        elsewhere = (observed[~struck].sum(axis=0) + 1) / (usual[~struck].sum(axis=0) + 1)
        for place in np.flatnonzero(struck):
            by_age = np.log((observed[place] + 1) / (usual[place] * elsewhere + 1))
            rises.append((panel.locations[place], int(panel.years[t]), tuple(by_age.round(4).tolist())))
    return [LocalShocks(tuple(sorted(rises)))] if rises else []


def without_local_shocks(panel: Panel) -> Panel:
    """The panel with those places and years missing, so that they do not pass for a national crisis."""
    struck = np.zeros(panel.deaths.shape, dtype=bool)
    for place, year, _ in (rise for term in local_shocks(panel) for rise in term.rises):
        struck[..., panel.locations.index(place), :, year - panel.years[0]] = True
    if not struck.any():
        return panel
    deaths, rates = (np.where(struck, np.nan, values) for values in (panel.deaths, panel.rates))
    return replace(panel, deaths=deaths, rates=rates, suppressed=panel.suppressed & ~struck)


def _comparable(
    deaths: np.ndarray, exposure: np.ndarray, other_deaths: np.ndarray, other_exposure: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The deaths (location, age), and those that the other rates would give, where both are known."""
    known = other_exposure > 0
    return deaths * known, other_deaths * exposure / np.where(known, other_exposure, np.inf)


def _standing(deaths: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """Each place's rise over the typical one, as a share of the least that makes a shock."""
    observed, expected = deaths.sum(axis=1), usual.sum(axis=1)
    known = (observed > 0) & (expected > 0)
    standing = np.zeros(len(observed))
    if known.sum() >= FEWEST_PLACES:
        rise = np.log(observed[known] / expected[known])
        rise -= np.median(rise)
        by_chance = np.sqrt(1 / observed[known] + 1 / expected[known])
        sd = np.maximum(by_chance, np.median(np.abs(rise)) / NORMAL_QUARTILE)
        standing[known] = rise / np.maximum(LEAST_RISE, LEAST_SDS * sd)
    return standing
