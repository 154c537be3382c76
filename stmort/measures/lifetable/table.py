"""`life_table`: period and cohort tables from counts, rates, probabilities, a fit or a forecast."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from stmort.ages import Ages
from stmort.errors import DataError, ModelError
from stmort.measures.lifetable.arrays import Rules
from stmort.measures.lifetable.closure import Choice
from stmort.measures.lifetable.columns import Columns, age_index
from stmort.measures.lifetable.frames import panel_from
from stmort.measures.lifetable.measure import Measure, describe, long_frame
from stmort.measures.lifetable.observed import Observed
from stmort.measures.lifetable.periods import Tables
from stmort.measures.lifetable.regions import Regions, aggregate, exposure_through, members_of
from stmort.measures.lifetable.sources import Modelled, Source
from stmort.measures.lifetable.standards import Standard, standard_weights
from stmort.measures.lifetable.years_lived import A0, Ax
from stmort.panel import Panel

log = logging.getLogger("stmort")

RADIX = 100_000
COLUMNS = {"mx": 1, "qx": 1, "ax": 1, "lx": RADIX, "dx": RADIX, "Lx": RADIX, "Tx": RADIX, "ex": 1}
At = float | Sequence[float] | np.ndarray | None


@dataclass(frozen=True, eq=False, repr=False)
class LifeTable:
    """Life tables for every sex, location and year. Ages must be ones at which a group starts."""

    _tables: Sequence[Tables]
    notes: tuple[str, ...]
    """How the tables were closed, and what was left out or fell back."""

    def to_frame(self, ages: Sequence[float] | np.ndarray | None = None) -> pd.DataFrame:
        """The tables of observed rates, or of a model's median rates, with 100,000 alive at the first age.

        `ages` abridges them, to groups that start at these ages.
        """
        frames = []
        for tables in self._tables:
            starts = tables.shown.starts if ages is None else np.asarray(ages, dtype=float)

            def stacked(whole: Columns, starts: np.ndarray = starts) -> np.ndarray:
                cut = whole.abridge(starts)
                return np.concatenate([getattr(cut, name) * scale for name, scale in COLUMNS.items()])

            values = dict(zip(COLUMNS, np.split(tables.estimate(stacked), len(COLUMNS)), strict=True))
            frames.append(
                long_frame(tables, {"age_start": starts, "age_end": np.r_[starts[1:], np.nan]}, values)
            )
        return pd.concat(frames, ignore_index=True)

    def life_expectancy(self, age: At = None) -> Measure:
        """Remaining years of life at one age or several; by default the first."""
        at = self._at(age)
        return Measure("ex", self._tables, lambda c: c.ex[age_index(c.ages, at)], {"age": at})

    def survival(self, start: float, end: float) -> Measure:
        """The probability that a person aged `start` reaches `end`."""
        rows = {"age": self._at(start), "to_age": self._at(end)}
        return Measure("survival", self._tables, lambda c: c.survival(start, end)[None], rows)

    def disparity(self, age: At = None) -> Measure:
        """Lifespan disparity, e-dagger: the mean years of life expectancy lost at a death after `age`."""
        at = self._at(age)
        return Measure("disparity", self._tables, lambda c: c.disparity()[age_index(c.ages, at)], {"age": at})

    def annuity(self, age: At = None, *, interest: float, timing: str = "due") -> Measure:
        """The present value of 1 a year for life, at an `interest` such as 0.02.

        It is paid yearly in advance (`due`), yearly in arrears (`immediate`), or is `continuous`.
        """
        at = self._at(age)
        return Measure(
            "annuity", self._tables, lambda c: c.annuity(interest, timing)[age_index(c.ages, at)], {"age": at}
        )

    def standardised_rate(self, standard: Standard = "who") -> Measure:
        """The death rate from the first age on, in a standard population.

        That is `who`, `european`, `us`, or a mapping from the start of each age group to its people.
        """
        return Measure(
            "rate",
            self._tables,
            lambda c: np.tensordot(standard_weights(standard, c.ages), c.mx, 1)[None],
            {"age": self._at(None)},
        )

    def _at(self, age: At) -> np.ndarray:
        ages = self._tables[0].ages
        return ages.starts[[0] if age is None else age_index(ages, age)]

    def __repr__(self) -> str:
        labels = self._tables[0].shown.labels
        return "\n".join(
            [f"LifeTable: {describe(self._tables)}, ages {labels[0]} to {labels[-1]}", *self.notes]
        )


def life_table(
    source: Any,
    *,
    cohort: bool = False,
    from_age: float | None = None,
    regions: Regions | None = None,
    exposure: Any = None,
    a0: A0 = "andreev-kingkade",
    ax: Ax = "slope",
    closure: Choice = None,
    draws: int = 1000,
    seed: int = 0,
) -> LifeTable:
    """Life tables by the Human Mortality Database's protocol (version 6), unless told otherwise.

    Args:
        source: A panel, a fit, a forecast, or a data frame with `age` and either `deaths` and `exposure`,
            `mx` or `qx`. The frame may also have `age_end`, `year`, `sex` and `location`.
        cohort: Follow those who reach the first age in each year, in place of each year's own rates.
        from_age: The age at which the tables start, if not the source's first.
        regions: Add locations up first: a name for them all, or a mapping from each name to its locations.
        exposure: The weights (location, age, year) with which a model's rates add up to regions. By default
            they are the panel's exposures, and future years keep the last of them.
        a0: `andreev-kingkade`, `coale-demeny` or a number.
        ax: `slope`, `midpoint`, `constant` (a constant hazard), or a number for each group (NaN for `slope`).
        closure: `kannisto`, `gompertz`, `weibull`, `constant`, or a function from ages to death rates, which
            is scaled to each table. By default, Kannisto's law for counts in single ages, Gompertz's for
            other data that stop at a closed group, and otherwise the open group's own rate.
        draws: How many draws give the intervals of a panel or a fit. A forecast has its own.
        seed: Their seed.
    """
    if draws < 2 or seed < 0:
        raise ModelError(f"Intervals need at least 2 draws and a seed of 0 or more, not {draws} and {seed}.")
    if exposure is not None and (regions is None or isinstance(source, Panel | pd.DataFrame)):
        raise ModelError("`exposure` only weights a model's rates when they are added up to `regions`.")
    rules = Rules("both", a0, ax)
    if isinstance(source, pd.DataFrame):
        source = panel_from(source, rules, closure)
    sources: list[Source]
    if isinstance(source, Panel):
        members, panels = None if regions is None else members_of(regions, source.locations), source.by_sex()
        others = (
            panels[::-1] if {panel.sex for panel in panels} == {"female", "male"} else [None] * len(panels)
        )
        sources = [
            Observed(*pair, members, closure, draws, seed) for pair in zip(panels, others, strict=True)
        ]
    else:
        forecast = as_forecast(source, draws, seed)
        panel, drawn = forecast.fit.panel, forecast.draws
        if regions is not None:
            weights = exposure_through(panel, drawn.years, exposure)
            drawn = aggregate(drawn, weights, members_of(regions, drawn.locations))
        sources = [Modelled(drawn, panel.sex, closure)]

    tables = [Tables(s, replace(rules, sex=s.sex).check(s.closure.given), from_age, cohort) for s in sources]
    closures = list(dict.fromkeys(str(s.closure) for s in sources))
    warnings = [note for s in sources for note in s.notes]
    for note in closures:
        log.info(note)
    for note in warnings:
        log.warning(note)
    return LifeTable(tables, (*closures, *warnings))


def as_forecast(source: Any, draws: int, seed: int) -> Any:
    """A forecast as it is, or a fit's draws for its own years."""
    if hasattr(source, "forecast") and hasattr(source, "panel"):
        return source.forecast(int(source.panel.years[-1]), draws=draws, seed=seed)
    if hasattr(source, "draws") and hasattr(source, "fit"):
        return source
    raise DataError(f"Expected a panel, a fit, a forecast or a data frame, not {type(source).__name__}.")


def headline_ages(ages: Ages) -> list[float]:
    """The ages in `life_expectancy.csv`: the first, and 65 where a later group starts there."""
    return [float(ages.starts[0]), *([65.0] if 65 in ages.starts[1:] else [])]
