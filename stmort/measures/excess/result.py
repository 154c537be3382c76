"""Excess deaths as tables, summed over any of sex, group, cause, location, age and year."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import Any, Generic

import numpy as np
import pandas as pd

from stmort._core.arithmetic import divided
from stmort._core.labels import counted
from stmort._core.spans import Span
from stmort._core.splits import ALL, SPLITS
from stmort.engine.draws import few_draws, interval
from stmort.errors import ModelError
from stmort.measures.answers.request import Request
from stmort.measures.catalogue import Options
from stmort.measures.excess.baseline import Baseline, Sums
from stmort.measures.excess.measured import Measured
from stmort.measures.labelled.labels import Key
from stmort.measures.labelled.values import blank_if_open
from stmort.measures.lifetable.closure import Choice
from stmort.measures.lifetable.regions import Regions, members_of
from stmort.measures.modelled import AnyFit
from stmort.measures.quantiles import warn_of_draws
from stmort.panel import Panel

AXES = ("location", "sex", "age", "year")
"""Those that all data have."""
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
        The baseline of each sex. Data with groups or causes have one `SplitFit` for them all.
    warnings : tuple of str
        Whatever in the data or the baselines may make the result wrong.
    """

    panel: Panel
    fits: tuple[AnyFit, ...]
    warnings: tuple[str, ...]
    _baselines: Mapping[Key, Baseline] = field(kw_only=True)
    _closure: Choice = field(default=None, kw_only=True)
    _levels_checked: set[float] = field(default_factory=set, init=False)

    @property
    def years(self) -> np.ndarray:
        """The years that are compared with the baseline."""
        return self._first.panel.years

    @property
    def _first(self) -> Baseline:
        return next(iter(self._baselines.values()))

    def to_frame(
        self, by: By | None = None, level: float = 95, *, regions: Regions | None = None
    ) -> pd.DataFrame:
        """Observed, expected and excess deaths.

            excess = observed - expected
            ratio = observed / expected

        `expected` is the baseline's mean, allowing for which cells were published. It adds up over any cells.
        Intervals are those of the summed draws. They hold the baseline's uncertainty and Poisson chance, so
        in an ordinary year the interval of the excess should hold zero.

        Parameters
        ----------
        by : str or sequence of str, optional
            Any of `location`, `sex`, `group`, `cause`, `age` and `year`: by default, all that the data have.
            Deaths are summed over the others, so `()` gives the total. Groups and causes come with their
            totals, which are labelled `all`.
        level : float
            The central interval's level, in percent.
        regions : str or mapping, optional
            Regions in place of the locations: a name for them all, or a mapping from each name to its
            locations. A sum over them counts each of their locations once.

        Returns
        -------
        pandas.DataFrame
            The labels; `observed`; `expected`, `excess` and `ratio`, each with a `_lower` and an `_upper`
            column; and `cells_left_out`, the number of suppressed or missing cells. Where the publisher
            suppressed counts, `full_excess` and `full_ratio` follow, with their intervals: they take in those
            cells too, at modelled counts. A row with no published cell is empty.
        """
        kept = _chosen(by, axes_of(self.panel))
        self._warn_of_draws(level)

        def columns(full: bool) -> dict[str, np.ndarray]:
            values = np.stack([_columns(s, level) for s in self._sums(kept, regions, full=full)], axis=1)
            return dict(zip(_COLUMNS, values.reshape(len(values), -1), strict=True))

        frame = self._labels(kept, regions).assign(**columns(False)).astype({"cells_left_out": int})
        if self._first.rule:
            full = columns(True)
            return frame.assign(**{f"full_{n}": full[n] for n in full if n.startswith(("excess", "ratio"))})
        return frame

    def draws(self, by: By = (), *, regions: Regions | None = None) -> np.ndarray:
        """Joint draws of the excess deaths, for calculations of your own.

        Parameters
        ----------
        by, regions
            As for `to_frame`. In each draw, groups and causes add up to their totals.

        Returns
        -------
        numpy.ndarray
            Over (draw, row of `to_frame(by)`).
        """
        excess = [
            np.where(sums.compared > 0, sums.observed - sums.counts, np.nan)
            for sums in self._sums(_chosen(by, axes_of(self.panel)), regions)
        ]
        return np.stack(excess, axis=1).reshape(len(excess[0]), -1)

    def life_expectancy_lost(
        self,
        by: By = ("location", "year"),
        age: float | None = None,
        level: float = 95,
        *,
        regions: Regions | None = None,
        closure: Choice = None,
    ) -> pd.DataFrame:
        """How far period life expectancy fell short of the baseline's, for each sex and group.

            lost = e(expected deaths) - e(observed deaths)

        It is for all causes together. One cause, or ages that stop before 80, give an error.

        Parameters
        ----------
        by : str or sequence of str
            `location`, `year`, both or neither. Deaths and exposures are summed over the other before the
            tables are made.
        age : float, optional
            The age of the life expectancy. By default, the first.
        level : float
            The central interval's level, in percent.
        regions : str or mapping, optional
            As for `to_frame`.
        closure : str or function, optional
            How the oldest ages are closed, as in `life_table`.

        Returns
        -------
        pandas.DataFrame
            The labels, `age`, the `observed` and `expected` life expectancies, `lost`, `lost_lower` and
            `lost_upper`, in years. A row is empty if it has no deaths, or if over a tenth of its expected
            deaths are in suppressed or missing cells.
        """
        return self._measured(by, level, regions).life_expectancy_lost(age, closure or self._closure)

    def measure(
        self,
        names: str | Sequence[str],
        by: By = ("location", "year"),
        level: float = 95,
        *,
        regions: Regions | None = None,
        ages: Span | float | None = None,
        pool: int = 1,
        per: float = 1,
        **options: Any,
    ) -> pd.DataFrame:
        """Any measure of the observed deaths and of the expected ones, for each sex, group and cause.

            difference = measure(observed deaths) - measure(expected deaths)

        Its interval holds the baseline's uncertainty, Poisson chance, and any doubt about suppressed counts.

        Parameters
        ----------
        names : str or sequence of str
            As in `Rates.measure`, such as `standardised-rate`.
        by, level, regions
            As for `life_expectancy_lost`.
        ages : pair of float, optional
            Measure only the age groups that start in this range.
        pool : int
            If the years are kept apart, measure rolling periods of so many. Each is labelled by its last.
        per : float
            Give a rate per so many person-years, such as 100,000.
        **options
            `standard`, `closure`, `a0` and `ax`, as in `Rates.measure`.

        Returns
        -------
        pandas.DataFrame
            The labels, `measure`, `observed`, `expected`, `difference`, `difference_lower` and
            `difference_upper`. `share_modelled` is the share of the deaths that would be expected in
            suppressed or missing cells. A row is empty if that is over a tenth.
        """
        options.setdefault("closure", self._closure)
        request = Request(names, Options(**options), per=per)
        measured = self._measured(by, level, regions, ages=ages, pool=pool)
        return pd.concat(list(measured.measures(request)), ignore_index=True)

    def _measured(self, by: By, level: float, regions: Regions | None, **options: Any) -> Measured:
        kept = _chosen(by, [axis for axis in axes_of(self.panel) if axis != "age"])
        self._warn_of_draws(level)
        if "location" not in kept:
            (members,) = self._places(kept, regions).values()
            regions = {ALL: [self.panel.locations[i] for i in members]}
        return Measured(self.panel, self._baselines, kept, level, regions, **options)

    def _warn_of_draws(self, level: float) -> None:
        if level not in self._levels_checked:
            self._levels_checked.add(level)
            warn_of_draws(self._first.n_draws, level)

    def _all_warnings(self, level: float) -> tuple[str, ...]:
        """`warnings`, and any that the draws are too few for this level."""
        return (*self.warnings, *few_draws(self._first.n_draws, level))

    def _places(self, by: set[str], regions: Regions | None) -> dict[str, np.ndarray]:
        """The positions of the locations in each row."""
        locations = self.panel.locations
        places = members_of({name: [name] for name in locations} if regions is None else regions, locations)
        return places if "location" in by else {ALL: np.unique(np.concatenate(list(places.values())))}

    def _splits(self, by: set[str]) -> dict[str, tuple[str, ...]]:
        """The sexes, groups and causes in the rows."""
        splits = {}
        for axis, labels in zip(self.panel.splits, zip(*self._baselines, strict=True), strict=True):
            totals = () if axis == "sex" else (ALL,)
            splits[axis] = (*dict.fromkeys(labels), *totals) if axis in by else (SPLITS[axis],)
        return splits

    def _sums(self, by: set[str], regions: Regions | None, *, full: bool = False) -> Iterator[Sums]:
        """For each place, and then each sex, group and cause, as far as they are kept apart."""
        rows = list(product(*self._splits(by).values()))
        for members in self._places(by, regions).values():
            parts = {
                key: Sums.added(baseline.sums(i, by, full=full) for i in members)
                for key, baseline in self._baselines.items()
            }
            if "sex" not in by:
                parts = _of_both_sexes(parts)
            for row in rows:
                yield Sums.added(sums for key, sums in parts.items() if _belongs(key, row))

    def _labels(self, by: set[str], regions: Regions | None) -> pd.DataFrame:
        ages, places = self.panel.ages, list(self._places(by, regions))
        levels = {"location": places, **self._splits(by), "age": range(len(ages)), "year": self.years}
        kept = [axis for axis in levels if axis in by]
        if not kept:
            return pd.DataFrame(index=[0])
        labels = pd.MultiIndex.from_product([levels[axis] for axis in kept], names=kept).to_frame(index=False)
        if "age" in by:
            group, position = labels.pop("age"), kept.index("age")
            labels.insert(position, "age_start", ages.starts[group])
            labels.insert(position + 1, "age_end", blank_if_open(ages.ends)[group])
        return labels

    def __repr__(self) -> str:
        total = self.to_frame(()).iloc[0]
        years = "-".join(map(str, dict.fromkeys(self.years[[0, -1]])))
        ends = f"{total['excess_lower']:,.0f} to {total['excess_upper']:,.0f}"
        lines = [
            f"ExcessDeaths in {years}, {counted(len(self.panel.locations), 'location')}",
            *(f"  warning   {warning}" for warning in self.warnings),
            f"  baseline  {type(self.fits[0].model).__name__}, fitted up to {self.years[0] - 1}",
            f"  observed  {total['observed']:,.0f}",
            f"  expected  {total['expected']:,.0f}",
            f"  excess    {total['excess']:,.0f} (95% interval {ends})",
            "Read it with .to_frame(by=...), .life_expectancy_lost() or .measure(name).",
        ]
        return "\n".join(lines)


