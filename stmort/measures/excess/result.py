"""Excess deaths as tables, summed over any of sex, location, age and year."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Generic

import numpy as np
import pandas as pd

from stmort._core.labels import counted
from stmort.engine.draws import interval
from stmort.errors import ModelError
from stmort.measures.checks.answers import is_absurd, without_absurd
from stmort.measures.excess import lost_years
from stmort.measures.excess.baseline import Baseline, Sums
from stmort.measures.modelled import AnyFit
from stmort.panel import Panel

AXES = ("location", "sex", "age", "year")
By = str | Sequence[str]


@dataclass(frozen=True, eq=False, repr=False)
class ExcessDeaths(Generic[AnyFit]):
    """Observed deaths beside a baseline's, as `excess_deaths` gives them.

    Suppressed and missing cells are left out of the observed and the expected deaths alike. Every figure
    rests on what was published alone: counts, and the ranges of the suppressed ones.

    Parameters
    ----------
    panel : Panel
        The data, of the baseline's years and of those compared with it.
    fits : tuple of Fit
        The baseline of each sex.
    warnings : tuple of str
        Whatever in the data or the baselines may make the result wrong.
    """

    panel: Panel
    fits: tuple[AnyFit, ...]
    warnings: tuple[str, ...]
    _baselines: tuple[Baseline, ...] = field(kw_only=True)

    @property
    def years(self) -> np.ndarray:
        """The years that are compared with the baseline."""
        return self._baselines[0].panel.years

    def to_frame(self, by: By = AXES, level: float = 95) -> pd.DataFrame:
        """Observed, expected and excess deaths.

            excess = observed - expected
            ratio = observed / expected

        `expected` is the baseline's mean, allowing for which cells were published. It adds up over any cells.
        Intervals are those of the summed draws. They hold the baseline's uncertainty and Poisson chance, so
        in an ordinary year the interval of the excess should hold zero.

        Parameters
        ----------
        by : str or sequence of str
            Any of `location`, `sex`, `age` and `year`. Deaths are summed over the others, so `()` gives the
            total.
        level : float
            The central interval's level, in percent.

        Returns
        -------
        pandas.DataFrame
            The labels; `observed`; `expected`, `excess` and `ratio`, each with a `_lower` and an `_upper`
            column; and `cells_left_out`, the number of suppressed or missing cells. Where the publisher
            suppressed counts, `full_excess` and `full_ratio` follow, with their intervals: they take in those
            cells too, at modelled counts. A row with no published cell is empty.
        """
        kept = _chosen(by, AXES)

        def columns(full: bool) -> dict[str, np.ndarray]:
            values = np.stack([_columns(sums, level) for sums in self._sums(kept, full=full)], axis=1)
            return dict(zip(_COLUMNS, values.reshape(len(values), -1), strict=True))

        frame = self._labels(kept).assign(**columns(False)).astype({"cells_left_out": int})
        if self._baselines[0].rule:
            full = columns(True)
            return frame.assign(**{f"full_{n}": full[n] for n in full if n.startswith(("excess", "ratio"))})
        return frame

    def draws(self, by: By = ()) -> np.ndarray:
        """Joint draws of the excess deaths, for calculations of your own.

        Parameters
        ----------
        by : str or sequence of str
            As for `to_frame`. Draws are joint between rows, unless they are summed over two sexes.

        Returns
        -------
        numpy.ndarray
            Over (draw, row of `to_frame(by)`).
        """
        excess = [
            np.where(sums.compared > 0, sums.observed - sums.counts, np.nan)
            for sums in self._sums(_chosen(by, AXES))
        ]
        return np.stack(excess, axis=1).reshape(len(excess[0]), -1)

    def life_expectancy_lost(
        self, by: By = ("location", "year"), age: float | None = None, level: float = 95
    ) -> pd.DataFrame:
        """How far period life expectancy fell short of the baseline's, for each sex.

            lost = e(expected deaths) - e(observed deaths)

        Parameters
        ----------
        by : str or sequence of str
            `location`, `year`, both or neither. Deaths and exposures are summed over the other before the
            tables are made.
        age : float, optional
            The age of the life expectancy. By default, the first.
        level : float
            The central interval's level, in percent.

        Returns
        -------
        pandas.DataFrame
            The labels, `age`, the `observed` and `expected` life expectancies, `lost`, `lost_lower` and
            `lost_upper`, in years. A row is empty if it has no deaths, or if over a tenth of its expected
            deaths are in suppressed or missing cells.
        """
        kept = _chosen(by, ("location", "sex", "year"))
        age = float(self.panel.ages.starts[0] if age is None else age)
        tables = [
            lost_years.years_lost(baseline, age, level, by_place="location" in kept, by_year="year" in kept)
            for baseline in self._baselines
        ]
        values = np.stack(tables, axis=2).reshape(len(lost_years.COLUMNS), -1)
        frame = self._labels({*kept, "sex"}).assign(
            age=age, **dict(zip(lost_years.COLUMNS, values, strict=True))
        )
        absurd = is_absurd(frame["observed"], age) | is_absurd(frame["expected"], age)
        return without_absurd(frame, lost_years.COLUMNS, absurd=absurd)[0]

    def _sums(self, by: set[str], *, full: bool = False) -> Iterator[Sums]:
        """For each location and then each sex, as far as they are kept apart."""
        for place in range(len(self.panel.locations)) if "location" in by else [None]:
            sexes = [
                each.total(by, full=full) if place is None else each.sums(place, by, full=full)
                for each in self._baselines
            ]
            if "sex" in by or len(sexes) == 1:
                yield from sexes
            else:
                yield Sums(*map(np.add, *map(_in_order, sexes)))

    def _labels(self, by: set[str]) -> pd.DataFrame:
        ages = self.panel.ages
        levels = {
            "location": self.panel.locations,
            "sex": [baseline.panel.sex for baseline in self._baselines],
            "age": range(len(ages)),
            "year": self.years,
        }
        kept = [axis for axis in AXES if axis in by]
        if not kept:
            return pd.DataFrame(index=[0])
        labels = pd.MultiIndex.from_product([levels[axis] for axis in kept], names=kept).to_frame(index=False)
        if "age" in by:
            group, position = labels.pop("age"), kept.index("age")
            labels.insert(position, "age_start", ages.starts[group])
            labels.insert(position + 1, "age_end", np.where(np.isinf(ages.ends), np.nan, ages.ends)[group])
        return labels

    def __repr__(self) -> str:
        total = self.to_frame(()).iloc[0]
        years = "-".join(map(str, dict.fromkeys(self.years[[0, -1]])))
        lines = [
            f"ExcessDeaths in {years}, {counted(len(self.panel.locations), 'location')}",
            *(f"  warning   {warning}" for warning in self.warnings),
            f"  baseline  {type(self.fits[0].model).__name__}, fitted up to {self.years[0] - 1}",
            f"  observed  {total['observed']:,.0f}",
            f"  expected  {total['expected']:,.0f}",
            "  excess    {excess:,.0f} (95% interval {excess_lower:,.0f} to {excess_upper:,.0f})".format(
                **total
            ),
            "Read it with .to_frame(by=...) or .life_expectancy_lost().",
        ]
        return "\n".join(lines)


def _chosen(by: By, offered: Sequence[str]) -> set[str]:
    names = [by] if isinstance(by, str) else list(by)
    unknown = [name for name in names if name not in offered]
    if unknown:
        raise ModelError(f"These results are given by any of {', '.join(offered)}, not by {unknown[0]!r}.")
    return set(names)


def _in_order(sums: Sums) -> Sums:
    """The draws of each sum, ordered by their means, with each keeping its own Poisson chance.

    The sexes are fitted apart, so their draws are unrelated, but a bad year is bad for both. Adding them in
    order takes their baselines' errors to go fully together, which gives the widest interval that they can.
    """
    order = np.argsort(sums.means, axis=0)
    return sums._replace(counts=np.take_along_axis(sums.counts, order, axis=0))


_COLUMNS = (
    "observed",
    *(f"{name}{end}" for name in ("expected", "excess", "ratio") for end in ("", "_lower", "_upper")),
    "cells_left_out",
)


def _columns(sums: Sums, level: float) -> np.ndarray:
    """The `_COLUMNS`, stacked."""
    _, fewest, most = interval(sums.counts, level)
    opposed = np.stack([sums.expected, most, fewest])  # the most deaths expected make the least excess
    ratios = np.divide(sums.observed, opposed, out=np.full(opposed.shape, np.nan), where=opposed > 0)
    values = [sums.observed, sums.expected, fewest, most, *(sums.observed - opposed), *ratios]
    return np.stack([*np.where(sums.compared > 0, values, np.nan), sums.left_out])
