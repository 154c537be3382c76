"""One population's figures for one measure, with their draws at hand, so that each is made only once."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from stmort.engine.draws import interval
from stmort.engine.memory import require_memory
from stmort.measures.checks.answers import believable, is_absurd
from stmort.measures.labelled.labels import Key
from stmort.measures.labelled.values import Measure


@dataclass(frozen=True, eq=False)
class Figures:
    """`draws` are (draw, location, year), and there may be none. What is unknown or absurd is NaN in them.

    `observed` are the values themselves (location, year), where the estimate is not the median of the draws.
    `ends` are the estimate and its interval, stacked.
    """

    draws: np.ndarray
    observed: np.ndarray | None
    ends: np.ndarray
    level: float
    n_absurd: int = 0

    @classmethod
    def of(cls, measure: Measure, key: Key, level: float, scale: float | np.ndarray = 1.0) -> Self:
        """`scale` multiplies the figures (location, year), and NaN in it leaves one out."""
        part, age = measure._part(key), measure._labels.ages[0]
        n_locations, _, n_years = part.shape
        size = part.n_draws * n_locations * n_years
        require_memory(32 * size, "a measure's draws", "Ask for fewer draws or years.")
        draws = measure._every_draw(key)[:, :, 0] if part.n_draws else np.empty((0, n_locations, n_years))
        observed = part.everywhere()[:, 0] if part.observed else None
        ends = summarised(draws, observed, level)
        if part.textbook:
            ends[1:] = np.concatenate([part.textbook(at, level)[:, :, 0] for at in part.chunks()], axis=1)
        n_absurd = 0
        if measure.name == "ex":
            n_absurd, ends = int(is_absurd(ends[0], age).sum()), believable(ends, age)
        unknown = np.where(np.isnan(ends[0]), np.nan, scale)
        observed = None if observed is None else observed * unknown
        return cls(draws * unknown, observed, ends * unknown, level, n_absurd)

    @classmethod
    def side_by_side(cls, several: Sequence["Figures"]) -> Self:
        """Several populations of one location each, as if they were locations."""
        values = [one.observed for one in several if one.observed is not None]
        draws = np.concatenate([one.draws for one in several], axis=1)
        ends = np.concatenate([one.ends for one in several], axis=1)
        return cls(draws, np.concatenate(values) if values else None, ends, several[0].level)

    @property
    def has_no_deaths(self) -> np.ndarray:
        """Where an observed figure rests on none. Its replicates are then all zero, which is no certainty."""
        return np.zeros(self.ends[0].shape, bool) if self.observed is None else self.observed == 0

    @cached_property
    def every(self) -> np.ndarray:
        """The draws, after the observed values if there are any: what is derived from one is from both."""
        return self.draws if self.observed is None else np.concatenate([self.observed[None], self.draws])

    def apart(self, derived: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        """The draws and the observed values of something that was derived from `every`."""
        return (derived, None) if self.observed is None else (derived[1:], derived[0])

    def summary(self, derived: np.ndarray, names: tuple[str, str, str]) -> dict[str, np.ndarray]:
        """The estimate and interval of something that was derived from `every`, under these `names`."""
        return dict(zip(names, summarised(*self.apart(derived), self.level), strict=True))

    def chance_above_zero(self, derived: np.ndarray) -> np.ndarray:
        """The share of the draws of something derived from `every` that are positive. A tie counts half."""
        draws, _ = self.apart(derived)
        return (np.sign(draws).mean(axis=0) + 1) / 2 if len(draws) else np.full(derived.shape[1:], np.nan)


def summarised(draws: np.ndarray, observed: np.ndarray | None, level: float) -> np.ndarray:
    """The estimate, lower end and upper end, stacked. One undefined draw leaves the interval undefined."""
    ends = np.full((3, *draws.shape[1:]), np.nan)
    if len(draws):
        ends[:] = np.where(np.isnan(draws).any(axis=0), np.nan, interval(draws, level))
    if observed is not None:
        ends[0] = observed
    return ends
