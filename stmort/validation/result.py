"""The result of a backtest, as tables."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from stmort.errors import ModelError
from stmort.panel import Panel
from stmort.validation.folds import Fold, Outcome
from stmort.validation.scores import SCORES, TALLIES, Tallies, means

GROUPINGS = ("overall", "origin", *Tallies._fields)


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """The scores of a backtest.

    Parameters
    ----------
    panel
        The data that were fitted and scored.
    scores
        A row for each model, sex and group. `by` is overall, origin, horizon, age or location, and `group`
        says which one, as text. A score that the data cannot give, such as the deviance of a panel of rates,
        has no column.
    folds
        A row for each model, sex and origin, with its `status` and any `error`.
    """

    panel: Panel
    scores: pd.DataFrame
    folds: pd.DataFrame

    @property
    def failures(self) -> pd.DataFrame:
        """The folds that failed, each with its `error`."""
        return self.folds[self.folds["status"] == "failed"].reset_index(drop=True)

    def by(self, grouping: str = "overall") -> pd.DataFrame:
        """The rows of `scores` for one grouping.

        Parameters
        ----------
        grouping
            "overall", "origin", "horizon", "age" or "location".

        Returns
        -------
        pandas.DataFrame
            A row for each model, sex and group, with the group in a column named after the grouping.
        """
        if grouping not in GROUPINGS:
            raise ModelError(f"Scores are by {', '.join(GROUPINGS)}, not by {grouping!r}.")
        rows = self.scores[self.scores["by"] == grouping].drop(columns="by").reset_index(drop=True)
        if grouping == "overall":
            return rows.drop(columns="group")
        if grouping in ("origin", "horizon"):
            rows = rows.astype({"group": int})
        return rows.rename(columns={"group": grouping})

    def __repr__(self) -> str:
        return f"{self._heading()}\n{self.by().to_string(index=False, float_format='{:.4g}'.format)}"

    def _repr_html_(self) -> str:
        return f"<p>{self._heading()}</p>{self.by().to_html(index=False, float_format='{:.4g}'.format)}"

    def _heading(self) -> str:
        return f"Backtest: {len(self.folds) - len(self.failures)} of {len(self.folds)} folds scored"


def tabulate(panel: Panel, outcomes: Mapping[Fold, Outcome]) -> Backtest:
    """Add the folds up in the order given, so that the result doesn't depend on when each finished."""
    totals: dict[tuple[str, str], dict[str, dict[str, np.ndarray]]] = {}
    for fold, outcome in outcomes.items():
        if outcome.tallies is None:
            continue
        groups = totals.setdefault(
            (fold.name, fold.train.sex), {by: defaultdict(lambda: np.zeros(len(TALLIES))) for by in GROUPINGS}
        )
        whole = outcome.tallies.horizon.sum(axis=0, keepdims=True)
        horizons = fold.test.years - fold.origin
        labels: list[Iterable[object]] = [
            ["all"],
            [fold.origin],
            horizons,
            panel.ages.labels,
            panel.locations,
        ]
        for by, names, rows in zip(GROUPINGS, labels, [whole, whole, *outcome.tallies], strict=True):
            for name, row in zip(names, rows, strict=True):
                groups[by][str(name)] += row

    rows = {
        (*key, by, name): row
        for key, groups in totals.items()
        for by in groups
        for name, row in groups[by].items()
    }
    scores = pd.DataFrame(list(rows), columns=["model", "sex", "by", "group"])
    scores = scores.assign(**means(np.reshape(list(rows.values()), (-1, len(TALLIES)))))
    absent = [name for name in SCORES if rows and scores[name].isna().all()]
    scores = scores[scores["cells"] > 0].drop(columns=absent).reset_index(drop=True)

    folds = pd.DataFrame(
        {
            "model": fold.name,
            "sex": fold.train.sex,
            "first_year": fold.train.years[0],
            "origin": fold.origin,
            "last_year": fold.test.years[-1],
            "status": "failed" if outcome.tallies is None else "scored",
            "error": outcome.error,
        }
        for fold, outcome in outcomes.items()
    )
    return Backtest(panel, scores, folds)
