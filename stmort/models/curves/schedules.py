"""Schedules of mortality by age, a row each, ready for one likelihood."""

import logging
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from stmort._core.censoring import at_their_middles, best_log_chance, n_possible
from stmort.ages import Ages
from stmort.errors import DataError, ModelError
from stmort.measures.checks.data import warn_about
from stmort.measures.lifetable.arrays import Rules
from stmort.measures.lifetable.frames import panel_from
from stmort.panel import Panel

log = logging.getLogger("stmort")

LIKELIHOODS = ("poisson", "binomial", "least-squares")


@dataclass(frozen=True, eq=False)
class Schedules:
    """Arrays over (schedule, age), with zeros where a cell is neither `observed` nor `suppressed`.

    A `suppressed` cell has a count in `suppressed_range`, or else in its own `suppressed_bounds`. In a table
    of rates alone, each exposure is 1. `causes` names the cause, if the deaths are of one alone.
    """

    labels: pd.DataFrame
    ages: Ages
    deaths: np.ndarray
    exposure: np.ndarray
    observed: np.ndarray
    suppressed: np.ndarray
    suppressed_range: tuple[int, int]
    likelihood: str
    suppressed_bounds: np.ndarray | None = None
    causes: tuple[str, ...] = ()

    @classmethod
    def of(cls, panel: Panel, likelihood: str | None) -> "Schedules":
        """Each sex, location and year of a panel, in that order."""
        if likelihood not in (None, *LIKELIHOODS):
            raise ModelError(f"Unknown likelihood {likelihood!r}: choose from {', '.join(LIKELIHOODS)}.")
        panel._require_unsplit()
        counts = panel.has_counts
        if not counts and np.isnan(panel.rates).all():
            raise DataError("The data hold neither deaths with their exposures nor death rates.")
        if not counts and likelihood in ("poisson", "binomial"):
            raise ModelError(
                f"The {likelihood} likelihood needs deaths and exposures: for rates, choose least-squares."
            )
        if not counts and likelihood is None:
            log.info("The data hold only rates, so the fit is by least squares on their logarithms.")
        likelihood = likelihood or ("poisson" if counts else "least-squares")

        warn_about(panel)
        sexes = [part.sex for part in panel.by_sex()]

        def rows(values: np.ndarray) -> np.ndarray:
            return values[list(map(panel.sexes.index, sexes))].swapaxes(2, 3).reshape(-1, len(panel.ages))

        deaths = rows(panel.deaths if counts else panel.rates)
        exposure = rows(panel.exposure) if counts else np.ones(deaths.shape)
        observed, suppressed = (exposure > 0) & ~np.isnan(deaths), (exposure > 0) & rows(panel.suppressed)
        if missing := int(np.sum(~observed & ~suppressed)):
            log.info(
                f"Left out of the likelihood: {missing:,} of {deaths.size:,} cells, which are missing or "
                "have no exposure."
            )
        if likelihood == "least-squares" and (lost := int(np.sum(suppressed | (observed & (deaths == 0))))):
            log.warning(
                f"Left out: {lost:,} zero or suppressed cells, which have no logarithm. This biases the "
                "rates upwards; the poisson likelihood keeps them."
            )
            observed, suppressed = observed & (deaths > 0), np.zeros_like(suppressed)
        own = panel.suppressed_bounds
        index = pd.MultiIndex.from_product([sexes, panel.locations, panel.years])
        return cls(
            labels=index.to_frame(index=False, name=["sex", "location", "year"])[["location", "sex", "year"]],
            ages=panel.ages,
            deaths=np.where(observed, deaths, 0.0),
            exposure=np.where(observed | suppressed, exposure, 0.0),
            observed=observed,
            suppressed=suppressed,
            suppressed_range=panel.suppressed_range,
            likelihood=likelihood,
            suppressed_bounds=None if own is None else np.stack([rows(end) for end in panel.bounds()]),
            causes=panel.causes,
        )

    def __len__(self) -> int:
        return len(self.deaths)

    @property
    def used(self) -> np.ndarray:
        return self.observed | self.suppressed

    @property
    def bounds(self) -> np.ndarray:
        """The least and the most deaths of each cell, stacked."""
        own = self.suppressed_bounds
        hidden = np.reshape(self.suppressed_range, (2, 1, 1)) if own is None else own
        return np.where(self.suppressed, hidden, self.deaths)

    @property
    def best_log_chances(self) -> np.ndarray:
        """The most that each suppressed cell can add to a log-likelihood, and zero for the others."""
        best = np.zeros(self.deaths.shape)
        best[self.suppressed] = best_log_chance(self.bounds[:, self.suppressed])
        return best

    @property
    def arrays(self) -> tuple[np.ndarray, ...]:
        """The data of a `Deviance`."""
        bounds = self.bounds
        return bounds[0], self.exposure, self.suppressed * n_possible(bounds), self.best_log_chances

    @property
    def reach(self) -> tuple[np.ndarray, np.ndarray]:
        """The ages between which each schedule has data. An open group informs its first five years."""
        ends = np.where(np.isinf(self.ages.ends), self.ages.midpoints, self.ages.ends)
        return np.where(self.used, self.ages.starts, np.inf).min(axis=1), np.max(self.used * ends, axis=1)

    def take(self, rows: Any) -> "Schedules":
        names = ("deaths", "exposure", "observed", "suppressed")
        arrays = {name: getattr(self, name)[rows] for name in names}
        if self.suppressed_bounds is not None:
            arrays["suppressed_bounds"] = self.suppressed_bounds[:, rows]
        return replace(self, labels=self.labels.iloc[rows].reset_index(drop=True), **arrays)

    def pooled(self, size: int) -> "Schedules":
        """Each run of `size` rows added up, with suppressed counts at the middle of their range."""
        shape = (-1, size, len(self.ages))
        deaths = at_their_middles(self.bounds).reshape(shape).sum(axis=1)
        exposure = self.exposure.reshape(shape).sum(axis=1)
        first, none = self.take(slice(None, None, size)), np.zeros(deaths.shape, bool)
        return replace(first, deaths=deaths, exposure=exposure, observed=exposure > 0, suppressed=none)

    def describe(self, row: int) -> str:
        return ", ".join(map(str, self.labels.iloc[row]))


def as_panel(data: Panel | pd.DataFrame) -> Panel:
    """A panel from a tidy frame, which may lack a year (it is then 0) and may call its locations `group`."""
    if isinstance(data, Panel):
        return data
    if not isinstance(data, pd.DataFrame):
        raise DataError(
            f"Expected a Panel or a data frame, not {type(data).__name__}: read files with read_panel."
        )
    frame = data if "location" in data else data.rename(columns={"group": "location"})
    columns = set(frame)
    has_rates = columns & {"rate", "mx", "qx"} or {"deaths", "exposure"} <= columns
    if not (has_rates and columns & {"age", "age_start"}):
        raise DataError(
            "A table needs the column age or age_start, with deaths and exposure or with rate, mx or qx. "
            f"Individual records need entry, exit and died. This one has {', '.join(map(str, data))}."
        )
    if {"year", "age_start", "age_end", "deaths", "exposure"} <= columns:
        return Panel.from_frame(frame)  # which alone knows suppressed counts
    return panel_from(frame, Rules(), None)
