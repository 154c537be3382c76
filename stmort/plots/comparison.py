"""Setting a backtest's models against each other, on the same cells only."""

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from stmort._core.splits import ALL

if TYPE_CHECKING:
    from stmort.validation import Backtest


def main_score(backtest: "Backtest") -> str:
    """The score that ranks models: the deviance, which needs counts, or else the CRPS."""
    return "deviance" if "deviance" in backtest.scores else "crps"


def model_names(backtest: "Backtest") -> list[str]:
    """The models that have scores."""
    return list(backtest.scores["model"].unique())


def splits_of(backtest: "Backtest") -> list[str]:
    """`group`, `cause`, both or neither: those whose parts have scores of their own."""
    return [axis for axis in ("group", "cause") if axis in backtest.parts]


def scope(backtest: "Backtest") -> list[str]:
    """In words, the group and cause that `scores` are of, if the data have any."""
    if splits := splits_of(backtest):
        return [f"the cells of every {' and '.join(splits)}"]
    return [labels[0] for axis, labels in backtest.panel.splits.items() if axis != "sex" and labels[0] != ALL]


def find_model(names: Sequence[str], kind: str) -> str | None:
    """The shortest name that starts with `kind`, whatever its case and hyphens."""

    def letters(name: str) -> str:
        return re.sub(r"\W|_", "", name).lower()

    return min((name for name in names if letters(name).startswith(letters(kind))), key=len, default=None)


def usual_reference(backtest: "Backtest") -> str:
    """Lee-Carter if it took part, or else the last model."""
    names = model_names(backtest)
    return find_model(names, "LeeCarter") or names[-1]


def pooled(rows: pd.DataFrame, score: str, by: str | list[str]) -> pd.Series:
    """A score that is a mean over cells, for the groups of `rows` that share `by`."""
    sums = rows.assign(total=rows[score] * rows["cells"]).groupby(by, sort=False)[["total", "cells"]].sum()
    return sums["total"] / sums["cells"]


def shared_rows(backtest: "Backtest", by: str, models: Sequence[str]) -> pd.DataFrame:
    """These models' scores, for the sexes and groups in which all of them were scored on the same folds."""
    rows = backtest.by(by)
    rows = rows[rows["model"].isin(models)]
    if by != "origin":
        scored = backtest.folds[(backtest.folds["status"] == "scored") & backtest.folds["model"].isin(models)]
        whole = (scored.groupby(["sex", "origin"]).size() == len(set(models))).groupby("sex").all()
        rows = rows[rows["sex"].isin(whole.index[whole])]
    return rows[rows.groupby(["sex", by])["model"].transform("size") == len(set(models))]


def gain(backtest: "Backtest", model: str, reference: str) -> float:
    """The share by which `model` lowers the main score of `reference`, on the folds that both scored."""
    means = pooled(shared_rows(backtest, "origin", [model, reference]), main_score(backtest), "model")
    return float(1 - means[model] / means[reference]) if len(means) and means[reference] > 0 else np.nan
