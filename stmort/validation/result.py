"""The result of a backtest, as tables."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from stmort._core.splits import ALL
from stmort.errors import ModelError
from stmort.panel import Panel
from stmort.validation.folds import Fold, Outcome
from stmort.validation.parts import PartKey
from stmort.validation.scores import OF_ALL_CAUSES, SCORES, TALLIES, Tallies, means

GROUPINGS = ("overall", "origin", *Tallies._fields)
SPLIT_BY = ("group", "cause")


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """The scores of a backtest.

    Parameters
    ----------
    panel
        The data that were fitted and scored.
    scores
        A row for each model, sex and set of cells. `by` is overall, origin, horizon, age or location, and
        `group` says which one, as text. A score that the data cannot give, such as the deviance of a panel of
        rates, has no column. The cells of all groups and causes are taken together, without their totals.
    folds
        A row for each model, sex and origin, with its `status` and any `error`.
    parts
        For data with groups or causes, the scores of each, and of their totals, which are labelled `all`. The
        columns are `model`, `sex`, any `group` and `cause`, `by`, and `at`, which says which one.
    """

    panel: Panel
    scores: pd.DataFrame
    folds: pd.DataFrame
    parts: pd.DataFrame = field(default_factory=pd.DataFrame)

    @property
    def failures(self) -> pd.DataFrame:
        """The folds that failed, each with its `error`."""
        return self.folds[self.folds["status"] == "failed"].reset_index(drop=True)

    def by(self, grouping: str = "overall") -> pd.DataFrame:
        """The rows of `scores` for one grouping.

        Parameters
        ----------
        grouping
            "overall", "origin", "horizon", "age" or "location". If the data have them, also "group" or
            "cause": the overall rows of `parts` for each of those and for `all`, and for all of the other.

        Returns
        -------
        pandas.DataFrame
            A row for each model, sex and group, with the group in a column named after the grouping.
        """
        splits = [axis for axis in SPLIT_BY if axis in self.parts]
        if grouping not in (*GROUPINGS, *splits):
            raise ModelError(f"Scores are by {', '.join([*GROUPINGS, *splits])}, not by {grouping!r}.")
        if grouping in splits:
            others = [axis for axis in splits if axis != grouping]
            kept = (self.parts["by"] == "overall") & (self.parts[others] == ALL).all(axis=1)
            return self.parts[kept].drop(columns=["by", "at", *others]).reset_index(drop=True)
        rows = self.scores[self.scores["by"] == grouping].drop(columns="by").reset_index(drop=True)
        if grouping == "overall":
            return rows.drop(columns="group")
        if grouping in ("origin", "horizon"):
            rows = rows.astype({"group": int})
        return rows.rename(columns={"group": grouping})

    def select(self, *, group: str = ALL, cause: str = ALL) -> "Backtest":
        """The scores of one group and cause, or of a total, for the plots and the report.

        Parameters
        ----------
        group, cause
            One of each. `all` is the total: the sum of the parts' forecasts, against all their deaths.

        Returns
        -------
        Backtest
            Its `scores` are those rows of `parts`.
        """
        panel, rows = self.panel.select(group=group, cause=cause), self.parts
        if rows.empty:
            return self
        for axis, label in zip(SPLIT_BY, (group, cause), strict=True):
            rows = rows[rows[axis] == label].drop(columns=axis) if axis in rows else rows
        if rows.empty:
            raise ModelError(f"No fold has scores for the group {group} and the cause {cause}.")
        scores = rows.rename(columns={"at": "group"}).dropna(axis=1, how="all")
        return Backtest(panel, scores.reset_index(drop=True), self.folds)

    def __repr__(self) -> str:
        return f"{self._heading()}\n{self.by().to_string(index=False, float_format='{:.4g}'.format)}"

    def _repr_html_(self) -> str:
        return f"<p>{self._heading()}</p>{self.by().to_html(index=False, float_format='{:.4g}'.format)}"

    def _heading(self) -> str:
        return f"Backtest: {len(self.folds) - len(self.failures)} of {len(self.folds)} folds scored"


def tabulate(panel: Panel, outcomes: Mapping[Fold, Outcome]) -> Backtest:
    """Add the folds up in the order given, so that the result doesn't depend on when each finished."""
    whole = [((f.name, f.train.sex), f, _headline(o.tallies)) for f, o in outcomes.items() if not o.error]
    scores, parts = _table(panel, whole, ["model", "sex", "by", "group"]), pd.DataFrame()
    unsplit = [axis for axis in SPLIT_BY if axis not in panel.axes]
    if len(unsplit) < len(SPLIT_BY):
        each = [
            ((fold.name, fold.train.sex, *key), fold, tallies)
            for fold, outcome in outcomes.items()
            for key, tallies in outcome.tallies.items()
        ]
        parts = _table(panel, each, ["model", "sex", *SPLIT_BY, "by", "at"]).drop(columns=unsplit)

    folds = pd.DataFrame(
        {
            "model": fold.name,
            "sex": fold.train.sex,
            "first_year": fold.train.years[0],
            "origin": fold.origin,
            "last_year": fold.test.years[-1],
            "status": "failed" if outcome.error else "scored",
            "error": outcome.error,
        }
        for fold, outcome in outcomes.items()
    )
    return Backtest(panel, scores, folds, parts)


def _headline(tallies: Mapping[PartKey, Tallies]) -> Tallies:
    """The parts' cells, so that each death counts once. Life tables and gaps are those of all causes."""
    by_group, by_cause = (any(label != ALL for label in labels) for labels in zip(*tallies, strict=True))
    has_total = any(cause == ALL for _, cause in tallies)
    terms = []
    for (group, cause), own in tallies.items():
        if group != ALL or not by_group:
            is_used = np.where(OF_ALL_CAUSES, cause == ALL or not has_total, cause != ALL or not by_cause)
            terms.append([sums * is_used for sums in own])
    return Tallies(*(np.sum(sums, axis=0) for sums in zip(*terms, strict=True)))


def _table(
    panel: Panel, scored: Iterable[tuple[tuple[str, ...], Fold, Tallies]], columns: list[str]
) -> pd.DataFrame:
    """The scores of each key, over its folds. The last two `columns` name the grouping and the row in it."""
    totals: dict[tuple[str, ...], dict[str, Any]] = defaultdict(lambda: defaultdict(float))
    for key, fold, tallies in scored:
        whole, horizons = tallies.horizon.sum(axis=0, keepdims=True), fold.test.years - fold.origin
        labels: list[Iterable[object]] = [[ALL], [fold.origin], horizons, panel.ages.labels, panel.locations]
        for by, names, own in zip(GROUPINGS, labels, [whole, whole, *tallies], strict=True):
            for name, row in zip(names, own, strict=True):
                totals[*key, by][str(name)] += row

    rows = {(*key, name): row for key, sums in totals.items() for name, row in sums.items()}
    scores = pd.DataFrame(list(rows), columns=columns)
    scores = scores.assign(**means(np.reshape(list(rows.values()), (-1, len(TALLIES)))))
    absent = [name for name in SCORES if rows and scores[name].isna().all()]
    return scores[scores["cells"] > 0].drop(columns=absent).reset_index(drop=True)