def axes_of(panel: Panel) -> list[str]:
    """What the panel's excess deaths can be given by."""
    return ["location", *(axis for axis in SPLITS if axis in panel.axes), "age", "year"]


def _chosen(by: By | None, offered: Sequence[str]) -> set[str]:
    names = [by] if isinstance(by, str) else list(offered if by is None else by)
    unknown = [name for name in names if name not in offered]
    if unknown:
        raise ModelError(f"These results are given by any of {', '.join(offered)}, not by {unknown[0]!r}.")
    return set(names)


def _belongs(key: Key, row: Key) -> bool:
    return all(wanted in (label, ALL) for label, wanted in zip(key, row, strict=True))


def _of_both_sexes(parts: Mapping[Key, Sums]) -> dict[Key, Sums]:
    """Each group and cause, with the second sex's draws put in the order of the first's means.

    The sexes are fitted apart, so their draws are unrelated, but a bad year is bad for both. Adding them in
    order takes their baselines' errors to go fully together, which gives the widest interval that they can.
    The first sex's draws stay in place, so the sums keep the errors that its groups and causes share.
    """
    both: dict[Key, Sums] = {}
    for (_, *others), sums in parts.items():
        if (first := both.get(key := (SPLITS["sex"], *others))) is not None:
            counts = np.empty_like(sums.counts)
            in_order = np.take_along_axis(sums.counts, np.argsort(sums.means, axis=0), axis=0)
            np.put_along_axis(counts, np.argsort(first.means, axis=0), in_order, axis=0)
            sums = Sums.added([first, sums._replace(counts=counts)])
        both[key] = sums
    return both


_COLUMNS = (
    "observed",
    *(f"{name}{end}" for name in ("expected", "excess", "ratio") for end in ("", "_lower", "_upper")),
    "cells_left_out",
)


def _columns(sums: Sums, level: float) -> np.ndarray:
    """The `_COLUMNS`, stacked."""
    _, fewest, most = interval(sums.counts, level)
    opposed = np.stack([sums.expected, most, fewest])  # the most deaths expected make the least excess
    ratios = divided(sums.observed, opposed, np.nan)
    values = [sums.observed, sums.expected, fewest, most, *(sums.observed - opposed), *ratios]
    return np.stack([*np.where(sums.compared > 0, values, np.nan), sums.left_out])
