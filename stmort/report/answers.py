"""The tables of `Estimates` as arrays over a report's places, for its findings and its charts."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from stmort._core.splits import ALL
from stmort.measures import weighted
from stmort.measures.answers.tables import FLAGS
from stmort.models.estimate import Estimates
from stmort.plots.words import SEXES
from stmort.report.sentences import Scale, digits_for, scale_of, span
from stmort.report.subjects import ENDS, Places, Who, grid, is_like, totals_first

INDICES = {
    "slope": "Slope index of inequality",
    "relative": "Relative index of inequality",
    "range": "Highest less lowest",
    "gini": "Gini index",
    "theil": "Theil index",
}
ABSOLUTE = ("slope", "range")  # the indices that are in the measure's own unit


class Standing(NamedTuple):
    """Arrays (place, year), after the estimate and its interval for the first three. `flags` add 1 and 2."""

    values: np.ndarray
    ratios: np.ndarray
    ranks: np.ndarray
    chances: np.ndarray
    flags: np.ndarray


class Change(NamedTuple):
    """Arrays (place), after the estimate and its interval for the first two."""

    values: np.ndarray
    yearly: np.ndarray
    chances: np.ndarray
    flags: np.ndarray


class Answer(NamedTuple):
    """One measure of one population. Chances are those of being worse."""

    who: Who
    measure: str
    scale: Scale
    standing: Standing
    change: Change


class Gap(NamedTuple):
    """An index (3, place, year) and the chance that it has widened. That between places has one place."""

    who: Who
    measure: str
    between: str
    kind: str
    scale: Scale
    values: np.ndarray
    chances: np.ndarray


class Parts(NamedTuple):
    """A difference in life expectancy (3, place, cause, age), where the last cause and age are their sums."""

    who: Who
    against: str
    is_change: bool
    year: int
    causes: list[str]
    ages: list[str]
    values: np.ndarray


class Answers:
    """All that some estimates hold. `compared` are the two years of their changes, if they have any."""

    def __init__(self, estimates: Estimates, boundaries: Any) -> None:
        self.estimates, self.level, self.splits = estimates, estimates.level, estimates.rates._labels.splits
        self.places = Places(list(estimates.estimates["location"].unique()), boundaries)
        self.years, changes = np.unique(estimates.estimates["year"]), estimates.changes
        self.compared = (int(changes["from"].iloc[0]), int(changes["to"].iloc[0])) if len(changes) else None
        fit, rates = estimates.fit, estimates.rates
        self.last_fitted = min(fit.panel.years[-1], self.years[-1]) if fit else self.years[-1]
        self.shocks = fit.shocks if fit else ()
        self.is_observed = rates._part(next(rates._labels.populations())).observed is not None
        self.pooled = len(rates._labels.years) - len(self.years) + 1
        self._axes = {"location": self.places.labels, "year": self.years}
        self.answers = self._answers()
        self.populations = totals_first({str(one.who): one.who for one in self.answers}.values())
        self.gaps, self.parts = self._gaps(), self._parts()

    def period(self, year: int) -> str:
        return span(year - self.pooled + 1, year)

    def _split(self, tables: Sequence[pd.DataFrame], *by: str, but: str = "") -> dict[Any, pd.DataFrame]:
        """Rows by their population's labels, and then by some columns. A missing label is a total's."""
        if not (tables := [table for table in tables if len(table)]):
            return {}
        rows = pd.concat(tables, ignore_index=True)
        if self.places.several and weighted.WHOLE not in self.places.locations:
            rows["location"] = rows["location"].replace(weighted.WHOLE, self.places.labels[0])
        labels = [
            rows.reindex(columns=[axis])[axis].astype(object).fillna(held[0] if len(held) == 1 else ALL)
            for axis, held in self.splits.items()
            if axis != but
        ]
        if "flag" in rows:
            marks = rows["flag"].fillna("").astype("category").str
            rows["flag"] = sum(2**i * marks.contains(flag) for i, flag in enumerate(FLAGS))
        return dict(iter(rows.groupby([*labels, *(rows[name] for name in by)], sort=False)))

    def _scale(self, measure: str, values: np.ndarray) -> tuple[Scale, float]:
        return scale_of(measure, self.estimates.rates._ages, self.estimates.units[measure], values)

    def _answers(self) -> list[Answer]:
        found, answers = self.estimates, []
        changes = self._split([found.whole_changes, found.changes], "measure")
        for key, rows in self._split([found.whole_estimates, found.estimates], "measure").items():
            names = ["value", "lower", "upper", *_ends("ratio"), *_ends("rank"), "probability_worse", "flag"]
            now = grid(rows, names, **self._axes)
            names = ["change", "lower", "upper", *_ends("yearly_percent"), "probability_worse", "flag"]
            since = grid(changes.get(key), names, location=self.places.labels)
            scale, factor = self._scale(key[-1], now[0])
            standing = Standing(factor * now[:3], now[3:6], now[6:9], now[9], np.nan_to_num(now[10]))
            change = Change(factor * since[:3], since[3:6], since[6], np.nan_to_num(since[7]))
            who = dict(zip(self.splits, key, strict=False))
            answers.append(Answer(who, key[-1], scale, standing, change))
        return answers

    def _gaps(self) -> list[Gap]:
        gaps = []
        for key, rows in self._split([self.estimates.gaps], "measure", "between", "index").items():
            measure, between, index = key[-3:]
            axes = self._axes | ({"location": list(self.places.sums)} if between == "location" else {})
            values = grid(rows, ["value", "lower", "upper", "probability_widening"], **axes)
            own, factor = self._scale(measure, values[0])
            if index not in ABSOLUTE:
                own, factor = own._replace(unit=own.name, short="", digits=digits_for(values[0])), 1
            scale, who = own._replace(name=INDICES[index]), dict(zip(self.splits, key, strict=False))
            gaps.append(Gap(who, measure, between, index, scale, factor * values[:3], values[3]))
        return gaps

    def _parts(self) -> list[Parts]:
        parts, splits = [], [axis for axis in self.splits if axis != "cause"]
        for key, table in self._split([self.estimates.contributions], "against", but="cause").items():
            rows = table if "cause" in table else table.assign(cause=ALL)
            causes, ages = ([label for label in rows[a].unique() if label != ALL] for a in ("cause", "age"))
            axes = {"location": self.places.labels, "cause": [*causes, ALL], "age": [*ages, ALL]}
            values = grid(rows, ["contribution", "lower", "upper"], **axes)
            is_change = self.compared is not None and key[-1] == str(self.compared[0])
            against = self.period(int(key[-1])) if is_change else self._reference(key[-1])
            who = dict(zip(splits, key, strict=False))
            for own in [one for one in self.answers if is_like(who, one.who)][:1]:
                values[:, np.isnan(own.standing.values[0]).all(axis=1)] = np.nan  # nobody lives there
            parts.append(Parts(who, against, is_change, int(rows["year"].iloc[0]), causes, ages, values))
        return parts

    def _reference(self, label: str) -> str:
        """The name of whatever differences were taken against."""
        places = dict(zip(self.places.locations, self.places.names, strict=True))
        whole = "all groups" if ALL in self.splits.get("group", ()) else "all locations"
        return {**SEXES, ALL: whole, **places}.get(label, label)


def _ends(name: str) -> list[str]:
    return [f"{name}{end}" for end in ENDS]
