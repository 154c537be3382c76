"""What `estimate` was asked, checked against the data and turned into tables."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from stmort._core.arguments import check_level, check_number
from stmort._core.labels import listed
from stmort._core.splits import ALL
from stmort.errors import DataError, ModelError, StmortError
from stmort.measures.answers.gaps import group_order, place_order
from stmort.measures.answers.tables import Answers, Questions
from stmort.measures.catalogue import Options, kind_of
from stmort.measures.labelled.sums import Summable
from stmort.measures.lifetable.contributions import contributions
from stmort.measures.lifetable.regions import Regions, members_of
from stmort.measures.lifetable.standards import standard_name
from stmort.measures.lifetable.whole_lives import why_not_whole
from stmort.measures.quantiles import warn_of_draws
from stmort.measures.weighted import WHOLE
from stmort.panel import Panel

log = logging.getLogger("stmort")

USUAL_SPAN = 10  # years over which change is measured, unless the user names two
TABLES = ("estimates", "changes", "gaps", "contributions", "whole_estimates", "whole_changes")


@dataclass(frozen=True, eq=False)
class Request:
    """The arguments of `estimate`, which describes them."""

    measures: str | Sequence[str] | None
    options: Options
    regions: Regions | None = None
    pool: int = 1
    per: float = 1
    compare: tuple[int, int] | None = None
    against: str | None = None
    order: Sequence[str] | None = None
    scores: Any = None
    level: float = 95

    def __post_init__(self) -> None:
        check_number(self.per, "per")
        if not 0 < self.per < np.inf:
            raise ModelError(f"Rates are per some positive number of person-years, not {self.per!r}.")
        check_level(self.level)

    def names(self, rates: Summable) -> list[str]:
        """The measures. By default the standardised rate, and life expectancy if there is one."""
        if self.measures is None:
            is_partial = why_not_whole(rates._labels.splits.get("cause", ()), rates._ages)
            return ["standardised-rate"] if is_partial else ["life-expectancy", "standardised-rate"]
        names = [self.measures] if isinstance(self.measures, str) else list(dict.fromkeys(self.measures))
        if not names:
            raise ModelError("Name at least one measure.")
        return names

    def units(self, rates: Summable) -> dict[str, str]:
        """What each measure's values are in."""
        per = "person-year" if self.per == 1 else f"{self.per:,.10g} person-years"
        kinds = {name: kind_of(name) for name in self.names(rates)}
        of_standard = f" of {standard_name(self.options.standard)}"
        return {
            name: kind.unit + f" per {per}" * kind.is_rate + of_standard * kind.is_standardised
            for name, kind in kinds.items()
        }

    def check_before_fit(self, panel: Panel) -> None:
        """Raise the errors that the tables of a fit would, by trying made-up rates with the same labels."""
        rates = Summable._made_up(panel, panel.years)
        shown, whole, asked = self._prepare(rates)
        for name in self.names(rates):
            kind_of(name).make(shown, asked.options)
        if self.against is not None:
            self.options.life_table(self._reference(shown, whole))._require_whole()

    def tables(self, rates: Summable, *, explained: bool = True) -> dict[str, pd.DataFrame]:
        """Each of `TABLES`. Unless they are `explained`, only the estimates have rows."""
        shown, whole, asked = self._prepare(rates)
        if not explained:
            asked = replace(asked, compared=None, with_gaps=False)
        self._say_how(rates, shown, asked)
        found: dict[str, list[pd.DataFrame]] = {name: [] for name in TABLES}
        for name in self.names(rates):
            for table, frames in Answers(name, shown, whole, asked).run().items():
                found[table] += frames
        if explained:
            found["contributions"] += self._contributions(shown, whole, asked.compared)
        tables = {name: pd.DataFrame() for name in TABLES}
        for name in filter(found.get, TABLES):
            tables[name] = pd.concat(found[name], ignore_index=True).assign(**rates._labels.marks)
        return tables

    def _prepare(self, rates: Summable) -> tuple[Summable, Summable | None, Questions]:
        """The places that are shown, their whole if it differs, and the questions for each measure."""
        shown, whole = rates.sum(locations=self.regions).pool(self.pool), None
        if len(rates._labels.locations) > 1 and not isinstance(self.regions, str):
            try:
                whole = rates.sum(locations=WHOLE).pool(self.pool)
            except DataError as error:
                log.warning(f"No place is set against the whole. {error}")
        labels = shown._labels
        asked = Questions(
            replace(self.options, whole=self.options.whole or whole),
            self.level,
            self.per,
            self._compared(labels.years),
            group_order(labels.apart_from_total("group"), self.order),
            place_order(labels.locations, self.scores),
        )
        return shown, whole, asked

    def _compared(self, years: np.ndarray) -> tuple[int, int] | None:
        """The positions of the two years of a change."""
        if self.compare is None:
            return None if len(years) < 2 else (max(len(years) - 1 - USUAL_SPAN, 0), len(years) - 1)
        if np.shape(self.compare) != (2,) or not all(year in years for year in self.compare):
            periods = f" Periods of {self.pool} years are known by their last." if self.pool > 1 else ""
            raise DataError(
                f"Compare two of the years {years[0]} to {years[-1]}, not {self.compare}.{periods}"
            )
        start, end = np.searchsorted(years, self.compare)
        if start >= end:
            raise DataError(f"A change runs from an earlier year to a later one, unlike {self.compare}.")
        return int(start), int(end)

    def _say_how(self, rates: Summable, shown: Summable, asked: Questions) -> None:
        warn_of_draws(shown.n_draws, self.level)
        if self.pool > 1:
            log.info(f"Each period pools {self.pool} years, and is labelled by its last.")
        if asked.with_gaps and asked.groups is None and len(shown._whole.get("group", ())) > 1:
            log.info("The groups have no known order, so they have no slope index. Give one with --order.")
        if asked.groups is not None and asked.with_gaps:
            groups = np.array(shown._labels.apart_from_total("group"))
            first, last = groups[np.argsort(asked.groups)[[0, -1]]]
            log.info(f"The slope and relative indices run from {first} to {last}.")
        if self.regions is not None:
            members = np.concatenate(list(members_of(self.regions, rates._labels.locations).values()))
            if len(set(members)) < len(members):
                log.warning("The regions overlap, so ranks and gaps between them count some people twice.")

    def _contributions(
        self, shown: Summable, whole: Summable | None, compared: tuple[int, int] | None
    ) -> Iterator[pd.DataFrame]:
        years = shown._labels.years
        if compared and "life-expectancy" in self.names(shown):
            start, end = years[list(compared)].tolist()
            for rates in (shown, whole) if whole else (shown,):
                try:
                    yield self._split(rates.select(years=end), rates.select(years=start), str(start))
                except StmortError as error:
                    log.warning(f"The change in life expectancy is not split by age. {error}")
        if self.against is not None:
            end = int(years[compared[1] if compared else -1])
            for rates in (shown, whole) if whole and self._axis_of(shown) != "locations" else (shown,):
                yield self._split(rates.select(years=end), self._reference(rates, whole).select(years=end))

    def _axis_of(self, shown: Summable) -> str:
        """Whether `against` is a sex, a group or a location."""
        held = {axis: shown._offered(axis) for axis in ("sex", "group")}
        held["locations"] = [*shown._labels.locations, *([] if ALL in held["group"] else [ALL])]
        axes = [axis for axis, labels in held.items() if self.against in labels]
        if len(axes) != 1:
            known = listed((label for labels in held.values() for label in labels), 12)
            raise DataError(f"Set life expectancy against one of {known}, not {self.against!r}.")
        return axes[0]

    def _reference(self, shown: Summable, whole: Summable | None) -> Summable:
        axis = self._axis_of(shown)
        if axis != "locations" or self.against in shown._labels.locations:
            which: dict[str, Any] = {axis: self.against}
            return Summable.select(shown, **which)
        if whole is None:
            raise DataError("There is no whole to set life expectancy against.")
        return whole

    def _split(self, rates: Summable, reference: Summable, earlier: str | None = None) -> pd.DataFrame:
        frame = contributions(self.options.life_table(rates), self.options.life_table(reference), self.level)
        frame.insert(frame.columns.get_loc("year") + 1, "against", earlier or self.against)
        if earlier is None:  # nothing is set against itself
            own = frame[frame.columns.intersection(["location", "sex", "group"])]
            frame = frame[~(own == self.against).any(axis=1)]
        return frame
